"""Writing generated recipes as JSONL, without making a Python object for each recipe.

A kernel copies each piece of a line from a table of texts. `plain_lines` is the plain version, and gives the
same bytes.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from burgerctl.compiled.availability import kernels_work
from burgerctl.compiled.kernel import kernel, part
from burgerctl.compiled.lanes import LANES, copy_bytes
from burgerctl.data.recipes import Floats, IngredientColumn, Ints, Recipes, offsets_of
from burgerctl.data.records.columns import Categories, Column, Records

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


def _pieces_of(column: Column, count: int) -> Iterator[bytes | tuple[TextBuffer, Ints]]:
    """Yield the JSON of a column in pieces: text that all rows share, or some texts and each row's choice."""
    if isinstance(column, Records) and not column.rows and column.orders is None:
        yield b"{"
        for place, (key, inner) in enumerate(column.columns.items()):
            yield (b"," if place else b"") + _ENCODER.encode(key) + b":"
            yield from _pieces_of(inner, count)
        yield b"}"
    elif isinstance(column, np.ndarray) and column.dtype.kind == "f":
        yield number_texts(column), np.arange(count)
    elif isinstance(column, Categories) and len(column.labels) == 1:
        yield _ENCODER.encode(column.labels[0])
    else:
        coded = column if isinstance(column, Categories) else Categories(column.tolist(), np.arange(count))
        yield TextBuffer.of([_ENCODER.encode(label) + b"," for label in coded.labels]), coded.codes


def _end_pieces(records: Records) -> Iterator[bytes | tuple[TextBuffer, Ints]]:
    """The pieces of what follows the id and the ingredients."""
    for key, column in list(records.columns.items())[2:]:
        start = b"," + _ENCODER.encode(key) + b":"
        if key in records.rows:
            texts = [start + _ENCODER.encode(value) + b"," for value in column.tolist()]
            choices = np.full(len(records), len(texts))
            choices[records.rows[key]] = np.arange(len(texts))
            yield TextBuffer.of([*texts, b","]), choices
        else:
            yield start
            yield from _pieces_of(column, len(records))


class _Ends(NamedTuple):
    """The lines' ends. That of row r is the `texts` numbered `choices[:, r]`, each without its last comma."""

    texts: TextBuffer
    choices: Ints

    @classmethod
    def of(cls, records: Records) -> "_Ends":
        pieces: list[tuple[TextBuffer, Ints | int]] = []
        shared = b""
        for piece in _end_pieces(records):
            if isinstance(piece, bytes):
                shared += piece
            else:
                pieces += [(TextBuffer.of([shared + b","]), 0), piece]
                shared = b""
        pieces.append((TextBuffer.of([shared + b"}\n,"]), 0))
        choices, first = np.empty((len(pieces), len(records)), np.int64), 0
        for place, (texts, chosen) in enumerate(pieces):
            choices[place] = first + chosen
            first += len(texts.starts) - 1
        data = [texts.data[: texts.starts[-1]] for texts, _ in pieces]
        lengths = np.concatenate([np.diff(texts.starts) for texts, _ in pieces])
        return cls(
            TextBuffer(np.concatenate([*data, np.zeros(LANES, np.uint8)]), offsets_of(lengths)), choices
        )

    @property
    def size(self) -> int:
        return int(np.diff(self.texts.starts)[self.choices].sum())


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
        for place in range(len(ends.choices)):
            position = _write_text(out, position, ends.texts, ends.choices[place, row]) - 1
    length[0] = position


def rounded_lines(recipes: Recipes) -> bytes:
    """Encode recipes as JSONL, quickly if they are numbered and any amounts have four significant digits."""
    records = recipes.by_column
    ids, ingredients = records.columns.get("id"), records.columns.get("ingredients")
    if not (
        isinstance(ids, np.ndarray) and ids.dtype == np.int64 and isinstance(ingredients, IngredientColumn)
    ):
        return plain_lines(recipes)
    starts_alike = records.orders is None and list(records.columns)[:2] == ["id", "ingredients"]
    is_plain = starts_alike and "id" not in records.rows and (ids >= 0).all()
    if (
        len(recipes) < _MIN_KERNEL_ROWS
        or not is_plain
        or not ingredients.recipes.sizes.all()
        or not kernels_work()
    ):
        return plain_lines(recipes)
    return _kernel_lines(ids, ingredients.recipes, _Ends.of(records)) or plain_lines(recipes)


def _kernel_lines(ids: Ints, recipes: Recipes, ends: _Ends) -> bytes:
    """The lines, or nothing if an amount is not in the table of numbers."""
    has_amounts = not np.isnan(recipes.amounts).all()
    tokens = _token_table(recipes.names, has_amounts)
    length = np.zeros(1, np.int64)
    capacity = recipes.counts() @ (np.diff(tokens.starts)[:-3] + _NUMBER_BYTES) + _LINE_BYTES * len(recipes)
    ids, offsets, indices = map(np.ascontiguousarray, (ids, recipes.offsets, recipes.indices))
    amounts = np.ascontiguousarray(recipes.amounts if has_amounts else ())
    out = np.empty(capacity + ends.size, np.uint8)
    _write_lines(ids, offsets, indices, amounts, tokens, number_table(), ends, out, length)
    return out[: length[0]].tobytes()
