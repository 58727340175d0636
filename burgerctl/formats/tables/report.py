"""Reporting how a table was read: each column's role, range and evidence, and the near decisions."""

import logging
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from burgerctl.data import limits
from burgerctl.data.errors import UsageError, counted, listing, quote
from burgerctl.data.names import fold, printable, suggest
from burgerctl.data.schema import Column, Role
from burgerctl.formats.tables.columns.roles import TEXT, ColumnRoles
from burgerctl.formats.tables.columns.selection import reference, without_prefix
from burgerctl.formats.tables.layout import ImpliedRoles, Layout
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.tables.sheets.header import is_corner
from burgerctl.formats.tables.sheets.sheet import Sheet

log = logging.getLogger(__name__)

_MAX_ROWS_PER_ROLE = 40
_MAX_WARNINGS = 20


def _describe(values: NDArray[Any]) -> str:
    """The range of some numbers, or the first of some categories."""
    if not len(values := values[values == values]):
        return "empty"
    if values.dtype == object:
        return listing([_truncate(value, 20) for value in dict.fromkeys(values.tolist())], 4)
    low, high = values.min(), values.max()
    return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"


def _truncate(text: str, width: int) -> str:
    return text if len(text := printable(text)) <= width else text[: width - 1] + "…"


def _column_summaries(columns: ColumnRoles, table: ParsedRows) -> Iterator[tuple[int, str, str, str]]:
    """Yield (column, role, the name that it was given, range of values) for each column."""
    valid = table.valid[table.rows]
    ends = np.full((2, limits.INGREDIENTS), np.nan)
    np.fmin.at(ends[0], table.indices[valid], table.amounts[valid])
    np.fmax.at(ends[1], table.indices[valid], table.amounts[valid])
    overall_range = _describe(ends.ravel())
    for index, (column, name) in enumerate(columns.ingredients.items()):
        yield column, Role.ingredient, name, _describe(ends[:, index])
    for column, each in columns.columns.items():
        if (values := table.values.get((each.role, each.name))) is not None:
            yield column, each.role, each.name, _describe(values[table.valid])
    for key, column in columns.keys.items():
        yield column, f"each recipe's {key}", "", ""
    yield from ((column, "units", "", "") for column, _ in columns.units)
    yield from ((column, f"left out: {reason}", "", "") for column, reason in columns.left_out.items())
    yield from zip(columns.long, ("recipes", "ingredients", "amounts"), [""] * 3, ("", "", overall_range))
    for role, source_column in (("formulas", columns.formula), ("mixtures", columns.mixture)):
        if source_column is not None:
            yield source_column, role, "", overall_range
    if columns.pairs:
        names, amounts = columns.pairs[0]
        more = f", as are {len(columns.pairs) - 1} more" if len(columns.pairs) > 1 else ""
        yield from [(names, f"ingredients{more}", "", ""), (amounts, f"amounts{more}", "", overall_range)]


def _evidence(column: Column | None) -> str:
    if column is None or column.role is Role.unused:
        return ""
    is_ambiguous = column.role is Role.ingredient and column.alternative is not None
    return f"stands among the inputs, but {column.evidence}" if is_ambiguous else column.evidence


def _format_table(sheet: Sheet, columns: ColumnRoles, table: ParsedRows) -> str:
    """The aligned table of columns that `convert` prints."""
    rows = [("", "column", "taken for", "range", "since it")]
    counts: Counter[str] = Counter()
    for at, role, name, value_range in sorted(_column_summaries(columns, table)):
        counts[role] += 1
        if counts[role] <= _MAX_ROWS_PER_ROLE:
            renamed = "" if name in ("", without_prefix(sheet.header[at])) else f" {_truncate(name, 24)}"
            evidence = _truncate(_evidence(columns.columns.get(at)), 70)
            rows.append((str(at + 1), _truncate(sheet.header[at], 36), role + renamed, value_range, evidence))
    for role, count in counts.items():
        if count > _MAX_ROWS_PER_ROLE:
            rows.append(("", f"{count - _MAX_ROWS_PER_ROLE:,} more", role, "", ""))
    first_width, *widths = (max(map(len, cells)) for cells in zip(*rows))
    lines = (
        "  ".join([number.rjust(first_width), *map(str.ljust, cells, widths)]) for number, *cells in rows
    )
    return "".join(f"\n  {line}".rstrip() for line in lines)


def report_table(
    sheet: Sheet, columns: ColumnRoles, table: ParsedRows, names: Sequence[str], unit: str | None
) -> None:
    """Log a summary of the table, with the evidence for each column's role."""
    if not log.isEnabledFor(logging.INFO):
        return
    count = int(table.valid.sum())
    summary = f"{counted(count, 'row')} of results"
    if names or columns.settings or columns.indicators:
        in_unit, shown = f" in {unit}" if unit else "", listing([_truncate(name, 24) for name in names], 12)
        summary = f"{counted(count, 'recipe')}{in_unit}, of {counted(len(names), 'ingredient')}: {shown}"
    log.info("%s: %s%s", sheet.label, summary, _format_table(sheet, columns, table))


def _is_ambiguous(column: Column) -> bool:
    """Whether its numbers leave open if it is an ingredient. What a flag or a file leaves out is settled."""
    is_near = column.alternative is not None and column.role is not Role.unused
    return is_near and Role.ingredient in (column.role, column.alternative)


