"""`reference.score.FlowNetwork` and all the steps of `probability_flow`, as one kernel.

A recipe reads only its own ingredients' rows of the first layer, and computes only their outputs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burgerctl.compiled.kernel import kernel, part
from burgerctl.compiled.lanes import (
    LANES,
    Singles,
    aligned_zeros,
    broadcast,
    fma,
    load,
    reduce_sum,
    round_up,
    store,
)
from burgerctl.compiled.layers import (
    TILE,
    HiddenLayers,
    accumulate,
    linear,
    matmul,
    pad_to_lanes,
    silu,
)
from burgerctl.data.recipes import Arrays, Bools, Floats, Ints, Recipes
from burgerctl.engine.guidance import GuidanceTerms

_GROUP = 3 * LANES
"""The hidden units that are summed at once. The network's width is padded to a multiple."""


class _FlowWeights(NamedTuple):
    """The network's weights. Four tables have two rows an ingredient: for a free amount, and a known one.

    `presences` and `scores` feed the first layer. `shifts` and `gains` give the flow, which is zero if known.
    """

    presences: Singles
    scores: Singles
    shifts: Singles
    gains: Singles
    hidden: HiddenLayers
    guidance_weights: Singles


class _Schedule(NamedTuple):
    """`coefficients` has a row for each step: its μ, its size, and the weight of the change of slope."""

    coefficients: Singles
    inputs: Singles
    """What the time and the conditions add to the first layer: a row for each step and term of guidance."""


class _Entries(NamedTuple):
    """The recipes as sparse rows, with the solver's state. `slopes` are those of the previous step."""

    offsets: Ints
    input_rows: Ints
    """Each entry's row of the network's tables."""
    factors: Singles
    """What that row is multiplied by: one at first, and then the scaled score."""
    slopes: Singles
    path: Singles
    """The scores after each step; or, if it has one row, the latest scores."""


class _Tile(NamedTuple):
    """Scratch space (TILE, width) for the recipes that go through the network together.

    `context` is the part of the first layer that comes from the mask, and `sums` adds the part from the
    scores. `blended` is the last hidden state, summed over the terms of guidance.
    """

    zeros: Singles
    context: Singles
    sums: Singles
    h: Singles
    products: Singles
    blended: Singles


