"""The analytic problems of the paper's sections 2 and 3: a training set, its scale, and a process."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.names import find
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.engine.flips import BitFlipProcess
from burgerctl.engine.ornstein_uhlenbeck import OrnsteinUhlenbeck
from burgerctl.food.nutrition import unit_of
from burgerctl.formats.conversion import FirstUnit
from burgerctl.formats.reading import read_all, require_amounts
from burgerctl.formats.sources import DataSource
from burgerctl.formats.stored import shipped
from burgerctl.processes.options import ProcessOptions

STEPS = 100
MASK_BETA = 0.025
WEIGHTS_BETA = 0.25


@dataclass(frozen=True)
class AnalyticProblem:
    """A training set, and the map between its recipes and the points that diffuse.

    In weight space an amount a is the point a / scale - 1, so the paper's cheeseburger is the origin.
    """

    space: str
    data: Recipes
    scale: Floats
    own_scales: dict[str, float]
    """The scales that --scale has changed."""
    unit: str
    device: str

    @classmethod
    def of(cls, space: str, recipes: Recipes, options: ProcessOptions, device: str) -> "AnalyticProblem":
        """Build the problem from `recipes`, which are those of `read_data(options.data)`."""
        data, scales = options.data, options.scales
        if len(recipes) * len(recipes.names) > limits.EXACT_CELLS:
            raise BurgerctlError(
                f"{data} has over {limits.EXACT_CELLS:,} recipes × ingredients, the limit for exact processes"
            )
        if space == "weights":
            require_amounts(recipes, data or "", "--space weights")
        elif scales:
            raise UsageError("--scale goes with --space weights")
        largest = np.abs(np.nan_to_num(recipes.dense(), nan=1)).max(0)
        largest[largest == 0] = 1
        scale = rescaled(largest, recipes.names, scales)
        own_scales = {recipes.names[i]: float(scale[i]) for i in np.flatnonzero(scale != largest)}
        unit = unit_of(recipes) if data else "g"
        return cls(space, recipes, scale, own_scales, unit, device)

    def points(self, recipes: Recipes) -> Tensor:
        """Map recipes to (recipes, ingredients) points in the problem's space."""
        recipes = recipes.over(self.data.names)
        if self.space == "weights" and not recipes.has_amounts:
            raise BurgerctlError("records without amounts do not fit --space weights; use --space mask")
        table = recipes.masks().astype(float) if self.space == "mask" else recipes.dense() / self.scale - 1
        return torch.from_numpy(table).to(self.device)

    def amounts(self, points: Tensor) -> Floats:
        """Map points back to amounts: zero for an absent ingredient, and NaN for one without an amount."""
        table = points.cpu().numpy()
        if self.space == "mask":
            return np.where(table > 0, np.nan, 0)
        return np.where(np.abs(table + 1) < 1e-9, 0, (table + 1) * self.scale)


def read_data(data: DataSource | None) -> Recipes:
    """Read the training set from this file, or else the paper's two burgers."""
    recipes = read_all(data or shipped.RECIPES / "two-burgers.jsonl")
    if not recipes.names:
        raise BurgerctlError(f"{data} has no ingredients")
    return FirstUnit()(recipes)


def rescaled(scale: Floats, names: tuple[str, ...], scales: Mapping[str, float]) -> Floats:
    """Return a copy of `scale` in which the values of --scale replace those of their ingredients."""
    scale = scale.copy()
    for name, value in scales.items():
        if not limits.SMALLEST_AMOUNT <= value <= limits.LARGEST_AMOUNT:
            raise UsageError(f"--scale needs positive amounts, and {name} has {value:g}")
        scale[find(name, names)] = value
    return scale


def process_of(space: str, beta: float | None, options: ProcessOptions) -> BitFlipProcess | OrnsteinUhlenbeck:
    """Check the flags, and build the bit-flip process for masks or the Ornstein-Uhlenbeck one for weights."""
    beta_end, steps, time = options.beta_end, options.steps, options.time
    if space == "mask":
        if beta_end is not None or time is not None:
            raise UsageError("--beta-end and --time go with --space weights")
        if beta is not None and not 1e-100 <= beta < 1:
            raise UsageError(f"--beta is the chance of a flip, above 0 and below 1, not {beta:g}")
        return BitFlipProcess(np.full(steps or STEPS, beta or MASK_BETA))
    for flag, value in (("--beta", beta), ("--beta-end", beta_end), ("--time", time)):
        if value is not None and not 1e-12 <= value <= 1e6:
            raise UsageError(f"{flag} takes a positive number, from 1e-12 to 1e6, not {value:g}")
    beta = beta or WEIGHTS_BETA
    return OrnsteinUhlenbeck(beta, beta_end or beta, steps or STEPS, time or 1.0)
