"""Writing samples as JSONL on the device that holds them, so that the host only passes the bytes on.

A line is a run of pieces of text: four digits of an id, a name, a number. The host's encoder writes each
different piece once, so the bytes are those of `jsonl_out`.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import msgspec

from burgerctl.data.arrays import to_host
from burgerctl.data.names import keeps_case
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.data.settings import SettingRange
from burgerctl.formats.records.jsonl_out import PER_DECADE, Bytes, TextBuffer, number_table, number_texts

_encode = msgspec.json.encode
_ID_GROUP = 10_000
_NOTHING = 0
"""The number of the empty piece."""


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
