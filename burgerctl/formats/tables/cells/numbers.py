"""Parsing numbers as people type them into cells: 1,200.5, 17-19, <0.01, tr, Bal., 1 1/2 oz."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from enum import StrEnum
from itertools import filterfalse
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats, Ints
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank, spreadsheet_error
from burgerctl.formats.tables.cells.titles import measurement_unit
from burgerctl.formats.units import Unit, factor, known_unit, unit_named


class Interpretation(StrEnum):
    """A reading that goes beyond what a cell literally says, and is therefore reported to the user."""

    range = "a range, read as its middle"
    spread = "a value with ±, read as the value"
    limit = "below a limit, read as half of it"
    about = "approximate, read as it stands"
    trace = "a trace or not detected, read as absent"
    missing = "marked as --missing"
    balance = "the balance, read as what the others leave"
    words = "words after the unit, left out"


class ParsedNumber(NamedTuple):
    """A cell's value, its unit and how it was interpreted. `value` is NaN if the cell gives none."""

    value: float
    unit: Unit | None = None
    interpretation: Interpretation | None = None


_DIGITS = r"(?:[0-9]|[.,][0-9])[0-9.,' ]*?"
_WORD = r"%|[$€£¥]|[^\W\d][\w/%]{0,11}"
_NUMBER = re.compile(rf"([$€£¥]?) ?([-+]?{_DIGITS})([eE][-+]?[0-9]+)? ?({_WORD})?")
_QUANTITY = re.compile(r"([-+]?(?:[0-9]|[.,][0-9])(?:[0-9.,']| (?=[0-9]{3}))*)([eE][-+]?[0-9]+)? ?(.*)")
_FRACTION = re.compile(r"(?:([0-9]{1,4})[ -])?([0-9]{1,2})/(2|3|4|5|6|8|10|16|32)(?![0-9/.,]) ?(.*)")
_VULGAR_FRACTION = re.compile(r" ?([¼-¾⅐-⅞])")
_POWER = re.compile(r" ?[x×*·] ?10\^?([-+⁻]?[0-9⁰¹²³⁴-⁹]+)")
_TO_ASCII = str.maketrans({"−": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " ", "⁄": "/"})
_TO_ASCII |= str.maketrans(dict(zip("０１２３４５６７８９．，－＜～", "0123456789.,-<~")))
_DIGITS_BY_DECIMAL_MARK = {
    decimal: re.compile(rf"[-+]?([0-9]*|[1-9][0-9]{{0,2}}([{group}' ][0-9]{{3}})+)(\{decimal}[0-9]*)?")
    for decimal, group in ((".", ","), (",", "."))
}
_BALANCE = re.compile(r"(bal(ance)?|rem(ainder)?|rest|base|q\.? ?s|to 100|ad 100)\.?( ?%)?")
_TRACE = re.compile(r"(tr|traces?|n\.? ?d|n/d|b\.?d\.?l?|not detected|< ?(lod|loq|dl))\.?")
_LIMIT = re.compile(r"(?:<=?|[≤≦⩽]|max\.?) ?(.+)|(.+?) ?max\.?", re.IGNORECASE)
_ABOUT = re.compile(r"(?:[~≈∼]|ca\.?|approx\.?|about) ?(.+)", re.IGNORECASE)
_SPREAD = re.compile(r"(.+?) ?(?:±|\+/-|\+-) ?(.+)")
_DASH = re.compile(r"(?<=[^eE ]) ?(?:[-–—~]|\.\.\.?|to(?= )) ?")
_UNAMBIGUOUS_DECIMAL = re.compile(r"[0-9]+([.,])(?:[0-9]{1,2}|[0-9]{4,})")
_UNRECORDED = frozenset(("n/a", "N/A", "#N/A", "na", "NA", "n.a.", "N.A.", "nan", "NaN", "null", "NULL"))
_MAX_CHARACTERS = 64


def _normalise(cell: str) -> str:
    """The cell with its typographic signs, fractions and powers of ten rewritten in ASCII."""
    text = _VULGAR_FRACTION.sub(lambda match: " " + unicodedata.normalize("NFKC", match[1]), cell)
    text = text.translate(_TO_ASCII).strip().removeprefix("'")
    if "^" in text or not text.isascii():
        text = _POWER.sub(lambda match: "e" + unicodedata.normalize("NFKC", match[1]).replace("−", "-"), text)
    return text


def _parse_digits(digits: str, exponent: str | None, decimal: str) -> float | None:
    if not _DIGITS_BY_DECIMAL_MARK[decimal].fullmatch(digits):
        return None
    return float(re.sub(rf"[^-+0-9{decimal}]", "", digits).replace(",", ".") + (exponent or ""))


