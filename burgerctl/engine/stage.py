"""What sampling asks of a learned model, whichever method it follows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.names import like
from burgerctl.data.recipes import Arrays, Floats, Ints, Recipes


@dataclass(frozen=True)
class TrainingSet:
    """Recipes, each with its measured conditions and the codes of its settings, NaN where missing."""

    recipes: Recipes
    measured: Floats
    settings: Floats | None = None

    @property
    def chosen(self) -> Floats:
        return np.zeros((len(self), 0)) if self.settings is None else self.settings

    @cached_property
    def repeats(self) -> tuple[Ints, Ints, Ints] | None:
        """The rows in order of their recipe, and each recipe's first place and number among them.

        None where no recipe is repeated, or where the repeats are what there is to learn: among bare lists,
        and in a table of a few recipes many times over.
        """
        if not self.recipes.has_amounts:
            return None
        order = np.argsort(hashes := self.recipes.hashes(), kind="stable")
        _, first, counts = np.unique(hashes[order], return_index=True, return_counts=True)
        return (order, first, counts) if 0.1 * len(self) <= len(first) < len(self) else None

    def draw(self, count: int, rng: Generator, each_once: bool) -> "TrainingSet":
        """A batch of rows; or of different recipes, each as one of its rows."""
        if not each_once or self.repeats is None:
            return self.take(rng.choice(len(self), count, replace=count > len(self)))
        order, first, counts = self.repeats
        picks = rng.choice(len(first), count, replace=count > len(first))
        return self.take(order[first[picks] + rng.integers(counts[picks])])

    def tempered(self) -> Recipes:
        """A recipe of n rows, about √n times."""
        if self.repeats is None:
            return self.recipes
        order, first, counts = self.repeats
        return self.recipes.take(
            np.sort(order[first]).repeat(np.rint(np.sqrt(counts[np.argsort(order[first])])).astype(int))
        )

    def __len__(self) -> int:
        return len(self.recipes)

    def take(self, rows: Ints) -> "TrainingSet":
        return TrainingSet(self.recipes.take(rows), self.measured[rows], self.chosen[rows])


@dataclass(frozen=True)
class GuidanceTarget:
    """The wanted value of each condition, NaN for any, and the strength of classifier-free guidance."""

    values: Floats
    guidance: float


class FittedStatistics:
    """Arrays that are fitted without gradient descent. They are saved with a stage, and stay on the host."""

    def __init__(self, **shapes: tuple[int, ...]) -> None:
        self.arrays: Arrays = {name: np.zeros(shape) for name, shape in shapes.items()}

    def __getitem__(self, name: str) -> Floats:
        return self.arrays[name]


class OptionalStatistics(FittedStatistics):
    """Those that older files lack. Zeros must mean that there is nothing to impose."""


Shapes = dict[str, tuple[int, ...]]


def layer_shapes(name: str, inputs: int, outputs: int) -> Shapes:
    return {f"{name}.weight": (outputs, inputs), f"{name}.bias": (outputs,)}


class Stage:
    """One of a model's networks, with the statistics of the corpus that it needs."""

    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        self.names = like(names)
        self.config = config
        self.weights: Arrays = {}

    def shapes(self) -> Shapes:
        """Of the weights."""
        raise NotImplementedError

    def statistics(self, kind: type[FittedStatistics] = FittedStatistics) -> Arrays:
        parts = {name: part.arrays for name, part in vars(self).items() if isinstance(part, kind)}
        return {f"{name}.{key}": array for name, arrays in parts.items() for key, array in arrays.items()}

    def arrays(self) -> Arrays:
        """A copy of all that a checkpoint holds."""
        return {name: array.copy() for name, array in (self.weights | self.statistics()).items()}

    def load(self, arrays: Arrays) -> None:
        """Raises ValueError unless they fit, for kernels trust their shapes."""
        statistics, shapes = self.statistics(), self.shapes()
        arrays = {name: np.zeros_like(a) for name, a in self.statistics(OptionalStatistics).items()} | arrays
        wanted = shapes | {name: array.shape for name, array in statistics.items()}
        if {name: array.shape for name, array in arrays.items()} != wanted:
            raise ValueError("its weights do not fit its config")
        self.weights = {name: arrays[name].copy() for name in shapes}
        for name, array in statistics.items():
            array[...] = arrays[name]

    def calibrate(self, corpus: TrainingSet, rng: Generator) -> None:
        """Correct the trained stage by comparing its samples with the corpus."""


class MaskStage(Stage):
    @property
    def block_rows(self) -> int:
        """The recipes in a block. It is part of what a seed means."""
        return 128

    def sample(self, streams: Sequence[Generator], rows: int, aim: GuidanceTarget | None = None) -> Recipes:
        """`rows` ingredient lists from each stream, in one batch."""
        raise NotImplementedError


class ScoreStage(Stage):
    @property
    def total(self) -> float | None:
        """The sum of every sample's amounts, if the model holds one."""
        return None

    @property
    def steps(self) -> Floats:
        """The grid that each ingredient's amounts lie on; 0 for none."""
        return np.zeros(len(self.names))

    @property
    def variance(self) -> Floats:
        """Of each ingredient's log amounts, which says how readily it gives way to a bound."""
        return np.ones(len(self.names))

    def sample(
        self, streams: Sequence[Generator], masks: Recipes, aim: GuidanceTarget | None = None
    ) -> Recipes:
        """Fill in the amounts that are NaN. Each stream serves an equal run of the recipes."""
        raise NotImplementedError

    def encode(self, recipes: Recipes, rng: Generator | None = None) -> Floats:
        """Each amount in the coordinates that the process runs in."""
        raise NotImplementedError

    def decode(self, recipes: Recipes, scores: Floats) -> Floats:
        raise NotImplementedError
