"""Recipe cards and tables for a terminal. Users' text is never taken for markup."""

import io
import math
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.columns import Columns
from rich.console import Console, Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from burgerctl.analysis.discovery_cost import EVENTS, by_beta
from burgerctl.analysis.formatting import amounts_by_size, estimate, figure, grade, title_of
from burgerctl.data.errors import listing
from burgerctl.data.names import printable
from burgerctl.data.recipes import Record
from burgerctl.data.records.results import FAILED, UNFAMILIAR, censored_in, failed_in, predictions_in
from burgerctl.food.matching import Matching, allergens
from burgerctl.formats.records.basis import labels_of
from burgerctl.formats.records.formulas import counts_atoms, formula_of
from burgerctl.formats.stored.elements import are_elements

_NUMERIC_CELL = re.compile(r"([<>] )?[0-9][-+.e0-9]*( [±(]|$)|never|-?[0-9].* to |(over |under )?[0-9]+%$")


def plain(text: object, style: str = "") -> Text:
    """Wrap a value as text that is printed literally, with its control characters escaped."""
    return Text(printable(str(text)), style)


def rendered(parts: Iterable[RenderableType], path: Path | None) -> bytes:
    """Render the parts as UTF-8: for the terminal if they go to one, and otherwise plain and 120 wide."""
    on_terminal = path is None and sys.stdout.isatty()
    width = shutil.get_terminal_size().columns if on_terminal else 120
    text = io.StringIO()
    console = Console(
        file=text, force_terminal=on_terminal, width=width, markup=False, highlight=False, emoji=False
    )
    for part in parts:
        console.print(part)
    return re.sub(" +\n", "\n", text.getvalue()).encode()


def table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> Table:
    """Build a table with text to the left and numbers to the right. Long cells wrap, and are never cut."""
    body = list(rows)
    grid = Table(box=box.SIMPLE_HEAD, title=title and plain(title, "bold"), title_justify="left")
    grid.pad_edge, grid.show_edge, grid.collapse_padding = False, False, True
    for column, name in enumerate(header):
        is_text = any(
            isinstance(row[column], str) and not _NUMERIC_CELL.match(str(row[column])) for row in body
        )
        grid.add_column(plain(name), justify="left" if is_text else "right", overflow="fold")
    for row in body:
        grid.add_row(*(plain(figure(cell) if isinstance(cell, float | int | None) else cell) for cell in row))
    return grid


def _prediction(name: str, ends: dict[str, Any], grades: Sequence[str]) -> Table:
    """One line, on which a long name is cut and the numbers are not."""
    line = Table.grid(padding=(0, 1), expand=True)
    line.add_column(no_wrap=True, overflow="ellipsis", ratio=1)
    line.add_column(no_wrap=True)
    line.add_row(
        plain(name, "magenta"),
        plain(f"≈ {estimate(ends.get('mean'), ends.get('low'), ends.get('high'), grades)}", "magenta"),
    )
    return line


