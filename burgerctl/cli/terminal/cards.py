"""Recipe cards and tables for a terminal. Users' text is never taken for markup."""

import io
import math
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path

from rich import box
from rich.columns import Columns
from rich.console import Console, Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from burgerctl.analysis.discovery_cost import EVENTS, by_beta
from burgerctl.analysis.formatting import amounts_by_size, estimate, figure, grade, title_of
from burgerctl.data.names import printable
from burgerctl.data.recipes import Record
from burgerctl.data.records.columns import is_number
from burgerctl.data.records.nearest import NEAREST_KNOWN
from burgerctl.data.records.results import (
    CUT_OFF,
    ENDS,
    FAILED,
    UNFAMILIAR,
    censored_in,
    failed_in,
    is_cut_off,
    predictions_in,
)
from burgerctl.food.matching import Food, Matching, allergens, nutrient_units
from burgerctl.formats.records.basis import labels_of
from burgerctl.formats.records.formulas import counts_atoms, formula_of
from burgerctl.formats.stored.elements import are_elements

Grades = Mapping[str, Sequence[str]]
"""The words of each graded property, from the worst."""
_LEAST_WIDTH, _MOST_WIDTH = 38, 50
"""A card's width, where the terminal has that much. Within these, the cards of a row share the room."""
_FRAME = 4
"""The columns that a card's border and padding take."""
_NUMERIC_CELL = re.compile(r"([<>] )?[0-9][-+.e0-9]*( [±(]|$)|never|-?[0-9].* to |(over |under )?[0-9]+%$")


def plain(text: object, style: str = "") -> Text:
    """Wrap a value as text that is printed literally and whole, with its control characters escaped."""
    return Text(printable(str(text)), style, overflow="fold")


def _is_terminal(path: Path | None) -> bool:
    return path is None and sys.stdout.isatty()


def _page_width(path: Path | None) -> int:
    return shutil.get_terminal_size().columns if _is_terminal(path) else 120


def rendered(parts: Iterable[RenderableType], path: Path | None) -> bytes:
    """Render the parts as UTF-8: for the terminal if they go to one, and otherwise plain and 120 wide."""
    on_terminal, width = _is_terminal(path), _page_width(path)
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


def _row(name: str, value: str, width: int, style: str = "") -> Text:
    """A name at the left and its value at the right, or below it if one line cannot hold both."""
    left, right = plain(name, style), plain(value, style)
    gap = width - left.cell_len - right.cell_len
    space = "\n" + " " * (width - right.cell_len) if gap < 1 and value else " " * gap
    return Text.assemble(left, space, right, overflow="fold")


def _with_unit(text: str, name: str, units: Mapping[str, str]) -> str:
    return f"{text} {units[name]}" if name in units else text


def _results(record: Record, units: Mapping[str, str], grades: Grades) -> dict[str, str]:
    """The text of each property, whether it is a number, a grade, a limit or a failure."""
    texts = dict.fromkeys(failed_in(record), FAILED)
    for name, value in (record.get("properties") or {}).items():
        if value is None:
            texts[name] = figure(value)
        else:
            texts[name] = (
                grade(value, grades[name]) if grades.get(name) else _with_unit(figure(value), name, units)
            )
    for name, limit, side in censored_in(record):
        texts[name] = _with_unit(("<" if side < 0 else ">") + figure(limit), name, units)
    return texts


def _nearest(record: Record, units: Mapping[str, str], grades: Grades) -> Iterator[str]:
    """The lines on the nearest known recipe. In a user's file its key may hold anything."""
    known = record.get(NEAREST_KNOWN)
    if not isinstance(known, dict) or "name" not in known:
        if "nearest" in record:
            yield f"nearest: {record['nearest']}"
        return
    properties = known["properties"] if isinstance(known.get("properties"), dict) else {}
    measured = known | {"properties": {name: value for name, value in properties.items() if is_number(value)}}
    results = ", ".join(f"{name} {text}" for name, text in _results(measured, units, grades).items())
    yield f"nearest: {known['name']}" + (f" ({results})" if results else "")
    if "change" in known:
        yield f"change: {known['change']}"


