"""Turns a walk's picks into sorted lists, by setting a bit for each ingredient and reading the bits back."""

import numpy as np

from burgerctl.compiled.kernel import kernel
from burgerctl.compiled.lanes import lowest_bit, round_up
from burgerctl.data.recipes import Bools, Ints

_BITS = 32
"""The bits of a word that are used. Half of them keep Python and machine integers alike."""


@kernel
def _sort(picks: Ints, staples: Ints, words: Ints, offsets: Ints, indices: Ints) -> None:
    end = 0
    for row in range(len(picks)):
        for staple in staples:
            words[staple // _BITS] |= 1 << staple % _BITS
        for step in range(picks.shape[1]):
            pick = picks[row, step]
            if pick >= 0:
                words[pick // _BITS] |= 1 << pick % _BITS
        for word in range(len(words)):
            bits, words[word] = int(words[word]), 0
            while bits:
                indices[end] = word * _BITS + lowest_bit(bits)
                bits &= bits - 1
                end += 1
        offsets[row + 1] = end


def sorted_lists(picks: Ints, is_staple: Bools) -> tuple[Ints, Ints]:
    """The offsets and indices of the lists that hold the staples and the picks (steps, rows)."""
    by_row, staples = np.ascontiguousarray(picks.T, np.int64), np.flatnonzero(is_staple)
    offsets = np.zeros(len(by_row) + 1, np.int64)
    indices = np.empty(by_row.size + len(by_row) * len(staples), np.int64)
    _sort(by_row, staples, np.zeros(round_up(len(is_staple), _BITS) // _BITS, np.int64), offsets, indices)
    return offsets, indices[: offsets[-1]].copy()
