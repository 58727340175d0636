"""Arrays on any device, so that each step of sampling is written once.

`xp = namespace(array)` is numpy for an array on the host. For a torch tensor it has the same functions, on
that tensor's device. Code that starts so is typed for numpy, and keeps to these rules:

- It brings a table of the host to the device by `xp.asarray`, which converts types too.
- It converts integers before it multiplies them by a fraction, since torch would give single precision.
- A result whose shape depends on values, and any `if` on a value, make the host wait for a GPU.
"""

from types import ModuleType
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = TypeVar("Array", bound=NDArray[Any])


def is_on_host(array: object) -> bool:
    """Whether this array, or this stream of random numbers, is numpy's."""
    return isinstance(getattr(array, "device", "cpu"), str)


def namespace(array: Any) -> Any:
    """numpy's functions, for the device of this array or stream of random numbers."""
    if is_on_host(array):
        return np
    from burgerctl.data.tensors import TorchNamespace

    return TorchNamespace(array.device)


def special_functions(array: Any) -> ModuleType:
    """The module that has `ndtr`, `ndtri` and `softmax` for this array."""
    if not is_on_host(array):
        return namespace(array).special
    import scipy.special

    return scipy.special


def to_host(array: Array) -> Array:
    """The array in numpy, copied if it is on a device."""
    return array if is_on_host(array) else namespace(array).fetch(array).copy()


def reduce_segments(values: NDArray[Any], offsets: NDArray[np.int64], operation: str) -> NDArray[Any]:
    """The "sum" or the "min" of each `values[offsets[k]:offsets[k + 1]]`, or 0 or inf if it is empty."""
    initial = 0 if operation == "sum" else np.inf
    if not is_on_host(values):
        return namespace(values).reduce_segments(values, offsets, operation, initial)
    function = np.add if operation == "sum" else np.minimum
    is_filled = offsets[:-1] < offsets[1:]
    if is_filled.all():
        return function.reduceat(values, offsets[:-1])
    results = np.full((len(is_filled), *values.shape[1:]), initial, values.dtype)
    results[is_filled] = function.reduceat(values, offsets[:-1][is_filled])
    return results


def sparse_product(
    values: NDArray[Any], columns: NDArray[np.int64], offsets: NDArray[np.int64], matrix: NDArray[Any]
) -> NDArray[Any]:
    """The product of compressed sparse rows with a matrix of the host, in the matrix's precision."""
    if not is_on_host(values):
        return namespace(values).sparse_product(values, columns, offsets, matrix)
    from scipy import sparse

    return (
        sparse.csr_array((values, columns, offsets), (len(offsets) - 1, len(matrix)), matrix.dtype) @ matrix
    )


def draw_categorical(weights: NDArray[Any], uniform: NDArray[Any]) -> NDArray[np.int64]:
    """Draw an index for each row of `weights` (rows, options), in proportion to them and never at a zero."""
    cumulative = namespace(weights).cumsum(weights, 1)
    return (cumulative < (1 - uniform[:, None]) * cumulative[:, -1:]).sum(1)
