"""What `forward` and `reverse` run: a process on recipes, and the exact one of sections 2 and 3.

A run gives states as one array (steps kept, recipes, ingredients) of amounts, with zero for an absent
ingredient and NaN for one that has no amount.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from burgerctl.engine import flips, ornstein_uhlenbeck
from burgerctl.engine.flips import Flips
from burgerctl.engine.noise import Noise
from burgerctl.engine.ornstein_uhlenbeck import OrnsteinUhlenbeck
from burgerctl.errors import UsageError
from burgerctl.problems import Problem
from burgerctl.recipes import Floats, Recipes


class Diffusion(Protocol):
    names: tuple[str, ...]
    steps: int
    space: str
    unit: str
    block_rows: int

    def forward(self, recipes: Recipes, stop: int, rng: Generator, every: bool) -> Floats: ...

    def reverse(self, recipes: Recipes, start: int, rng: Generator, every: bool) -> Floats: ...

    def noised(self, rows: int, step: int, rng: Generator) -> Recipes:
        """Draws from the forward process at this step, for a reversal that is given no input."""

    def coordinates(self, amounts: Floats) -> Floats:
        """One step's amounts in the space that the process runs in, NaN where there are none."""


def kept(states: Iterable[Tensor], every: bool) -> Tensor:
    return torch.stack(list(states if every else deque(states, maxlen=1)))


def as_recipes(names: tuple[str, ...], amounts: Floats) -> Recipes:
    return Recipes.from_masks(names, amounts != 0, amounts)


class ExactDiffusion:
    def __init__(self, problem: Problem, process: Flips | OrnsteinUhlenbeck) -> None:
        self.problem, self.process, self.unit = problem, process, problem.unit
        self.names, self.steps, self.space = problem.data.names, process.steps, problem.space
        self.data = problem.points(problem.data)
        per_row = max((self.steps + 1) * len(self.names), len(self.data))
        self.block_rows = int(np.clip(2e6 / per_row, 8, 4096))

    def _noise(self, rng: Generator, rows: int) -> Noise:
        return Noise([rng], [rows], self.problem.device)

    def forward(self, recipes: Recipes, stop: int, rng: Generator, every: bool) -> Floats:
        x, noise = self.problem.points(recipes), self._noise(rng, len(recipes))
        if isinstance(self.process, Flips):
            return self.problem.amounts(kept(flips.forward(self.process, x, stop, noise), every))
        return self.problem.amounts(kept(ornstein_uhlenbeck.forward(self.process, x, stop, noise), every))

    def reverse(self, recipes: Recipes, start: int, rng: Generator, every: bool) -> Floats:
        x, noise, process = self.problem.points(recipes), self._noise(rng, len(recipes)), self.process
        states: Iterator[Tensor]
        if isinstance(process, Flips):
            states = flips.reverse(process, flips.bayes_denoiser(process, self.data, noise), x, start, noise)
        else:
            if (rate := max(process.beta_start, process.beta_end) * process.duration) > process.steps:
                raise UsageError(
                    f"Euler-Maruyama is unstable at this --beta; use --steps {math.ceil(rate)} or more"
                )
            score = ornstein_uhlenbeck.mixture_score(process, self.data)
            states = ornstein_uhlenbeck.reverse(process, score, x, start, noise)
        return self.problem.amounts(kept(states, every))

    def noised(self, rows: int, step: int, rng: Generator) -> Recipes:
        clean = self.data[torch.from_numpy(rng.integers(len(self.data), size=rows)).to(self.data.device)]
        return as_recipes(
            self.names, self.problem.amounts(self.process.noised(clean, step, self._noise(rng, rows)))
        )

    def coordinates(self, amounts: Floats) -> Floats:
        return amounts / self.problem.scale - 1
