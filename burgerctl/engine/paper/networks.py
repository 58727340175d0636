"""What the paper's two stages share: their data on a device, and their networks frozen for sampling."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn
from torch.nn import functional

from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.engine.devices import send

_ALIGNMENT = 8
"""A GPU's quickest products need the rows of their matrices to be multiples of 16 bytes long."""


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


class FrozenMlp:
    """An MLP with ReLUs whose dependence on the step is all in the bias of its first layer.

    `first` is that layer's (width, inputs) weight, and `step_biases[t - 1]` its bias at step t. `last` is the
    last layer's weight and bias. Inputs and outputs are padded with zeros, to `inputs` and `outputs` columns.
    """

    def __init__(
        self,
        first: Tensor,
        step_biases: Tensor,
        hidden: Iterable[nn.Module],
        last: tuple[Tensor, Tensor],
        precision: torch.dtype,
    ) -> None:
        last_weight, last_bias = last
        input_padding, output_padding = -first.shape[1] % _ALIGNMENT, -len(last_bias) % _ALIGNMENT
        self.inputs, self.outputs = first.shape[1] + input_padding, len(last_bias) + output_padding
        self._first = functional.pad(first, (0, input_padding)).to(precision).T
        self._step_biases = step_biases.to(precision)
        parameters = (tuple(layer.parameters()) for layer in hidden)
        self._hidden = [(weight.to(precision).T, bias.to(precision)) for weight, bias in parameters]
        self._last = functional.pad(last_weight, (0, 0, 0, output_padding)).to(precision).T
        self._last_bias = functional.pad(last_bias, (0, output_padding)).to(precision)

    def __call__(self, x: Tensor, step: int) -> Tensor:
        # On a GPU this applies the bias and the ReLU within the product, which saves a pass over its result.
        h = torch._addmm_activation(self._step_biases[step - 1], x, self._first)
        for weight, bias in self._hidden:
            h = torch._addmm_activation(bias, h, weight)
        return torch.addmm(self._last_bias, h, self._last)
