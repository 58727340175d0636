"""A matrix product that passes over the zeros of its input, of which a ReLU leaves more than half."""

import numpy as np

from burgerctl.compiled.kernel import part
from burgerctl.compiled.lanes import LANES, Singles, broadcast, fma, load, lowest_bit, nonzero_bits, store

PANEL = 5 * LANES
"""The outputs that are summed at once. They fill ten of AVX2's sixteen registers."""
_WORD = 4 * LANES
"""The inputs whose marks fit in one integer."""


@part
def sparse_matmul(x: Singles, weights: Singles, first_row: int, out: Singles) -> None:
    """Compute out = x W. W's panels begin at `first_row` of `weights`."""
    inputs = x.shape[1]
    for column in range(0, out.shape[1], PANEL):
        start = first_row + column // PANEL * inputs
        for r in range(len(x)):
            a = b = c = d = e = broadcast(0)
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
                    a = fma(factor, load(weights, start + k, 0), a)
                    b = fma(factor, load(weights, start + k, LANES), b)
                    c = fma(factor, load(weights, start + k, 2 * LANES), c)
                    d = fma(factor, load(weights, start + k, 3 * LANES), d)
                    e = fma(factor, load(weights, start + k, 4 * LANES), e)
                first += _WORD
            store(out, r, column, a)
            store(out, r, column + LANES, b)
            store(out, r, column + 2 * LANES, c)
            store(out, r, column + 3 * LANES, d)
            store(out, r, column + 4 * LANES, e)
