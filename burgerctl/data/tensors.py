"""numpy's names for torch's functions, where the two differ. `arrays.namespace` hands them out."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

_FIXED_POINT_UNITS = 2**38
"""The units of the largest term of a running sum. With them 2^24 terms fit into 63 bits."""
Shape = int | tuple[int, ...]


def send(array: NDArray[Any], device: torch.device | str, floats: torch.dtype = torch.float32) -> Tensor:
    """The array as a tensor on the device, with floating-point values converted to `floats`.

    The copy goes through pinned memory, so it is queued and the host does not wait for it.
    """
    tensor = torch.from_numpy(array)
    tensor = tensor.to(floats) if tensor.is_floating_point() else tensor
    if torch.device(device).type == "cpu":
        return tensor
    return tensor.contiguous().pin_memory().to(device, non_blocking=True)


def _type_of(value: float) -> Any:
    return bool if isinstance(value, bool) else int if isinstance(value, int | np.integer) else float


class TorchNamespace:
    """Makes tensors on one device, in double precision unless told otherwise. Any other name is torch's."""

    def __init__(self, device: torch.device) -> None:
        self.device = device

    def __getattr__(self, name: str) -> Any:
        return getattr(torch, name)

    def asarray(self, values: Any, dtype: Any = None) -> Tensor:
        if not isinstance(values, Tensor):
            array = np.array(values, order="C")
            values = send(array, self.device, torch.float32 if array.dtype == np.float32 else torch.float64)
        return values if dtype is None else values.to(dtype)

    def ascontiguousarray(self, values: Any, dtype: Any = None) -> Tensor:
        return self.asarray(values, dtype).contiguous()

    def fetch(self, tensor: Tensor) -> NDArray[Any]:
        """The tensor in pinned memory, which a GPU fills many times as fast as other memory."""
        if self.device.type == "cpu":
            return tensor.numpy()
        return torch.empty(tensor.shape, dtype=tensor.dtype, pin_memory=True).copy_(tensor).numpy()

    def full(self, shape: Shape, value: float, dtype: Any = None) -> Tensor:
        shape = (shape,) if isinstance(shape, int) else shape
        return torch.full(shape, value, dtype=dtype or _type_of(value), device=self.device)

    def zeros(self, shape: Shape, dtype: Any = float) -> Tensor:
        return self.full(shape, 0, dtype)

    def ones(self, shape: Shape, dtype: Any = float) -> Tensor:
        return self.full(shape, 1, dtype)

    def arange(self, *ends: int, dtype: Any = int) -> Tensor:
        return torch.arange(*ends, dtype=dtype, device=self.device)

    def copy(self, tensor: Tensor) -> Tensor:
        return tensor.clone()

    def rint(self, tensor: Tensor) -> Tensor:
        return tensor.round()

    def maximum(self, tensor: Tensor, other: Any) -> Tensor:
        return tensor.clamp(min=other)

    def minimum(self, tensor: Tensor, other: Any) -> Tensor:
        return tensor.clamp(max=other)

    def where(self, condition: Tensor, if_true: Any, if_false: Any) -> Tensor:
        if not isinstance(if_true, Tensor) and not isinstance(if_false, Tensor):
            if_true = self.full((), if_true, _type_of(if_true + if_false))
        return torch.where(condition, if_true, if_false)

    def flatnonzero(self, tensor: Tensor) -> Tensor:
        return tensor.nonzero()[:, 0]

    def take(self, tensor: Tensor, indices: Tensor, axis: int = 0) -> Tensor:
        return tensor.index_select(axis, indices)

    def take_along_axis(self, tensor: Tensor, indices: Tensor, axis: int) -> Tensor:
        return tensor.gather(axis, indices)

    def sort(self, tensor: Tensor) -> Tensor:
        return tensor.sort().values

    def cumsum(self, terms: Tensor, axis: int = 0, dtype: Any = None) -> Tensor:
        """Fractions, which must not be negative, are summed as integers: CUDA's own sum is not repeatable."""
        if not terms.is_floating_point():
            return terms.cumsum(axis, dtype=dtype)
        largest = terms.amax(axis, keepdim=True)
        units = (terms / largest * _FIXED_POINT_UNITS).long()
        return units.cumsum(axis).to(terms.dtype) / _FIXED_POINT_UNITS * largest

    def interp(self, points: Tensor, known_points: Any, known_values: Any) -> Tensor:
        xs, ys = self.asarray(known_points), self.asarray(known_values)
        above = torch.searchsorted(xs, points.contiguous(), side="right").clamp(1, len(xs) - 1)
        below = above - 1
        low, low_value = xs[below], ys[below]
        between = low_value + (ys[above] - low_value) * ((points - low) / (xs[above] - low))
        return torch.where(points >= xs[-1], ys[-1], torch.where(points < xs[0], ys[0], between))

    def reduce_segments(self, values: Tensor, offsets: Tensor, operation: str, initial: float) -> Tensor:
        """A GPU reduces a column twenty times as fast as a vector. Neither takes integers."""
        columns = values.double() if values.ndim > 1 else values.double()[:, None]
        results = torch.segment_reduce(columns, operation, offsets=offsets, unsafe=True, initial=initial)
        return results.to(values.dtype).view(len(offsets) - 1, *values.shape[1:])

    def sparse_product(
        self, values: Tensor, columns: Tensor, offsets: Tensor, matrix: NDArray[Any]
    ) -> Tensor:
        table = self.asarray(matrix)
        return torch.nn.functional.embedding_bag(
            columns, table, offsets[:-1], mode="sum", per_sample_weights=values.to(table.dtype)
        )
