"""What each column of a table is taken for: by the user's flags first, then by its header and cells."""

import logging
import re
from dataclasses import dataclass, field
from itertools import pairwise

from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.names import fold, suggest, tidy
from burgerctl.formats.tables.cells import as_text, is_blank, is_number, unguard
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets import Sheet

log = logging.getLogger(__name__)

PREFIX = re.compile(r"(property|ingredient) ?: ?(.+)", re.IGNORECASE)
_NAME_HEADERS = ("name", "recipe", "recipe name", "title", "label")
_INDEX_HEADER = re.compile(r"(.*[ _.-])?(id|idx|uid|uuid)|index|row|row ?id|#|unnamed: ?\d+|level_0")
_MAYBE_INDEX = re.compile(r"(.*[ _.-])?(no|nr|num|number|#|code)\.?|sample|mix|batch|run|trial|recipe|name")
_TOTAL_HEADER = re.compile(r"(grand )?(total|sum)( ?[(\[].*)?")


def is_reserved(header: str) -> bool:
    """Whether a column under this header might be taken for something other than an ingredient."""
    patterns = (PREFIX, _INDEX_HEADER, _MAYBE_INDEX, _TOTAL_HEADER)
    if is_number(header) or is_blank(header) or fold(header) in (*_NAME_HEADERS, "step"):
        return True
    return any(pattern.fullmatch(fold(header)) for pattern in patterns)


@dataclass
class Columns:
    ingredients: dict[int, str] = field(default_factory=dict)
    properties: dict[int, str] = field(default_factory=dict)
    keys: dict[str, int] = field(default_factory=dict)
    """The columns of `id`, `name` and `step`."""
    formula: int | None = None
    long: tuple[int, ...] = ()
    left_out: dict[int, str] = field(default_factory=dict)


def find_column(given: str, header: list[str]) -> int:
    key = fold(given)
    titles = [fold(title) for title in header]
    bare = [match[2] if (match := PREFIX.fullmatch(title)) else title for title in titles]
    if key.isdecimal() and key not in titles and len(key) < 9:
        if not 1 <= int(key) <= len(header):
            raise UsageError(f"there is no column {key}: columns are numbered from 1 to {len(header)}")
        return int(key) - 1
    exact = [i for i, names in enumerate(zip(titles, bare)) if key in names]
    matches = exact or [i for i in range(len(header)) if titles[i].startswith(key) or bare[i].startswith(key)]
    if not matches or not key:
        raise UsageError(f"unknown column {quote(given)}; {suggest(given, header)}")
    if len(matches) > 1:
        options = listing([f"{i + 1} ({quote(header[i])})" for i in matches], 4)
        raise UsageError(
            f"{quote(given)} could mean column {options}; give more of the header, or its number"
        )
    return matches[0]


def _column_and_name(given: str, header: list[str]) -> tuple[int, str | None]:
    column, equals, name = given.rpartition("=")
    if not equals or any(fold(title).startswith(fold(given)) for title in header):
        return find_column(given, header), None
    if not tidy(name):
        raise UsageError(f"{quote(given)} gives no name after its =")
    return find_column(column, header), tidy(name)


def _plain_name(title: str) -> str:
    return unguard(match[2]) if (match := PREFIX.fullmatch(title)) else title


def assign(sheet: Sheet, layout: Layout) -> Columns:
    columns, header = Columns(), sheet.header
    claimed: dict[int, str] = {}

    def claim(column: int, flag: str) -> int:
        if column in claimed:
            raise UsageError(f"column {quote(header[column])} is named by both {claimed[column]} and {flag}")
        claimed[column] = flag
        return column

    if layout.long is not None and layout.formula is not None:
        raise UsageError("--long and --formula are different shapes; give one")
    if layout.long is not None:
        if len(parts := layout.long.split(",")) != 3:
            raise UsageError("--long takes three columns: RECIPE,INGREDIENT,AMOUNT")
        columns.long = tuple(claim(find_column(part, header), "--long") for part in parts)
    if layout.formula is not None:
        columns.formula = claim(find_column(layout.formula, header), "--formula")
    wide = not claimed
    for given in layout.ignore:
        columns.left_out[claim(find_column(given, header), "--ignore")] = "ignored"
    for given in layout.properties:
        column, name = _column_and_name(given, header)
        columns.properties[claim(column, "--property")] = name or _plain_name(header[column])
    for given in layout.rename:
        column, name = _column_and_name(given, header)
        if name is None or not wide:
            raise UsageError("--rename takes COLUMN=NAME, and names an ingredient of a wide table")
        columns.ingredients[claim(column, "--rename")] = name
    if layout.name is not None:
        columns.keys["name"] = find_column(layout.name, header)
        claimed.setdefault(columns.keys["name"], "--name")
    for column in range(len(header)):
        if column in claimed:
            continue
        if wide:
            _guess(sheet, column, columns)
        elif header[column] or sheet.previewed(column):
            columns.left_out[column] = "not asked for"
    columns.ingredients = dict(sorted(columns.ingredients.items()))
    _check(sheet, columns, wide)
    return columns


