"""Cells as text: blanks, spreadsheet errors, and escaping text that a spreadsheet would run."""

import re
import unicodedata

Cell = str | float
_BLANK_LABELS = {"", "-", "--", "–", "—", "n/a", "#n/a", "nan", "null"}
_BLANK_NUMBERS = _BLANK_LABELS | {"na", "n.a.", "n.a", "none", "nil"}
_ERROR = re.compile(r"#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!)|Err:\d{3}")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


class ErrorCell(str):
    """A workbook's error cell, or its formula that has no stored result."""

    __slots__ = ()


UNCOMPUTED = ErrorCell("=…")


def spreadsheet_error(cell: Cell) -> str | None:
    """The end of a message about a cell that a spreadsheet failed to compute, or None for any other cell."""
    if cell is UNCOMPUTED:
        return "is a formula with no stored result; open the workbook in a spreadsheet, and save it"
    if isinstance(cell, ErrorCell) or (isinstance(cell, str) and _ERROR.fullmatch(cell.strip())):
        return "is a spreadsheet's error"
    return None


def guard(text: str) -> str:
    """Escape text with a leading apostrophe if a spreadsheet would run it as a formula."""
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def unescape_formula(text: str) -> str:
    """Remove the apostrophe that `guard` adds."""
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text


def as_text(cell: Cell) -> str:
    """The cell as stripped and unescaped text."""
    return unescape_formula(cell.strip()) if isinstance(cell, str) else f"{cell:.15g}"


def is_filled(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def is_blank(cell: Cell) -> bool:
    """Whether a cell that should hold a number is empty, or says that there is none, as `n/a` does."""
    return type(cell) is str and cell.strip().casefold() in _BLANK_NUMBERS


def is_blank_label(cell: Cell) -> bool:
    """Whether a cell that should hold a word is blank.

    Fewer texts count than in `is_blank`, since Na is an element and `none` may be a kind of coating.
    """
    return type(cell) is str and (cell.strip().casefold() in _BLANK_LABELS or cell.strip() == "NA")


def label_key(label: str) -> str:
    """The key under which two spellings of a recipe's label, or of a category, are equal."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".") or label
