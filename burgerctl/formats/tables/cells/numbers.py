"""Numbers as people type them into cells: 1,200.5, 17-19, <0.01, tr, Bal., 1 1/2 oz."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import StrEnum
from itertools import filterfalse
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats, Ints
from burgerctl.formats.tables.cells.text import Cell, as_text, breakage, is_blank
from burgerctl.formats.tables.cells.titles import measurement_unit
from burgerctl.formats.tables.cells.units import Unit, factor, known_unit, unit_named


class Interpretation(StrEnum):
    """A reading that goes beyond what the cell says, and is therefore counted."""

    range = "a range, read as its middle"
    spread = "a value with ±, read as the value"
    limit = "below a limit, read as half of it"
    about = "approximate, read as it stands"
    trace = "a trace or not detected, read as absent"
    missing = "marked as --missing"
    balance = "the balance, read as what the others leave"
    words = "words after the unit, left out"


class ParsedNumber(NamedTuple):
    """`value` is NaN where the cell gives none."""

    value: float
    unit: Unit | None = None
    how: Interpretation | None = None


_DIGITS = r"(?:[0-9]|[.,][0-9])[0-9.,' ]*?"
_WORD = r"%|[$€£¥]|[^\W\d][\w/%]{0,11}"
_NUMBER = re.compile(rf"([$€£¥]?) ?([-+]?{_DIGITS})([eE][-+]?[0-9]+)? ?({_WORD})?")
_QUANTITY = re.compile(r"([-+]?(?:[0-9]|[.,][0-9])(?:[0-9.,']| (?=[0-9]{3}))*)([eE][-+]?[0-9]+)? ?(.*)")
_FRACTION = re.compile(r"(?:([0-9]{1,4})[ -])?([0-9]{1,2})/(2|3|4|5|6|8|10|16|32)(?![0-9/.,]) ?(.*)")
_VULGAR = re.compile(r" ?([¼-¾⅐-⅞])")
_POWER = re.compile(r" ?[x×*·] ?10\^?([-+⁻]?[0-9⁰¹²³⁴-⁹]+)")
_SIGNS = str.maketrans({"−": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " ", "⁄": "/"})
_SIGNS |= str.maketrans(dict(zip("０１２３４５６７８９．，－＜～", "0123456789.,-<~")))
_SHAPES = {
    mark: re.compile(rf"[-+]?([0-9]*|[1-9][0-9]{{0,2}}([{group}' ][0-9]{{3}})+)(\{mark}[0-9]*)?")
    for mark, group in ((".", ","), (",", "."))
}
_BALANCE = re.compile(r"(bal(ance)?|rem(ainder)?|rest|base|q\.? ?s|to 100|ad 100)\.?( ?%)?")
_TRACE = re.compile(r"(tr|traces?|n\.? ?d|n/d|b\.?d\.?l?|not detected|< ?(lod|loq|dl))\.?")
_LIMIT = re.compile(r"(?:<=?|[≤≦⩽]|max\.?) ?(.+)|(.+?) ?max\.?", re.IGNORECASE)
_ABOUT = re.compile(r"(?:[~≈∼]|ca\.?|approx\.?|about) ?(.+)", re.IGNORECASE)
_SPREAD = re.compile(r"(.+?) ?(?:±|\+/-|\+-) ?(.+)")
_DASH = re.compile(r"(?<=[^eE ]) ?(?:[-–—~]|\.\.\.?|to(?= )) ?")
_PROVING = re.compile(r"[0-9]+([.,])(?:[0-9]{1,2}|[0-9]{4,})")
_LONGEST = 64


def _normal(cell: str) -> str:
    text = _VULGAR.sub(lambda m: " " + unicodedata.normalize("NFKC", m[1]), cell)
    text = text.translate(_SIGNS).strip().removeprefix("'")
    if "^" in text or not text.isascii():
        text = _POWER.sub(lambda m: "e" + unicodedata.normalize("NFKC", m[1]).replace("−", "-"), text)
    return text


def _value(digits: str, exponent: str | None, mark: str) -> float | None:
    if not _SHAPES[mark].fullmatch(digits):
        return None
    return float(re.sub(rf"[^-+0-9{mark}]", "", digits).replace(",", ".") + (exponent or ""))


def _with_unit(value: float, rest: str, mark: str) -> ParsedNumber | None:
    if not rest or (unit := known_unit(rest)):
        return ParsedNumber(value, unit if rest else None)
    if re.fullmatch(_WORD, rest) or measurement_unit(rest):
        return ParsedNumber(value, Unit(rest))
    words = rest.replace(",", " ").split()
    for count in (2, 1):
        after = " ".join(words[count:])
        if not after or (unit := known_unit(" ".join(words[:count]))) is None:
            continue
        if after[0].isdigit():  # 1 lb 2 oz
            more = _single(after, mark)
            ratio = factor(more.unit, unit) if more and more.unit else None
            return (
                ParsedNumber(value + more.value * ratio, unit, more.how)
                if more and ratio and ratio < 1
                else None
            )
        if not re.search(r"[0-9/]|\b(per|each|min|max)\b", after):
            return ParsedNumber(value, unit, Interpretation.words)
    return None


def _single(text: str, mark: str) -> ParsedNumber | None:
    """One number, and perhaps its unit."""
    if (fraction := _FRACTION.fullmatch(text)) and 0 < int(fraction[2]) < int(fraction[3]):
        return _with_unit(int(fraction[1] or 0) + int(fraction[2]) / int(fraction[3]), fraction[4], mark)
    if parts := _NUMBER.fullmatch(text):
        value, word = _value(parts[2], parts[3], mark), parts[1] + (parts[4] or "")
        return None if value is None else ParsedNumber(value, unit_named(word) if word else None)
    if (parts := _QUANTITY.fullmatch(text)) and (value := _value(parts[1], parts[2], mark)) is not None:
        return _with_unit(value, parts[3], mark)
    return None


def _two(first: str, second: str, mark: str) -> tuple[float, float, Unit | None] | None:
    a, b = _single(first, mark), _single(second, mark)
    if a is None or b is None or (a.unit and b.unit and a.unit != b.unit):
        return None
    return a.value, b.value, a.unit or b.unit


def read_cell(cell: Cell, mark: str) -> ParsedNumber | None:
    """None for a cell that is no number."""
    if not isinstance(cell, str):
        return ParsedNumber(cell)
    if is_blank(cell):
        return ParsedNumber(math.nan)
    if len(cell.strip()) >= _LONGEST or breakage(cell):
        return None
    text = _normal(cell)
    for pattern, how in ((_BALANCE, Interpretation.balance), (_TRACE, Interpretation.trace)):
        if pattern.fullmatch(text.casefold()):
            return ParsedNumber(math.nan, None, how)
    for pattern, share, how in ((_LIMIT, 0.5, Interpretation.limit), (_ABOUT, 1, Interpretation.about)):
        if (parts := pattern.fullmatch(text)) and (inner := _single(parts[1] or parts[2], mark)):
            return (
                ParsedNumber(share * inner.value, inner.unit, how) if inner.value > 0 or share == 1 else None
            )
    if plain := _single(text, mark):
        return plain
    if (parts := _SPREAD.fullmatch(text)) and (pair := _two(parts[1], parts[2], mark)):
        # In 20 ± 5% the sign may belong to either number, so it names no unit.
        return ParsedNumber(
            pair[0], None if "%" in parts[2] and "%" not in parts[1] else pair[2], Interpretation.spread
        )
    for dash in _DASH.finditer(text):
        if (pair := _two(text[: dash.start()], text[dash.end() :], mark)) and pair[0] <= pair[1]:
            return ParsedNumber(float(f"{(pair[0] + pair[1]) / 2:.12g}"), pair[2], Interpretation.range)
    return None


def is_number(cell: Cell, *, bare: bool = False) -> bool:
    """Whether the cell is one plain number under either decimal mark; if `bare`, without a unit."""
    if not isinstance(cell, str):
        return True
    parts = _NUMBER.fullmatch(_normal(cell)) if len(cell.strip()) < _LONGEST else None
    if parts is None or (bare and parts[4]):
        return False
    return any(shape.fullmatch(parts[2]) for shape in _SHAPES.values())


def is_amount(cell: Cell) -> bool:
    """Whether `read_cell` can read it under either decimal mark."""
    return any(read_cell(cell, mark) for mark in _SHAPES)


def decimal_mark(cells: Iterable[Cell], separator: str | None, label: str, remedy: str) -> str:
    """The mark that most cells prove. 1,234 proves neither, and if nothing else does, the user must say."""
    votes = dict.fromkeys(_SHAPES, 0)
    doubtful = None
    for cell, count in Counter(cells).items():
        if not isinstance(cell, str) or ("," not in cell and "." not in cell):
            continue
        if plain := _PROVING.fullmatch(cell):
            votes[plain[1]] += count
            continue
        found = {mark: reading for mark in _SHAPES if (reading := read_cell(cell, mark))}
        if len(found) == 1:
            votes[next(iter(found))] += count
        elif found and abs(found["."].value - found[","].value) > 0:
            doubtful = doubtful or (cell if "," in cell or separator == ";" else None)
    if doubtful is not None and votes["."] == votes[","]:
        raise BurgerctlError(
            f"{label}: {quote(doubtful)} could hold a decimal mark or a thousands separator; {remedy}"
        )
    return "," if votes[","] > votes["."] else "."


class NumberParser:
    """Reads whole columns. What a cell says besides its value is a number into `tags`; 0 for nothing."""

    def __init__(self, mark: str, missing: Sequence[str] = ()) -> None:
        self.mark = mark
        self.tags: list[tuple[Unit | None, Interpretation | None]] = [(None, None)]
        self._numbering = {self.tags[0]: 0}
        self._missing = {fold(text) for text in missing}
        readings = (
            read_cell(text, ".") or read_cell(text, ",") for text in missing if is_number(text, bare=True)
        )
        self._missing_values = {reading.value for reading in readings if reading}
        self._values: dict[Cell, float] = {}
        self._tagged: dict[Cell, int] = {}

    def column(self, cells: Sequence[Cell]) -> tuple[Floats, Ints | None]:
        """NaN for a cell without a value, and infinity for one that is no number. And the tags, if any."""
        if len(self._values) > 1 << 16:
            self._values.clear()
            self._tagged.clear()
        for cell in filterfalse(self._values.__contains__, cells):
            self._values[cell] = self._read(cell)
        values = np.fromiter(map(self._values.__getitem__, cells), float, len(cells))
        if not self._tagged or self._tagged.keys().isdisjoint(cells):
            return values, None
        return values, np.array([self._tagged.get(cell, 0) for cell in cells])

    def is_missing(self, cell: Cell) -> bool:
        return bool(self._missing) and fold(as_text(cell)) in self._missing

    def _read(self, cell: Cell) -> float:
        if not self._missing:
            if not isinstance(cell, str):
                return cell
            if cell.isascii() and cell.replace(self.mark, "", 1).isdigit():
                return float(cell.replace(",", "."))
        reading = read_cell(cell, self.mark)
        if self.is_missing(cell) or (reading and not reading.how and reading.value in self._missing_values):
            reading = ParsedNumber(math.nan, None, Interpretation.missing)
        if reading is None:
            return math.inf
        if (tag := (reading.unit, reading.how)) != (None, None):
            if tag not in self._numbering:
                self._numbering[tag] = len(self.tags)
                self.tags.append(tag)
            self._tagged[cell] = self._numbering[tag]
        return reading.value

    def fault(self, cell: Cell) -> str:
        """Why `column` could not read this cell."""
        if problem := breakage(cell):
            return problem
        if read_cell(cell, self.mark) is None and is_amount(cell):
            return f"does not use the decimal mark {self.mark!r} of the other cells"
        if isinstance(cell, str) and re.match(r"\s*[>≥]", cell):
            return "has no upper end, so no middle; write a number, or name it with --missing"
        return "is not a finite number"
