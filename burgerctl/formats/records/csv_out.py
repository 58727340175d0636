"""The wide table, with a column for each ingredient, and its CSV, which opens cleanly in a spreadsheet.

`WideTable` decides the columns and `column_values` fills them, for workbooks, frames and Parquet too.
"""

import codecs
import logging
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from burgerctl.data.errors import listing
from burgerctl.data.names import fold, keeps_case, key_for, like
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.data.records import nearest
from burgerctl.data.records.nearest import NEAREST_KNOWN
from burgerctl.data.records.results import (
    BETWEEN_NAMES,
    FAILED,
    predicted_names,
    predicted_values,
    result_names,
    results_of,
    titles,
)
from burgerctl.formats.tables.cells.results import auxiliaries_of
from burgerctl.formats.tables.cells.text import guard
from burgerctl.formats.tables.columns.kinds import REMARK_KEYS, REVIEW_KEYS, is_reserved

log = logging.getLogger(__name__)

_NEEDS_QUOTES = re.compile('[,;|"\\t\\r\\n]')
_LEADING_KEYS = ("id", "name", "step", "noised_by")


def contents_of(batch: Recipes) -> list[tuple[str, str]]:
    """The role and the name of all that a batch's records hold besides their ingredients."""
    names = {
        "key": [*batch.by_column.all_keys(), *nearest.column_titles(batch.by_column.table(NEAREST_KNOWN))],
        "unit": batch.units(),
        "setting": batch.setting_names(),
        "block": batch.by_column.names("blocks"),
        "property": result_names(batch),
        "prediction": predicted_names(batch),
    }
    return [(role, name) for role, of_role in names.items() for name in of_role]


def column_values(batch: Recipes, role: str, name: str) -> Floats | list[Any]:
    """Any column but an ingredient's: numbers with NaN for an empty cell, or any values with None."""
    if role == "key" and name.startswith(nearest.PREFIX):
        return nearest.cells_of(batch.by_column.table(NEAREST_KNOWN), name)
    if role == "key":
        return ["true"] * len(batch) if name == "keep_case" else batch.by_column.each(name)
    if role == "setting":
        return batch.setting_values(name)
    if role == "block":
        return batch.by_column.scalars("blocks", name)
    if role == "prediction":
        return predicted_values(batch, name)
    results = results_of(batch, name)
    if not (results.sides.any() or results.have_failed.any()):
        return results.values
    values: list[Any] = [None if x != x else x for x in results.values.tolist()]
    for row in np.flatnonzero(results.sides).tolist():
        values[row] = ("<" if results.sides[row] < 0 else ">") + as_text(values[row])
    for row in np.flatnonzero(results.have_failed).tolist():
        values[row] = FAILED
    return values


