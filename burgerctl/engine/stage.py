"""What training and sampling ask of a learned model, whichever method it follows."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from numpy.random import Generator
from torch import Tensor, nn

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.names import like
from burgerctl.data.recipes import Floats, Ints, Recipes


@dataclass(frozen=True)
class Corpus:
    """Recipes, and for each its measured properties (recipes, conditions), NaN where missing."""

    recipes: Recipes
    measured: Floats

    def __len__(self) -> int:
        return len(self.recipes)

    def take(self, rows: Ints) -> "Corpus":
        return Corpus(self.recipes.take(rows), self.measured[rows])


@dataclass(frozen=True)
class Aim:
    """The wanted value of each condition, NaN for any, and the strength of classifier-free guidance."""

    values: Floats
    guidance: float


class Stage(nn.Module):
    """One of a model's two networks, with the statistics of the corpus that it needs."""

    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__()
        self.names = like(names)
        self.config = config
        self.precision = torch.float32

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    def prepare(self, corpus: Corpus) -> None:
        """Fit what needs no gradient descent."""

    def loss(self, batch: Corpus, rng: Generator) -> Tensor:
        raise NotImplementedError

    def calibrate(self, corpus: Corpus, rng: Generator) -> None:
        """Correct the trained stage by comparing its samples with the corpus."""

    def place(self, device: torch.device, precision: torch.dtype) -> None:
        """Get ready to sample."""
        self.to(device).eval().requires_grad_(False)
        self.precision = precision


class MaskStage(Stage):
    @property
    def block_rows(self) -> int:
        """The recipes in a block. It is part of what a seed means."""
        return 128

    def sample(self, streams: Sequence[Generator], rows: int, aim: Aim | None = None) -> Recipes:
        """`rows` ingredient lists from each stream, in one batch."""
        raise NotImplementedError


class ScoreStage(Stage):
    @property
    def total(self) -> float | None:
        """The sum of every sample's amounts, if the model holds one."""
        return None

    def sample(self, streams: Sequence[Generator], masks: Recipes, aim: Aim | None = None) -> Recipes:
        """Fill in the amounts that are NaN. Each stream serves an equal run of the recipes."""
        raise NotImplementedError

    def encode(self, recipes: Recipes, rng: Generator | None = None) -> Floats:
        """Each amount in the coordinates that the process runs in."""
        raise NotImplementedError

    def decode(self, recipes: Recipes, scores: Floats) -> Floats:
        raise NotImplementedError


class Statistics(nn.Module):
    """Arrays that are saved with a stage but stay on the host, as numpy, when it moves to a device."""

    def __init__(self, **shapes: tuple[int, ...]) -> None:
        super().__init__()
        for name, shape in shapes.items():
            self.register_buffer(name, torch.zeros(shape, dtype=torch.float64))

    def _apply(self, fn: object, recurse: bool = True) -> "Statistics":
        return self

    def __getitem__(self, name: str) -> Floats:
        return self.get_buffer(name).numpy()
