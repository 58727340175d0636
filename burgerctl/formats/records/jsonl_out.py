"""Writing recipes as JSONL, on the host or on the device that holds them.

On the host, a kernel copies each piece of a line from a table of texts. `plain_lines` is the plain version,
and gives the same bytes.

On a device, a line is a run of pieces of text: four digits of an id, a name, a number. The host's encoder
writes each different piece once, so the bytes are the same again.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from burgerctl.compiled.availability import kernels_work
from burgerctl.compiled.kernel import kernel, part
from burgerctl.compiled.lanes import LANES, copy_bytes
from burgerctl.data.arrays import to_host
from burgerctl.data.names import keeps_case
from burgerctl.data.recipes import Floats, IngredientColumn, Ints, Recipes, offsets_of
from burgerctl.data.records.columns import Categories, Column, Records
from burgerctl.data.settings import SettingRange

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
_encode = msgspec.json.encode
_ID_GROUP = 10_000
_NOTHING = 0
"""The number of the empty piece."""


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


@lru_cache(maxsize=1)
def _id_groups() -> TextBuffer:
    """Each group of digits as the start of an id, and then with leading zeros."""
    return TextBuffer.of([b"%d" % i for i in range(_ID_GROUP)] + [b"%04d" % i for i in range(_ID_GROUP)])


@lru_cache(maxsize=4)
def _name_texts(names: tuple[str, ...], ending: bytes) -> TextBuffer:
    """Each name as the first of an object, and then as a later one."""
    return TextBuffer.of([comma + _encode(name) + ending for comma in (b"", b",") for name in names])


class _PieceTable:
    """Numbered pieces of text on a device."""

    def __init__(self, xp: Any) -> None:
        self.xp = xp
        self._data: list[Bytes] = []
        self._starts: list[Ints] = [xp.zeros(1, int)]
        self._lengths: list[Ints] = [xp.zeros(1, int)]

    def add(self, texts: TextBuffer, dropped_bytes: int = 0) -> int:
        """Add the texts, each without so many bytes at its end, and return the number of the first."""
        first, starts = sum(map(len, self._starts)), self.xp.asarray(texts.starts)
        self._starts.append(starts[:-1] + sum(map(len, self._data)))
        self._lengths.append(self.xp.diff(starts) - dropped_bytes)
        self._data.append(self.xp.asarray(texts.data))
        return first

    def add_constant(self, text: bytes, rows: int) -> Ints:
        return self.xp.full(rows, self.add(TextBuffer.of([text])))

    def add_numbers(self, values: Floats) -> Ints:
        """The piece of each value, for which the host formats every different one."""
        distinct, inverse = self.xp.unique(values, return_inverse=True)
        return self.add(number_texts(to_host(distinct)), dropped_bytes=1) + inverse

    def add_amounts(self, amounts: Floats) -> Ints:
        """The piece of each amount. Those of four digits are in a table that never changes."""
        xp, table = self.xp, number_table()
        least, factors, divisors = xp.asarray(table.decades.T)
        decade = xp.searchsorted(xp.ascontiguousarray(least[1:]), amounts, side="right")
        factor, divisor = factors[decade], divisors[decade]
        digits = xp.rint(amounts * factor / divisor)
        pieces = (
            xp.asarray(digits, int) + decade * PER_DECADE + (self.add(table.texts, dropped_bytes=1) - 1000)
        )
        unlisted = xp.flatnonzero(
            ~((digits >= 1000) & (digits < 10_000) & (digits * divisor / factor == amounts))
        )
        if len(unlisted):
            pieces[unlisted] = self.add_numbers(amounts[unlisted])
        return pieces

    def join(self, pieces: Ints) -> Bytes:
        """The bytes of these pieces, one after another.

        A byte's source is the next after that of the byte before, but for a jump at the start of each piece.
        """
        xp = self.xp
        pieces = pieces[pieces != _NOTHING]
        starts, lengths = (
            xp.asarray(xp.concatenate(parts), xp.int32)[pieces] for parts in (self._starts, self._lengths)
        )
        ends = xp.cumsum(lengths, dtype=xp.int64)
        jumps = xp.ones(int(ends[-1]), xp.int32)
        jumps[:1] = starts[:1]
        jumps[ends[:-1]] = starts[1:] - (starts + lengths)[:-1] + 1
        return xp.take(xp.concatenate(self._data), xp.cumsum(jumps, dtype=xp.int32))


def _id_pieces(table: _PieceTable, first: int, rows: int) -> list[Ints]:
    xp, groups = table.xp, table.add(_id_groups())
    ids = xp.arange(first, first + rows)
    columns = []
    for power in reversed(range(-(-len(str(first + rows - 1)) // 4))):
        leading = ids // _ID_GROUP**power
        pieces = groups + leading % _ID_GROUP + _ID_GROUP * (leading >= _ID_GROUP)
        columns.append(xp.where(leading > 0, pieces, _NOTHING) if power else pieces)
    return columns


def _setting_pieces(table: _PieceTable, setting_ranges: Sequence[SettingRange], codes: Floats) -> list[Ints]:
    """A setting whose code is NaN is left out."""
    xp = table.xp
    names = table.add(_name_texts(tuple(setting.name for setting in setting_ranges), b":"))
    columns, has_any = [table.add_constant(b',"settings":{', len(codes))], xp.zeros(len(codes), bool)
    for k, setting in enumerate(setting_ranges):
        applies, known_codes = ~xp.isnan(codes[:, k]), xp.nan_to_num(codes[:, k])
        if setting.categories:
            values = table.add(TextBuffer.of([*map(_encode, setting.categories)])) + xp.asarray(
                known_codes, int
            )
        else:
            values = table.add_numbers(known_codes)
        columns.append(xp.where(applies, names + k + len(setting_ranges) * has_any, _NOTHING))
        columns.append(xp.where(applies, values, _NOTHING))
        has_any = has_any | applies
    return [*columns, table.add_constant(b"}", len(codes))]


def lines_on_device(
    recipes: Recipes,
    first_id: int,
    setting_ranges: Sequence[SettingRange],
    codes: Floats,
    last_keys: Mapping[str, str],
) -> Bytes:
    """The JSONL of recipes that are not empty, with the `codes` of their settings, and keys that all have."""
    xp, rows, table = recipes.xp, len(recipes), _PieceTable(recipes.xp)
    has_amounts = not xp.isnan(recipes.amounts[:1]).all()
    opening, closing = (b"{", b"}") if has_amounts else (b"[", b"]")
    head = [table.add_constant(b'{"id":', rows), *_id_pieces(table, first_id, rows)]
    head.append(table.add_constant(b',"ingredients":' + opening, rows))
    entries = xp.arange(len(recipes.indices))
    is_later = entries > recipes.offsets[recipes.rows]
    names = table.add(_name_texts(recipes.names, b":" if has_amounts else b""))
    body = [names + recipes.indices + len(recipes.names) * is_later]
    if has_amounts:
        body.append(table.add_amounts(recipes.amounts))
    tail = [table.add_constant(closing, rows)]
    if setting_ranges:
        tail += _setting_pieces(table, setting_ranges, codes)
    keys = {**last_keys, "keep_case": True} if keeps_case(recipes.names) else last_keys
    tail.append(table.add_constant(b"," + _encode(keys)[1:] + b"\n" if keys else b"}\n", rows))

    per_row = len(head) + len(tail)
    pieces = xp.zeros(rows * per_row + len(entries) * len(body), int)
    line_starts = xp.arange(rows + 1) * per_row + recipes.offsets * len(body)
    for places, columns in (
        (line_starts[:-1], head),
        (recipes.rows * per_row + len(head) + entries * len(body), body),
        (line_starts[1:] - len(tail), tail),
    ):
        for k, column in enumerate(columns):
            pieces[k:][places] = column
    return table.join(pieces)