@dataclass(frozen=True)
class WideTable:
    """The columns of a wide table. It encodes the header and the rows of its CSV."""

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
    def holding(
        cls,
        ingredients: Sequence[str],
        contents: Iterable[tuple[str, str]],
        leading_keys: Sequence[str],
        remark_keys: Sequence[str],
    ) -> "WideTable":
        """The table for the `contents_of` some batches. Of their keys, only the given ones get a column."""
        spellings: dict[str, dict[str, str]] = defaultdict(dict)
        for role, name in contents:
            spellings[role].setdefault(name if role == "key" else fold(name), name)
        return cls(
            keys=[key for key in leading_keys if key in spellings["key"]],
            ingredients=ingredients,
            settings=list(spellings["setting"].values()),
            blocks=list(spellings["block"].values()),
            properties=list(spellings["property"].values()),
            predictions=list(spellings["prediction"].values()),
            remarks=[key for key in remark_keys if key in spellings["key"]]
            + [key for key in spellings["key"] if key.startswith(nearest.PREFIX)],
            has_unit=bool(spellings["unit"]),
        )

    def left_out(self, contents: Collection[tuple[str, str]]) -> list[str]:
        """The keys among these contents for which the table has no place."""
        tables = {"settings": self.settings, "blocks": self.blocks, "predictions": self.predictions}
        tables |= dict.fromkeys((FAILED, "censored"), self.properties)
        tables[NEAREST_KNOWN] = tables["nearest"] = [
            key for key in self.remarks if key.startswith(nearest.PREFIX)
        ]
        written = {*self.keys, *self._trailing_keys, "ingredients", "properties", *filter(tables.get, tables)}
        return [name for role, name in dict.fromkeys(contents) if role == "key" and name not in written]

    @classmethod
    def for_batches(
        cls, batches: Sequence[Recipes], empty_properties: Sequence[str] = (), warn: bool = True
    ) -> "WideTable":
        """The table with the columns that these recipes need, and a column for each of `empty_properties`."""
        contents = [("property", name) for name in empty_properties]
        contents += [content for batch in batches for content in contents_of(batch)]
        name_sets = [batch.names for batch in batches]
        name_key = key_for(*name_sets[-1:])
        spellings = {name_key(name): name for name_set in name_sets for name in name_set}
        is_batch = ("key", "id") in contents or any(role == "prediction" for role, _ in contents)
        remarks = [
            *(REMARK_KEYS if is_batch else ()),
            *(REVIEW_KEYS if ("key", "chance_best") in contents else ()),
        ]
        table = cls.holding(like(spellings.values(), *name_sets), contents, _LEADING_KEYS, remarks)
        if warn:
            warn_of(table.left_out(contents))
        text_keys = (*table.keys, *table.remarks, "settings", "blocks", "unit", NEAREST_KNOWN)
        texts = (str(value) for batch in batches for key in text_keys for value in batch.by_column.under(key))
        fractional = {column for batch in batches for column in table._fractional_columns(batch)}
        return replace(
            table,
            mark_encoding=not all(map(str.isascii, texts)),
            counting=_index_like_ingredients(batches[0]) if batches else (),
            whole=frozenset(table.roles()) - fractional,
        )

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
        """A batch's lines of CSV. An absent ingredient is an empty cell, and one without an amount is 1."""
        roles, ordered = self.roles(), batch.over(self.ingredients)
        cells = np.full((len(batch), len(roles)), "", object)
        is_whole = np.array([("ingredient", name) in self.whole for name in self.ingredients], bool)
        cells[ordered.rows, len(self.keys) + ordered.indices] = _format_numbers(
            np.nan_to_num(ordered.amounts, nan=1), is_whole[ordered.indices]
        )
        for place, (role, name) in enumerate(roles):
            if role != "ingredient":
                cells[:, place] = self._cells(batch, role, name)
        return csv_lines(cells.tolist())

    def _cells(self, batch: Recipes, role: str, name: str) -> list[str]:
        values = column_values(batch, role, name)
        is_label = role in ("key", "block") and not name.startswith(nearest.PREFIX)
        without_point = is_label or (role, name) in self.whole
        if isinstance(values, np.ndarray):
            return _format_numbers(values, without_point)
        return [repr(x) if type(x) is float and not without_point else format_cell(x) for x in values]


def warn_of(left_out: list[str]) -> None:
    if left_out:
        log.warning("a table has no place for these keys, which are left out: %s", listing(left_out))


def _is_fractional(values: Floats) -> Bools:
    """Marks the numbers that are written with a point or an exponent."""
    return (values % 1 > 0) | (np.abs(values) >= 1e16)


def _index_like_ingredients(batch: Recipes) -> list[str]:
    """The ingredients whose amounts are distinct whole numbers close together, as an index's are."""
    if len(batch) <= 2:
        return []
    names = []
    for ingredient in np.flatnonzero(batch.counts() == len(batch)).tolist():
        amounts = np.unique(batch.amounts_of(ingredient))
        if len(amounts) == len(batch) and (amounts % 1 == 0).all() and np.ptp(amounts) < 2 * len(batch):
            names.append(batch.names[ingredient])
    return names


def as_text(value: object) -> str:
    """A value in a column of text, where a whole number has no decimals."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return BETWEEN_NAMES.join(map(str, value)) if isinstance(value, list) else str(value)


def format_cell(value: object) -> str:
    """A value as a cell of any CSV that is written. Text is guarded, and a negative number is not."""
    if isinstance(value, int | float):
        return repr(value).removesuffix(".0")
    return "" if value is None else guard(as_text(value))


def _format_numbers(values: Floats, without_point: Bools | bool) -> list[str]:
    """An empty cell for NaN. `without_point` marks where a whole number loses its .0."""
    suffixes = np.where(np.broadcast_to(without_point, len(values)), ".0", "").tolist()
    return ["" if x != x else repr(x).removesuffix(suffix) for x, suffix in zip(values.tolist(), suffixes)]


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
