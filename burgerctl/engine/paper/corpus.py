"""A training set that stays on the device, so that a step sends only the numbers of its rows."""

import torch
from torch import Tensor

from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.engine.devices import send


class DeviceCorpus:
    """Recipes as sparse rows on a device. `values` is (entries, k), with k numbers for each entry."""

    def __init__(self, recipes: Recipes, values: Floats, device: torch.device) -> None:
        self._ingredients = len(recipes.names)
        self._offsets = send(recipes.offsets, device)
        self._indices = send(recipes.indices, device)
        self._values = send(values, device)
        self._places = torch.arange(int(recipes.sizes.max()), device=device)

    def dense(self, rows: Ints) -> Tensor:
        """The values of these recipes, as (k, rows, ingredients), with zero for an absent ingredient."""
        n = self._ingredients
        chosen = send(rows, self._offsets.device)[:, None]
        entries = self._offsets[chosen] + self._places
        is_padding = entries >= self._offsets[1:][chosen]
        entries.masked_fill_(is_padding, 0)
        columns = self._indices[entries].masked_fill_(is_padding, n)  # a spare column, which is dropped
        values = self._values[entries].permute(2, 0, 1)
        table = values.new_zeros(len(values), len(rows), n + 1)
        return table.scatter_(2, columns.expand_as(values), values)[:, :, :n]
