"""A kernel takes its arguments as one block of words: a number as it is, an array as address and shape."""

import struct
from typing import Any

import numpy as np

Kind = str | tuple[str, int] | tuple[type, tuple[Any, ...]]
"""Of a number, its type's name; of an array, its type and dimensions; of a tuple, its class and members."""


def flattened(value: Any, words: list[int]) -> Kind:
    """Append the value to `words`."""
    if isinstance(value, np.ndarray):
        if not (value.flags.c_contiguous and value.flags.aligned and value.dtype.isnative):
            raise TypeError("a kernel's arrays must be contiguous and aligned")
        words += value.__array_interface__["data"][0], *value.shape
        return value.dtype.str, value.ndim
    if isinstance(value, tuple):
        return type(value), tuple(flattened(member, words) for member in value)
    if isinstance(value, float):
        words += struct.unpack("q", struct.pack("d", value))
        return "float64"
    words.append(int(value))
    return "int64"
