"""A kernel that parses lines as `sample`, `annotate` and `predict` write them. `jsonl` reads the rest."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np

from burgerctl.compiled.kernel import kernel, part
from burgerctl.data import limits
from burgerctl.data.recipes import Floats, Ints, Recipes, Record
from burgerctl.data.records.columns import Categories, Column, Records
from burgerctl.data.records.results import UNFAMILIAR, with_unfamiliar
from burgerctl.formats.records.jsonl_out import Bytes, TextBuffer

_SLOTS = 4 * limits.INGREDIENTS
_MAX_DIGITS = 15
"""A double holds this many digits exactly, so one division gives the correctly rounded value."""
_QUOTE, _COMMA, _POINT, _ZERO, _MINUS, _BRACE, _NEWLINE = b'",.0-}\n'
_NAMES_DECODER = msgspec.json.Decoder(list[str])
_POWERS_OF_TEN = np.array([float(10**k) for k in range(_MAX_DIGITS + 1)])


class _ParserTables(NamedTuple):
    """The lookup tables that the kernel reads."""

    tokens: TextBuffer
    """Each name with its quotes and colon, followed by the fixed pieces of a line."""
    slots: Ints
    """An open-addressing hash table of the names' indices, with -1 in an empty slot."""
    powers_of_ten: Floats


class _ParserOutput(NamedTuple):
    """The arrays that the kernel fills."""

    ids: Ints
    offsets: Ints
    indices: Ints
    amounts: Floats
    numbers: Floats
    """A row for each line, with the numbers that follow its ingredients."""
    tails: Ints
    """Where each line's last key begins, if it has one more than the rest, and where the line ends."""
    last_line: Ints
    """The last line that held each ingredient, which shows a name that is given twice."""
    end: Ints
    """How far the text was parsed, or -1 after a failure."""


@part
def _hash_slot(text: Bytes, position: int) -> int:
    """The hash table's first slot for the quoted name that starts at `position`."""
    digest = 0
    position += 1
    while position < len(text) and text[position] != _QUOTE:
        digest = (digest * 31 + int(text[position])) & 0xFFFFFFF
        position += 1
    return digest % _SLOTS


@lru_cache(maxsize=4)
def _parser_tables(names: tuple[str, ...], ends: tuple[bytes, ...]) -> _ParserTables:
    texts = [msgspec.json.encode(name) + b":" for name in names]
    slots = np.full(_SLOTS, -1)
    for index, text in enumerate(texts):
        slot = _hash_slot(np.frombuffer(text, np.uint8), 0)
        while slots[slot] >= 0:
            slot = (slot + 1) % _SLOTS
        slots[slot] = index
    return _ParserTables(
        TextBuffer.of([*texts, b'{"id":', b',"ingredients":{', b"}" + ends[0], *ends[1:]]),
        slots,
        _POWERS_OF_TEN,
    )


@part
def _skip_token(text: Bytes, position: int, tokens: TextBuffer, k: int) -> int:
    """The position after token k, or -1 if the text does not have that token at `position`."""
    start = tokens.starts[k]
    length = tokens.starts[k + 1] - start
    if position < 0 or position + length > len(text):
        return -1
    for i in range(length):
        if text[position + i] != tokens.data[start + i]:
            return -1
    return position + length


@part
def _parse_decimal(text: Bytes, position: int) -> tuple[int, int, int]:
    """Parse a plain decimal number.

    Return the position after it, or -1; its digits as an integer; and how many of them follow the point.
    """
    start = position
    point = -1
    digits = 0
    while 0 <= position < min(len(text), start + _MAX_DIGITS):
        if _ZERO <= text[position] <= _ZERO + 9:
            digits = 10 * digits + int(text[position]) - _ZERO
        elif text[position] == _POINT and point < 0:
            point = position
        else:
            break
        position += 1
    integer_digits = (position if point < 0 else point) - start
    if integer_digits == 0 or point == position - 1 or (integer_digits > 1 and text[start] == _ZERO):
        return -1, 0, 0
    return position, digits, 0 if point < 0 else position - point - 1


@part
def _parse_entry(text: Bytes, position: int, tables: _ParserTables, out: _ParserOutput, line: int) -> int:
    """Add one name and its amount to the line's recipe. Return the position after them, or -1."""
    slot = _hash_slot(text, position)
    while tables.slots[slot] >= 0 and _skip_token(text, position, tables.tokens, tables.slots[slot]) < 0:
        slot = (slot + 1) % _SLOTS
    name = tables.slots[slot]
    entry = out.offsets[line + 1]
    if name < 0 or out.last_line[name] == line:
        return -1
    name_length = tables.tokens.starts[name + 1] - tables.tokens.starts[name]
    end, digits, decimals = _parse_decimal(text, position + name_length)
    out.indices[entry] = name
    out.amounts[entry] = digits / tables.powers_of_ten[decimals]
    out.last_line[name] = line
    out.offsets[line + 1] = entry + 1
    return end if decimals else -1