@part
def _evaluate(net: _FlowWeights, schedule: _Schedule, step: int, tile: _Tile) -> None:
    """Run the hidden layers on a tile, from `tile.sums` to `tile.blended`."""
    h = tile.h
    width = h.shape[1]
    terms = len(net.guidance_weights)
    for term in range(terms):
        for s in range(TILE):
            for c in range(0, width, LANES):
                store(h, s, c, silu(load(tile.sums, s, c) + load(schedule.inputs, step * terms + term, c)))
        for layer in range(len(net.hidden.biases)):
            matmul(h, net.hidden.weights, layer * width * width // LANES, False, tile.products)
            for s in range(TILE):
                for c in range(0, width, LANES):
                    change = silu(load(tile.products, s, c) + load(net.hidden.biases, layer, c))
                    store(h, s, c, load(h, s, c) + change)
        if terms > 1:
            for s in range(TILE):
                accumulate(tile.blended, s, h, s, net.guidance_weights[term], term > 0)


@part
def _gather(table: Singles, entries: _Entries, recipe: int, base: Singles, out: Singles, s: int) -> None:
    """Set row s of `out` to that of `base`, plus each entry's row of the table times its factor."""
    for column in range(0, out.shape[1], _GROUP):
        a, b, c = load(base, s, column), load(base, s, column + LANES), load(base, s, column + 2 * LANES)
        for e in range(entries.offsets[recipe], entries.offsets[recipe + 1]):
            row, factor = entries.input_rows[np.uint64(e)], broadcast(entries.factors[np.uint64(e)])
            a = fma(factor, load(table, row, column), a)
            b = fma(factor, load(table, row, column + LANES), b)
            c = fma(factor, load(table, row, column + 2 * LANES), c)
        store(out, s, column, a)
        store(out, s, column + LANES, b)
        store(out, s, column + 2 * LANES, c)


@part
def _slope(net: _FlowWeights, h: Singles, s: int, row: int, scaled_score: np.float32) -> np.float32:
    """One entry's flow, shift + gain × scaled score, from row s of the last hidden state."""
    sums, factor = broadcast(0), broadcast(scaled_score)
    column = 0
    while column < h.shape[1]:
        for c in (column, column + LANES, column + 2 * LANES):
            sums = fma(fma(factor, load(net.gains, row, c), load(net.shifts, row, c)), load(h, s, c), sums)
        column += _GROUP
    return reduce_sum(sums)


@kernel
def _flow(net: _FlowWeights, schedule: _Schedule, entries: _Entries, tile: _Tile) -> None:
    """Integrate the flow for one tile of recipes after another, by two-step Adams-Bashforth."""
    offsets, input_rows, factors, slopes, path = entries
    for first in range(0, len(offsets) - 1, TILE):
        count = min(TILE, len(offsets) - 1 - first)
        for s in range(count):
            _gather(net.presences, entries, first + s, tile.zeros, tile.context, s)
        for step in range(len(schedule.coefficients)):
            before, after = np.uint64(min(step, len(path) - 1)), np.uint64(min(step + 1, len(path) - 1))
            mu, step_size = schedule.coefficients[step, 0], schedule.coefficients[step, 1]
            correction = schedule.coefficients[step, 2]
            for entry in range(offsets[first], offsets[first + count]):
                e = np.uint64(entry)
                factors[e] = path[before, e] * (np.float32(1) if input_rows[e] & 1 else mu)
            for s in range(count):
                _gather(net.scores, entries, first + s, tile.context, tile.sums, s)
            _evaluate(net, schedule, step, tile)
            for s in range(count):
                for entry in range(offsets[first + s], offsets[first + s + 1]):
                    e = np.uint64(entry)
                    slope = _slope(net, tile.blended, s, input_rows[e], factors[e])
                    path[after, e] = path[before, e] + step_size * slope + correction * (slope - slopes[e])
                    slopes[e] = slope


class FlowKernel:
    """The amount network for one guidance target, laid out for the kernel."""

    def __init__(self, weights: Arrays, guidance_terms: GuidanceTerms) -> None:
        self.width = round_up(weights["inputs"].shape[2], _GROUP)
        inputs = weights["inputs"] * weights["trust"] + weights["shared_inputs"]
        inputs[2:] += inputs[:2]  # as in `FlowNetwork.tables`
        outputs = weights["outputs"] * weights["trust"][:, None] + weights["shared_outputs"]
        if_free = np.array([[1], [0]], np.float32)
        self.network = _FlowWeights(
            presences=pad_to_lanes(inputs[0::2].swapaxes(0, 1), self.width),
            scores=pad_to_lanes(inputs[1::2].swapaxes(0, 1), self.width),
            shifts=pad_to_lanes(outputs[:, :1] * if_free, self.width),
            gains=pad_to_lanes(outputs[:, 1:] * if_free, self.width),
            hidden=HiddenLayers.of(weights, self.width),
            guidance_weights=np.array([weight for weight, _ in guidance_terms], np.float32),
        )
        features = np.vstack([features for _, features in guidance_terms])
        self.condition_inputs = linear(features, weights["condition.weight"]) + weights["time.bias"]
        self.time_weight = weights["time.weight"]

    def __call__(
        self, recipes: Recipes, known: Bools, noisy: Floats, signals: Sequence[float], every: bool
    ) -> Floats:
        """Integrate the flow, as `FastScore.reverse` describes. The scores of `known` entries stay."""
        mu = np.array(signals)
        time_inputs = linear(np.column_stack([mu, mu**4, np.sqrt((1 - mu**2).clip(0))]), self.time_weight)
        step_sizes = np.diff(mu)
        corrections = np.append(0, step_sizes[1:] ** 2 / (2 * step_sizes[:-1]))[: len(step_sizes)]
        schedule = _Schedule(
            np.column_stack([mu[:-1], step_sizes, corrections]).astype(np.float32),
            pad_to_lanes(time_inputs[:, None] + self.condition_inputs, self.width),
        )
        path = np.empty((len(mu) if every else 1, len(noisy)), np.float32)
        path[0] = noisy
        factors, slopes = np.ones(len(noisy), np.float32), np.zeros(len(noisy), np.float32)
        entries = _Entries(recipes.offsets, 2 * recipes.indices + known, factors, slopes, path)
        zeros, context, sums, h, products, blended = aligned_zeros(6, TILE, self.width)
        tile = _Tile(zeros, context, sums, h, products, blended if len(self.condition_inputs) > 1 else h)
        _flow(self.network, schedule, entries, tile)
        return path
