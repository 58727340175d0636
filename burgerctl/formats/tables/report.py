"""Telling the user how a table was read: each column, what it was taken for, its range, and any doubt."""

import logging
import shlex
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from burgerctl.data import limits
from burgerctl.data.errors import listing, quote
from burgerctl.data.names import printable
from burgerctl.formats.tables.columns.roles import IGNORED, UNASKED, ColumnRoles
from burgerctl.formats.tables.columns.selection import reference, unprefixed
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.tables.sheets.sheet import Sheet

log = logging.getLogger(__name__)

_MOST_OF_A_KIND = 40
_MOST_DOUBTS = 20


def _span(low: float, high: float) -> str:
    return "empty" if low > high else f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"


def _range(parts: list[NDArray[Any]]) -> str:
    values = np.concatenate([part[part == part] for part in parts])
    if values.dtype == object:
        return listing([_cut(value, 20) for value in dict.fromkeys(values.tolist())], 4) or "empty"
    return _span(values.min(initial=np.inf), values.max(initial=-np.inf))


def _cut(text: str, most: int) -> str:
    return text if len(text := printable(text)) <= most else text[: most - 1] + "…"


def _lines(sheet: Sheet, columns: ColumnRoles, runs: list[ParsedRows]) -> Iterator[tuple[int, str, str, str]]:
    """(column, what it is, the name that it got, its range)."""
    low, high = np.full(limits.INGREDIENTS, np.inf), np.full(limits.INGREDIENTS, -np.inf)
    for run in runs:
        good = run.good[run.rows]
        np.minimum.at(low, run.indices[good], run.amounts[good])
        np.maximum.at(high, run.indices[good], run.amounts[good])
    every = _span(low.min(), high.max())
    for index, (column, name) in enumerate(columns.ingredients.items()):
        yield column, "ingredient", name, _span(low[index], high[index])
    for kind, key in (("property", "properties"), ("setting", "settings"), ("prediction", "predictions")):
        for column, name in getattr(columns, key).items():
            yield column, kind, name, _range([getattr(run, key)[name][run.good] for run in runs])
    yield from ((column, f"each recipe's {key}", "", "") for key, column in columns.keys.items())
    yield from ((column, "units", "", "") for column in set(columns.units.values()))
    yield from ((column, f"left out: {why}", "", "") for column, why in columns.left_out.items())
    yield from zip(columns.long, ("recipes", "ingredients", "amounts"), [""] * 3, ("", "", every))
    for kind, cells in (("formulas", columns.formula), ("mixtures", columns.mixture)):
        yield from [] if cells is None else [(cells, kind, "", every)]
    for names, amounts in columns.pairs[:1]:
        more = f", as are {len(columns.pairs) - 1} more" * (len(columns.pairs) > 1)
        yield from [(names, f"ingredients{more}", "", ""), (amounts, f"amounts{more}", "", every)]


def _table(sheet: Sheet, columns: ColumnRoles, runs: list[ParsedRows]) -> str:
    rows, counts = [("", "column", "taken for", "range")], dict[str, int]()
    for column, kind, name, span in sorted(_lines(sheet, columns, runs)):
        counts[kind] = counts.get(kind, 0) + 1
        if counts[kind] <= _MOST_OF_A_KIND:
            renamed = f" {_cut(name, 24)}" if name not in ("", unprefixed(sheet.header[column])) else ""
            rows.append((str(column + 1), _cut(sheet.header[column], 36), kind + renamed, span))
    rows += [
        ("", f"{n - _MOST_OF_A_KIND:,} more", kind, "") for kind, n in counts.items() if n > _MOST_OF_A_KIND
    ]
    a, b, c, _ = (max(map(len, cells)) for cells in zip(*rows))
    return "".join(f"\n  {row[0]:>{a}}  {row[1]:{b}}  {row[2]:{c}}  {row[3]}".rstrip() for row in rows)


def announce(
    sheet: Sheet, columns: ColumnRoles, runs: list[ParsedRows], names: Sequence[str], unit: str | None
) -> None:
    if log.isEnabledFor(logging.INFO):
        count = sum(int(run.good.sum()) for run in runs)
        log.info(
            "%s: %s recipe%s%s, of %d ingredients: %s%s",
            *(sheet.label, f"{count:,}", "s" * (count != 1), f" in {unit}" if unit else "", len(names)),
            *(listing([_cut(name, 24) for name in names], 12), _table(sheet, columns, runs)),
        )
    if guessed := {c: why for c, why in sorted(columns.left_out.items()) if why not in (IGNORED, UNASKED)}:
        log.warning(
            "%s: left out: %s; `convert --rename COLUMN=NAME` makes one an ingredient, "
            "and --setting a setting",
            *(sheet.label, listing([f"{sheet.title(c)} ({why})" for c, why in guessed.items()], 40)),
        )
    _doubts(sheet, columns)


def _doubts(sheet: Sheet, columns: ColumnRoles) -> None:
    def given(column: int) -> str:
        return shlex.quote(reference(column, sheet.header))

    doubts = {
        column: f"{quote(sheet.title(column))} {doubt}" for column, doubt in sorted(columns.doubts.items())
    }
    if measured := [column for column in doubts if column in columns.properties]:
        log.warning(
            "%s: read as properties, not ingredients: %s. If you choose one, say so, "
            "as with `convert --setting %s`",
            *(sheet.label, listing([doubts.pop(column) for column in measured], 40), given(measured[0])),
        )
    for column, doubt in list(doubts.items())[:_MOST_DOUBTS]:
        if column in columns.settings:
            remedy = (
                "so it is read as categories; if the words stand for no value, use `convert --missing TEXT`"
            )
        else:
            derived = columns.doubts[column].startswith(("is the sum", "is a ratio", "is a multiple"))
            flag, other = ("--ignore", "--property") if derived else ("--property", "--setting")
            remedy = f"yet is read as an ingredient; if it is none, use `convert {flag} {given(column)}`"
            remedy += f", or {other}"
        log.warning("%s: %s, %s", sheet.label, doubt, remedy)
    if (more := len(doubts) - _MOST_DOUBTS) > 0:
        log.warning(
            "%s: %d more columns are in doubt; `convert --write-columns FILE` lists all", sheet.label, more
        )