def _with_unit(value: float, suffix: str, decimal: str) -> ParsedNumber | None:
    """Attach the text that follows a number as its unit, or return None if the text cannot be one."""
    if not suffix or (unit := known_unit(suffix)):
        return ParsedNumber(value, unit if suffix else None)
    if re.fullmatch(_WORD, suffix) or measurement_unit(suffix):
        return ParsedNumber(value, Unit(suffix))
    words = suffix.replace(",", " ").split()
    for count in (2, 1):
        after = " ".join(words[count:])
        if not after or (unit := known_unit(" ".join(words[:count]))) is None:
            continue
        if after[0].isdigit():  # A smaller unit follows, as in `1 lb 2 oz`.
            smaller = _parse_single(after, decimal)
            ratio = factor(smaller.unit, unit) if smaller and smaller.unit else None
            if smaller and ratio and ratio < 1:
                return ParsedNumber(value + smaller.value * ratio, unit, smaller.interpretation)
            return None
        if not re.search(r"[0-9/]|\b(per|each|min|max)\b", after):
            return ParsedNumber(value, unit, Interpretation.words)
    return None


def _parse_single(text: str, decimal: str) -> ParsedNumber | None:
    """Parse one number or fraction, with an optional unit."""
    if (fraction := _FRACTION.fullmatch(text)) and 0 < int(fraction[2]) < int(fraction[3]):
        mixed_number = int(fraction[1] or 0) + int(fraction[2]) / int(fraction[3])
        return _with_unit(mixed_number, fraction[4], decimal)
    if match := _NUMBER.fullmatch(text):
        value = _parse_digits(match[2], match[3], decimal)
        word = match[1] + (match[4] or "")
        return None if value is None else ParsedNumber(value, unit_named(word) if word else None)
    if match := _QUANTITY.fullmatch(text):
        value = _parse_digits(match[1], match[2], decimal)
        return None if value is None else _with_unit(value, match[3], decimal)
    return None


def _parse_pair(first: str, second: str, decimal: str) -> tuple[float, float, Unit | None] | None:
    """Parse the two numbers of a range or a spread, and the unit that they share."""
    left, right = _parse_single(first, decimal), _parse_single(second, decimal)
    if left is None or right is None or (left.unit and right.unit and left.unit != right.unit):
        return None
    return left.value, right.value, left.unit or right.unit


def read_cell(cell: Cell, decimal: str) -> ParsedNumber | None:
    """Parse a cell with the given decimal mark, or return None if it is not a number."""
    if not isinstance(cell, str):
        return ParsedNumber(cell)
    if is_blank(cell):
        return ParsedNumber(math.nan)
    if len(cell.strip()) >= _MAX_CHARACTERS or spreadsheet_error(cell):
        return None
    text = _normalise(cell)
    if _BALANCE.fullmatch(text.casefold()):
        return ParsedNumber(math.nan, None, Interpretation.balance)
    if _TRACE.fullmatch(text.casefold()):
        return ParsedNumber(math.nan, None, Interpretation.trace)
    if (match := _LIMIT.fullmatch(text)) and (limit := _parse_single(match[1] or match[2], decimal)):
        return ParsedNumber(limit.value / 2, limit.unit, Interpretation.limit) if limit.value > 0 else None
    if (match := _ABOUT.fullmatch(text)) and (about := _parse_single(match[1], decimal)):
        return about._replace(interpretation=Interpretation.about)
    if plain := _parse_single(text, decimal):
        return plain
    if (match := _SPREAD.fullmatch(text)) and (pair := _parse_pair(match[1], match[2], decimal)):
        # In 20 ± 5% the percent sign may belong to either number, so it is not taken as a unit.
        unit = None if "%" in match[2] and "%" not in match[1] else pair[2]
        return ParsedNumber(pair[0], unit, Interpretation.spread)
    for dash in _DASH.finditer(text):
        if (pair := _parse_pair(text[: dash.start()], text[dash.end() :], decimal)) and pair[0] <= pair[1]:
            return ParsedNumber(float(f"{(pair[0] + pair[1]) / 2:.12g}"), pair[2], Interpretation.range)
    return None


def is_number(cell: Cell, *, bare: bool = False) -> bool:
    """Whether the cell is one plain number under either decimal mark. With `bare`, it may have no unit."""
    if not isinstance(cell, str):
        return True
    match = _NUMBER.fullmatch(_normalise(cell)) if len(cell.strip()) < _MAX_CHARACTERS else None
    if match is None or (bare and match[4]):
        return False
    return any(pattern.fullmatch(match[2]) for pattern in _DIGITS_BY_DECIMAL_MARK.values())


