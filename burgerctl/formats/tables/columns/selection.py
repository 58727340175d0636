"""Finding the columns that a flag names: by header, number, start of a header, range or pattern."""

import re
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import NamedTuple

from burgerctl.data.errors import UsageError, listing, quote
from burgerctl.data.names import fold, suggest, tidy
from burgerctl.data.records import nearest
from burgerctl.formats.tables.cells.results import auxiliaries_of
from burgerctl.formats.tables.cells.text import unescape_formula
from burgerctl.formats.tables.cells.titles import find_title, parse_title

PREFIX = re.compile(r"(property|ingredient|setting|block|prediction) ?: ?(.+)", re.IGNORECASE)


class Selection(NamedTuple):
    """The selected columns, and the new name of each, if it has one.

    A selection by a range or a pattern is `broad`, however few columns it matches.
    """

    columns: list[int]
    names: list[str | None]
    broad: bool


def without_prefix(title: str) -> str:
    """A header without a role's prefix such as `property:`."""
    return unescape_formula(match[2]) if (match := PREFIX.fullmatch(title)) else title


def _matches(selector: str, header: list[str]) -> list[int]:
    """The columns that match in the first of these ways: whole header, number, short name, start, word.

    A prediction answers only to its whole header, and a result of the nearest known recipe not to its name.
    """
    key = fold(selector)
    bare = [title if fold(title).startswith("prediction:") else without_prefix(title) for title in header]
    bare = ["" if title.startswith(nearest.PREFIX) else title for title in bare]
    if not key:
        return []
    for normalise in (tidy, fold):
        if exact := [
            i for i, names in enumerate(zip(header, bare)) if normalise(selector) in map(normalise, names)
        ]:
            return exact
        if normalise is tidy and key.isdecimal() and len(key) < 9 and key not in map(fold, header):
            if not 1 <= int(key) <= len(header):
                raise UsageError(f"there is no column {key}: columns are numbered from 1 to {len(header)}")
            return [int(key) - 1]
    by_prefix = [
        i for i, names in enumerate(zip(header, bare)) if any(fold(n).startswith(key) for n in names)
    ]
    for normalise in (tidy, fold):  # The selector C means `C (wt%)`, and not Cr.
        if short := [i for i in by_prefix if normalise(parse_title(bare[i]).short) == normalise(selector)]:
            return short
    if by_prefix:
        return by_prefix
    by_word = find_title(selector, {i: name for i, name in enumerate(bare) if name == without_prefix(name)})
    return [] if by_word is None else [by_word]


def find_column(selector: str, header: list[str]) -> int:
    """The one column that a selector names. An unknown or ambiguous selector is refused."""
    matches = _matches(selector, header)
    if len(matches) > 1:  # `strength` means `strength mean`, and not `strength sd` beside it.
        auxiliaries = auxiliaries_of([header[i] for i in matches], [selector])
        matches = [i for i in matches if header[i] not in auxiliaries] or matches
    if not matches:
        raise UsageError(f"unknown column {quote(selector)}; {suggest(selector, header)}")
    if len(matches) > 1:
        options = listing([f"{i + 1} ({quote(header[i])})" for i in matches], 4)
        raise UsageError(
            f"{quote(selector)} could mean column {options}; give more of the header, or its number"
        )
    return matches[0]


def find_columns(selector: str, header: list[str]) -> tuple[list[int], bool]:
    """The columns that a selector names, and whether it is a range or a pattern."""
    if _matches(selector, header) or not re.search(r"\.\.|[*?\[]", selector):
        return [find_column(selector, header)], False
    if ".." in selector:
        # In `Fe bal...Mo` the first header ends in a dot.
        splits = [
            (selector[: m.start()], selector[m.start() + 2 :]) for m in re.finditer(r"(?=\.\.)", selector)
        ]
        valid_splits = [
            split for split in splits if all(not end.strip() or _matches(end, header) for end in split)
        ]
        start, stop = (valid_splits or splits)[-1]
        first = find_column(start, header) if start.strip() else 0
        last = find_column(stop, header) if stop.strip() else len(header) - 1
        if first > last:
            raise UsageError(f"in the range {quote(selector)}, {quote(stop)} comes before {quote(start)}")
        return list(range(first, last + 1)), True
    # A bracket is more often part of a header, as in `*[MPa]`, than a set of characters.
    for pattern in (fold(selector).replace("[", "[[]"), fold(selector)):
        if matches := [
            i
            for i, title in enumerate(header)
            if title and any(fnmatchcase(fold(name), pattern) for name in (title, without_prefix(title)))
        ]:
            return matches, True
    raise UsageError(f"no column matches {quote(selector)}; {suggest(selector.strip('*?'), header)}")


