"""The paper's MLPs as they are sampled: one operation a layer, since a sample calls them 2,000 times."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn
from torch.nn import functional

_ALIGNMENT = 8
"""A GPU's quickest products need the rows of their matrices to be multiples of 16 bytes long."""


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
