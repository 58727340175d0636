"""`forward` and `reverse` for the exact processes of the paper's sections 2 and 3.

They give trajectories, or with `--exact` one record a step, of the distribution that those are drawn from.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from torch import Tensor

from burgerctl.data import limits
from burgerctl.data.errors import UsageError
from burgerctl.data.recipes import Floats, Recipes, Record
from burgerctl.engine import flips, ornstein_uhlenbeck
from burgerctl.engine.devices import Noise, send
from burgerctl.engine.exact import distributions
from burgerctl.engine.flips import BitFlipProcess
from burgerctl.engine.ornstein_uhlenbeck import OrnsteinUhlenbeck
from burgerctl.processes.diffusion.interface import BlockSizes, Window, as_recipes
from burgerctl.processes.problem import AnalyticProblem

_GPU_ROWS = 1 << 18
_GPU_STATE_CELLS = 1 << 22
_GPU_POSTERIOR_CELLS = 1 << 24
"""A reversal weighs every training recipe for every trajectory, in a few arrays of so many doubles."""


class ExactDiffusion:
    """A diffusion that reverses by the exact denoiser or score of its training set."""

    def __init__(self, problem: AnalyticProblem, process: BitFlipProcess | OrnsteinUhlenbeck) -> None:
        self.problem = problem
        self.process = process
        self.names = problem.data.names
        self.steps = process.steps
        self.space = problem.space
        self.unit = problem.unit
        has_unit = problem.space == "weights" and problem.data.units()
        self.record_keys = {"unit": self.unit} if has_unit else {}
        self.data = problem.points(problem.data)
        self.device = problem.device
        per_row = max((self.steps + 1) * len(self.names), len(self.data))
        rows = int(np.clip(2e6 / per_row, 8, 8192))
        gpu_rows = min(_GPU_ROWS, _GPU_STATE_CELLS // len(self.names), _GPU_POSTERIOR_CELLS // len(self.data))
        later = rows if self.device == "cpu" else max(rows, gpu_rows)
        self.block_sizes = BlockSizes(first=rows, later=later, with_paths=rows)

    def _kept_amounts(self, states: Iterator[Tensor], window: Window) -> Floats:
        path, _ = window.keep(states)
        return self.problem.amounts(path)

    def forward(self, recipes: Recipes, stop: int, rng: Generator, window: Window) -> Floats:
        """Noise the recipes from step 0 to `stop`, and return the window's states."""
        noise = Noise(rng, len(recipes), self.device)
        return self._kept_amounts(self.process.forward(self.problem.points(recipes), stop, noise), window)

    def reverse(self, recipes: Recipes, start: int, rng: Generator, window: Window) -> Floats:
        """Denoise the recipes from step `start` to 0, and return the window's states."""
        process = self.process
        x = self.problem.points(recipes)
        if isinstance(process, BitFlipProcess):
            noise = Noise(rng, len(recipes), self.device)
            denoiser = flips.bayes_denoiser(process, self.data, noise)
            return self._kept_amounts(flips.reverse(process, denoiser, x, start, noise), window)
        if (rate := max(process.beta_start, process.beta_end) * process.duration) > process.steps:
            raise UsageError(
                f"Euler-Maruyama is unstable at this --beta; use --steps {math.ceil(rate)} or more"
            )
        score = ornstein_uhlenbeck.mixture_score(process, self.data)
        noise = Noise(rng, len(self.names), self.device)
        columns = ornstein_uhlenbeck.reverse(process, score, x.T.contiguous(), start, noise)
        return self._kept_amounts((state.T for state in columns), window)

    def noised(self, rows: int, step: int, rng: Generator) -> Recipes:
        """Draw recipes from the forward process at this step, for a reversal that is given no input."""
        picks = rng.integers(len(self.data), size=rows)
        clean = self.data[send(picks, self.data.device)]
        noised = self.process.noised(clean, step, Noise(rng, rows, self.device))
        return as_recipes(self.names, self.problem.amounts(noised))

    def coordinates(self, amounts: Floats) -> Floats:
        """Map one step's amounts to the space that the process runs in, with NaN where there are none."""
        return amounts / self.problem.scale - 1


def exact_records(
    diffusion: ExactDiffusion, given: Recipes | None, level: int, backwards: bool
) -> Iterator[Record]:
    """Yield the exact distribution at each step between 0 and `level`.

    The process starts from the `given` recipes, or else from the data or, `backwards`, from its noised form.
    """
    problem, process = diffusion.problem, diffusion.process
    names = list(diffusion.names)
    steps = range(level, -1, -1) if backwards else range(level + 1)
    points = diffusion.data if given is None else problem.points(given)
    if isinstance(process, BitFlipProcess):
        if len(names) > limits.EXACT_MASK_INGREDIENTS:
            raise UsageError(
                f"--exact tabulates the masks of at most {limits.EXACT_MASK_INGREDIENTS} ingredients, and "
                f"the data has {len(names)}; --entropy estimates from trajectories"
            )
        start = distributions.tabulated(points)
        tables = distributions.forward_tables(process, start, level)
        if backwards:
            data = distributions.tabulated(diffusion.data)
            tables = distributions.reverse_tables(process, data, None if given is None else start, level)
        states = [f"{state:0{len(names)}b}" for state in range(2 ** len(names))]
        for step, table in zip(steps, tables):
            yield {
                "step": step,
                "entropy": distributions.entropy(table),
                "prevalence": dict(zip(names, distributions.prevalence(table).tolist())),
                "distribution": dict(zip(states, table.tolist())),
            }
        return
    if backwards and given is not None:
        raise UsageError("reverse --exact --space weights takes no input: it starts from the forward's end")
    for step in steps:
        mixture = distributions.GaussianMixture.at(process, points, step)
        mean, covariance = (moment.cpu().numpy() for moment in mixture.moments())
        covariance = covariance * np.outer(problem.scale, problem.scale)
        yield {
            "step": step,
            "time": process.time(step),
            "entropy": mixture.entropy(),
            "mean": dict(zip(names, ((mean + 1) * problem.scale).tolist())),
            "variance": dict(zip(names, covariance.diagonal().tolist())),
            "covariance": covariance.tolist(),
        }