def select(selector: str, header: list[str]) -> Selection:
    """Parse COLUMNS, COLUMN=NAME, or several columns and as many names with commas between them."""
    columns_text, equals, names_text = selector.rpartition("=")
    if not equals or any(fold(title).startswith(fold(selector)) for title in header):
        columns, broad = find_columns(selector, header)
        return Selection(columns, [None] * len(columns), broad)
    columns, broad = find_columns(columns_text, header)
    names = [tidy(name) for name in (names_text.split(",") if len(columns) > 1 else [names_text])]
    if not all(names):
        raise UsageError(f"{quote(selector)} gives no name after its =")
    if len(names) != len(columns):
        raise UsageError(
            f"{quote(columns_text)} is {len(columns)} columns, so give as many names, with commas between"
        )
    return Selection(columns, list(names), False)


def _by_number(columns: list[int], header: list[str], selector: str) -> dict[tuple[int, ...], int]:
    """Index columns by the numbers that tell their headers apart. Among its like, `cmp_3 (m2)` is 3."""
    header_numbers = [
        [int(digits[:18]) for digits in re.findall("[0-9]+", header[column])] for column in columns
    ]
    if len(set(map(len, header_numbers))) == 1 and len(header_numbers[0]) > 1:
        varying = [len(set(across_headers)) > 1 for across_headers in zip(*header_numbers)]
        header_numbers = [
            [n for n, varies in zip(numbers, varying) if varies] or numbers[:1] for numbers in header_numbers
        ]
    numbered = dict(zip(map(tuple, header_numbers), columns))
    if len(numbered) < len(columns):
        raise UsageError(
            f"--pairs matches columns by their numbers, and those of {quote(selector)} repeat or lack one"
        )
    return numbered


def find_pairs(selector: str, header: list[str]) -> list[tuple[int, int]]:
    """Parse NAMES,AMOUNTS into pairs of columns. Each comma is tried, since a header may itself hold some."""
    failure = UsageError("--pairs takes NAMES,AMOUNTS: two columns, or two patterns such as 'part*,share*'")
    for comma in re.finditer(",", selector):
        sides = selector[: comma.start()], selector[comma.end() :]
        try:
            (names, _), (amounts, _) = (find_columns(side, header) for side in sides)
        except UsageError as error:
            failure = error if selector.count(",") == 1 else failure
            continue
        # Where one pattern also matches all the other's columns, those belong to the other.
        if set(amounts) < set(names):
            names = [column for column in names if column not in amounts]
        elif set(names) < set(amounts):
            amounts = [column for column in amounts if column not in names]
        if len(names) == len(amounts) == 1:
            return [(names[0], amounts[0])]
        name_columns = _by_number(names, header, sides[0])
        amount_columns = _by_number(amounts, header, sides[1])
        if unpaired := name_columns.keys() ^ amount_columns.keys():
            column = (name_columns | amount_columns)[min(unpaired)]
            raise UsageError(f"--pairs finds no partner for {quote(header[column])}")
        return [(name_columns[number], amount_columns[number]) for number in sorted(name_columns)]
    raise failure


def reference(column: int, header: list[str]) -> str:
    """A selector for one column: its header if that names it alone, and otherwise its number."""
    with suppress(UsageError):
        if select(header[column], header) == ([column], [None], False):
            return header[column]
    return str(column + 1)
