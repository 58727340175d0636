"""`plain.flow_network` and all the steps of `probability_flow`, as one kernel.

A recipe reads only its own ingredients' rows of the first layer, and computes only their outputs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burgerctl.compiled.kernel import kernel, part
from burgerctl.compiled.lanes import LANES, Singles, aligned_zeros, broadcast, fma, load, reduce_sum, store
from burgerctl.data.recipes import Arrays, Bools, Floats, Ints, Recipes
from burgerctl.engine.layers import (
    TILE,
    HiddenLayers,
    accumulate,
    copy_row,
    linear,
    matmul,
    pad_to_lanes,
    silu,
)


class _FlowWeights(NamedTuple):
    """The network's weights, padded to whole lanes."""

    inputs: Singles
    """Four rows an ingredient: for its presence and its score when free, and for both when known."""
    outputs: Singles
    """Two rows an ingredient, which give its shift and its gain."""
    hidden: HiddenLayers
    guidance_weights: Singles


class _Schedule(NamedTuple):
    """The values of μ that the flow passes through."""

    signals: Floats
    inputs: Singles
    """What the time and the conditions add to the first layer: a row for each step and term of guidance."""


class _Entries(NamedTuple):
    """The recipes as sparse rows, with the solver's state. `slopes` are those of the previous step."""

    offsets: Ints
    rows: Ints
    indices: Ints
    known: Bools
    slopes: Singles
    path: Singles
    """The scores after each step; or, if it has one row, the latest scores."""


class _Tile(NamedTuple):
    """Scratch space (TILE, width) for the recipes that go through the network together.

    `context` is the part of the first layer that comes from the mask, and `sums` adds the part from the
    scores. `blended` is the last hidden state, summed over the terms of guidance.
    """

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
            matmul(h, net.hidden.weights, layer * width * width // LANES, width, tile.products)
            for s in range(TILE):
                for c in range(0, width, LANES):
                    change = silu(load(tile.products, s, c) + load(net.hidden.biases, layer, c))
                    store(h, s, c, load(h, s, c) + change)
        if terms > 1:
            for s in range(TILE):
                accumulate(tile.blended, s, h, s, net.guidance_weights[term], term > 0)


@part
def _slope(net: _FlowWeights, h: Singles, s: int, ingredient: int, scaled_score: np.float32) -> np.float32:
    """One entry's flow, shift + gain × scaled score, from row s of the last hidden state."""
    sums = broadcast(0)
    for c in range(0, h.shape[1], LANES):
        shift_weights = load(net.outputs, 2 * ingredient, c)
        gain_weights = load(net.outputs, 2 * ingredient + 1, c)
        sums = fma(fma(broadcast(scaled_score), gain_weights, shift_weights), load(h, s, c), sums)
    return reduce_sum(sums)


@kernel
def _flow(net: _FlowWeights, schedule: _Schedule, entries: _Entries, tile: _Tile) -> None:
    """Integrate the flow for one tile of recipes after another, by two-step Adams-Bashforth."""
    offsets, rows, indices, known, slopes, path = entries
    signals = schedule.signals
    for first in range(0, len(offsets) - 1, TILE):
        start, stop = offsets[first], offsets[min(first + TILE, len(offsets) - 1)]
        for s in range(TILE):
            for c in range(0, tile.context.shape[1], LANES):
                store(tile.context, s, c, broadcast(0))
        for e in range(start, stop):
            presence_row = 4 * indices[e] + 2 * known[e]
            accumulate(tile.context, rows[e] - first, net.inputs, presence_row, np.float32(1), True)
        for step in range(len(signals) - 1):
            before, after = min(step, len(path) - 1), min(step + 1, len(path) - 1)
            mu = np.float32(signals[step])
            step_size = signals[step + 1] - signals[step]
            correction = step_size**2 / (2 * (signals[step] - signals[step - 1])) if step else 0.0
            for s in range(TILE):
                copy_row(tile.sums, s, tile.context, s)
            for e in range(start, stop):
                scaled_score = path[before, e] if known[e] else path[before, e] * mu
                score_row = 4 * indices[e] + 2 * known[e] + 1
                accumulate(tile.sums, rows[e] - first, net.inputs, score_row, scaled_score, True)
            _evaluate(net, schedule, step, tile)
            for e in range(start, stop):
                z = path[before, e]
                if known[e]:
                    slope = np.float32(0)
                else:
                    slope = _slope(net, tile.blended, rows[e] - first, indices[e], z * mu)
                euler = z + np.float32(step_size) * slope
                path[after, e] = euler + np.float32(correction) * (slope - slopes[e])
                slopes[e] = slope


class FlowKernel:
    """The amount network for one guidance target, laid out for the kernel."""

    def __init__(self, weights: Arrays, guidance_terms: Sequence[tuple[float, Floats]]) -> None:
        inputs = weights["inputs"] * weights["trust"] + weights["shared_inputs"]
        inputs[2:] += inputs[:2]  # as in `FlowNetwork.tables`
        outputs = pad_to_lanes(weights["outputs"] * weights["trust"][:, None] + weights["shared_outputs"])
        self.width = outputs.shape[1]
        self.network = _FlowWeights(
            inputs=pad_to_lanes(inputs.swapaxes(0, 1)),
            outputs=outputs,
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
        schedule = _Schedule(mu, pad_to_lanes(time_inputs[:, None] + self.condition_inputs))
        path = np.empty((len(mu) if every else 1, len(noisy)), np.float32)
        path[0] = noisy
        slopes = np.zeros(len(noisy), np.float32)
        entries = _Entries(
            recipes.offsets, recipes.rows, np.ascontiguousarray(recipes.indices), known, slopes, path
        )
        context, sums, h, products, blended = aligned_zeros(5, TILE, self.width)
        tile = _Tile(context, sums, h, products, blended if len(self.condition_inputs) > 1 else h)
        _flow(self.network, schedule, entries, tile)
        return path
