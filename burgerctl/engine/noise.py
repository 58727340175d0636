"""Random tensors on a device, from the streams of their blocks."""

from collections.abc import Callable, Sequence

import torch
from numpy.random import Generator
from torch import Tensor


class Noise:
    """Draws on the device for a batch of blocks. A block's rows do not depend on the blocks beside it."""

    def __init__(self, streams: Sequence[Generator], rows: Sequence[int], device: torch.device | str) -> None:
        self.device = device
        self._rows = rows
        self._generators = [torch.Generator(device).manual_seed(int(s.integers(2**63))) for s in streams]

    def uniform(self, *shape: int) -> Tensor:
        """(rows, *shape) in [0, 1)."""
        return self._draw(torch.rand, shape)

    def normal(self, *shape: int) -> Tensor:
        return self._draw(torch.randn, shape)

    def _draw(self, sampler: Callable[..., Tensor], shape: tuple[int, ...]) -> Tensor:
        parts = [
            sampler(rows, *shape, generator=generator, device=self.device)
            for rows, generator in zip(self._rows, self._generators)
        ]
        return parts[0] if len(parts) == 1 else torch.cat(parts)


def running_sum(weights: Tensor, dim: int) -> Tensor:
    """torch lists the float `cumsum` of CUDA as nondeterministic, so off the CPU it is taken in integers."""
    return weights.cumsum(dim) if weights.is_cpu else fixed_point_sum(weights, dim)


def fixed_point_sum(weights: Tensor, dim: int) -> Tensor:
    largest = weights.amax(dim, keepdim=True)
    return (weights / largest * 2**32).long().cumsum(dim).to(weights.dtype) * 2**-32 * largest


def choose(weights: Tensor, uniform: Tensor) -> Tensor:
    """One index a row of `weights` (rows, options), in proportion; never one of weight zero."""
    cumulative = running_sum(weights, 1)
    return (cumulative < (1 - uniform[:, None]) * cumulative[:, -1:]).sum(1)


def dropout(h: Tensor, rate: float, noise: Noise | None) -> Tensor:
    """torch's own draws from the global generator, which a resumed run could not repeat."""
    return h if noise is None or not rate else h * (noise.uniform(h.shape[1]) >= rate) / (1 - rate)
