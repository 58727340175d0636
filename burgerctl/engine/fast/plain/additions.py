"""The mask network, and the walk that adds one ingredient a call."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Floats, Ints
from burgerctl.engine.devices import send
from burgerctl.engine.fast.paths import COMMON, KNOTS, WalkRequest, WalkResult, count_basis
from burgerctl.engine.noise import Noise, draw_categorical, dropout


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
        width = config.width
        self.dropout_rate = config.dropout
        self.embedding = nn.Parameter(0.1 * torch.randn(ingredients, width))
        self.size = nn.Linear(KNOTS, width)
        self.placed = nn.Linear(KNOTS, width, bias=False)
        self.condition = nn.Linear(features, width, bias=False)
        self.hidden = nn.ModuleList(nn.Linear(width, width) for _ in range(config.layers - 1))
        self.last = nn.Linear(width, ingredients)
        self._silence_last_units(config.group_units)
        self.register_buffer("correction", torch.zeros(ingredients))
        self.register_buffer("common", torch.arange(min(ingredients, COMMON)))
        self.register_buffer("pair_correction", torch.zeros(ingredients, len(self.common)))
        self.register_buffer("basis", torch.tensor(count_basis(ingredients)).float(), persistent=False)

    @torch.no_grad()
    def _silence_last_units(self, count: int) -> None:
        """A unit whose weights are all zero gets no gradient, and so is left for calibration to set."""
        units = slice(self.embedding.shape[1] - count, None)
        self.embedding[:, units] = self.last.weight[:, units] = 0
        for layer in (self.size, self.placed, self.condition, *self.hidden):
            for parameter in layer.parameters():
                parameter[units] = 0
        for name, parameter in self.hidden.named_parameters():
            if name.endswith("weight"):
                parameter[:, units] = 0

    def activations(
        self, present: Tensor, placed: Tensor, sizes: Tensor, features: Tensor, noise: Noise | None = None
    ) -> list[Tensor]:
        """Each hidden layer's output, from the mask so far, its count `placed` and the final `sizes`."""
        h = present @ self.embedding + self.placed(self.basis[placed]) + self.size(self.basis[sizes])
        layers = [dropout((h + self.condition(features)).relu(), self.dropout_rate, noise)]
        for layer in self.hidden:
            layers.append(dropout(layer(layers[-1]).relu(), self.dropout_rate, noise))
        return layers

    def forward(self, present: Tensor, placed: Tensor, sizes: Tensor, features: Tensor) -> Tensor:
        """The calibrated logits (rows, ingredients)."""
        h = self.activations(present, placed, sizes, features)[-1]
        return self.corrected(self.last(h), present)

    def corrected(self, logits: Tensor, present: Tensor) -> Tensor:
        return logits + self.correction + present[:, self.common] @ self.pair_correction.T


GuidanceTerms = Sequence[tuple[float, Tensor]]


def next_ingredient_chances(
    network: AdditionNetwork,
    guidance_terms: GuidanceTerms,
    addable: Tensor,
    present: Tensor,
    step: int,
    sizes: Tensor,
) -> Tensor:
    """The chance (rows, ingredients) that each ingredient is added next, under guidance."""
    placed = torch.full((1,), step, device=sizes.device)
    available = addable & (present == 0)
    terms = [weight * network(present, placed, sizes, features) for weight, features in guidance_terms]
    logits = sum(terms[1:], terms[0]).masked_fill(~available, -1e30)
    weights = (logits - logits.amax(1, keepdim=True)).clamp_min(-60).exp() * available
    return weights / weights.sum(1, keepdim=True)


def walk(
    network: AdditionNetwork,
    guidance_terms: GuidanceTerms,
    addable: Tensor,
    request: WalkRequest,
    given: Ints,
    allowed: Floats | None,
    with_chance: bool,
) -> WalkResult:
    """The walk that `FastMask.walk` describes, in torch.

    Rows are sorted longest first, so that the unfinished ones are always a prefix.
    """
    device = addable.device
    order = np.argsort(-request.end, kind="stable")
    sizes, uniform, begin, picks = (
        send(array[..., order], device) for array in (request.sizes, request.uniform, request.begin, given)
    )
    factors = 1 if allowed is None else send(allowed, device)
    present = torch.zeros(len(order), len(addable), device=device)
    log_chances = torch.zeros(2, len(order), device=device)  # the result's `log_chance` and `log_allowed`
    for step in range(int(request.end.max(initial=0))):
        rows = np.count_nonzero(request.end > step)
        if step >= request.begin.min():
            chances = next_ingredient_chances(
                network, guidance_terms, addable, present[:rows], step, sizes[:rows]
            )
            free = picks[step, :rows] < 0
            proposal = chances * factors
            drawn = draw_categorical(proposal, uniform[step, :rows])
            picks[step, :rows] = torch.where(free, drawn, picks[step, :rows])
            pick_chance = chances.gather(1, picks[step, :rows, None])[:, 0]
            log_chances[0, :rows] += torch.where(begin[:rows] <= step, pick_chance.log(), 0)
            log_chances[1, :rows] += torch.where(free, (proposal.sum(1) / chances.sum(1)).log(), 0)
        present[:rows].scatter_(1, picks[step, :rows, None], 1.0)
    unsort = np.argsort(order)
    return WalkResult(picks.cpu().numpy()[:, unsort], *log_chances.cpu().numpy().astype(float)[:, unsort])
