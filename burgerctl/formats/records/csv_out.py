"""Writing recipes as a wide CSV table that opens cleanly in a spreadsheet and reads back the same."""

import codecs
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from burgerctl.data.errors import listing
from burgerctl.data.names import fold, keeps_case, key_for, like
from burgerctl.data.recipes import Bools, Floats, Recipes, Setting
from burgerctl.data.records.results import (
    BETWEEN_NAMES,
    FAILED,
    predicted_names,
    predicted_values,
    result_names,
    results_of,
    titles,
)
from burgerctl.formats.tables.cells.auxiliary import auxiliaries_of
from burgerctl.formats.tables.cells.text import guard
from burgerctl.formats.tables.columns.kinds import REMARK_KEYS, REVIEW_KEYS, is_reserved

log = logging.getLogger(__name__)

_NEEDS_QUOTES = re.compile('[,;|"\\t\\r\\n]')


@dataclass(frozen=True)
class WideTable:
    """The columns of a CSV file with one column for each ingredient. It encodes the header and the rows."""

    keys: Sequence[str]
    ingredients: Sequence[str]
    settings: Sequence[str] = ()
    properties: Sequence[str] = ()
    has_unit: bool = False
    mark_encoding: bool = False
    counting: Sequence[str] = ()
    """Ingredients whose amounts happen to look like an index, and whose headers therefore get a prefix."""
    predictions: Sequence[str] = ()
    remarks: Sequence[str] = ()
    """The record keys whose columns follow the numbers."""
    whole: frozenset[tuple[str, str]] = frozenset()
    """The role and name of each column that is known to hold only whole numbers.

    In any other, a whole number is written as 150.0, since readers guess a column's type from its first rows.
    """
    blocks: Sequence[str] = ()

    @classmethod
    def for_batches(
        cls, batches: Sequence[Recipes], empty_properties: Sequence[str] = (), warn: bool = True
    ) -> "WideTable":
        """The table with the columns that these recipes need, and a column for each of `empty_properties`."""
        keys = {key: None for batch in batches for record in batch.records or () for key in record}
        if any(batch.ids is not None for batch in batches):
            keys["id"] = None
        leading_keys = [key for key in ("id", "name", "step", "noised_by") if key in keys]
        name_sets = [batch.names for batch in batches]
        name_key = key_for(*name_sets[-1:])
        spellings = {name_key(name): name for name_set in name_sets for name in name_set}
        names = like(spellings.values(), *name_sets)
        settings = {fold(name): name for batch in batches for name in batch.setting_names()}
        blocks = {fold(name): name for batch in batches for name in batch.by_column.names("blocks")}
        properties = {fold(name): name for name in empty_properties}
        properties |= {fold(name): name for batch in batches for name in result_names(batch)}
        predicted = {fold(name): name for batch in batches for name in predicted_names(batch)}
        remarks = [key for key in REMARK_KEYS if key in keys and (predicted or "id" in keys)]
        remarks += [key for key in REVIEW_KEYS if key in keys and "chance_best" in keys]
        has_unit = any(batch.units() for batch in batches)
        has_column = {
            "settings": settings,
            "blocks": blocks,
            "unit": has_unit,
            "keep_case": keeps_case(names),
        }
        has_column |= {"predictions": predicted} | dict.fromkeys(remarks, True)
        has_column |= dict.fromkeys((FAILED, "censored"), properties)
        always_written = (*leading_keys, "ingredients", "properties")
        if (
            dropped := [key for key in keys if key not in always_written and not has_column.get(key)]
        ) and warn:
            log.warning("a table has no place for these keys, which are left out: %s", listing(dropped))
        text_keys = [key for key in (*leading_keys, *remarks, "settings", "blocks", "unit") if key in keys]
        records = (record for batch in batches for record in batch.records or ())
        texts = (str(record.get(key)) for record in records for key in text_keys)
        mark_encoding = not all(map(str.isascii, texts))
        table = cls(
            leading_keys,
            names,
            list(settings.values()),
            list(properties.values()),
            has_unit,
            mark_encoding,
            _index_like_ingredients(batches[0]) if batches else (),
            list(predicted.values()),
            remarks,
            blocks=list(blocks.values()),
        )
        fractional = {column for batch in batches for column in table._fractional_columns(batch)}
        return replace(table, whole=frozenset(table.roles()) - fractional)

    def _fractional_columns(self, batch: Recipes) -> Iterator[tuple[str, str]]:
        """Yield the role and name of each column in which this batch has a number that is not whole."""
        ordered = batch.over(self.ingredients)
        for index in np.unique(ordered.indices[_is_fractional(ordered.amounts)]).tolist():
            yield "ingredient", self.ingredients[index]
        numbers = {("setting", name): batch.by_column.numbers("settings", name) for name in self.settings}
        numbers |= {("property", name): batch.property_values(name) for name in self.properties}
        numbers |= {
            ("prediction", title): predicted_values(batch, title) for title in self._prediction_titles
        }
        yield from (column for column, values in numbers.items() if _is_fractional(values).any())

    @property
    def _prediction_titles(self) -> list[str]:
        return [title for name in self.predictions for title in titles(name)]

    @property
    def _trailing_keys(self) -> list[str]:
        return (
            [*self.remarks]
            + (["unit"] if self.has_unit else [])
            + (["keep_case"] if keeps_case(self.ingredients) else [])
        )

    def roles(self) -> list[tuple[str, str]]:
        """The role and the name of each column."""
        names = (
            self.keys,
            self.ingredients,
            self.settings,
            self.blocks,
            self.properties,
            self._prediction_titles,
            self._trailing_keys,
        )
        roles = "key", "ingredient", "setting", "block", "property", "prediction", "key"
        return [(role, name) for role, of_role in zip(roles, names) for name in of_role]

    def titles(self) -> list[str]:
        results = [*self.properties, *self.predictions]
        ambiguous = set(map(fold, (*self.counting, *results, *auxiliaries_of(self.ingredients, results))))
        cells = [
            f"ingredient:{guard(name)}" if is_reserved(name) or fold(name) in ambiguous else guard(name)
            for name in self.ingredients
        ]
        cells += [f"setting:{guard(name)}" for name in self.settings]
        cells += [f"block:{guard(name)}" for name in self.blocks]
        cells += [f"property:{guard(name)}" for name in self.properties]
        cells += [f"prediction:{guard(title)}" for title in self._prediction_titles]
        return [*self.keys, *cells, *self._trailing_keys]

    def header(self) -> bytes:
        """The encoded header line, after a byte-order mark if the file is not all ASCII."""
        text = csv_lines([self.titles()])
        # Without the mark, Excel takes UTF-8 for a Windows code page.
        return codecs.BOM_UTF8 + text if self.mark_encoding or not text.isascii() else text

    def rows(self, batch: Recipes) -> bytes:
        return csv_lines(self.cells(batch).tolist())

    def cells(self, batch: Recipes) -> NDArray[np.object_]:
        """A batch's cells as text. An absent ingredient is an empty cell, and one without an amount is 1."""
        ordered = batch.over(self.ingredients)
        first_ingredient = len(self.keys)
        trailing = [
            [self._setting_cell(name, value) for value in batch.setting_values(name)]
            for name in self.settings
        ]
        trailing += [list(map(format_cell, block_levels(batch, name))) for name in self.blocks]
        trailing += [
            format_results(batch, name, ("property", name) in self.whole) for name in self.properties
        ]
        trailing += [
            _format_numbers(predicted_values(batch, title), ("prediction", title) in self.whole)
            for title in self._prediction_titles
        ]
        trailing += [[format_cell(record.get(key)) for record in batch] for key in self.remarks]
        trailing += [[format_cell(record.get("unit")) for record in batch]] if self.has_unit else []
        trailing += [["true"] * len(batch)] if keeps_case(self.ingredients) else []
        table = np.full((len(batch), first_ingredient + len(self.ingredients) + len(trailing)), "", object)
        for column, key in enumerate(self.keys):
            if batch.records is not None:
                table[:, column] = [format_cell(record.get(key)) for record in batch.records]
            elif key == "id" and batch.ids is not None:
                table[:, column] = list(map(str, batch.ids.tolist()))
        is_whole = np.array([("ingredient", name) in self.whole for name in self.ingredients], bool)
        table[ordered.rows, first_ingredient + ordered.indices] = _format_numbers(
            np.nan_to_num(ordered.amounts, nan=1), is_whole[ordered.indices]
        )
        for column, cells in enumerate(trailing, first_ingredient + len(self.ingredients)):
            table[:, column] = cells
        return table

    def _setting_cell(self, name: str, value: Setting | None) -> str:
        keeps_point = isinstance(value, float) and ("setting", name) not in self.whole
        return repr(value) if keeps_point else format_cell(value)


