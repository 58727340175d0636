"""The network of the counts in torch, for training."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Ints
from burgerctl.data.tensors import send
from burgerctl.engine.devices import Noise, dropout
from burgerctl.engine.learner import RowLoss, TrainableStage
from burgerctl.engine.sites.stage import (
    GIVEN,
    LATEST,
    LISTED,
    MAX_SIZE,
    NEXT,
    PLACED,
    SiteScore,
    hidden_state,
)
from burgerctl.engine.sites.tokens import ALONE, DOPANT, TOKENS
from burgerctl.engine.stage import TrainingSet
from burgerctl.laws.sites import find_sites

_GIVEN_SHARE = 0.2
"""In this share of the formulas some counts are shown, which teaches the others to adapt to a given one."""


class _Network(nn.Module):
    def __init__(self, elements: int, features: int, config: Hyperparameters) -> None:
        super().__init__()
        width = config.width
        self.elements = nn.Parameter(0.1 * torch.randn(5, elements, width))
        self.counts = nn.Parameter(0.1 * torch.randn(4, TOKENS, width))
        self.gains = nn.Parameter(0.1 * torch.randn(TOKENS, width))
        self.sizes = nn.Parameter(torch.zeros(MAX_SIZE + 1, width))
        self.condition = nn.Linear(features, width, bias=False)
        self.hidden = nn.ModuleList(nn.Linear(width, width) for _ in range(config.layers - 1))
        self.element = nn.Linear(width, elements)
        self.token = nn.Linear(width, TOKENS)


class _Encoded(NamedTuple):
    """A corpus, and for each entry its token, the token of its count if that is given, and its site."""

    corpus: TrainingSet
    tokens: Ints
    given_tokens: Ints
    host_offsets: Ints
    """How many entries after this one its site's host lies."""


class SiteLearner(SiteScore, TrainableStage):
    """`SiteScore` with a torch network."""

    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        self.network = _Network(len(names), self.conditions.width, config)

    def prepare(self, corpus: TrainingSet) -> None:
        self.conditions.fit(corpus.measured)
        self.tokens.fit(corpus.recipes, find_sites(corpus.recipes))

    def _encode(self, corpus: TrainingSet) -> _Encoded:
        recipes, sites = corpus.recipes, find_sites(corpus.recipes)
        given_tokens = self.tokens.nearest(recipes.amounts, (ALONE, DOPANT))
        host_offsets = sites.hosts - np.arange(len(sites.hosts))
        return _Encoded(corpus, self.tokens.encode(recipes, sites), given_tokens, host_offsets)

    def loss_on_rows(self, corpus: TrainingSet) -> RowLoss:
        return partial(self._loss, self._encode(corpus))

    def _loss(self, encoded: _Encoded, rows: Ints, rng: Generator) -> Tensor:
        """The cross-entropy of each element and its token, with the sites in a random order."""
        network, on_device = self.network, partial(send, device=self.device)
        recipes, sources = encoded.corpus.recipes.take(rows), encoded.corpus.recipes.entries(rows)
        places = np.arange(len(sources))
        hosts = places + encoded.host_offsets[sources]
        order = np.lexsort((recipes.amounts, hosts == places, rng.random(len(places))[hosts], recipes.rows))
        elements, sources = recipes.indices[order], sources[order]
        slots = places - recipes.offsets[recipes.rows]
        given_share = rng.random(len(rows)) * (rng.random(len(rows)) < _GIVEN_SHARE)
        (given,) = np.nonzero(rng.random(len(places)) < given_share[recipes.rows])
        slot_of_element = np.full((len(rows), len(self.names)), -1)
        slot_of_element[recipes.rows, elements] = slots
        is_gone = on_device(slot_of_element[recipes.rows] < slots[:, None])
        features = on_device(self.conditions.features_with_dropout(encoded.corpus.measured[rows], rng))
        element, token = on_device(elements), on_device(encoded.tokens[sources])
        given_token, row = on_device(encoded.given_tokens[sources[given]]), on_device(recipes.rows)
        by_element, by_count, pick = network.elements.unbind(), network.counts.unbind(), functional.embedding

        given_entries = on_device(given)
        given_inputs = pick(element[given_entries], by_element[GIVEN]) * (
            1 + pick(given_token, by_count[GIVEN])
        )
        context = on_device(1.0 * (slot_of_element >= 0)) @ by_element[LISTED] + network.condition(features)
        context = context + pick(on_device(recipes.sizes.clip(max=MAX_SIZE)), network.sizes)
        context = (
            context + on_device(1.0 * (np.arange(len(rows))[:, None] == recipes.rows[given])) @ given_inputs
        )
        placed = pick(element, by_element[PLACED]) * (1 + pick(token, network.gains)) + pick(
            token, by_count[PLACED]
        )
        latest = pick(element, by_element[LATEST]) + pick(token, by_count[LATEST])
        state = pick(row, context) + _sums_before(placed, slots, recipes.rows, len(rows))
        state = state + latest.roll(1, 0) * on_device(1.0 * (slots > 0))[:, None]

        noise = Noise(rng, len(places), self.device) if self.training else None
        drop = partial(dropout, rate=self.config.dropout, noise=noise)
        weights = dict(network.named_parameters())
        element_logits = network.element(hidden_state(weights, state, 1)).masked_fill(is_gone, -1e4)
        state = state + pick(element, by_element[NEXT])
        state = state.index_put((given_entries,), state[given_entries] + pick(given_token, by_count[NEXT]))
        (used,) = np.nonzero(self.tokens["values"])
        columns, column = on_device(used), on_device(np.searchsorted(used, encoded.tokens[sources]))
        hidden = hidden_state(weights, state, self.config.layers, drop)
        token_logits = functional.linear(hidden, network.token.weight[columns], network.token.bias[columns])
        element_loss = functional.cross_entropy(element_logits, element)
        return element_loss + functional.cross_entropy(token_logits, column)


def _sums_before(values: Tensor, slots: Ints, rows: Ints, count: int) -> Tensor:
    """For each entry, the sum of the values of the earlier entries of its recipe."""
    longest, device = int(slots.max()) + 1, values.device
    cells = send(slots * count + rows, device)
    table = values.new_zeros(longest * count, values.shape[1]).index_copy(0, cells, values)
    earlier = torch.ones(longest, longest, device=device).tril(-1)
    return functional.embedding(cells, (earlier @ table.view(longest, -1)).view_as(table))
