"""What the kernels of all networks are made of: a matrix product in registers, and the exponential."""

from typing import NamedTuple

import numpy as np

from burgerctl.compiled.kernel import kernel, part
from burgerctl.compiled.lanes import (
    LANES,
    Lanes,
    Singles,
    aligned,
    doubled,
    fused,
    larger,
    load,
    nearest_whole,
    smaller,
    spread,
    store,
    whole_lanes,
)
from burgerctl.data.recipes import Arrays, Floats

ROWS = 6
"""Of a product at once: their sums fill twelve of AVX2's sixteen registers."""
TILE = 4 * ROWS
"""The recipes that a kernel carries through a network together. Their state fits the first cache."""
LOG2_E = 1.4426950408889634
_NEGLIGIBLE = 1e-12
"""Weight decay leaves weights so small that their products are subnormal, and slow."""


def padded(table: Floats) -> Singles:
    """As rows of whole lanes."""
    rows = table.reshape(-1, table.shape[-1])
    result = aligned(len(rows), whole_lanes(rows.shape[1]))
    result[:, : rows.shape[1]] = rows * (np.abs(rows) > _NEGLIGIBLE)
    return result


def panels(weight: Floats) -> Singles:
    """A layer's (outputs, inputs) weights for `multiply`: all the inputs' rows for each LANES of outputs."""
    columns = padded(weight.T)
    return padded(columns.reshape(len(columns), -1, LANES).swapaxes(0, 1))


class HiddenLayers(NamedTuple):
    """The square layers of a network, one below the other."""

    weights: Singles
    biases: Singles

    @classmethod
    def of(cls, arrays: Arrays, width: int) -> "HiddenLayers":
        layers = range(sum(name.startswith("hidden.") for name in arrays) // 2)
        weights = [panels(padded(arrays[f"hidden.{k}.weight"])) for k in layers]
        biases = [padded(arrays[f"hidden.{k}.bias"]) for k in layers]
        return cls(
            padded(np.vstack([aligned(0, LANES), *weights])), padded(np.vstack([aligned(0, width), *biases]))
        )


@part
def copy_row(target: Singles, row: int, source: Singles, at: int) -> None:
    for c in range(0, target.shape[1], LANES):
        store(target, row, c, load(source, at, c))


@part
def accumulate(target: Singles, row: int, source: Singles, at: int, factor: np.float32, keep: bool) -> None:
    """Add a multiple of a row of `source` to one of `target`, or else put it there."""
    for c in range(0, target.shape[1], LANES):
        store(
            target,
            row,
            c,
            fused(spread(factor), load(source, at, c), load(target, row, c) if keep else spread(0)),
        )


@part
def multiply(x: Singles, weights: Singles, first: int, inputs: int, out: Singles) -> None:
    """out = x W, for a multiple of ROWS rows. W's panels begin at row `first` of `weights`."""
    for panel in range(out.shape[1] // LANES):
        start, column = first + panel * inputs, panel * LANES
        for r in range(0, len(out), ROWS):
            a = b = c = d = e = f = spread(0)
            for k in range(inputs):
                w = load(weights, start + k, 0)
                a = fused(spread(x[r, k]), w, a)
                b = fused(spread(x[r + 1, k]), w, b)
                c = fused(spread(x[r + 2, k]), w, c)
                d = fused(spread(x[r + 3, k]), w, d)
                e = fused(spread(x[r + 4, k]), w, e)
                f = fused(spread(x[r + 5, k]), w, f)
            store(out, r, column, a)
            store(out, r + 1, column, b)
            store(out, r + 2, column, c)
            store(out, r + 3, column, d)
            store(out, r + 4, column, e)
            store(out, r + 5, column, f)


@part
def power_of_two(x: Lanes) -> Lanes:
    """To 2e-7, for x within ±120."""
    whole = nearest_whole(x)
    rest = x - whole
    power = fused(spread(0.00132647239), rest, spread(0.00967151287))
    power = fused(power, rest, spread(0.0555073375))
    power = fused(power, rest, spread(0.240222421))
    power = fused(power, rest, spread(0.693146978))
    return doubled(fused(power, rest, spread(1)), whole)


@part
def silu(x: Lanes) -> Lanes:
    return x / (spread(1) + power_of_two(smaller(larger(x * spread(-LOG2_E), spread(-60)), spread(60))))


@kernel
def _multiply(x: Singles, weights: Singles, inputs: int, out: Singles) -> None:
    for r in range(0, len(out), TILE):
        multiply(x[r : r + TILE], weights, 0, inputs, out[r : r + TILE])


def linear(x: Floats, weight: Floats) -> Singles:
    """x Wᵀ. Unlike BLAS, it gives a row the same bits on any threads, and whatever rows are beside it."""
    rows = np.zeros((-(-len(x) // TILE) * TILE, x.shape[1]), np.float32)
    rows[: len(x)], out = x, aligned(len(rows), whole_lanes(len(weight)))
    _multiply(rows, panels(weight), x.shape[1], out)
    return out[: len(x), : len(weight)]
