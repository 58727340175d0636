"""The columns that a flag names: by header, number, start of a header, range or pattern."""

import re
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import NamedTuple

from burgerctl.data.errors import UsageError, listing, quote
from burgerctl.data.names import fold, suggest, tidy
from burgerctl.formats.tables.cells.text import unguard
from burgerctl.formats.tables.cells.titles import parse_title

PREFIX = re.compile(r"(property|ingredient|setting|prediction) ?: ?(.+)", re.IGNORECASE)


class Selection(NamedTuple):
    """`names` runs beside `columns`. A range or a pattern is `broad`, however few it takes in."""

    columns: list[int]
    names: list[str | None]
    broad: bool


def unprefixed(title: str) -> str:
    return unguard(match[2]) if (match := PREFIX.fullmatch(title)) else title


def _matches(given: str, header: list[str]) -> list[int]:
    """By the surest way of naming that names any."""
    key, bare = fold(given), [unprefixed(title) for title in header]
    if not key:
        return []
    for same in (tidy, fold):
        if exact := [i for i, names in enumerate(zip(header, bare)) if same(given) in map(same, names)]:
            return exact
        if same is tidy and key.isdecimal() and len(key) < 9 and key not in map(fold, header):
            if not 1 <= int(key) <= len(header):
                raise UsageError(f"there is no column {key}: columns are numbered from 1 to {len(header)}")
            return [int(key) - 1]
    starts = [i for i, names in enumerate(zip(header, bare)) if any(fold(n).startswith(key) for n in names)]
    for same in (tidy, fold):  # C is `C (wt%)`, and not Cr
        if short := [i for i in starts if same(parse_title(bare[i]).short) == same(given)]:
            return short
    return starts


def find_column(given: str, header: list[str]) -> int:
    matches = _matches(given, header)
    if not matches:
        raise UsageError(f"unknown column {quote(given)}; {suggest(given, header)}")
    if len(matches) > 1:
        options = listing([f"{i + 1} ({quote(header[i])})" for i in matches], 4)
        raise UsageError(
            f"{quote(given)} could mean column {options}; give more of the header, or its number"
        )
    return matches[0]


def find_columns(given: str, header: list[str]) -> tuple[list[int], bool]:
    """The columns, and whether a range or a pattern named them."""
    if _matches(given, header) or not re.search(r"\.\.|[*?\[]", given):
        return [find_column(given, header)], False
    if ".." in given:
        # In `Fe bal...Mo` the first header ends in a dot.
        cuts = [(given[: m.start()], given[m.start() + 2 :]) for m in re.finditer(r"(?=\.\.)", given)]
        fitting = [cut for cut in cuts if all(not end.strip() or _matches(end, header) for end in cut)]
        start, stop = (fitting or cuts)[-1]
        first = find_column(start, header) if start.strip() else 0
        last = find_column(stop, header) if stop.strip() else len(header) - 1
        if first > last:
            raise UsageError(f"in the range {quote(given)}, {quote(stop)} comes before {quote(start)}")
        return list(range(first, last + 1)), True
    # A bracket is more often part of a header, as in `*[MPa]`, than a set of characters.
    for pattern in (fold(given).replace("[", "[[]"), fold(given)):
        if found := [
            i
            for i, title in enumerate(header)
            if title and any(fnmatchcase(fold(name), pattern) for name in (title, unprefixed(title)))
        ]:
            return found, True
    raise UsageError(f"no column matches {quote(given)}; {suggest(given.strip('*?'), header)}")


def select(given: str, header: list[str]) -> Selection:
    """COLUMNS, COLUMN=NAME, or several columns and as many names with commas between."""
    which, equals, named = given.rpartition("=")
    if not equals or any(fold(title).startswith(fold(given)) for title in header):
        columns, broad = find_columns(given, header)
        return Selection(columns, [None] * len(columns), broad)
    columns, broad = find_columns(which, header)
    names = [tidy(name) for name in (named.split(",") if len(columns) > 1 else [named])]
    if not all(names):
        raise UsageError(f"{quote(given)} gives no name after its =")
    if len(names) != len(columns):
        raise UsageError(
            f"{quote(which)} is {len(columns)} columns, so give as many names, with commas between"
        )
    return Selection(columns, list(names), False)


def _by_number(columns: list[int], header: list[str], given: str) -> dict[tuple[int, ...], int]:
    """The numbers that tell the headers apart: `cmp_3 (m2)` among its like is 3."""
    runs = [[int(digits[:18]) for digits in re.findall("[0-9]+", header[column])] for column in columns]
    if len(set(map(len, runs))) == 1 and len(runs[0]) > 1:
        varying = [len(set(place)) > 1 for place in zip(*runs)]
        runs = [[n for n, varies in zip(run, varying) if varies] or run[:1] for run in runs]
    numbered = dict(zip(map(tuple, runs), columns))
    if len(numbered) < len(columns):
        raise UsageError(
            f"--pairs matches columns by their numbers, and those of {quote(given)} repeat or lack one"
        )
    return numbered


def find_pairs(given: str, header: list[str]) -> list[tuple[int, int]]:
    """NAMES,AMOUNTS as (names, amounts) columns. A header may itself hold commas."""
    refusal = UsageError("--pairs takes NAMES,AMOUNTS: two columns, or two patterns such as 'part*,share*'")
    for comma in re.finditer(",", given):
        sides = given[: comma.start()], given[comma.end() :]
        try:
            (names, _), (amounts, _) = (find_columns(side, header) for side in sides)
        except UsageError as error:
            refusal = error if given.count(",") == 1 else refusal
            continue
        # Where one pattern takes in the other's columns too, those are the other's.
        if set(amounts) < set(names):
            names = [column for column in names if column not in amounts]
        elif set(names) < set(amounts):
            amounts = [column for column in amounts if column not in names]
        if len(names) == len(amounts) == 1:
            return [(names[0], amounts[0])]
        ours, theirs = (_by_number(some, header, side) for some, side in zip((names, amounts), sides))
        for number in sorted(ours.keys() ^ theirs.keys()):
            raise UsageError(f"--pairs finds no partner for {quote(header[(ours | theirs)[number]])}")
        return [(ours[number], theirs[number]) for number in sorted(ours)]
    raise refusal


def reference(column: int, header: list[str]) -> str:
    """The header, if that names this column alone; else the number."""
    with suppress(UsageError):
        if select(header[column], header) == ([column], [None], False):
            return header[column]
    return str(column + 1)
