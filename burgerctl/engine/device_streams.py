"""Random numbers on a device, under the names of numpy's generator."""

from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor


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
