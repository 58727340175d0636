"""Telling from a column's header and first cells whether it is an index, a total, units, numbers or text."""

import re
from collections import Counter
from itertools import pairwise

from burgerctl.data.names import fold
from burgerctl.data.records import nearest
from burgerctl.data.records.results import CAVEATS
from burgerctl.formats.tables.cells.numbers import is_amount, is_number
from burgerctl.formats.tables.cells.results import ResultWords, side_of_unstated_limit, split_limit
from burgerctl.formats.tables.cells.text import as_text, is_blank, is_blank_label, spreadsheet_error
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.tables.columns.profile import names_a_food, title_of
from burgerctl.formats.tables.columns.selection import PREFIX
from burgerctl.formats.tables.sheets.sheet import Sheet
from burgerctl.formats.units import known_unit

NAME_HEADERS = ("name", "recipe", "recipe name", "title", "label")
REMARK_KEYS = (*CAVEATS, "reason")
REVIEW_KEYS = "replicates", "chance_best", "chance_feasible", "on_front"
INDEX, GROUPS_ROWS = "an index", "groups the rows"
"""Two reasons why a column of numbers is left out."""
NUMERIC_SETTING = 0.9
"""A setting is a number if this share of its cells are, and otherwise a category."""
INDEX_RUN = 8
"""So many consecutive numbers make an index of any column."""
_INDEX_HEADER = re.compile(r"(.*[ _.-])?(id|idx|uid|uuid)|index|row|row ?id|#|unnamed: ?\d+|level_0")
_MAYBE_INDEX = re.compile(
    r"(.*[ _.-])?(no|nr|num|number|#|code)\.?|sample|mix|batch|run|trial|recipe|name|formula(tion)?"
    r"|entry|exp(eriment)?"
)
_LABEL_HEADER = re.compile(
    r"(.*[ _.-])?(date|lot|ref(erence)?|pages?|notes?|comments?|grade|type|source|name)|"
)
_REMARK_HEADER = re.compile(r"(.*[ _.-])?(date|ref(erence)?|notes?|comments?|remarks?|name)")
_TOTAL_HEADER = re.compile(r"(grand )?(total|sum)( ?[(\[].*)?")
_UNIT_HEADER = re.compile(r"(.*[ _.-])?(units?|uom|einheit|unité|unidad|unità)( of \w+)?[ _.-]?([0-9]*)")


def is_reserved(header: str) -> bool:
    """Whether a column under this header might be taken for something other than an ingredient."""
    keys = (*NAME_HEADERS, *REMARK_KEYS, *REVIEW_KEYS, "step", "noised_by", "origin", "unit", "keep_case")
    if is_number(header) or is_blank(header) or fold(header) in keys or header.startswith(nearest.PREFIX):
        return True
    if (title := parse_title(header)).measured_in or title.names_a_quantity:
        return True
    patterns = (PREFIX, _INDEX_HEADER, _MAYBE_INDEX, _TOTAL_HEADER)
    return any(pattern.fullmatch(fold(header)) for pattern in patterns)


def looks_like_index(sheet: Sheet, column: int) -> bool:
    """Whether a column only numbers the rows, to judge by its header or its values."""
    title = fold(sheet.header[column])
    if _INDEX_HEADER.fullmatch(title):
        return True
    cells = sheet.preview_values(column)
    are_whole = (re.fullmatch(r"[0-9]{1,18}(\.0*)?", as_text(cell)) for cell in cells)
    if len(cells) < len(sheet.preview) or not all(are_whole):
        return False
    if not title or _MAYBE_INDEX.fullmatch(title):
        return True
    if (parsed := title_of(sheet, column)).unit or parsed.measured_in or names_a_food(parsed):
        return False  # Doses and times may run 1, 2, 3 too.
    numbers = [int(as_text(cell).partition(".")[0]) for cell in cells]
    steps = [b - a for a, b in pairwise(numbers)]
    return len(cells) >= (INDEX_RUN if column else 3) and set(steps) == {1}


def index_kind(sheet: Sheet, column: int) -> str:
    """An index whose numbers recur, as those of batches do, groups the rows."""
    cells = sheet.preview_values(column)
    return GROUPS_ROWS if 2 * len(set(cells)) <= len(cells) else INDEX


def names_a_label(title: str) -> bool:
    """Whether a header is that of codes, dates, sources or the like, which may be written as numbers."""
    return bool(_MAYBE_INDEX.fullmatch(fold(title)) or _LABEL_HEADER.fullmatch(fold(title)))


def looks_like_label(sheet: Sheet, column: int) -> bool:
    """Whether the header is that of notes, dates or names."""
    return _REMARK_HEADER.fullmatch(fold(sheet.header[column])) is not None


def numeric_share(sheet: Sheet, column: int, words: ResultWords) -> float:
    """The share of numbers among a setting's cells."""
    cells = (cell for cell in sheet.preview_cells(column) if not is_blank_label(cell))
    counts = Counter(cell for cell in cells if not (spreadsheet_error(cell) or words.is_missing(cell)))
    numbers = sum(count for cell, count in counts.items() if not is_blank(cell) and is_amount(cell))
    return numbers / counts.total() if counts else 1.0


def looks_like_total(sheet: Sheet, column: int) -> bool:
    return _TOTAL_HEADER.fullmatch(fold(sheet.header[column])) is not None


def is_numeric(sheet: Sheet, column: int, words: ResultWords = ResultWords()) -> bool:
    """Whether at least half of a column's first cells are numbers or limits. Failures do not count.

    Under a header such as `batch` or `date`, 1-2 is a label and not a range.
    """
    parses = is_number if names_a_label(sheet.header[column]) else is_amount
    first_cells = sheet.preview_values(column)[:500]
    cells = [cell for cell in first_cells if not (spreadsheet_error(cell) or words.is_missing(cell))]
    others = [split_limit(cell)[0] for cell in cells if not words.is_failure(cell)]
    others = [0.0 if side_of_unstated_limit(cell) else cell for cell in others]
    is_only_failures = len(cells) > len(others) == 0
    return 2 * sum(map(parses, others)) >= len(others) and not is_only_failures


def is_result(sheet: Sheet, column: int, words: ResultWords) -> bool:
    """Whether a column can be read as a result without --grades: as numbers, failures, or pass and fail."""
    cells = sheet.preview_values(column)
    return (
        is_numeric(sheet, column, words) or words.is_pass_or_fail(cells) or all(map(words.is_failure, cells))
    )


def unit_number(sheet: Sheet, column: int) -> str | None:
    """The number in the header of a column of units, which may be empty. None for any other column."""
    match = _UNIT_HEADER.fullmatch(fold(sheet.header[column]))
    cells = sheet.preview_values(column)[:500]
    return match[4] if match and 2 * sum(map(is_number, cells)) < len(cells) else None


def holds_units(sheet: Sheet, column: int) -> bool:
    """Whether most of a column's first cells are known units."""
    cells = sheet.preview_values(column)[:500]
    return 2 * sum(known_unit(as_text(cell)) is not None for cell in cells) > len(cells)