def block_levels(batch: Recipes, name: str) -> list[Setting | None]:
    """Each record's level of a block, under any spelling of its name, or None."""
    levels: list[Setting | None] = [None] * len(batch)
    for spelling in batch.by_column.spellings("blocks"):
        if fold(spelling) == fold(name):
            given = batch.by_column.column("blocks", spelling)
            levels = [new if isinstance(new, str | int | float) else old for new, old in zip(given, levels)]
    return levels


def _is_fractional(values: Floats) -> Bools:
    """Marks the numbers that are written with a point or an exponent."""
    return (values % 1 > 0) | (np.abs(values) >= 1e16)


def _index_like_ingredients(batch: Recipes) -> list[str]:
    """The ingredients whose amounts are distinct whole numbers close together, as an index's are."""
    names = []
    for ingredient in np.flatnonzero(batch.counts() == len(batch)).tolist() if len(batch) > 2 else ():
        amounts = np.unique(batch.amounts_of(ingredient))
        if len(amounts) == len(batch) and (amounts % 1 == 0).all() and np.ptp(amounts) < 2 * len(batch):
            names.append(batch.names[ingredient])
    return names


def format_cell(value: object) -> str:
    """A value as a cell of any CSV that is written: a whole number has no decimals, and text is guarded."""
    if isinstance(value, int | float):
        return repr(value).removesuffix(".0")
    value = BETWEEN_NAMES.join(map(str, value)) if isinstance(value, list) else value
    return "" if value is None else guard(str(value))