def looks_like_index(sheet: Sheet, column: int) -> bool:
    title, cells = fold(sheet.header[column]), [as_text(cell) for cell in sheet.previewed(column)]
    if _INDEX_HEADER.fullmatch(title):
        return True
    if len(cells) < len(sheet.preview) or not all(re.fullmatch(r"[0-9]{1,18}(\.0*)?", c) for c in cells):
        return False
    if not title or _MAYBE_INDEX.fullmatch(title):
        return True
    numbers = [int(cell.partition(".")[0]) for cell in cells]
    strides = [b - a for a, b in pairwise(numbers)]
    if column == 0:  # also an index that was filtered or sorted, but not a dose series such as 10, 20, 30
        running = len(cells) >= 3 and set(strides) == {1}
        dense = len(set(numbers)) == len(numbers) >= 20 and max(numbers) - min(numbers) < 2 * len(numbers)
        return running or dense
    return len(cells) >= 8 and set(strides) == {1}


def is_numeric(sheet: Sheet, column: int) -> bool:
    cells = sheet.previewed(column)[:500]
    return 2 * sum(map(is_number, cells)) >= len(cells)


def _guess(sheet: Sheet, column: int, columns: Columns) -> None:
    title = sheet.header[column]
    key, prefix = fold(title), PREFIX.fullmatch(title)
    if prefix and is_numeric(sheet, column):
        target = columns.properties if prefix[1].lower() == "property" else columns.ingredients
        target[column] = _plain_name(title)
    elif key in ("id", "step") and key not in columns.keys:
        columns.keys[key] = column
    elif key in _NAME_HEADERS and "name" not in columns.keys:
        columns.keys["name"] = column
    elif not title and not sheet.previewed(column):
        pass  # a margin; `read_table` reports any value that turns up in it
    elif looks_like_index(sheet, column):
        columns.left_out[column] = "an index"
    elif _TOTAL_HEADER.fullmatch(key):
        columns.left_out[column] = "a total"
    elif not is_numeric(sheet, column):
        columns.left_out[column] = "text"
    elif not title:
        raise BurgerctlError(
            f"{sheet.label}: column {column + 1} has numbers but no header; use `burgerctl convert` with "
            f"--rename {column + 1}=NAME or --ignore {column + 1}"
        )
    else:
        columns.ingredients[column] = title


def _check(sheet: Sheet, columns: Columns, wide: bool) -> None:
    if wide and not columns.ingredients:
        raise BurgerctlError(
            f"{sheet.label} is neither records nor a table with columns of amounts; for another shape use "
            "`burgerctl convert` with --long or --formula"
        )
    for named in (columns.ingredients, columns.properties):
        seen: dict[str, int] = {}
        for column, name in named.items():
            if seen.setdefault(fold(name), column) != column:
                raise BurgerctlError(
                    f"{sheet.label}: columns {seen[fold(name)] + 1} and {column + 1} are both {quote(name)}; "
                    "use `burgerctl convert` with --rename or --ignore and a column's number"
                )


def announce(sheet: Sheet, columns: Columns, ingredients: list[str]) -> None:
    def title(column: int) -> str:
        return sheet.header[column] or f"column {column + 1}"

    log.info("%s: %d ingredients: %s", sheet.label, len(ingredients), listing(ingredients, 40))
    log.info("%s: properties: %s", sheet.label, listing(list(columns.properties.values()), 40) or "none")
    for key, column in columns.keys.items():
        log.info("%s: each recipe's %s is from %s", sheet.label, key, quote(title(column)))
    if columns.left_out:
        reasons = [f"{title(column)} ({why})" for column, why in sorted(columns.left_out.items())]
        guessed = set(columns.left_out.values()) - {"ignored", "not asked for"}
        hint = "; `convert --rename COLUMN=NAME` makes one an ingredient" if guessed else ""
        level = logging.WARNING if guessed else logging.INFO
        log.log(level, "%s: left out: %s%s", sheet.label, listing(reasons, 40), hint)
