"""Random numbers that follow from a key and a position, so that a device computes any of them by itself.

The function is Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011). It needs only sums,
shifts and exclusive or, which are the same on every device; torch's own generators are not.
"""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from burgerctl.engine.devices import send

_WORD = 2**32 - 1
_PARITY = 0x1BD11BDA
_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)


def threefry(key: tuple[Tensor, Tensor], counter: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
    """On 32-bit words in int64, which broadcast."""
    keys = *key, key[0] ^ key[1] ^ _PARITY
    left, right = counter[0] + keys[0], (counter[1] + keys[1]) & _WORD
    for group in range(1, 6):
        for bits in _ROTATIONS[1 - group % 2]:
            left = left + right  # its overflow is cut where it is used
            right = ((right << bits | right >> (32 - bits)) ^ left) & _WORD
        left, right = left + keys[group % 3], (right + keys[(group + 1) % 3] + group) & _WORD
    return left & _WORD, right


def uniform(streams: Sequence[Generator], rows: int, columns: int, device: torch.device) -> Tensor:
    """(streams × rows, columns) doubles within (0, 1). Each depends on its stream, row and column alone."""
    keys = send(np.stack([rng.integers(_WORD + 1, size=2) for rng in streams], 1), device)[:, :, None, None]
    counter = torch.arange(rows, device=device)[:, None], torch.arange(-(-columns // 2), device=device)
    words = torch.stack(threefry((keys[0], keys[1]), counter), 3).view(len(streams) * rows, -1)
    return (words[:, :columns].double() + 0.5) * 2**-32