def _format_numbers(values: Floats, without_point: Bools | bool) -> list[str]:
    """An empty cell for NaN. `without_point` marks where a whole number loses its .0."""
    suffixes = np.where(np.broadcast_to(without_point, len(values)), ".0", "").tolist()
    return ["" if x != x else repr(x).removesuffix(suffix) for x, suffix in zip(values.tolist(), suffixes)]


def format_results(batch: Recipes, name: str, without_point: bool = True) -> list[str]:
    """A property's cells: numbers, limits such as >70, and `failed`."""
    results = results_of(batch, name)
    values, sides = results.values, results.sides
    cells = _format_numbers(values, without_point | (sides != 0))
    for row in np.flatnonzero(sides).tolist():
        cells[row] = ("<" if sides[row] < 0 else ">") + cells[row]
    for row in np.flatnonzero(results.have_failed).tolist():
        cells[row] = FAILED
    return cells


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def csv_lines(rows: Iterable[Sequence[str]]) -> bytes:
    """Encode rows of cells as CSV, quoting each cell that holds any common separator.

    The csv module quotes only its own separator, but a spreadsheet may split on any of them.
    """
    lines = (
        ",".join(map(_quoted, row) if _NEEDS_QUOTES.search("".join(row)) else row) or '""' for row in rows
    )
    return "".join(line + "\n" for line in lines).encode()
