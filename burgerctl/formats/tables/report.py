"""Reporting how a table was read: each column's role and range, and any suspicion about it."""

import logging
import shlex
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from burgerctl.data import limits
from burgerctl.data.errors import listing, quote
from burgerctl.data.names import printable
from burgerctl.data.predictions import UNFAMILIAR
from burgerctl.formats.tables.columns.roles import IGNORED, NOT_SELECTED, ColumnRoles
from burgerctl.formats.tables.columns.selection import reference, without_prefix
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.tables.sheets.sheet import Sheet
from burgerctl.formats.tables.sheets.transposition import is_corner

log = logging.getLogger(__name__)

_MAX_ROWS_PER_ROLE = 40
_MAX_SUSPICIONS = 20


def _format_range(low: float, high: float) -> str:
    return "empty" if low > high else f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"


def _describe_values(parts: list[NDArray[Any]]) -> str:
    values = np.concatenate([part[part == part] for part in parts])
    if values.dtype == object:
        return listing([_truncate(value, 20) for value in dict.fromkeys(values.tolist())], 4) or "empty"
    return _format_range(values.min(initial=np.inf), values.max(initial=-np.inf))


def _truncate(text: str, width: int) -> str:
    return text if len(text := printable(text)) <= width else text[: width - 1] + "…"


def _column_summaries(
    sheet: Sheet, columns: ColumnRoles, chunks: list[ParsedRows]
) -> Iterator[tuple[int, str, str, str]]:
    """Yield (column, role, the name that it was given, range of values) for each column."""
    low, high = np.full(limits.INGREDIENTS, np.inf), np.full(limits.INGREDIENTS, -np.inf)
    for chunk in chunks:
        valid = chunk.valid[chunk.rows]
        np.minimum.at(low, chunk.indices[valid], chunk.amounts[valid])
        np.maximum.at(high, chunk.indices[valid], chunk.amounts[valid])
    overall_range = _format_range(low.min(), high.max())
    for index, (column, name) in enumerate(columns.ingredients.items()):
        yield column, "ingredient", name, _format_range(low[index], high[index])
    for role, key in (("property", "properties"), ("setting", "settings"), ("prediction", "predictions")):
        for column, name in getattr(columns, key).items():
            yield (
                column,
                role,
                name,
                _describe_values([getattr(chunk, key)[name][chunk.valid] for chunk in chunks]),
            )
    for key, column in columns.keys.items():
        yield column, "names beyond the data" if key == UNFAMILIAR else f"each recipe's {key}", "", ""
    yield from ((column, "units", "", "") for column in set(columns.units.values()))
    yield from ((column, f"left out: {reason}", "", "") for column, reason in columns.left_out.items())
    yield from zip(columns.long, ("recipes", "ingredients", "amounts"), [""] * 3, ("", "", overall_range))
    for role, source_column in (("formulas", columns.formula), ("mixtures", columns.mixture)):
        yield from [] if source_column is None else [(source_column, role, "", overall_range)]
    for names, amounts in columns.pairs[:1]:
        more = f", as are {len(columns.pairs) - 1} more" * (len(columns.pairs) > 1)
        yield from [(names, f"ingredients{more}", "", ""), (amounts, f"amounts{more}", "", overall_range)]


def _format_table(sheet: Sheet, columns: ColumnRoles, chunks: list[ParsedRows]) -> str:
    """The aligned table of columns that `convert` prints."""
    rows = [("", "column", "taken for", "range")]
    counts: dict[str, int] = {}
    for column, role, name, value_range in sorted(_column_summaries(sheet, columns, chunks)):
        counts[role] = counts.get(role, 0) + 1
        if counts[role] <= _MAX_ROWS_PER_ROLE:
            renamed = (
                f" {_truncate(name, 24)}" if name not in ("", without_prefix(sheet.header[column])) else ""
            )
            rows.append((str(column + 1), _truncate(sheet.header[column], 36), role + renamed, value_range))
    rows += [
        ("", f"{count - _MAX_ROWS_PER_ROLE:,} more", role, "")
        for role, count in counts.items()
        if count > _MAX_ROWS_PER_ROLE
    ]
    number_width, header_width, role_width, _ = (max(map(len, cells)) for cells in zip(*rows))
    return "".join(
        f"\n  {number:>{number_width}}  {header:{header_width}}  {role:{role_width}}  {value_range}".rstrip()
        for number, header, role, value_range in rows
    )


def report_table(
    sheet: Sheet, columns: ColumnRoles, chunks: list[ParsedRows], names: Sequence[str], unit: str | None
) -> None:
    """Log a summary of the table, and warn about the columns that were left out or are suspect."""
    if log.isEnabledFor(logging.INFO):
        count = sum(int(chunk.valid.sum()) for chunk in chunks)
        log.info(
            "%s: %s recipe%s%s, of %d ingredients: %s%s",
            *(sheet.label, f"{count:,}", "s" * (count != 1), f" in {unit}" if unit else "", len(names)),
            *(listing([_truncate(name, 24) for name in names], 12), _format_table(sheet, columns, chunks)),
        )
    dropped = {
        c: reason
        for c, reason in sorted(columns.left_out.items())
        if reason not in (IGNORED, NOT_SELECTED) and c not in columns.warned
    }
    if dropped.get(first := min(dropped, default=0)) == "text" and is_corner(sheet.header[first]):
        log.warning(
            "%s: %s lists ingredients, yet each row is read as a recipe; if each column is one, use "
            "--transpose, and if each row is an ingredient of one, `convert --long`",
            *(sheet.label, quote(sheet.header[first])),
        )
        del dropped[first]
    if dropped:
        log.warning(
            "%s: left out: %s; `convert --rename COLUMN=NAME` makes one an ingredient, "
            "--setting a setting, and --property or --grades a result",
            *(sheet.label, listing([f"{sheet.title(c)} ({reason})" for c, reason in dropped.items()], 40)),
        )
    _warn_of_suspicions(sheet, columns)


def _warn_of_suspicions(sheet: Sheet, columns: ColumnRoles) -> None:
    """Warn about each suspect column, and name the flag that would change its role."""

    def selector(column: int) -> str:
        return shlex.quote(reference(column, sheet.header))

    suspicions = {
        column: f"{quote(sheet.title(column))} {suspicion}"
        for column, suspicion in sorted(columns.suspicions.items())
        if column not in columns.warned
    }
    if measured := [column for column in suspicions if column in columns.properties]:
        log.warning(
            "%s: read as properties, not ingredients: %s. If you choose one, say so, "
            "as with `convert --setting %s`",
            *(
                sheet.label,
                listing([suspicions.pop(column) for column in measured], 40),
                selector(measured[0]),
            ),
        )
    for column, suspicion in list(suspicions.items())[:_MAX_SUSPICIONS]:
        if column in columns.settings:
            remedy = (
                "so it is read as categories; if the words stand for no value, use `convert --missing TEXT`"
            )
        else:
            derived = columns.suspicions[column].startswith(("is the sum", "is a ratio", "is a multiple"))
            flag, other = ("--ignore", "--property") if derived else ("--property", "--setting")
            remedy = f"yet is read as an ingredient; if it is none, use `convert {flag} {selector(column)}`"
            remedy += f", or {other}"
        log.warning("%s: %s, %s", sheet.label, suspicion, remedy)
    if (more := len(suspicions) - _MAX_SUSPICIONS) > 0:
        log.warning(
            "%s: %d more columns are in doubt; `convert --write-columns FILE` lists all", sheet.label, more
        )
