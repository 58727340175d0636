"""Random tensors on a device, seeded from the streams of their blocks."""

from collections.abc import Callable, Sequence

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
