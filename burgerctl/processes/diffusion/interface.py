"""What `forward` and `reverse` run: a process on recipes, exact or learned.

A run gives states as one array (steps kept, recipes, ingredients) of amounts, with zero for an absent
ingredient and NaN for one that has no amount.
"""

from typing import Protocol

from numpy.random import Generator

from burgerctl.data.recipes import Floats, Recipes


class Diffusion(Protocol):
    """A forward process on recipes and its reversal, which run on `block_rows` recipes at a time."""

    names: tuple[str, ...]
    steps: int
    space: str
    unit: str
    block_rows: int

    def forward(self, recipes: Recipes, stop: int, rng: Generator, all_steps: bool) -> Floats:
        """Noise the recipes from step 0 to `stop`. Return the states of all steps, or only the last."""

    def reverse(self, recipes: Recipes, start: int, rng: Generator, all_steps: bool) -> Floats:
        """Denoise the recipes from step `start` to 0. Return the states of all steps, or only the last."""

    def noised(self, rows: int, step: int, rng: Generator) -> Recipes:
        """Draw recipes from the forward process at this step, for a reversal that is given no input."""

    def coordinates(self, amounts: Floats) -> Floats:
        """Map one step's amounts to the space that the process runs in, with NaN where there are none."""


def as_recipes(names: tuple[str, ...], amounts: Floats) -> Recipes:
    """Turn a (recipes, ingredients) array of states into recipes."""
    return Recipes.from_masks(names, amounts != 0, amounts)