def _notes(record: Record, foods: Mapping[str, Food]) -> Iterator[str]:
    if "reason" in record:
        yield str(record["reason"])
    for key in (UNFAMILIAR, CUT_OFF):
        if isinstance(names := record.get(key), list) and names:
            yield f"{key.replace('_', ' ')}: {', '.join(map(str, names))}"
    if foods:
        yield allergens(foods)


def _ingredients(record: Record, unit: str, foods: Mapping[str, Food]) -> Iterator[tuple[str, str]]:
    """Each name with its amount and unit. A food that is weighed dry says so."""
    dry = {name for name, food in foods.items() if food.is_weighed_dry}
    for name, amount in amounts_by_size(record):
        shown = "" if "unit" not in record and labels_of((name,))[0] else unit
        if math.isnan(amount):
            yield name, ""
        else:
            yield f"{name} (dry)" if name in dry else name, f"{amount:,.6g} {shown}".strip()


def _headings(record: Record, number: int, unit: str) -> list[str]:
    """A compound's formula, and then the record's name or number, unless that is the same."""
    title = title_of(record, number)
    if not are_elements(list(record["ingredients"])) or "step" in record or not counts_atoms(unit):
        return [title]
    return list(dict.fromkeys([formula_of(record["ingredients"]), title]))


def _card(
    record: Record,
    number: int,
    unit: str,
    matching: Matching | None,
    units: Mapping[str, str],
    grades: Grades,
    width: int,
) -> Panel:
    """A recipe of foods has a `matching`. A heading that is too long for the border wraps below it."""
    names = list(record["ingredients"])
    foods = dict(zip(names, matching.of(names))) if matching else {}
    unit = record["unit"] if isinstance(record.get("unit"), str) else unit
    units = {**nutrient_units(record, unit, foods), **units}
    settings = record["settings"] if isinstance(record.get("settings"), dict) else {}
    sections = {
        "": dict(_ingredients(record, unit, foods)),
        "green": {
            name: _with_unit(figure(value), name, units) if is_number(value) else str(value)
            for name, value in settings.items()
        },
        "cyan": _results(record, units, grades),
        "magenta": {
            name: _with_unit(_estimate(record, name, ends, grades), name, units)
            for name, ends in predictions_in(record)
        },
    }
    lines: list[Text] = []
    for style, rows in sections.items():
        if lines and rows:
            lines.append(Text())
        lines += [_row(name, value, width - _FRAME, style) for name, value in rows.items()]
    lines += [plain(line, "cyan") for line in _nearest(record, units, grades)]
    lines += [plain(note, "yellow") for note in _notes(record, foods)]
    headings = [plain(heading, "bold") for heading in _headings(record, number, unit)]
    title = headings.pop(0) if headings[0].cell_len <= width - _FRAME - 2 else None
    return Panel(Group(*headings, *lines), title=title, title_align="left", width=width)


def _estimate(record: Record, name: str, ends: Mapping[str, float], grades: Grades) -> str:
    mean, low, high = (ends.get(end) for end in ENDS)
    return f"≈ {estimate(mean, low, high, grades.get(name, ()), is_cut_off(record, name))}"


def cards(
    batches: Iterable[Iterable[Record]],
    unit: str,
    path: Path | None,
    matching: Matching | None = None,
    units: Mapping[str, str] | None = None,
    grades: Grades | None = None,
) -> Iterator[bytes]:
    """Render each recipe as a card, and yield the cards in columns, sixty at a time.

    `unit` is that of the amounts, and `units` has those of settings and properties.
    """
    matching = matching or Matching()
    room = _page_width(path)
    columns = max(1, (room + 1) // (_LEAST_WIDTH + 1))
    width = min((room + 1) // columns - 1, _MOST_WIDTH)
    records = enumerate(chain.from_iterable(batches))
    while page := list(islice(records, 60)):
        # Beside cards that list allergens, one that did not would seem to have none.
        is_food = any(matching.knows_most(list(record["ingredients"])) for _, record in page)
        panels = [
            _card(record, number, unit, matching if is_food else None, units or {}, grades or {}, width)
            for number, record in page
        ]
        yield rendered([Columns(panels)], path)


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
