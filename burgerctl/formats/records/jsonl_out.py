"""Writing generated recipes as JSONL, without making a Python object for each recipe.

A kernel copies each piece of a line from a table of texts. `plain_lines` is the plain version, and gives the
same bytes.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from burgerctl.compiled.availability import kernels_work
from burgerctl.compiled.kernel import kernel, part
from burgerctl.compiled.lanes import LANES, copy_bytes
from burgerctl.data.recipes import Floats, Ints, Recipes, offsets_of
from burgerctl.data.records.uniform import NameLists, NumberTable, UniformKeys, UniformRecords

_ENCODER = msgspec.json.Encoder()
_MIN_EXPONENT, _MAX_EXPONENT = -6, 5
"""The powers of ten that the table of numbers covers."""
PER_DECADE = 9000
"""How many numbers of four significant digits lie in each power of ten."""
_NUMBER_BYTES, _LINE_BYTES = 16, 48
"""The most bytes that a number takes, and that a line takes besides its ingredients."""
_MIN_KERNEL_ROWS = 128
"""Fewer recipes are not worth loading the kernel for."""
Bytes = NDArray[np.uint8]


def plain_lines(recipes: Recipes) -> bytes:
    """Encode any recipes as JSONL."""
    return _ENCODER.encode_lines(recipes)


class TextBuffer(NamedTuple):
    """Byte strings packed into arrays for a kernel. Text k is `data[starts[k] : starts[k + 1]]`.

    `_write_text` copies whole vectors, so one more follows the last text.
    """

    data: Bytes
    starts: Ints

    @classmethod
    def of(cls, texts: Sequence[bytes]) -> "TextBuffer":
        data = np.frombuffer(b"".join([*texts, bytes(LANES)]), np.uint8)
        lengths = np.array([*map(len, texts)], np.int64)
        return cls(data, offsets_of(lengths))


class _AmountTable(NamedTuple):
    """The text of every amount of four significant digits, in rising order. Each ends in a comma."""

    decades: Floats
    """Each decade's least amount, and the exact factor and divisor that turn its amounts into digits."""
    texts: TextBuffer


def number_texts(values: Floats) -> TextBuffer:
    """The text of each value, with a comma after it."""
    data = np.frombuffer(_ENCODER.encode(values.ravel().tolist())[1:-1] + b"," + bytes(LANES), np.uint8)
    return TextBuffer(data, np.append(0, np.flatnonzero(data == ord(",")) + 1))


def _object_of(names: Sequence[str], value: bytes) -> bytes:
    return b"{" + b",".join(_ENCODER.encode(name) + b":" + value for name in names) + b"}"


def texts_between_numbers(keys: UniformKeys) -> list[bytes]:
    """What follows the ingredients in every line, cut at each number of its tables."""
    text = b""
    for key, entry in keys.items():
        if isinstance(entry, str):
            text += b"," + _ENCODER.encode(key) + b":" + _ENCODER.encode(entry)
        elif isinstance(entry, NumberTable):  # No JSON holds a raw zero byte.
            value = _object_of(entry.parts, b"\0") if entry.parts else b"\0"
            text += b"," + _ENCODER.encode(key) + b":" + _object_of(entry.names, value)
    return text.split(b"\0")


class _Ends(NamedTuple):
    """The lines' ends: `texts`, between each two the next of `numbers`, and then one of `closings`."""

    texts: TextBuffer
    numbers: TextBuffer
    closings: TextBuffer
    closing_of_row: Ints

    @classmethod
    def of(cls, keys: UniformKeys, rows: int) -> "_Ends":
        tables = [entry.values for entry in keys.values() if isinstance(entry, NumberTable)]
        closings, closing_of_row = [b"}\n"], np.zeros(rows, np.int64)
        for key, entry in keys.items():
            for row, names in entry.by_row.items() if isinstance(entry, NameLists) else ():
                closing_of_row[row] = len(closings)
                closings.append(b"," + _ENCODER.encode({key: names})[1:] + b"\n")
        numbers = number_texts(np.hstack([np.zeros((rows, 0)), *tables]))
        return cls(
            TextBuffer.of(texts_between_numbers(keys)), numbers, TextBuffer.of(closings), closing_of_row
        )

    @property
    def size(self) -> int:
        """The bytes that all the ends take at most, besides `_LINE_BYTES` each."""
        return (
            self.texts.starts[-1] * len(self.closing_of_row)
            + len(self.numbers.data)
            + len(self.closings.data)
        )


@lru_cache(maxsize=1)
def number_table() -> _AmountTable:
    digits = np.arange(1000, 10_000)
    powers = range(_MIN_EXPONENT - 3, _MAX_EXPONENT - 2)
    factors, divisors = np.array([(10 ** max(-p, 0), 10 ** max(p, 0)) for p in powers], float).T
    values = digits * divisors[:, None] / factors[:, None]
    return _AmountTable(np.column_stack([values[:, 0], factors, divisors]), number_texts(values))