def _warning(sheet: Sheet, at: int, column: Column, has_flags: bool) -> str:
    """Say what a near decision was, and name the flag that would change it. `convert` has every flag."""
    title, why = quote(sheet.title(at)), column.evidence

    def option(flag: str, sign: str = "") -> str:
        text = sheet.option(flag, sign + reference(at, sheet.header))
        return text if has_flags or sheet.is_frame else f"`convert {text}`"

    if column.role is Role.unused and why == TEXT and is_corner(column.title):
        return (
            f"{title} lists ingredients, yet each row is read as a recipe; if each column is one, use "
            "--transpose, and if each row is an ingredient of one, `convert --long`"
        )
    if_chosen = f"if you choose it, use {option('setting')}"
    if column.alternative is Role.ingredient:
        if_chosen += f", or {option('ingredients', '+')}"
    if column.role is Role.unused:
        return (
            f"left out: {sheet.title(at)} ({why}); {if_chosen}, and if it is a result, "
            f"{sheet.option('property')} or --grades; {sheet.option('block')} is for what only shifts results"
        )
    if column.role is column.alternative:
        return (
            f"{title} {why}, so it is read as categories; if the words stand for no value, use --missing TEXT"
        )
    if column.role is Role.result:
        return f"{title} {why}, and is read as a property; {if_chosen}"
    remedy = f"if it is none, use {option('ignore' if column.alternative is Role.unused else 'property')}"
    if column.role is Role.setting:
        return f"{title} {why}, and is read as a setting; {remedy}"
    return f"{title} {why}, yet is read as an ingredient; {remedy}, or {sheet.option('setting')}"


def _near_decisions(sheets: Sequence[tuple[Sheet, ColumnRoles]]) -> list[tuple[Sheet, int, Column]]:
    """Each column once, however many files have it."""
    near: dict[str, tuple[Sheet, int, Column]] = {}
    for sheet, roles in sheets:
        for at, column in roles.columns.items():
            if column.alternative is not None:
                near.setdefault(fold(sheet.title(at)), (sheet, at, column))
    return list(near.values())


def _numbered(sheet: Sheet, columns: Iterable[int]) -> dict[str, set[str]]:
    """The numbers in these columns' headers, by the pattern that those share, as `part*`."""
    series: dict[str, set[str]] = defaultdict(set)
    for title in (sheet.header[at] for at in columns):
        if number := re.search("[0-9]+", title):
            series[title.replace(number[0], "*", 1)].add(number[0])
    return series


def _refuse_numbered_pairs(sheet: Sheet, roles: ColumnRoles) -> None:
    """Beside `part1` and `part2`, the columns `share1` and `share2` are amounts of whatever those name."""
    texts = _numbered(sheet, (at for at, reason in roles.left_out.items() if reason == TEXT))
    inferred = (at for at in roles.ingredients if not roles.columns[at].evidence.startswith("is named by"))
    for (names, named), (amounts, numbers) in product(texts.items(), _numbered(sheet, inferred).items()):
        if named <= numbers and len(named) > max(1, 0.7 * len(numbers)):
            as_pairs = printable(shlex.join(["--pairs", f"{names},{amounts}"]))
            raise UsageError(
                f"{sheet.label}: {quote(amounts)} seem to be the amounts of what {quote(names)} name; if so, "
                f"read it with `burgerctl convert {as_pairs}`, "
                f"and if not, add {printable(sheet.option('ingredients', f'+{amounts}'))}"
            )


def _refuse_ambiguous(sheets: Sequence[tuple[Sheet, ColumnRoles]], implied: ImpliedRoles) -> None:
    """Stop if any column may or may not be an ingredient, and print the flags that settle each."""
    for sheet, roles in sheets:
        _refuse_numbered_pairs(sheet, roles)
    ambiguous = [each for each in _near_decisions(sheets) if _is_ambiguous(each[2])]
    if not ambiguous:
        return
    lines = [
        f"the role of {counted(len(ambiguous), 'column')} is ambiguous; settle it with a flag from below"
    ]
    names = [column.name for _, roles in sheets for column in roles.columns.values()]
    for goal in implied.goals:
        if goal not in implied.summed and not any(fold(goal) in fold(name) for name in names):
            lines.append(f"  the goal {quote(goal)} finds no column; {suggest(goal, names)}")
    for sheet, at, column in ambiguous[:_MAX_WARNINGS]:
        lines.append(f"  {sheet.label}: {quote(sheet.title(at))} {column.evidence}")
        selector = reference(at, sheet.header)
        lines += [
            f"    if it is an ingredient:  {printable(sheet.option('ingredients', f'+{selector}'))}",
            f"    if it is a result:       {printable(sheet.option('property', selector))}",
            f"    if it is a setting:      {printable(sheet.option('setting', selector))}",
            f"    if it is to be left out: {printable(sheet.option('ignore', selector))}",
        ]
    if len(ambiguous) > _MAX_WARNINGS:
        lines.append("  `burgerctl convert --write-columns FILE` lists the others, for --columns")
    raise UsageError("\n".join(lines))


def warn_of_near_decisions(sheets: Sequence[tuple[Sheet, ColumnRoles]], layout: Layout) -> None:
    """A command that learns is stopped instead, if the decision is whether a column is an ingredient."""
    if layout.is_for_training or (layout.implied and layout.implied.known is None):
        _refuse_ambiguous(sheets, layout.implied or ImpliedRoles())
    near = _near_decisions(sheets)
    for sheet, at, column in near[:_MAX_WARNINGS]:
        log.warning("%s: %s", sheet.label, _warning(sheet, at, column, layout.implied is not None))
    if (more := len(near) - _MAX_WARNINGS) > 0:
        log.warning("%d more columns are ambiguous; `convert --write-columns FILE` lists all", more)
