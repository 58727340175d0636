"""Generated recipes as JSONL, without a Python object per recipe.

Every piece of a line is a fixed-width cell, padded with zero bytes and fetched from a table; dropping the
zeros joins them. numpy does both without the interpreter's lock. `plain_lines` is the plain twin.
"""

from functools import lru_cache

import msgspec
import numpy as np
from numpy.typing import NDArray

from burgerctl.data.digits import joined, split
from burgerctl.data.names import keeps_case
from burgerctl.data.recipes import Recipes

_ENCODER = msgspec.json.Encoder()
_SHIFTS = range(-3, 14)
"""The powers of ten that the number table covers: amounts from 1e-10 to 9,999,000."""
_NUMBER_BYTES = 10
_DIGITS = 10_001
_ID_DIGITS = 16
_HEAD = b'{"id":', b',"ingredients":'
Bytes = NDArray[np.uint8]


def plain_lines(recipes: Recipes) -> bytes:
    return _ENCODER.encode_lines(recipes)


def _cells(texts: list[bytes], width: int) -> Bytes:
    return np.array(texts, f"S{width}").view(np.uint8).reshape(len(texts), width)


@lru_cache(maxsize=1)
def _numbers() -> Bytes:
    """The text of digits / 10**shift, at row (shift, digits)."""
    digits = np.arange(_DIGITS)
    values = np.concatenate([digits / 10.0**s if s > 0 else digits * 10.0**-s for s in _SHIFTS])
    values[np.tile(digits < 1000, len(_SHIFTS))] = 0
    return _cells(_ENCODER.encode(values.tolist())[1:-1].split(b","), _NUMBER_BYTES)


@lru_cache(maxsize=4)
def _keys(names: tuple[str, ...], weighed: bool) -> Bytes:
    """A cell for each ingredient, with room at its end for the amount and what follows it."""
    texts = [_ENCODER.encode(name) + b":" * weighed for name in names]
    head = len(b"".join(_HEAD)) + _ID_DIGITS + 1
    return _cells(texts, max(head, max(map(len, texts)) + _NUMBER_BYTES + 3))


def rounded_lines(recipes: Recipes) -> bytes:
    """Quick for numbered recipes whose amounts, if any, have four significant digits."""
    unknown = np.isnan(recipes.amounts)
    weighed = not unknown.any()
    if recipes.ids is None or recipes.records is not None or not len(recipes) or not recipes.sizes.all():
        return plain_lines(recipes)
    if (not weighed and not unknown.all()) or keeps_case(recipes.names):
        return plain_lines(recipes)
    keys = _keys(recipes.names, weighed)
    heads = recipes.offsets[:-1] + np.arange(len(recipes))
    slots = np.arange(len(recipes.indices)) + recipes.rows + 1
    source = np.zeros(len(slots) + len(heads), np.int64)
    source[slots] = recipes.indices
    cells = keys.take(source, 0)
    if weighed:
        digits, shift = split(recipes.amounts)
        if shift.min() < _SHIFTS.start or shift.max() >= _SHIFTS.stop or digits.min() < 1000:
            return plain_lines(recipes)
        if (joined(digits, shift) != recipes.amounts).any():  # as on a grid of quarters
            return plain_lines(recipes)
        source[slots] = (shift - _SHIFTS.start) * _DIGITS + digits.astype(np.int64)
        cells[:, -_NUMBER_BYTES - 3 : -3] = _numbers().take(source, 0)
    cells[:, -3] = ord(",")
    cells[heads + recipes.sizes, -3:] = np.frombuffer(b"}}\n" if weighed else b"]}\n", np.uint8)
    template = _HEAD[0] + bytes(_ID_DIGITS) + _HEAD[1] + (b"{" if weighed else b"[")
    head = _cells([template], keys.shape[1]).repeat(len(recipes), 0)
    for place in range(len(str(recipes.ids.max()))):
        leading = recipes.ids // 10**place
        head[:, len(_HEAD[0]) + _ID_DIGITS - 1 - place] = (leading % 10 + 48) * ((leading > 0) | (place == 0))
    cells[heads] = head
    flat = cells.reshape(-1)
    return flat[flat != 0].tobytes()
