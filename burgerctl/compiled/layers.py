"""The building blocks of the networks' kernels: a register-blocked matrix product, and the exponential."""

from typing import NamedTuple

import numpy as np

from burgerctl.compiled.kernel import part
from burgerctl.compiled.lanes import (
    LANES,
    Lanes,
    Singles,
    aligned_zeros,
    broadcast,
    fma,
    has_wide_registers,
    ldexp,
    load,
    maximum,
    minimum,
    rint,
    round_up,
    round_up_to_lanes,
    store,
)
from burgerctl.data.arrays import namespace
from burgerctl.data.recipes import Arrays, Floats

ROWS = 6
"""The rows that `matmul` computes at once. Their sums fill twelve of AVX2's sixteen registers."""
TILE = 4 * ROWS
"""The recipes that a kernel carries through a network together. Their state fits in the L1 cache."""
LOG2_E = 1.4426950408889634
_NEGLIGIBLE = 1e-12
"""Smaller weights are zeroed: weight decay leaves some so small that products are subnormal, and slow."""


def pad_to_lanes(table: Floats, width: int = 0) -> Singles:
    """The table as an aligned float32 matrix, its last axis padded by zeros to `width` or to whole lanes."""
    rows = table.reshape(-1, table.shape[-1])
    result = aligned_zeros(len(rows), width or round_up_to_lanes(rows.shape[1]))
    result[:, : rows.shape[1]] = rows * (np.abs(rows) > _NEGLIGIBLE)
    return result


def to_panels(weight: Floats, width: int = LANES) -> Singles:
    """Lay out a layer's (outputs, inputs) weights for `matmul`.

    Each group of `width` outputs becomes a panel with one row for each input, and the panels are stacked.
    """
    columns = pad_to_lanes(weight.T, round_up(len(weight), width))
    return pad_to_lanes(columns.reshape(len(columns), -1, width).swapaxes(0, 1))


class HiddenLayers(NamedTuple):
    """The square hidden layers of a network: their panels stacked in one array, and a row of biases each."""

    weights: Singles
    biases: Singles

    @classmethod
    def of(cls, arrays: Arrays, width: int, panel: int = LANES) -> "HiddenLayers":
        """Gather the layers `hidden.0`, `hidden.1` and so on from a network's arrays."""
        layers = range(sum(name.startswith("hidden.") for name in arrays) // 2)
        squares = (arrays[f"hidden.{k}.weight"] for k in layers)
        weights = [to_panels(np.pad(square, (0, width - len(square))), panel) for square in squares]
        biases = [pad_to_lanes(arrays[f"hidden.{k}.bias"], width) for k in layers]
        # The empty arrays give the right shapes to a network without hidden layers.
        stacked_weights = np.vstack([aligned_zeros(0, panel), *weights])
        stacked_biases = np.vstack([aligned_zeros(0, width), *biases])
        return cls(pad_to_lanes(stacked_weights), pad_to_lanes(stacked_biases))


@part
def copy_row(target: Singles, row: int, source: Singles, source_row: int) -> None:
    for c in range(0, target.shape[1], LANES):
        store(target, row, c, load(source, source_row, c))


@part
def accumulate(
    target: Singles, row: int, source: Singles, source_row: int, factor: np.float32, add: bool
) -> None:
    """Add `factor` times a row of `source` to a row of `target`; or, unless `add`, overwrite that row."""
    for c in range(0, target.shape[1], LANES):
        previous = load(target, row, c) if add else broadcast(0)
        store(target, row, c, fma(broadcast(factor), load(source, source_row, c), previous))


_Sums = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]


@part
def _add_products(sums: _Sums, x: Singles, r: int, k: int, w: Lanes) -> _Sums:
    """Add column k of the ROWS rows of x from r on, times these weights."""
    column = np.uint64(k)
    return (
        fma(broadcast(x[r, column]), w, sums[0]),
        fma(broadcast(x[r + 1, column]), w, sums[1]),
        fma(broadcast(x[r + 2, column]), w, sums[2]),
        fma(broadcast(x[r + 3, column]), w, sums[3]),
        fma(broadcast(x[r + 4, column]), w, sums[4]),
        fma(broadcast(x[r + 5, column]), w, sums[5]),
    )


@part
def _store_rows(out: Singles, r: int, column: int, sums: _Sums) -> None:
    store(out, r, column, sums[0])
    store(out, r + 1, column, sums[1])
    store(out, r + 2, column, sums[2])
    store(out, r + 3, column, sums[3])
    store(out, r + 4, column, sums[4])
    store(out, r + 5, column, sums[5])


@part
def _multiply_panel(
    x: Singles, weights: Singles, start: int, first_input: int, out: Singles, column: int, is_triple: bool
) -> None:
    """Compute the panel whose weights begin at row `start`, and the next two as well if `is_triple`."""
    inputs, zero = x.shape[1], broadcast(0)
    for r in range(0, len(out), ROWS):
        first = second = third = zero, zero, zero, zero, zero, zero
        for k in range(first_input, inputs):
            first = _add_products(first, x, r, k, load(weights, start + k, 0))
            if is_triple:
                second = _add_products(second, x, r, k, load(weights, start + inputs + k, 0))
                third = _add_products(third, x, r, k, load(weights, start + 2 * inputs + k, 0))
        _store_rows(out, r, column, first)
        if is_triple:
            _store_rows(out, r, column + LANES, second)
            _store_rows(out, r, column + 2 * LANES, third)


@part
def matmul(x: Singles, weights: Singles, first_row: int, is_lower: bool, out: Singles) -> None:
    """Compute out = x W, for a multiple of ROWS rows. W's panels begin at `first_row` of `weights`.

    `is_lower` says that W is zero above its diagonal.
    """
    panels, inputs = out.shape[1] // LANES, x.shape[1]
    in_triples = panels // 3 * 3 if has_wide_registers() else 0
    for panel in range(0, in_triples, 3):
        column = panel * LANES
        _multiply_panel(x, weights, first_row + panel * inputs, column * is_lower, out, column, True)
    for panel in range(in_triples, panels):
        column = panel * LANES
        _multiply_panel(x, weights, first_row + panel * inputs, column * is_lower, out, column, False)


@part
def exp2(x: Lanes) -> Lanes:
    """2^x, by a polynomial in x's fractional part. Its relative error is 2e-7, for x within ±120."""
    whole = rint(x)
    fraction = x - whole
    power = fma(broadcast(0.00132647239), fraction, broadcast(0.00967151287))
    power = fma(power, fraction, broadcast(0.0555073375))
    power = fma(power, fraction, broadcast(0.240222421))
    power = fma(power, fraction, broadcast(0.693146978))
    return ldexp(fma(power, fraction, broadcast(1)), whole)


@part
def silu(x: Lanes) -> Lanes:
    """x / (1 + e^-x)."""
    exponent = minimum(maximum(x * broadcast(-LOG2_E), broadcast(-60)), broadcast(60))
    return x / (broadcast(1) + exp2(exponent))


def linear(x: Floats, weight: Floats) -> Singles:
    """The product x Wᵀ. Unlike with BLAS, a row's bits depend on neither the threads nor other rows."""
    xp = namespace(x)
    return xp.einsum("ri,oi->ro", *(xp.ascontiguousarray(a, xp.float32) for a in (x, weight)))
