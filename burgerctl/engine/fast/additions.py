"""Diffusion towards the empty recipe. The forward process only removes ingredients, so its reversal only
adds them, and can jump from one addition to the next: one network call an ingredient.

A `Walk` is the state of a batch of growing recipes. `walk` is the reverse loop, and serves sampling,
conditioning and the likelihood alike. Rows are sorted longest first, so the unfinished ones are a prefix.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Floats, Ints
from burgerctl.engine.devices import send
from burgerctl.engine.noise import Noise, choose, dropout

_KNOTS = 16
_COMMON = 63
"""With one spare column, a width that matrix kernels like."""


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
        self.size = nn.Linear(_KNOTS, width)
        self.placed = nn.Linear(_KNOTS, width, bias=False)
        self.condition = nn.Linear(features, width, bias=False)
        self.hidden = nn.ModuleList(nn.Linear(width, width) for _ in range(config.layers - 1))
        self.last = nn.Linear(width, ingredients)
        self.register_buffer("correction", torch.zeros(ingredients))
        self.register_buffer("common", torch.arange(min(ingredients, _COMMON)))
        self.register_buffer("pair_correction", torch.zeros(ingredients, len(self.common)))
        # Smooth in the log of a count, so that rare sizes borrow from their neighbours.
        position = np.log1p(np.arange(ingredients + 1)) / np.log1p(ingredients) * (_KNOTS - 1)
        basis = np.exp(-((position[:, None] - np.arange(_KNOTS)) ** 2) / 2)
        self.register_buffer("basis", torch.tensor(basis * (basis > 1e-6)).float(), persistent=False)

    def forward(
        self, present: Tensor, placed: Tensor, sizes: Tensor, features: Tensor, noise: Noise | None = None
    ) -> Tensor:
        h = present @ self.embedding + self.placed(self.basis[placed]) + self.size(self.basis[sizes])
        h = dropout((h + self.condition(features)).relu(), self.rate, noise)
        for layer in self.hidden:
            h = dropout(layer(h).relu(), self.rate, noise)
        return self.last(h) + self.correction + present[:, self.common] @ self.pair_correction.T


class Walk:
    """The plain twin of `TunedWalk`: every call runs the whole network."""

    def __init__(
        self, network: AdditionNetwork, sizes: Tensor, blend: Sequence[tuple[float, Tensor]], addable: Tensor
    ) -> None:
        self.network, self.sizes, self.blend, self.addable = network, sizes, blend, addable
        self.present = torch.zeros(len(sizes), len(addable), device=sizes.device)

    def weights(self, step: int, rows: int) -> Tensor:
        """(rows, ingredients), in proportion to the chance of being added next."""
        present, placed = self.present[:rows], torch.full((1,), step, device=self.sizes.device)
        terms = [g * self.network(present, placed, self.sizes[:rows], features) for g, features in self.blend]
        logits = sum(terms[1:], terms[0])
        return (logits - logits.amax(1, keepdim=True)).clamp_min(-60).exp() * (1 - present) * self.addable

    def choose(self, weights: Tensor, uniform: Tensor) -> Tensor:
        return choose(weights, uniform)

    def add(self, step: int, picks: Tensor) -> None:
        self.present[: len(picks)].scatter_(1, picks[:, None], 1.0)


@dataclass(frozen=True)
class Path:
    """`picks` is (steps, rows), -1 past a row's end. The logs are kept only when a walk is steered."""

    picks: Ints
    log_forced: Floats
    """The model's log-probability of the forced picks."""
    log_free: Floats
    """The same of the free picks."""
    log_allowed: Floats
    """Of staying among the allowed ingredients at each free pick."""


def walk(
    state: Walk,
    lengths: Ints,
    uniform: Floats,
    forced: Ints | None = None,
    allowed: Tensor | None = None,
    opening: Ints | None = None,
) -> Path:
    """Make `lengths[r]` additions to row r, with `lengths` descending.

    `uniform` and `forced` are (steps, rows). A pick is `forced` where that is not -1, and otherwise drawn
    among the `allowed` ingredients, given as (1 or rows, ingredients). An `opening` holds first picks that
    were drawn beforehand.
    """
    device, steps = state.sizes.device, int(lengths.max(initial=0))
    active = np.searchsorted(-lengths, -np.arange(steps)).tolist()
    draws = send(uniform, device)
    picks = torch.full((steps, len(lengths)), -1, device=device)
    steered = forced is not None or allowed is not None
    given = send(forced, device) if forced is not None else picks.clone()
    logs = torch.zeros(3, len(lengths), device=device)
    drawn = picks[:0] if opening is None else send(opening, device)
    for step, rows in enumerate(active):
        if step < len(drawn):
            picks[step, :rows] = drawn[step][:rows]
            state.add(step, picks[step, :rows])
            continue
        weights = state.weights(step, rows)
        options = weights if allowed is None else weights * allowed[:rows]
        if forced is not None and (forced[step, :rows] >= 0).all():
            pick = given[step, :rows]
        else:
            pick = state.choose(options, draws[step, :rows])
        if steered:
            is_forced, total = given[step, :rows] >= 0, weights.sum(1)
            pick = torch.where(is_forced, given[step, :rows], pick)
            log_chance = (weights.gather(1, pick[:, None])[:, 0] / total).log()
            logs[0, :rows] += torch.where(is_forced, log_chance, 0)
            logs[1, :rows] += torch.where(is_forced, 0, log_chance)
            if allowed is not None:
                logs[2, :rows] += torch.where(is_forced, 0, (options.sum(1) / total).log())
        picks[step, :rows] = pick
        state.add(step, pick)
    return Path(picks.cpu().numpy(), *logs.cpu().numpy().astype(float))
