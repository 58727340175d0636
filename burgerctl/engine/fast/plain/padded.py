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


def summed(values: Tensor) -> Tensor:
    return values.sum(1, keepdim=True)


class PaddedRecipes(NamedTuple):
    """A row's ingredients come first. Values beside them are (rows, slots), and 0 in the padding."""

    indices: Tensor
    filled: Tensor
    places: Tensor
    """Of the filled slots, in the flattened table."""

    @classmethod
    def of(cls, indices: Tensor, sizes: Tensor, entries: int) -> "PaddedRecipes":
        """`entries` is the sum of the sizes. Finding it out here would wait for the device."""
        width, device = indices.shape[1], indices.device
        filled = torch.arange(width, device=device) < sizes[:, None]
        gaps = torch.arange(len(sizes), device=device) * width - (sizes.cumsum(0) - sizes)
        places = gaps.repeat_interleave(sizes, output_size=entries) + torch.arange(entries, device=device)
        return cls(indices * filled, filled, places)

    @classmethod
    def sent(cls, lists: Recipes, device: torch.device) -> "PaddedRecipes":
        table = np.zeros((len(lists), lists.sizes.max(initial=1)), np.int16)
        table[np.arange(table.shape[1]) < lists.sizes[:, None]] = lists.indices
        return cls.of(send(table, device).long(), send(lists.sizes, device), len(lists.indices))

    def flat(self, values: Tensor) -> Tensor:
        return values.flatten()[self.places]

    def padded(self, entries: Tensor) -> Tensor:
        return entries.new_zeros(self.filled.numel()).index_put_((self.places,), entries).view_as(self.filled)

    def each(self, of_ingredients: Tensor) -> Tensor:
        return of_ingredients[self.indices] * self.filled

    def fetched(self, amounts: Tensor | None) -> list[NDArray[Any]]:
        """The sizes, the indices and any amounts, without padding."""
        parts = [self.filled.sum(1).short(), self.flat(self.indices).short()]
        parts += [] if amounts is None else [self.flat(amounts)]
        return [part.cpu().numpy() for part in parts]


def as_recipes(names: Sequence[str], fetched: Sequence[NDArray[Any]]) -> Recipes:
    sizes, indices = (part.astype(np.int64) for part in fetched[:2])
    amounts = fetched[2] if fetched[2:] else np.full(len(indices), np.nan)
    return Recipes(like(names), offsets_of(sizes), indices, amounts)
