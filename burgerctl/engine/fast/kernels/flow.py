"""`plain.flow_network` and all the steps of `probability_flow`, as one kernel.

A recipe reads only its own ingredients' rows of the first layer, and computes only their outputs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burgerctl.compiled.kernel import kernel, part
from burgerctl.compiled.lanes import LANES, Singles, aligned, fused, load, spread, store, total
from burgerctl.data.recipes import Arrays, Bools, Floats, Ints, Recipes
from burgerctl.engine.layers import TILE, HiddenLayers, accumulate, copy_row, linear, multiply, padded, silu


class _FlowWeights(NamedTuple):
    inputs: Singles
    """For each ingredient: present and free, its score, present and known, its score."""
    outputs: Singles
    """For each ingredient: its shift, and its gain."""
    hidden: HiddenLayers
    gains: Singles


class _Clock(NamedTuple):
    signals: Floats
    inputs: Singles
    """What the signal and the aim add to the first layer, for each step and term of guidance."""


class _Entries(NamedTuple):
    offsets: Ints
    rows: Ints
    indices: Ints
    known: Bools
    slopes: Singles
    path: Singles
    """The scores after each step; or one row, for the latest."""


class _Tile(NamedTuple):
    context: Singles
    sums: Singles
    h: Singles
    products: Singles
    blended: Singles


@part
def _evaluate(net: _FlowWeights, clock: _Clock, step: int, tile: _Tile) -> None:
    h, width, terms = tile.h, tile.h.shape[1], len(net.gains)
    for term in range(terms):
        for s in range(TILE):
            for c in range(0, width, LANES):
                store(h, s, c, silu(load(tile.sums, s, c) + load(clock.inputs, step * terms + term, c)))
        for layer in range(len(net.hidden.biases)):
            multiply(h, net.hidden.weights, layer * width * width // LANES, width, tile.products)
            for s in range(TILE):
                for c in range(0, width, LANES):
                    change = silu(load(tile.products, s, c) + load(net.hidden.biases, layer, c))
                    store(h, s, c, load(h, s, c) + change)
        if terms > 1:
            for s in range(TILE):
                accumulate(tile.blended, s, h, s, net.gains[term], term > 0)


@part
def _slope(net: _FlowWeights, h: Singles, s: int, ingredient: int, seen: np.float32) -> np.float32:
    sums = spread(0)
    for c in range(0, h.shape[1], LANES):
        row = fused(
            spread(seen), load(net.outputs, 2 * ingredient + 1, c), load(net.outputs, 2 * ingredient, c)
        )
        sums = fused(row, load(h, s, c), sums)
    return total(sums)


@kernel
def _flow(net: _FlowWeights, clock: _Clock, entries: _Entries, tile: _Tile) -> None:
    offsets, rows, indices, known, slopes, path = entries
    for first in range(0, len(offsets) - 1, TILE):
        start, stop = offsets[first], offsets[min(first + TILE, len(offsets) - 1)]
        for s in range(TILE):
            for c in range(0, tile.context.shape[1], LANES):
                store(tile.context, s, c, spread(0))
        for e in range(start, stop):
            accumulate(
                tile.context, rows[e] - first, net.inputs, 4 * indices[e] + 2 * known[e], np.float32(1), True
            )
        for step in range(len(clock.signals) - 1):
            now, following = min(step, len(path) - 1), min(step + 1, len(path) - 1)
            mu, stride = np.float32(clock.signals[step]), clock.signals[step + 1] - clock.signals[step]
            bend = stride**2 / (2 * (clock.signals[step] - clock.signals[step - 1])) if step else 0.0
            for s in range(TILE):
                copy_row(tile.sums, s, tile.context, s)
            for e in range(start, stop):
                seen = path[now, e] if known[e] else path[now, e] * mu
                accumulate(
                    tile.sums, rows[e] - first, net.inputs, 4 * indices[e] + 2 * known[e] + 1, seen, True
                )
            _evaluate(net, clock, step, tile)
            for e in range(start, stop):
                z = path[now, e]
                slope = (
                    np.float32(0)
                    if known[e]
                    else _slope(net, tile.blended, rows[e] - first, indices[e], z * mu)
                )
                path[following, e] = z + np.float32(stride) * slope + np.float32(bend) * (slope - slopes[e])
                slopes[e] = slope


class FlowKernel:
    """The amount network for one aim, laid out for the kernel."""

    def __init__(self, weights: Arrays, blend: Sequence[tuple[float, Floats]]) -> None:
        inputs = weights["inputs"] * weights["trust"] + weights["shared_inputs"]
        inputs[2:] += inputs[:2]
        outputs = padded(weights["outputs"] * weights["trust"][:, None] + weights["shared_outputs"])
        gains, self.width = np.array([gain for gain, _ in blend], np.float32), outputs.shape[1]
        self.network = _FlowWeights(
            padded(inputs.swapaxes(0, 1)), outputs, HiddenLayers.of(weights, self.width), gains
        )
        features = np.vstack([features for _, features in blend])
        self.aims, self.time = (
            linear(features, weights["condition.weight"]) + weights["time.bias"],
            weights["time.weight"],
        )

    def __call__(
        self, recipes: Recipes, known: Bools, noisy: Floats, signals: Sequence[float], every: bool
    ) -> Floats:
        mu = np.array(signals)
        times = linear(np.column_stack([mu, mu**4, np.sqrt((1 - mu**2).clip(0))]), self.time)
        path = np.empty((len(mu) if every else 1, len(noisy)), np.float32)
        path[0] = noisy
        context, sums, h, products, blended = aligned(5, TILE, self.width)
        _flow(
            self.network,
            _Clock(mu, padded(times[:, None] + self.aims)),
            _Entries(
                recipes.offsets,
                recipes.rows,
                np.ascontiguousarray(recipes.indices),
                known,
                np.zeros(len(noisy), np.float32),
                path,
            ),
            _Tile(context, sums, h, products, blended if len(self.aims) > 1 else h),
        )
        return path