@part
def _parse_line(text: Bytes, start: int, tables: _ParserTables, out: _ParserOutput, line: int) -> int:
    """Parse one line. Return the position after it, or -1."""
    first_fixed = len(out.last_line)
    end, recipe_id, decimals = _parse_decimal(text, _skip_token(text, start, tables.tokens, first_fixed))
    position = _skip_token(text, end, tables.tokens, first_fixed + 1)
    if decimals or position < 0:
        return -1
    out.ids[line] = recipe_id
    out.offsets[line + 1] = out.offsets[line]
    while position >= 0:
        position = _parse_entry(text, position, tables, out, line)
        if not 0 <= position < len(text) or text[position] != _COMMA:
            break
        position += 1
    count = out.numbers.shape[1]
    for k in range(count + 1):
        position = _skip_token(text, position, tables.tokens, first_fixed + 2 + k)
        if k < count and 0 <= position < len(text):
            is_negative = text[position] == _MINUS
            end, digits, decimals = _parse_decimal(text, position + is_negative)
            out.numbers[line, k] = digits / tables.powers_of_ten[decimals] * (-1.0 if is_negative else 1.0)
            position = end if decimals else -1
    out.tails[line, 0] = position
    while 0 <= position < len(text) and text[position] != _NEWLINE:
        position += 1
    out.tails[line, 1] = position
    return position + 1 if 0 < position < len(text) else -1


@kernel
def _parse_lines(text: Bytes, tables: _ParserTables, out: _ParserOutput) -> None:
    position = 0
    for line in range(len(out.ids)):
        position = _parse_line(text, position, tables, out, line)
    out.end[0] = position


def _template(value: Any) -> bytes:
    """A value's JSON with a zero byte, which no JSON holds, in place of each number that has a point."""
    if type(value) is dict:
        return (
            b"{" + b",".join(msgspec.json.encode(key) + b":" + _template(value[key]) for key in value) + b"}"
        )
    return b"\0" if type(value) is float else msgspec.json.encode(value)


def _column_like(value: Any, numbers: Iterator[Floats], count: int) -> Column:
    """A column of such values, with the next of `numbers` wherever the `_template` has a gap."""
    if type(value) is dict:
        return Records(count, {key: _column_like(inner, numbers, count) for key, inner in value.items()})
    return next(numbers) if type(value) is float else Categories.constant(value, count)


def _unfamiliar(data: bytes, tails: Ints) -> dict[int, list[str]] | None:
    """The `unfamiliar` list of each line that ends in one; or None if any has some other tail."""
    starts, stops = tails.T
    (rows,) = np.nonzero((stops != starts + 1) | (np.frombuffer(data, np.uint8)[starts] != _BRACE))
    opening = f',"{UNFAMILIAR}":'.encode()
    by_row = {}
    for row, (start, stop) in zip(rows.tolist(), tails[rows].tolist()):
        if not (data.startswith(opening, start) and data[stop - 1] == _BRACE):
            return None
        try:
            by_row[row] = _NAMES_DECODER.decode(data[start + len(opening) : stop - 1])
        except (msgspec.MsgspecError, UnicodeError):
            return None
    return by_row


def read_samples(data: bytes, names: tuple[str, ...], first: Record) -> Recipes | None:
    """The block's recipes, or None unless every line is like the valid record `first`.

    Lines may differ in their ids, in their amounts of these names, in a last key `unfamiliar`, and in any
    number that has a decimal point. So each record has the types that JSON gives it.
    """
    if list(first)[:2] != ["id", "ingredients"] or "name" in first:
        return None
    keys = {key: value for key, value in list(first.items())[2:] if key != UNFAMILIAR}
    ends = tuple((b"," + _template(keys)[1:-1] if keys else b"").split(b"\0"))
    text = np.frombuffer(data, np.uint8)
    lines, entries = (np.count_nonzero(text == byte) for byte in b"\n:")
    ids, offsets, indices = (np.zeros(size, np.int64) for size in (lines, lines + 1, entries))
    out = _ParserOutput(
        ids=ids,
        offsets=offsets,
        indices=indices,
        amounts=np.empty(entries),
        numbers=np.empty((lines, len(ends) - 1)),
        tails=np.zeros((lines, 2), np.int64),
        last_line=np.full(len(names), -1),
        end=np.zeros(1, np.int64),
    )
    _parse_lines(text, _parser_tables(names, ends), out)
    amounts = out.amounts[: offsets[-1]]
    if out.end[0] != len(data) or not lines:
        return None
    if amounts.min() < limits.SMALLEST_AMOUNT or amounts.max() > limits.LARGEST_AMOUNT:
        return None
    if (unfamiliar := _unfamiliar(data, out.tails)) is None:
        return None
    recipes = Recipes(names, offsets, indices[: offsets[-1]], amounts, ids)
    records, numbers = recipes.by_column, iter(out.numbers.T)
    for key, value in keys.items():
        records = records.with_column(key, _column_like(value, numbers, len(ids)))
    return replace(recipes, records=with_unfamiliar(records, unfamiliar)) if keys or unfamiliar else recipes
