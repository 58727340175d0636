"""Using the mask network's zeros: dropping dead units, and a product that passes over inactive ones."""

import numpy as np

from burgerctl.compiled.kernel import part
from burgerctl.compiled.lanes import (
    LANES,
    Lanes,
    Singles,
    broadcast,
    fma,
    has_wide_registers,
    load,
    lowest_bit,
    nonzero_bits,
    store,
)
from burgerctl.data.recipes import Arrays

_DEAD_WEIGHT = 1e-6
"""A unit whose outgoing weights are all smaller changes no logit by more than float32's own rounding."""
PANEL = 5 * LANES
"""The outputs that are summed at once. They fill ten of AVX2's sixteen registers."""
_WORD = 4 * LANES
"""The inputs whose marks fit in one integer."""
_Sums = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]


def without_dead_units(weights: Arrays) -> Arrays:
    """The same network with narrower layers, all as wide as the one with the most live units."""
    hidden = [f"hidden.{k}" for k in range(sum(name.startswith("hidden.") for name in weights) // 2)]
    readers = [f"{name}.weight" for name in (*hidden, "last")]
    are_live = [np.abs(weights[name]).max(0) > _DEAD_WEIGHT for name in readers]
    width = max(1, *(is_live.sum() for is_live in are_live))
    kept = [np.argsort(~is_live, kind="stable")[:width] for is_live in are_live]
    pruned = weights | {name: weights[name][:, units] for name, units in zip(readers, kept)}
    pruned["embedding"] = weights["embedding"][:, kept[0]]
    for name in ("size.weight", "size.bias", "placed.weight", "condition.weight"):
        pruned[name] = weights[name][kept[0]]
    for layer, units in zip(hidden, kept[1:]):
        for name in (f"{layer}.weight", f"{layer}.bias"):
            pruned[name] = pruned[name][units]
    return pruned


@part
def _load_panel(table: Singles, row: int, column: int) -> _Sums:
    return (
        load(table, row, column),
        load(table, row, column + LANES),
        load(table, row, column + 2 * LANES),
        load(table, row, column + 3 * LANES),
        load(table, row, column + 4 * LANES),
    )


@part
def _store_panel(out: Singles, row: int, column: int, sums: _Sums) -> None:
    store(out, row, column, sums[0])
    store(out, row, column + LANES, sums[1])
    store(out, row, column + 2 * LANES, sums[2])
    store(out, row, column + 3 * LANES, sums[3])
    store(out, row, column + 4 * LANES, sums[4])


@part
def _add_row(sums: _Sums, factor: Lanes, weights: Singles, row: int) -> _Sums:
    a, b, c, d, e = _load_panel(weights, 0, row * PANEL)
    return (
        fma(factor, a, sums[0]),
        fma(factor, b, sums[1]),
        fma(factor, c, sums[2]),
        fma(factor, d, sums[3]),
        fma(factor, e, sums[4]),
    )


@part
def _multiply_panel(
    x: Singles, weights: Singles, start: int, base: Singles, out: Singles, column: int, is_pair: bool
) -> None:
    """Compute the panel whose weights begin at row `start`, and the next one too if `is_pair`."""
    inputs = x.shape[1]
    for r in range(len(x)):
        sums = _load_panel(base, r, column)
        next_sums = _load_panel(base, r, column + PANEL * is_pair)
        first = 0
        while first < inputs:
            bits = shift = 0
            while shift < min(_WORD, inputs - first):
                bits |= nonzero_bits(load(x, r, first + shift)) << shift
                shift += LANES
            while bits:
                k = first + lowest_bit(bits)
                bits &= bits - 1
                factor = broadcast(x[r, np.uint64(k)])
                sums = _add_row(sums, factor, weights, start + k)
                if is_pair:
                    next_sums = _add_row(next_sums, factor, weights, start + inputs + k)
            first += _WORD
        _store_panel(out, r, column, sums)
        if is_pair:
            _store_panel(out, r, column + PANEL, next_sums)


@part
def sparse_matmul(x: Singles, weights: Singles, first_row: int, base: Singles, out: Singles) -> None:
    """Compute out = base + x W.

    W's panels begin at `first_row` of `weights`. That table is flattened to one row, so that the distance
    between the rows of a panel is a constant.
    """
    panels = out.shape[1] // PANEL
    paired = panels // 2 * 2 if has_wide_registers() else 0
    for panel in range(0, paired, 2):
        _multiply_panel(x, weights, first_row + panel * x.shape[1], base, out, panel * PANEL, True)
    for panel in range(paired, panels):
        _multiply_panel(x, weights, first_row + panel * x.shape[1], base, out, panel * PANEL, False)
