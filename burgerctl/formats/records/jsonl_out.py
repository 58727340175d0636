"""Generated recipes as JSONL, without a Python object per recipe.

A kernel copies each piece of a line from a table of texts. `plain_lines` is the plain twin.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from burgerctl.compiled.kernel import kernel, part
from burgerctl.data.names import keeps_case
from burgerctl.data.recipes import Floats, Ints, Recipes, offsets_of

_ENCODER = msgspec.json.Encoder()
_SMALLEST, _LARGEST = -6, 5
"""The powers of ten that the table of numbers covers."""
_NUMBERS = 9000
"""Of four digits."""
_NUMBER_BYTES, _LINE_BYTES = 16, 48
"""The most that a number takes, and a line besides its ingredients."""
Bytes = NDArray[np.uint8]


def plain_lines(recipes: Recipes) -> bytes:
    return _ENCODER.encode_lines(recipes)


class TextBuffer(NamedTuple):
    """Text k is `data[starts[k] : starts[k + 1]]`."""

    data: Bytes
    starts: Ints

    @classmethod
    def of(cls, texts: Sequence[bytes]) -> "TextBuffer":
        return cls(
            np.frombuffer(b"".join(texts), np.uint8), offsets_of(np.array([*map(len, texts)], np.int64))
        )


class _Numbers(NamedTuple):
    """Every amount of four digits, in rising order; each text ends in a comma."""

    values: Floats
    texts: TextBuffer


@lru_cache(maxsize=1)
def _numbers() -> _Numbers:
    digits, powers = np.arange(1000, 10_000), range(_SMALLEST - 3, _LARGEST - 2)
    values = np.concatenate([digits / 10.0**-p if p < 0 else digits * 10.0**p for p in powers])
    data = np.frombuffer(_ENCODER.encode(values.tolist())[1:-1] + b",", np.uint8)
    return _Numbers(values, TextBuffer(data, np.append(0, np.flatnonzero(data == ord(",")) + 1)))


@lru_cache(maxsize=4)
def _words(names: tuple[str, ...], weighed: bool) -> TextBuffer:
    """The names, and then the three fixed pieces of a line."""
    fixed = [b'{"id":', b',"ingredients":' + (b"{" if weighed else b"["), b"}}\n" if weighed else b"]}\n"]
    return TextBuffer.of([_ENCODER.encode(name) + (b":" if weighed else b",") for name in names] + fixed)


@part
def _put(out: Bytes, at: int, texts: TextBuffer, k: int) -> int:
    start, length = texts.starts[k], texts.starts[k + 1] - texts.starts[k]
    for i in range(length):
        out[np.uint64(at + i)] = texts.data[np.uint64(start + i)]
    return at + length


@part
def _put_whole(out: Bytes, at: int, number: int) -> int:
    end, rest = at + 1, number // 10
    while rest:
        end, rest = end + 1, rest // 10
    for place in range(end - 1, at - 1, -1):
        out[place], number = 48 + number % 10, number // 10
    return end


@part
def _find(values: Floats, amount: float) -> int:
    """Its place among the numbers, or -1."""
    decade = 0
    for k in range(1, _LARGEST - _SMALLEST + 1):
        decade += amount >= values[k * _NUMBERS]
    place = amount / values[decade * _NUMBERS] * 1000 - 999.5
    if not 0 < place < _NUMBERS:
        return -1
    found = decade * _NUMBERS + int(place)
    return found if values[found] == amount else -1


@part
def _put_entries(
    out: Bytes, at: int, indices: Ints, amounts: Floats, words: TextBuffer, numbers: _Numbers
) -> int:
    for e in range(len(indices)):
        at = _put(out, at, words, indices[e])
        if len(amounts):
            found = _find(numbers.values, amounts[e])
            if found < 0:
                return -1
            at = _put(out, at, numbers.texts, found)
    return at - 1  # without the last comma


@kernel
def _write(
    ids: Ints,
    offsets: Ints,
    indices: Ints,
    amounts: Floats,
    words: TextBuffer,
    numbers: _Numbers,
    out: Bytes,
    length: Ints,
) -> None:
    """`length` stays 0 if the table lacks an amount."""
    at, fixed = 0, len(words.starts) - 4
    for row in range(len(ids)):
        first, last = offsets[row], offsets[row + 1]
        head = _put(out, _put_whole(out, _put(out, at, words, fixed), ids[row]), words, fixed + 1)
        end = _put_entries(out, head, indices[first:last], amounts[first:last], words, numbers)
        if end < 0:
            return
        at = _put(out, end, words, fixed + 2)
    length[0] = at


def rounded_lines(recipes: Recipes) -> bytes:
    """Quick for numbered recipes whose amounts, if any, have four significant digits."""
    if recipes.ids is None or recipes.records is not None or keeps_case(recipes.names):
        return plain_lines(recipes)
    if not recipes.sizes.all() or (recipes.ids < 0).any():
        return plain_lines(recipes)
    weighed = not np.isnan(recipes.amounts).all()
    words, length = _words(recipes.names, weighed), np.zeros(1, np.int64)
    room = recipes.counts() @ (np.diff(words.starts)[:-3] + _NUMBER_BYTES) + _LINE_BYTES * len(recipes)
    ids, offsets, indices = map(np.ascontiguousarray, (recipes.ids, recipes.offsets, recipes.indices))
    amounts = np.ascontiguousarray(recipes.amounts if weighed else ())
    out = np.empty(room, np.uint8)
    _write(ids, offsets, indices, amounts, words, _numbers(), out, length)
    return out[: length[0]].tobytes() if length[0] else plain_lines(recipes)
