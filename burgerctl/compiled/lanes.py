"""Sixteen floats at once. These definitions say what each operation means; `lowering` makes it one of the
processor's. The width and the order of every sum are fixed, so results do not depend on its registers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

LANES = 16
Singles = NDArray[np.float32]
Lanes = NDArray[np.float32]
"""It adds to, subtracts from, multiplies and divides another."""


def whole_lanes(count: int) -> int:
    return -(-count // LANES) * LANES


def aligned(*shape: int) -> Singles:
    """Zeros that begin on a cache line."""
    size = math.prod(shape)
    room = np.zeros(size + LANES, np.float32)
    start = -room.ctypes.data // 4 % LANES
    return room[start : start + size].reshape(shape)


def load(table: Singles, row: Any, column: Any) -> Lanes:
    return table[row, np.arange(column, column + LANES)]


def store(table: Singles, row: Any, column: Any, lanes: Lanes) -> None:
    table[row, np.arange(column, column + LANES)] = lanes


def spread(number: Any) -> Lanes:
    return np.full(LANES, number, np.float32)


def fused(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """a b + c, rounded once where the processor can."""
    return (a.astype(float) * b + c).astype(np.float32)


def larger(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a > b, a, b)


def smaller(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a < b, a, b)


def zero_unless_above(lanes: Lanes, a: Lanes, b: Lanes) -> Lanes:
    return np.where(a > b, lanes, np.float32(0))


def nearest_whole(lanes: Lanes) -> Lanes:
    return np.rint(lanes)


def doubled(lanes: Lanes, times: Lanes) -> Lanes:
    """For whole `times` that leave a normal float."""
    return np.ldexp(lanes, times.astype(np.int32))


def total(lanes: Lanes) -> np.float32:
    while len(lanes) > 1:
        lanes = lanes[: len(lanes) // 2] + lanes[len(lanes) // 2 :]
    return lanes[0]


def largest(lanes: Lanes) -> np.float32:
    return lanes.max()
