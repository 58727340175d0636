"""The mask network, and the walk that adds one ingredient a call."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Floats, Ints
from burgerctl.engine.devices import send
from burgerctl.engine.fast.paths import COMMON, KNOTS, WalkRequest, WalkResult, count_basis
from burgerctl.engine.noise import Noise, choose, dropout


class AdditionNetwork(nn.Module):
    """Logits of the next ingredient, given those so far, their number and the recipe's final size.

    `correction` and `pair_correction` are set by calibration. The second says how much each of the
    `common` ingredients, once present, moves every logit.
    """

    basis: Tensor
    common: Tensor
    correction: Tensor
    pair_correction: Tensor

    def __init__(self, ingredients: int, features: int, config: Hyperparameters) -> None:
        super().__init__()
        width, self.rate = config.width, config.dropout
        self.embedding = nn.Parameter(0.1 * torch.randn(ingredients, width))
        self.size = nn.Linear(KNOTS, width)
        self.placed = nn.Linear(KNOTS, width, bias=False)
        self.condition = nn.Linear(features, width, bias=False)
        self.hidden = nn.ModuleList(nn.Linear(width, width) for _ in range(config.layers - 1))
        self.last = nn.Linear(width, ingredients)
        self.register_buffer("correction", torch.zeros(ingredients))
        self.register_buffer("common", torch.arange(min(ingredients, COMMON)))
        self.register_buffer("pair_correction", torch.zeros(ingredients, len(self.common)))
        self.register_buffer("basis", torch.tensor(count_basis(ingredients)).float(), persistent=False)

    def forward(
        self, present: Tensor, placed: Tensor, sizes: Tensor, features: Tensor, noise: Noise | None = None
    ) -> Tensor:
        h = present @ self.embedding + self.placed(self.basis[placed]) + self.size(self.basis[sizes])
        h = dropout((h + self.condition(features)).relu(), self.rate, noise)
        for layer in self.hidden:
            h = dropout(layer(h).relu(), self.rate, noise)
        if self.training:  # calibration comes after
            return self.last(h)
        return self.last(h) + self.correction + present[:, self.common] @ self.pair_correction.T


Blend = Sequence[tuple[float, Tensor]]


def chances(
    network: AdditionNetwork, blend: Blend, addable: Tensor, present: Tensor, step: int, sizes: Tensor
) -> Tensor:
    """(rows, ingredients), of being added next."""
    placed, open_ = torch.full((1,), step, device=sizes.device), addable & (present == 0)
    terms = [gain * network(present, placed, sizes, features) for gain, features in blend]
    logits = sum(terms[1:], terms[0]).masked_fill(~open_, -1e30)
    weights = (logits - logits.amax(1, keepdim=True)).clamp_min(-60).exp() * open_
    return weights / weights.sum(1, keepdim=True)


def walk(
    network: AdditionNetwork,
    blend: Blend,
    addable: Tensor,
    route: WalkRequest,
    given: Ints,
    allowed: Floats | None,
    weighed: bool,
) -> WalkResult:
    """`FastMask.walk` explains it. Rows are sorted longest first, so the unfinished ones are a prefix."""
    device, order = addable.device, np.argsort(-route.end, kind="stable")
    sizes, uniform, begin, picks = (send(array[..., order], device) for array in (*route[:3], given))
    factors = 1 if allowed is None else send(allowed, device)
    present, logs = (
        torch.zeros(len(order), len(addable), device=device),
        torch.zeros(2, len(order), device=device),
    )
    for step in range(int(route.end.max(initial=0))):
        rows = np.count_nonzero(route.end > step)
        if step >= route.begin.min():
            model = chances(network, blend, addable, present[:rows], step, sizes[:rows])
            free, options = picks[step, :rows] < 0, model * factors
            picks[step, :rows] = torch.where(free, choose(options, uniform[step, :rows]), picks[step, :rows])
            own = model.gather(1, picks[step, :rows, None])[:, 0]
            logs[0, :rows] += torch.where(begin[:rows] <= step, own.log(), 0)
            logs[1, :rows] += torch.where(free, (options.sum(1) / model.sum(1)).log(), 0)
        present[:rows].scatter_(1, picks[step, :rows, None], 1.0)
    back = np.argsort(order)
    return WalkResult(picks.cpu().numpy()[:, back], *logs.cpu().numpy().astype(float)[:, back])
