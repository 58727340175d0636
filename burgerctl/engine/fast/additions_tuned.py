"""`Walk`, rearranged for speed. tests/engine/fast/test_additions.py holds the two equal."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from burgerctl.engine.fast.additions import AdditionNetwork, Walk
from burgerctl.engine.noise import running_sum

ROW_MULTIPLE = 128
"""oneDNN compiles and keeps a kernel for each shape, so row counts are rounded up to few shapes."""


def padded(rows: int) -> int:
    return -(-rows // ROW_MULTIPLE) * ROW_MULTIPLE


def cast_layers(layers: nn.ModuleList, precision: torch.dtype) -> list[tuple[Tensor, Tensor]]:
    linear = (layer for layer in layers if isinstance(layer, nn.Linear))
    return [(layer.weight.to(precision), layer.bias.to(precision)) for layer in linear]


class TunedWalk(Walk):
    """The first layer is a running sum. Weights are laid out (ingredients, rows), so that sums over
    ingredients vectorise, and a pick is found among groups first, then within its group."""

    def __init__(
        self,
        network: AdditionNetwork,
        sizes: Tensor,
        features: Tensor,
        addable: Tensor,
        precision: torch.dtype,
    ) -> None:
        self.network, self.sizes, self.precision = network, sizes, precision
        self.group = math.isqrt(len(addable) - 1) + 1
        self.spare = -len(addable) % self.group
        rows = padded(len(sizes))
        self.placed = network.placed(network.basis)
        start = network.size(network.basis) + network.condition(features) + self.placed[0]
        self.sum = start[functional.pad(sizes, (0, rows - len(sizes)))]
        self.hidden = cast_layers(network.hidden, precision)
        self.last = functional.pad(network.last.weight / math.log(2), (0, 0, 0, self.spare)).to(precision)
        self.pairs = functional.pad(network.pair_correction / math.log(2), (0, 1, 0, self.spare)).to(
            precision
        )
        common = len(network.common)
        # An ingredient that is not common is marked in a spare column, which has no effect.
        self.column = torch.full_like(addable, common, dtype=torch.int64)
        self.column[network.common] = torch.arange(common, device=sizes.device)
        self.present = self.pairs.new_zeros(rows, common + 1)
        # The bias multiplies in float32, where bfloat16 would shift every ingredient's frequency. Zeroing
        # an entry of the same table bars an ingredient that is already there.
        bias = network.last.bias + network.correction
        factor = functional.pad((bias - bias.max()).clamp_min(-30).exp() * addable, (0, self.spare))
        self.factor = factor[:, None].repeat(1, rows)

    def weights(self, step: int, rows: int) -> Tensor:
        h = self.sum[: padded(rows)].to(self.precision, copy=True).relu_()
        for weight, bias in self.hidden:
            h = functional.linear(h, weight, bias).relu_()
        table = (
            (self.last @ h.T).addmm_(self.pairs, self.present[: len(h)].T).clamp_(-60, 100)[:, :rows].float()
        )
        self._table = table.exp2_().mul_(self.factor[:, :rows])
        self._view = self._table[: len(self._table) - self.spare].T
        return self._view

    def choose(self, weights: Tensor, uniform: Tensor) -> Tensor:
        table = self._table if weights is self._view else functional.pad(weights.T, (0, 0, 0, self.spare))
        groups = table.reshape(-1, self.group, len(uniform))
        sums = running_sum(groups.sum(1), 0)
        wanted = (1 - uniform) * sums[-1]
        group = _rank(sums, wanted)
        before = sums.gather(0, (group - 1).clamp_min(0)[None])[0] * (group > 0)
        within = running_sum(groups.gather(0, group.expand(1, self.group, -1))[0], 0)
        return group * self.group + _rank(within, torch.minimum(wanted - before, within[-1]))

    def add(self, step: int, picks: Tensor) -> None:
        stride = self.network.embedding + (self.placed[step + 1] - self.placed[step])
        self.sum[: len(picks)] += stride.index_select(0, picks)
        self.present[: len(picks)].scatter_(1, self.column[picks, None], 1.0)
        self.factor[:, : len(picks)].scatter_(0, picks[None], 0.0)


def _rank(running: Tensor, wanted: Tensor) -> Tensor:
    """How many entries of each column lie below `wanted`. Float sums vectorise; bool sums do not."""
    return (wanted - running).sign_().clamp_min_(0).sum(0).long()