def _card(
    record: dict[str, Any], number: int, unit: str, matching: Matching, grades: Mapping[str, Sequence[str]]
) -> Panel:
    grid = Table.grid(padding=(0, 1), expand=True)
    grid.add_column(overflow="fold")
    grid.add_column(justify="right", no_wrap=True)
    unit = record["unit"] if isinstance(record.get("unit"), str) else unit
    for name, amount in amounts_by_size(record):
        shown = "" if "unit" not in record and labels_of((name,))[0] else unit
        grid.add_row(plain(name), plain("" if math.isnan(amount) else f"{figure(amount)} {shown}".strip()))
    if isinstance(settings := record.get("settings"), dict) and settings:
        grid.add_row()
        for name, value in settings.items():
            text = figure(value) if type(value) in (int, float) else str(value)[:20]
            grid.add_row(plain(name, "green"), plain(text, "green"))
    results = {
        name: grade(value, grades[name]) if grades.get(name) and value is not None else figure(value)
        for name, value in (record.get("properties") or {}).items()
    }
    results |= {name: ("<" if side < 0 else ">") + figure(limit) for name, limit, side in censored_in(record)}
    if results := dict.fromkeys(failed_in(record), FAILED) | results:
        grid.add_row()
        for name, text in results.items():
            grid.add_row(plain(name, "cyan"), plain(text, "cyan"))
    predictions = [_prediction(name, ends, grades.get(name, ())) for name, ends in predictions_in(record)]
    notes = [str(record["reason"])[:200]] if "reason" in record else []
    if isinstance(unfamiliar := record.get(UNFAMILIAR), list):
        notes.append(f"unfamiliar: {listing(list(map(str, unfamiliar)), 4)}")
    notes += filter(None, [allergens(list(record["ingredients"]), matching)])
    if "nearest" in record:
        grid.add_row(plain("nearest", "cyan"), plain(str(record["nearest"])[:20], "cyan"))
    is_composition = are_elements(list(record["ingredients"])) and "step" not in record and counts_atoms(unit)
    formula = [Text(formula_of(record["ingredients"]), "bold", overflow="fold")] if is_composition else []
    body = Group(
        *formula,
        grid,
        *([plain("")] if predictions else []),
        *predictions,
        *(plain(note, "yellow") for note in notes),
    )
    return Panel(body, title=plain(title_of(record, number), "bold"), title_align="left", width=38)


def cards(
    batches: Iterable[Iterable[dict[str, Any]]],
    unit: str,
    path: Path | None,
    matching: Matching | None = None,
    grades: Mapping[str, Sequence[str]] | None = None,
) -> Iterator[bytes]:
    """Render each recipe as a card, and yield the cards in columns, sixty at a time."""
    matching = matching or Matching()
    pending: list[Panel] = []
    for number, record in enumerate(record for batch in batches for record in batch):
        pending.append(_card(record, number, unit, matching, grades or {}))
        if len(pending) == 60:
            yield rendered([Columns(pending)], path)
            pending = []
    if pending:
        yield rendered([Columns(pending)], path)


def _cell(result: Record, key: str) -> object:
    """Format one value of a result, with its error or its bound if it has an interval."""
    value, interval = result.get(key), result.get(f"{key}_interval")
    if key.startswith("n95") and key in result:
        if value is None:
            return f"> {interval[0]:.3g}" if interval and interval[0] else "never"
        return f"{value:.3g}" if value >= 1e7 else value
    if key.startswith("p_") and interval:
        if value and interval[1] < 2 * value:
            return f"{value:.3g} ± {(interval[1] - interval[0]) / 2 / value * 100:.2g}%"
        return f"{value:.1g} (< {interval[1]:.1g})" if value else f"< {interval[1]:.2g}"
    return value


def discovery_table(results: list[Record], path: Path | None) -> bytes:
    """Render one table for each β, or one for all if each β has a single result."""
    events = [event for event in EVENTS if any(f"p_{event}" in result for result in results)]
    keys = ["distance"] if results[0]["distance"] is not None else []
    keys += [f"{kind}_{event}" for kind in ("p", "n95") for event in events]
    groups = by_beta(results)
    if len(groups) == len(results) > 1:
        groups, keys = {None: results}, ["beta", *keys]
    parts: list[RenderableType] = []
    for beta, group in groups.items():
        title = ("" if beta is None else f"β = {beta:g}, ") + group[0]["method"]
        title += f", n = {group[0]['n']:,}" if "n" in group[0] else ""
        rows = [[result["target"], *(_cell(result, key) for key in keys)] for result in group]
        parts += ["", table(["target", *keys], rows, title)]
        if slopes := [f"{figure(group[0][key])} ({e})" for e in EVENTS if (key := f"slope_{e}") in group[0]]:
            parts.append(f"slope of log10 N95 against d²: {', '.join(slopes)}")
    return rendered(parts[1:], path)
