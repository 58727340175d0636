"""`forward` and `reverse` for the exact processes of the paper's sections 2 and 3."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from torch import Tensor

from burgerctl.data.errors import UsageError
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.engine import flips, ornstein_uhlenbeck
from burgerctl.engine.devices import kept, send
from burgerctl.engine.flips import BitFlipProcess
from burgerctl.engine.noise import Noise
from burgerctl.engine.ornstein_uhlenbeck import OrnsteinUhlenbeck
from burgerctl.processes.diffusion.interface import as_recipes
from burgerctl.processes.problem import AnalyticProblem


class ExactDiffusion:
    """A `Diffusion` that reverses by the exact denoiser or score of its training set."""

    def __init__(self, problem: AnalyticProblem, process: BitFlipProcess | OrnsteinUhlenbeck) -> None:
        self.problem = problem
        self.process = process
        self.names = problem.data.names
        self.steps = process.steps
        self.space = problem.space
        self.unit = problem.unit
        self.data = problem.points(problem.data)
        per_row = max((self.steps + 1) * len(self.names), len(self.data))
        self.block_rows = int(np.clip(2e6 / per_row, 8, 4096))

    def _noise(self, rng: Generator, rows: int) -> Noise:
        return Noise([rng], [rows], self.problem.device)

    def forward(self, recipes: Recipes, stop: int, rng: Generator, all_steps: bool) -> Floats:
        x = self.problem.points(recipes)
        noise = self._noise(rng, len(recipes))
        if isinstance(self.process, BitFlipProcess):
            states = flips.forward(self.process, x, stop, noise)
        else:
            states = ornstein_uhlenbeck.forward(self.process, x, stop, noise)
        return self.problem.amounts(kept(states, all_steps))

    def reverse(self, recipes: Recipes, start: int, rng: Generator, all_steps: bool) -> Floats:
        process = self.process
        x = self.problem.points(recipes)
        noise = self._noise(rng, len(recipes))
        states: Iterator[Tensor]
        if isinstance(process, BitFlipProcess):
            states = flips.reverse(process, flips.bayes_denoiser(process, self.data, noise), x, start, noise)
        else:
            if (rate := max(process.beta_start, process.beta_end) * process.duration) > process.steps:
                raise UsageError(
                    f"Euler-Maruyama is unstable at this --beta; use --steps {math.ceil(rate)} or more"
                )
            score = ornstein_uhlenbeck.mixture_score(process, self.data)
            states = ornstein_uhlenbeck.reverse(process, score, x, start, noise)
        return self.problem.amounts(kept(states, all_steps))

    def noised(self, rows: int, step: int, rng: Generator) -> Recipes:
        picks = rng.integers(len(self.data), size=rows)
        clean = self.data[send(picks, self.data.device)]
        noised = self.process.noised(clean, step, self._noise(rng, rows))
        return as_recipes(self.names, self.problem.amounts(noised))

    def coordinates(self, amounts: Floats) -> Floats:
        return amounts / self.problem.scale - 1
