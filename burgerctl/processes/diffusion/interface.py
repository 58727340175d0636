"""What the exact and the learned diffusion share. Either runs on a block of recipes at a time.

A run gives states as one array (steps kept, recipes, ingredients) of amounts, with zero for an absent
ingredient and NaN for one that has no amount.
"""

from collections.abc import Iterable
from typing import NamedTuple

import torch
from torch import Tensor

from burgerctl.data.recipes import Floats, Recipes


class BlockSizes(NamedTuple):
    """The numbers of trajectories that run together. Changing them changes the records that a seed gives."""

    first: int
    """The first block is small on any device, so that a small job is quick."""
    later: int
    with_paths: int
    """The most trajectories whose every step is held in memory at once."""


class Window(NamedTuple):
    """The part of a block that is kept: these trajectories, at all their steps or only at the last.

    The whole block is always run, so that a trajectory does not depend on what is kept.
    """

    rows: slice
    all_steps: bool

    def entries(self, recipes: Recipes) -> "Window":
        """The same window, for states that have a row for each entry of the block's `recipes`."""
        start, stop = recipes.offsets[[self.rows.start, self.rows.stop]].tolist()
        return Window(slice(start, stop), self.all_steps)

    def keep(self, states: Iterable[Tensor]) -> tuple[Tensor, Tensor]:
        """Run through the states. Return the window's part of them, stacked, and the last one whole."""
        path = []
        for state in states:
            if self.all_steps:
                path.append(state[self.rows].clone())
        return torch.stack(path or [state[self.rows]]), state


def as_recipes(names: tuple[str, ...], amounts: Floats) -> Recipes:
    """Turn a (recipes, ingredients) array of states into recipes."""
    return Recipes.from_masks(names, amounts != 0, amounts)
