"""Lines exactly as `sample` writes them, read by a kernel. Any other block is left to `jsonl`."""

from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np

from burgerctl.compiled.kernel import kernel, part
from burgerctl.data import limits
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.formats.records.jsonl_out import Bytes, TextBuffer

_SLOTS = 4 * limits.INGREDIENTS
_MOST_DIGITS = 15
"""A double holds so many exactly, so one division rounds as a parser must."""
_QUOTE, _COMMA, _POINT, _ZERO = b'",.0'
_TENS = np.array([float(10**k) for k in range(_MOST_DIGITS + 1)])


class _Known(NamedTuple):
    words: TextBuffer
    """Each name with its quotes and colon, and then the three fixed pieces of a line."""
    slots: Ints
    """A hash table of the names' numbers, with -1 for none."""
    tens: Floats


class _Found(NamedTuple):
    ids: Ints
    offsets: Ints
    indices: Ints
    amounts: Floats
    latest: Ints
    """The last line that held each ingredient."""
    end: Ints
    """How far the text was read, or -1."""


@part
def _slot(text: Bytes, at: int) -> int:
    """Of the name that is quoted here."""
    mixed, at = 0, at + 1
    while at < len(text) and text[at] != _QUOTE:
        mixed, at = (mixed * 31 + int(text[at])) & 0xFFFFFFF, at + 1
    return mixed % _SLOTS


@lru_cache(maxsize=4)
def _known(names: tuple[str, ...]) -> _Known:
    texts, slots = [msgspec.json.encode(name) + b":" for name in names], np.full(_SLOTS, -1)
    for number, text in enumerate(texts):
        slot = _slot(np.frombuffer(text, np.uint8), 0)
        while slots[slot] >= 0:
            slot = (slot + 1) % _SLOTS
        slots[slot] = number
    return _Known(TextBuffer.of([*texts, b'{"id":', b',"ingredients":{', b"}}\n"]), slots, _TENS)


@part
def _after(text: Bytes, at: int, words: TextBuffer, k: int) -> int:
    """The place after word k, or -1 unless it stands here."""
    start, length = words.starts[k], words.starts[k + 1] - words.starts[k]
    if at < 0 or at + length > len(text):
        return -1
    for i in range(length):
        if text[at + i] != words.data[start + i]:
            return -1
    return at + length


@part
def _number(text: Bytes, at: int) -> tuple[int, int, int]:
    """The place after a plain decimal, or -1; its digits as a whole number; and how many follow the point."""
    start, point, digits = at, -1, 0
    while 0 <= at < min(len(text), start + _MOST_DIGITS):
        if _ZERO <= text[at] <= _ZERO + 9:
            digits = 10 * digits + int(text[at]) - _ZERO
        elif text[at] == _POINT and point < 0:
            point = at
        else:
            break
        at += 1
    whole = (at if point < 0 else point) - start
    if whole == 0 or point == at - 1 or (whole > 1 and text[start] == _ZERO):
        return -1, 0, 0
    return at, digits, 0 if point < 0 else at - point - 1


@part
def _entry(text: Bytes, at: int, known: _Known, found: _Found, line: int) -> int:
    """Add a name and its amount to the line. The place after them, or -1."""
    slot = _slot(text, at)
    while known.slots[slot] >= 0 and _after(text, at, known.words, known.slots[slot]) < 0:
        slot = (slot + 1) % _SLOTS
    name, e = known.slots[slot], found.offsets[line + 1]
    if name < 0 or found.latest[name] == line:
        return -1
    end, digits, decimals = _number(text, at + known.words.starts[name + 1] - known.words.starts[name])
    found.indices[e], found.amounts[e] = name, digits / known.tens[decimals]
    found.latest[name], found.offsets[line + 1] = line, e + 1
    return end


@part
def _line(text: Bytes, start: int, known: _Known, found: _Found, line: int) -> int:
    fixed = len(found.latest)
    end, number, decimals = _number(text, _after(text, start, known.words, fixed))
    at = _after(text, end, known.words, fixed + 1)
    if decimals or at < 0:
        return -1
    found.ids[line], found.offsets[line + 1] = number, found.offsets[line]
    at = _entry(text, at, known, found, line)
    while 0 <= at < len(text) and text[at] == _COMMA:
        at = _entry(text, at + 1, known, found, line)
    return _after(text, at, known.words, fixed + 2)


@kernel
def _read(text: Bytes, known: _Known, found: _Found) -> None:
    at = 0
    for line in range(len(found.ids)):
        at = _line(text, at, known, found, line)
    found.end[0] = at


def read_samples(data: bytes, names: tuple[str, ...]) -> Recipes | None:
    """None unless every line holds just an id, and amounts of some of these names."""
    text = np.frombuffer(data, np.uint8)
    lines, entries = (np.count_nonzero(text == byte) for byte in b"\n:")
    ids, offsets, indices = (np.zeros(size, np.int64) for size in (lines, lines + 1, entries))
    found = _Found(ids, offsets, indices, np.empty(entries), np.full(len(names), -1), np.zeros(1, np.int64))
    _read(text, _known(names), found)
    amounts = found.amounts[: offsets[-1]]
    if found.end[0] != len(data) or not lines:
        return None
    if amounts.min() < limits.SMALLEST_AMOUNT or amounts.max() > limits.LARGEST_AMOUNT:
        return None
    return Recipes(names, offsets, indices[: offsets[-1]], amounts, ids)
