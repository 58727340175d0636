"""Recipes on a device: a row each, padded to the longest, so that no shape depends on a value."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from burgerctl.data.names import like
from burgerctl.data.recipes import Recipes, offsets_of
from burgerctl.engine.devices import send


class PaddedRecipes(NamedTuple):
    """Ingredient lists as a (rows, slots) table of `indices`, with each row's `filled` slots first.

    Values that go with them have the same shape, and are 0 in the padding.
    """

    indices: Tensor
    filled: Tensor
    positions: Tensor
    """The positions of the filled slots in the flattened table."""

    @classmethod
    def from_table(cls, indices: Tensor, sizes: Tensor, entries: int) -> "PaddedRecipes":
        """Keep each row's first `sizes` indices.

        `entries` is the sum of the sizes, which is passed in because reading it would wait for the device.
        """
        width, device = indices.shape[1], indices.device
        filled = torch.arange(width, device=device) < sizes[:, None]
        padding_before = torch.arange(len(sizes), device=device) * width - (sizes.cumsum(0) - sizes)
        positions = padding_before.repeat_interleave(sizes, output_size=entries) + torch.arange(
            entries, device=device
        )
        return cls(indices * filled, filled, positions)

    @classmethod
    def from_recipes(cls, lists: Recipes, device: torch.device) -> "PaddedRecipes":
        """Send ingredient lists from the host to the device."""
        table = np.zeros((len(lists), lists.sizes.max(initial=1)), np.int16)
        table[np.arange(table.shape[1]) < lists.sizes[:, None]] = lists.indices
        return cls.from_table(send(table, device).long(), send(lists.sizes, device), len(lists.indices))

    def to_entries(self, values: Tensor) -> Tensor:
        """Drop the padding from values (rows, slots), which leaves one value an entry."""
        return values.flatten()[self.positions]

    def from_entries(self, entries: Tensor) -> Tensor:
        """Pad one value an entry to (rows, slots)."""
        table = entries.new_zeros(self.filled.numel())
        return table.index_put_((self.positions,), entries).view_as(self.filled)

    def to_host(self, scores: Tensor | None) -> list[NDArray[Any]]:
        """Fetch the sizes, the indices and any scores, without their padding."""
        parts = [self.filled.sum(1).short(), self.to_entries(self.indices).short()]
        parts += [] if scores is None else [self.to_entries(scores)]
        return [part.cpu().numpy() for part in parts]


def as_recipes(names: Sequence[str], fetched: Sequence[NDArray[Any]]) -> Recipes:
    """Build ingredient lists from the sizes and indices that `PaddedRecipes.to_host` returned."""
    sizes, indices = (part.astype(np.int64) for part in fetched)
    return Recipes(like(names), offsets_of(sizes), indices, np.full(len(indices), np.nan))
