"""The calling convention of kernels: all arguments are passed as one block of 64-bit words.

A number takes one word. An array takes its address, followed by its shape.
"""

import struct
from typing import Any

import numpy as np

ArgumentType = str | tuple[str, int] | tuple[type, tuple[Any, ...]]
"""The type that a kernel is compiled for.

A number's is the name of its type, an array's is (dtype, dimensions), and a tuple's is (class, the members'
types).
"""


def flatten_argument(value: Any, words: list[int]) -> ArgumentType:
    """Append the value's words to `words`, and return its type."""
    if isinstance(value, np.ndarray):
        if not (value.flags.c_contiguous and value.flags.aligned and value.dtype.isnative):
            raise TypeError("a kernel's arrays must be contiguous and aligned")
        words += value.__array_interface__["data"][0], *value.shape
        return value.dtype.str, value.ndim
    if isinstance(value, tuple):
        return type(value), tuple(flatten_argument(member, words) for member in value)
    if isinstance(value, float):
        words += struct.unpack("q", struct.pack("d", value))
        return "float64"
    words.append(int(value))
    return "int64"
