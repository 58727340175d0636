"""Counter-based random numbers: each is a function of a key and a position, so a device can compute any.

The function is Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011). It needs only sums, shifts
and exclusive or, which are the same on every device; torch's own generators are not.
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
    """Encrypt the counter with the key. Each is two 32-bit words, held in int64 tensors that broadcast."""
    keys = *key, key[0] ^ key[1] ^ _PARITY
    left, right = counter[0] + keys[0], (counter[1] + keys[1]) & _WORD
    for group in range(1, 6):
        for bits in _ROTATIONS[1 - group % 2]:
            left = left + right  # its overflow is masked off wherever it is used
            right = ((right << bits | right >> (32 - bits)) ^ left) & _WORD
        left = left + keys[group % 3]
        right = (right + keys[(group + 1) % 3] + group) & _WORD
    return left & _WORD, right


def uniform(streams: Sequence[Generator], rows: int, columns: int, device: torch.device) -> Tensor:
    """Uniform doubles in (0, 1), of shape (streams × rows, columns).

    Each number depends on its stream, row and column alone.
    """
    key_words = np.stack([rng.integers(_WORD + 1, size=2) for rng in streams], 1)
    keys = send(key_words, device)[:, :, None, None]
    row_counter = torch.arange(rows, device=device)[:, None]
    column_counter = torch.arange(-(-columns // 2), device=device)  # each counter gives two words
    word_pairs = threefry((keys[0], keys[1]), (row_counter, column_counter))
    words = torch.stack(word_pairs, 3).view(len(streams) * rows, -1)
    return (words[:, :columns].double() + 0.5) * 2**-32