def is_amount(cell: Cell) -> bool:
    """Whether `read_cell` can parse the cell under either decimal mark."""
    return any(read_cell(cell, decimal) for decimal in _DIGITS_BY_DECIMAL_MARK)


def detect_decimal_mark(cells: Iterable[Cell], separator: str | None, label: str, remedy: str) -> str:
    """Detect the decimal mark by a vote among the cells that only one mark can parse.

    A cell such as 1,234 fits both. If the other cells do not decide, the error ends in `remedy`.
    """
    votes = dict.fromkeys(_DIGITS_BY_DECIMAL_MARK, 0)
    ambiguous = None
    for cell, count in Counter(cells).items():
        if not isinstance(cell, str) or ("," not in cell and "." not in cell):
            continue
        if match := _UNAMBIGUOUS_DECIMAL.fullmatch(cell):
            votes[match[1]] += count
            continue
        by_mark = {
            decimal: parsed for decimal in _DIGITS_BY_DECIMAL_MARK if (parsed := read_cell(cell, decimal))
        }
        if len(by_mark) == 1:
            votes[next(iter(by_mark))] += count
        elif by_mark and abs(by_mark["."].value - by_mark[","].value) > 0:
            ambiguous = ambiguous or (cell if "," in cell or separator == ";" else None)
    if ambiguous is not None and votes["."] == votes[","]:
        raise BurgerctlError(
            f"{label}: {quote(ambiguous)} could hold a decimal mark or a thousands separator; {remedy}"
        )
    return "," if votes[","] > votes["."] else "."


Tag = tuple[Unit | None, Interpretation | None]
"""What a cell says besides its value."""


class NumberParser:
    """Parses whole columns of numbers, and caches the result for each distinct cell."""

    def __init__(self, decimal: str, missing: Sequence[str] = ()) -> None:
        self.decimal = decimal
        self._missing = {fold(text) for text in missing}
        parsed_markers = (
            read_cell(text, ".") or read_cell(text, ",") for text in missing if is_number(text, bare=True)
        )
        self._missing_values = {parsed.value for parsed in parsed_markers if parsed}
        self._cached_values: dict[Cell, float] = {}
        self._cached_tags: dict[Cell, Tag] = {}

    def column(self, cells: Sequence[Cell]) -> tuple[Floats, dict[Tag, Ints]]:
        """Parse cells into values, and group the positions of those that have a unit or an interpretation.

        A cell without a value gives NaN, and one that is not a number gives infinity.
        """
        if len(self._cached_values) > 1 << 16:
            self._cached_values.clear()
            self._cached_tags.clear()
        for cell in filterfalse(self._cached_values.__contains__, cells):
            self._cached_values[cell] = self._parse_cell(cell)
        values = np.fromiter(map(self._cached_values.__getitem__, cells), float, len(cells))
        groups = defaultdict(list)
        if self._cached_tags and not self._cached_tags.keys().isdisjoint(cells):
            for position, cell in enumerate(cells):
                if tag := self._cached_tags.get(cell):
                    groups[tag].append(position)
        return values, {tag: np.array(positions) for tag, positions in groups.items()}

    def is_missing(self, cell: Cell) -> bool:
        """Whether the cell is one of the texts of --missing."""
        return bool(self._missing) and fold(as_text(cell)) in self._missing

    def is_unrecorded(self, cell: Cell) -> bool:
        """Whether a cell may say that its value is not known, whereas a dash says that there is none."""
        return cell in _UNRECORDED or self.is_missing(cell)

    def _parse_cell(self, cell: Cell) -> float:
        if not self._missing:
            if not isinstance(cell, str):
                return cell
            if cell.isascii() and cell.replace(self.decimal, "", 1).isdigit():
                return float(cell.replace(",", "."))
        parsed = read_cell(cell, self.decimal)
        if self.is_missing(cell) or (
            parsed and not parsed.interpretation and parsed.value in self._missing_values
        ):
            parsed = ParsedNumber(math.nan, None, Interpretation.missing)
        if parsed is None:
            return math.inf
        if parsed.unit or parsed.interpretation:
            self._cached_tags[cell] = parsed.unit, parsed.interpretation
        return parsed.value

    def explain_failure(self, cell: Cell) -> str:
        """The end of a message that says why `column` could not parse this cell."""
        if problem := spreadsheet_error(cell):
            return problem
        if read_cell(cell, self.decimal) is None and is_amount(cell):
            return f"does not use the decimal mark {self.decimal!r} of the other cells"
        if isinstance(cell, str) and re.match(r"\s*[>≥]", cell):
            return (
                "has no upper end, so no middle; write a number, or name it with --missing, "
                "or its column with --property if it is a result"
            )
        return "is not a finite number"
