"""Numbers as people type them into cells, and text as a spreadsheet must be given it."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.recipes import Floats

Cell = str | float
_BLANK = {"", "-", "--", "–", "—", "n/a", "na", "n.a.", "n.a", "#n/a", "nan", "null", "none", "nil"}
_NUMBER = re.compile(
    r"([$€£¥]?) ?([-+]?(?:[0-9]|[.,][0-9])[0-9.,' ]*?)([eE][-+]?[0-9]+)? ?(%|[$€£¥]|[^\W\d][\w/%]{0,11})?"
)
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SIGNS = str.maketrans({"−": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_SIGNS |= str.maketrans(dict(zip("０１２３４５６７８９．，－", "0123456789.,-")))
_SHAPES = {
    mark: re.compile(rf"[-+]?([0-9]*|[1-9][0-9]{{0,2}}([{group}' ][0-9]{{3}})+)(\{mark}[0-9]*)?")
    for mark, group in ((".", ","), (",", "."))
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def guard(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text


def as_text(cell: Cell) -> str:
    return unguard(cell.strip()) if isinstance(cell, str) else f"{cell:.15g}"


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.strip().casefold() in _BLANK


def _parts(cell: str) -> re.Match[str] | None:
    text = cell.translate(_SIGNS).strip().removeprefix("'")
    return _NUMBER.fullmatch(text) if len(text) < 64 else None


def is_number(cell: Cell, *, bare: bool = False) -> bool:
    """Whether the cell reads as a number under either decimal mark; if `bare`, without a unit."""
    if not isinstance(cell, str):
        return True
    parts = _parts(cell)
    if parts is None or (bare and parts[4]):
        return False
    return any(shape.fullmatch(parts[2]) for shape in _SHAPES.values())


def decimal_mark(cells: Iterable[Cell], separator: str | None, label: str, remedy: str) -> str:
    """The mark that most cells prove. 1,234 proves neither, and if nothing else does, the user must say."""
    votes = dict.fromkeys(_SHAPES, 0)
    doubtful = None
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell) and (parts := _parts(cell)):
            if not _EITHER.fullmatch(parts[2]):
                for mark, shape in _SHAPES.items():
                    votes[mark] += shape.fullmatch(parts[2]) is not None
            elif "," in cell or separator == ";":
                doubtful = doubtful or cell
    if doubtful is not None and votes["."] == votes[","]:
        raise BurgerctlError(
            f"{label}: {quote(doubtful)} could hold a decimal mark or a thousands separator; {remedy}"
        )
    return "," if votes[","] > votes["."] else "."


@dataclass
class Numbers:
    """Reads the cells of columns that share a unit. A second unit is a fault: 1 kg is not 1 g."""

    mark: str
    unit: str | None = None
    _seen: dict[Cell, float] = field(default_factory=dict)

    def column(self, cells: Iterable[Cell]) -> Floats:
        """NaN for a blank cell, and infinity for one that is not a number."""
        if len(self._seen) > 1 << 16:
            self._seen.clear()
        seen, values = self._seen, []
        for cell in cells:
            value = seen.get(cell)
            if value is None:
                value = seen[cell] = self._read(cell)
            values.append(value)
        return np.array(values, float)

    def _read(self, cell: Cell) -> float:
        if not isinstance(cell, str):
            return cell
        if cell.isascii() and cell.replace(self.mark, "", 1).isdigit():
            return float(cell.replace(",", "."))
        if is_blank(cell):
            return math.nan
        parts = _parts(cell)
        if parts is None or not _SHAPES[self.mark].fullmatch(parts[2]):
            return math.inf
        if unit := parts[1] + (parts[4] or ""):
            self.unit = self.unit or unit
            if unit.casefold() != self.unit.casefold():
                return math.inf
        digits = re.sub(rf"[^-+0-9{self.mark}]", "", parts[2]).replace(",", ".")
        return float(digits + (parts[3] or ""))

    def fault(self, cell: Cell) -> str:
        """Why `column` could not read this cell."""
        parts = _parts(cell) if isinstance(cell, str) else None
        if parts and parts[4] and self.unit and parts[4].casefold() != self.unit.casefold():
            return f"is not a number of {self.unit}"
        if parts and is_number(cell) and not _SHAPES[self.mark].fullmatch(parts[2]):
            return f"does not use the decimal mark {self.mark!r} of the other cells"
        return "is not a finite number"