@lru_cache(maxsize=4)
def _token_table(names: tuple[str, ...], has_amounts: bool) -> TextBuffer:
    """The encoded names, followed by the three fixed pieces of a line."""
    fixed = [
        b'{"id":',
        b',"ingredients":' + (b"{" if has_amounts else b"["),
        b"}" if has_amounts else b"]",
    ]
    return TextBuffer.of([_ENCODER.encode(name) + (b":" if has_amounts else b",") for name in names] + fixed)


@part
def _write_text(out: Bytes, position: int, texts: TextBuffer, k: int) -> int:
    """Copy text k into `out`, and return the position after it. Up to LANES bytes from there are spoilt."""
    start = texts.starts[np.uint64(k)]
    length = texts.starts[np.uint64(k + 1)] - start
    copy_bytes(out, position, texts.data, start)
    done = LANES
    while done < length:
        copy_bytes(out, position + done, texts.data, start + done)
        done += LANES
    return position + length


@part
def _write_integer(out: Bytes, position: int, number: int) -> int:
    """Write a number that is not negative in decimal, and return the position after it."""
    end = position + 1
    rest = number // 10
    while rest:
        end += 1
        rest //= 10
    for place in range(end - 1, position - 1, -1):
        out[place] = 48 + number % 10
        number //= 10
    return end


@part
def _number_index(decades: Floats, amount: float) -> int:
    """The amount's index in the table of numbers, or -1 if it is not there."""
    decade = 0
    for k in range(1, _MAX_EXPONENT - _MIN_EXPONENT + 1):
        decade += amount >= decades[k, 0]
    digits = np.rint(amount * decades[decade, 1] / decades[decade, 2])
    if not 1000 <= digits < 10_000 or digits * decades[decade, 2] / decades[decade, 1] != amount:
        return -1
    return decade * PER_DECADE + int(digits) - 1000


@part
def _write_entries(
    out: Bytes, position: int, indices: Ints, amounts: Floats, tokens: TextBuffer, numbers: _AmountTable
) -> int:
    """Write one recipe's names and amounts. Return the position after them, or -1 for an unlisted amount."""
    for entry in range(len(indices)):
        position = _write_text(out, position, tokens, indices[entry])
        if len(amounts):
            index = _number_index(numbers.decades, amounts[entry])
            if index < 0:
                return -1
            position = _write_text(out, position, numbers.texts, index)
    return position - 1  # The last comma is dropped.


@kernel
def _write_lines(
    ids: Ints,
    offsets: Ints,
    indices: Ints,
    amounts: Floats,
    tokens: TextBuffer,
    numbers: _AmountTable,
    ends: _Ends,
    out: Bytes,
    length: Ints,
) -> None:
    """Write all lines into `out`, and their size into `length`, which stays 0 for an unlisted amount."""
    position = 0
    first_fixed = len(tokens.starts) - 4
    for row in range(len(ids)):
        first, last = offsets[row], offsets[row + 1]
        position = _write_text(out, position, tokens, first_fixed)
        position = _write_integer(out, position, ids[row])
        position = _write_text(out, position, tokens, first_fixed + 1)
        position = _write_entries(out, position, indices[first:last], amounts[first:last], tokens, numbers)
        if position < 0:
            return
        position = _write_text(out, position, tokens, first_fixed + 2)
        count = len(ends.texts.starts) - 2
        for k in range(count + 1):
            position = _write_text(out, position, ends.texts, k)
            if k < count:
                position = _write_text(out, position, ends.numbers, row * count + k) - 1
        position = _write_text(out, position, ends.closings, ends.closing_of_row[row])
    length[0] = position


def rounded_lines(recipes: Recipes) -> bytes:
    """Encode recipes as JSONL, quickly if they are numbered and any amounts have four significant digits."""
    if recipes.ids is None or (keys := recipes.uniform_keys) is None:
        return plain_lines(recipes)
    if (
        len(recipes) < _MIN_KERNEL_ROWS
        or not recipes.sizes.all()
        or (recipes.ids < 0).any()
        or not kernels_work()
    ):
        return plain_lines(recipes)
    if isinstance(recipes.records, UniformRecords):  # The records may order their ingredients otherwise.
        recipes = replace(recipes.records.bare, records=recipes.records)
    has_amounts = not np.isnan(recipes.amounts).all()
    tokens = _token_table(recipes.names, has_amounts)
    length = np.zeros(1, np.int64)
    capacity = recipes.counts() @ (np.diff(tokens.starts)[:-3] + _NUMBER_BYTES) + _LINE_BYTES * len(recipes)
    ids, offsets, indices = map(np.ascontiguousarray, (recipes.ids, recipes.offsets, recipes.indices))
    amounts = np.ascontiguousarray(recipes.amounts if has_amounts else ())
    ends = _Ends.of(keys, len(ids))
    out = np.empty(capacity + ends.size, np.uint8)
    _write_lines(ids, offsets, indices, amounts, tokens, number_table(), ends, out, length)
    return out[: length[0]].tobytes() if length[0] else plain_lines(recipes)
