"""The columns of a wide table as numbers and text, for workbooks, data frames and notebooks."""

from dataclasses import replace
from html import escape
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import printable
from burgerctl.data.recipes import Recipes
from burgerctl.data.records import nearest
from burgerctl.formats.records.csv_out import WideTable, as_text, column_values
from burgerctl.formats.tables.cells.text import guard, unescape_formula
from burgerctl.formats.tables.columns.kinds import INDEX_RUN, REVIEW_KEYS

Value = str | float | int | None
_SHOWN_ROWS, _SHOWN_COLUMNS = 20, 40


class TypedColumn(NamedTuple):
    """`role` is ingredient, setting, block, property, prediction or key. `name` is the header without it."""

    header: str
    role: str
    name: str
    values: list[Value]


def unguarded(cell: str) -> str:
    """Typed text needs no guard, except for an apostrophe of its own that a reader would take for one."""
    text = unescape_formula(cell)
    return text if unescape_formula(text) == text else cell


def _typed(value: Any, keeps_numbers: bool) -> Value:
    """A whole number of more digits than a workbook keeps is text."""
    if value is None or (
        keeps_numbers and (type(value) is float or (type(value) is int and abs(value) < 10**15))
    ):
        return value
    return unguarded(guard(as_text(value))) or None


def typed_columns(table: WideTable, batch: Recipes) -> list[TypedColumn]:
    """The columns of the CSV, with None for an empty cell. An ingredient without an amount is 1."""
    ordered = batch.over(table.ingredients)
    amounts = np.full((len(table.ingredients), len(batch)), None)
    amounts[ordered.indices, ordered.rows] = np.nan_to_num(ordered.amounts, nan=1)
    ingredients, columns = iter(amounts.tolist()), []
    for header, (role, name) in zip(table.titles(), table.roles()):
        if role == "ingredient":
            values = next(ingredients)
        elif isinstance(given := column_values(batch, role, name), np.ndarray):
            values = [None if x != x else x for x in given.tolist()]
        else:
            is_numeric_key = name in ("id", "step", *REVIEW_KEYS) or name.startswith(nearest.PREFIX)
            keeps_numbers = is_numeric_key if role == "key" else role != "block"
            values = [_typed(value, keeps_numbers) for value in given]
        columns.append(TypedColumn(unguarded(header), role, name, values))
    return columns


def _frame_values(column: TypedColumn) -> list[Value]:
    """An absent ingredient is 0. A frame's column has one type, so numbers among words become text."""
    if column.role == "ingredient":
        return [value or 0.0 for value in column.values]
    if len({isinstance(value, str) for value in column.values if value is not None}) < 2:
        return column.values
    return [None if value is None else as_text(value) for value in column.values]


def to_frame(recipes: Recipes, package: str) -> Any:
    """A data frame of pandas or polars, with the columns of the CSV."""
    try:
        module = import_module(package)
    except ImportError:
        raise BurgerctlError(
            f"to_{package} needs {package}; install it with `pip install {package}`"
        ) from None
    table = WideTable.for_batches([recipes])
    if table.keys:  # A program needs steady names, and behind a key only a long run passes for an index.
        steps = {name: np.diff(recipes.amounts_of(recipes.names.index(name))) for name in table.counting}
        table = replace(
            table, counting=[name for name in steps if len(recipes) >= INDEX_RUN and set(steps[name]) == {1}]
        )
    columns = typed_columns(table, recipes)
    return module.DataFrame({column.header: _frame_values(column) for column in columns})


def _html_cell(tag: str, value: Value) -> str:
    text = "" if value is None else f"{value:.5g}" if isinstance(value, float) else printable(str(value))
    # In a notebook, text between dollar signs would be typeset as mathematics.
    return f"<{tag}>{escape(text).replace('$', '<span>$</span>')}</{tag}>"


def to_html(recipes: Recipes) -> str:
    """The first recipes as a table, with their commonest ingredients."""
    shown = recipes.part(0, _SHOWN_ROWS)
    counts = dict(zip(shown.names, shown.counts().tolist()))
    used = sorted(filter(counts.get, counts), key=lambda name: -counts[name])
    columns = typed_columns(replace(WideTable.for_batches([shown], warn=False), counting=()), shown)
    columns = [c for c in columns if c.role != "ingredient" or c.name in used[:_SHOWN_COLUMNS]]
    head = "".join(_html_cell("th", column.header) for column in columns)
    rows = ("".join(_html_cell("td", value) for value in row) for row in zip(*(c.values for c in columns)))
    caption = f"{len(recipes):,} recipes" + (
        f", of which these are the first {len(shown)}" if len(shown) < len(recipes) else ""
    )
    caption += (
        f"; {len(used) - _SHOWN_COLUMNS} rarer ingredients are not shown"
        if len(used) > _SHOWN_COLUMNS
        else ""
    )
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table><p>{caption}</p>"
