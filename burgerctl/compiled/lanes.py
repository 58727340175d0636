"""SIMD operations on vectors of sixteen floats.

These numpy definitions say what each operation means, and `lowering` turns it into the processor's vector
instructions. The width and the order of every sum are fixed, so results do not depend on the size of its
registers.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

LANES = 16
Singles = NDArray[np.float32]
Lanes = NDArray[np.float32]
"""A vector of LANES floats. In a kernel, two of them can be combined with +, -, * and /."""


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def round_up_to_lanes(count: int) -> int:
    return round_up(count, LANES)


def aligned_zeros(*shape: int) -> Singles:
    """An array of float32 zeros that begins on a cache line."""
    size = math.prod(shape)
    buffer = np.zeros(size + LANES, np.float32)
    start = -buffer.ctypes.data // 4 % LANES
    return buffer[start : start + size].reshape(shape)


def load(table: Singles, row: Any, column: Any) -> Lanes:
    """The LANES floats of a row that begin at `column`."""
    return table[row, np.arange(column, column + LANES)]


def store(table: Singles, row: Any, column: Any, lanes: Lanes) -> None:
    """Overwrite the LANES floats of a row that begin at `column`."""
    table[row, np.arange(column, column + LANES)] = lanes


def broadcast(number: Any) -> Lanes:
    return np.full(LANES, number, np.float32)


def fma(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """The fused multiply-add a b + c, which is rounded only once where the processor can."""
    return (a.astype(float) * b + c).astype(np.float32)


def maximum(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a > b, a, b)


def minimum(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a < b, a, b)


def zero_unless_above(lanes: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """`lanes` where a > b, and zero elsewhere."""
    return np.where(a > b, lanes, np.float32(0))


def nonzero_bits(lanes: Lanes) -> int:
    """An integer whose bit k is set if lane k is not zero."""
    return sum(1 << int(lane) for lane in np.flatnonzero(lanes))


def bits_below(a: Lanes, b: Lanes) -> int:
    """An integer whose bit k is set if a < b in lane k."""
    return nonzero_bits(a < b)  # type: ignore[arg-type]


def highest_bit(bits: int) -> int:
    """The position of the highest bit that is set. There must be one."""
    return bits.bit_length() - 1


def lowest_bit(bits: int) -> int:
    """The position of the lowest bit that is set. There must be one."""
    return (bits & -bits).bit_length() - 1


def sqrt(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


def rint(lanes: Lanes) -> Lanes:
    return np.rint(lanes)


def ldexp(lanes: Lanes, exponents: Lanes) -> Lanes:
    """lanes × 2^exponents. The exponents must be whole, and the results normal floats."""
    return np.ldexp(lanes, exponents.astype(np.int32))


def reduce_sum(lanes: Lanes) -> np.float32:
    """The sum of the lanes, taken by adding the two halves until one lane is left."""
    while len(lanes) > 1:
        lanes = lanes[: len(lanes) // 2] + lanes[len(lanes) // 2 :]
    return lanes[0]


def sums_before(lanes: Lanes) -> Lanes:
    """In each lane, the sum of the lanes before it, taken by adding copies shifted by 1, 2, 4 and 8."""
    lanes = np.pad(lanes, (1, 0))[:LANES]
    for shift in (1, 2, 4, 8):
        lanes = lanes + np.pad(lanes, (shift, 0))[:LANES]
    return lanes


def reduce_max(lanes: Lanes) -> np.float32:
    return lanes.max()


def has_wide_registers() -> bool:
    """Whether the processor has 32 registers of LANES floats. No result may depend on that."""
    return False


def copy_bytes(target: NDArray[np.uint8], position: Any, source: NDArray[np.uint8], start: Any) -> None:
    """Copy LANES bytes. Both arrays must have that many from there on."""
    target[np.arange(position, position + LANES)] = source[np.arange(start, start + LANES)]
