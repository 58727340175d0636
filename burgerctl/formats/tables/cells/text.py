"""A cell as text: blank, broken, or guarded against a spreadsheet that would run it."""

import re
import unicodedata

Cell = str | float
_NOTHING = {"", "-", "--", "–", "—", "n/a", "#n/a", "nan", "null"}
_BLANK = _NOTHING | {"na", "n.a.", "n.a", "none", "nil"}
_ERROR = re.compile(r"#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!)|Err:\d{3}")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


class ErrorCell(str):
    """A workbook's error cell, or its formula that has no stored result."""

    __slots__ = ()


UNCOMPUTED = ErrorCell("=…")


def breakage(cell: Cell) -> str | None:
    """What is wrong with a cell that a spreadsheet failed to compute."""
    if cell is UNCOMPUTED:
        return "is a formula with no stored result; open the workbook in a spreadsheet, and save it"
    if isinstance(cell, ErrorCell) or (isinstance(cell, str) and _ERROR.fullmatch(cell.strip())):
        return "is a spreadsheet's error"
    return None


def guard(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text


def as_text(cell: Cell) -> str:
    return unguard(cell.strip()) if isinstance(cell, str) else f"{cell:.15g}"


def is_filled(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def is_blank(cell: Cell) -> bool:
    """Where a number is expected."""
    return type(cell) is str and cell.strip().casefold() in _BLANK


def is_nothing(cell: Cell) -> bool:
    """Where a word is expected: Na is an element, and `none` a kind of coating."""
    return type(cell) is str and (cell.strip().casefold() in _NOTHING or cell.strip() == "NA")


def label_key(label: str) -> str:
    """Under it two spellings of a recipe's label, or of a category, are one."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".") or label
