"""Random tensors on a device, seeded from the streams of their blocks."""

from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor


def _generator(rng: Generator, device: torch.device | str) -> dict[str, Any]:
    """The options with which torch draws on the device, from a generator that this stream seeds."""
    return {"generator": torch.Generator(device).manual_seed(int(rng.integers(2**63))), "device": device}


class Noise:
    """A source of noise on a device, for a block of so many rows."""

    def __init__(self, rng: Generator, rows: int, device: torch.device | str) -> None:
        self._rows, self._options = rows, _generator(rng, device)

    def uniform(self, *shape: int) -> Tensor:
        """Uniform numbers in [0, 1), of shape (rows, *shape)."""
        return torch.rand(self._rows, *shape, **self._options)

    def normal(self, *shape: int) -> Tensor:
        """Standard normal numbers, of shape (rows, *shape)."""
        return torch.randn(self._rows, *shape, **self._options)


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
        self._options = _generator(host, self.device)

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
