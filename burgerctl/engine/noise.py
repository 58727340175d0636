"""Random tensors on a device, seeded from the streams of their blocks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor


class Noise:
    """A source of noise on a device, for a batch of blocks with `rows[k]` rows from `streams[k]`.

    Each block has its own generator, so its rows do not depend on the blocks beside it.
    """

    def __init__(self, streams: Sequence[Generator], rows: Sequence[int], device: torch.device | str) -> None:
        self.device = device
        self._rows = rows
        self._generators = [torch.Generator(device).manual_seed(int(s.integers(2**63))) for s in streams]

    def uniform(self, *shape: int) -> Tensor:
        """Uniform numbers in [0, 1), of shape (rows, *shape)."""
        return self._draw(torch.rand, shape)

    def normal(self, *shape: int) -> Tensor:
        """Standard normal numbers, of shape (rows, *shape)."""
        return self._draw(torch.randn, shape)

    def _draw(self, sampler: Callable[..., Tensor], shape: tuple[int, ...]) -> Tensor:
        parts = [
            sampler(rows, *shape, generator=generator, device=self.device)
            for rows, generator in zip(self._rows, self._generators)
        ]
        return parts[0] if len(parts) == 1 else torch.cat(parts)


def dropout(h: Tensor, rate: float, noise: Noise | None) -> Tensor:
    """Inverted dropout, or the identity without `noise`.

    torch's own dropout draws from the global generator, which a resumed run could not repeat.
    """
    if noise is None or not rate:
        return h
    return h * noise.uniform(h.shape[1]).ge_(rate).mul_(1 / (1 - rate))


class DeviceStream:
    """torch's generator, seeded from a stream of the `host`. Its numbers repeat on one kind of device."""

    def __init__(self, host: Generator, device: str) -> None:
        self.host, self.device = host, torch.device(device)
        generator = torch.Generator(self.device).manual_seed(int(host.integers(2**63)))
        self._options: dict[str, Any] = {"generator": generator, "device": self.device}

    def random(self, shape: int | tuple[int, ...], dtype: type = np.float64) -> Tensor:
        return torch.rand(shape, dtype=getattr(torch, dtype.__name__), **self._options)

    def standard_normal(self, size: int, dtype: type = np.float64) -> Tensor:
        return torch.randn(size, dtype=getattr(torch, dtype.__name__), **self._options)

    def exponential(self, size: int) -> Tensor:
        return -torch.log1p(-self.random(size))

    def integers(self, high: int, size: int) -> Tensor:
        return torch.randint(high, (size,), **self._options)

    def permutation(self, size: int) -> Tensor:
        return torch.randperm(size, **self._options)
