"""What `forward` and `reverse` run: a process on recipes, exact or learned.

A run gives states as one array (steps kept, recipes, ingredients) of amounts, with zero for an absent
ingredient and NaN for one that has no amount.
"""

from typing import Protocol

from numpy.random import Generator

from burgerctl.data.recipes import Floats, Recipes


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


def as_recipes(names: tuple[str, ...], amounts: Floats) -> Recipes:
    return Recipes.from_masks(names, amounts != 0, amounts)
