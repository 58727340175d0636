"""Recipes as a wide CSV table that opens cleanly in a spreadsheet and reads back the same."""

import codecs
import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from burgerctl.data.errors import listing
from burgerctl.data.names import fold, keeps_case, key_for, like
from burgerctl.data.predictions import BETWEEN_NAMES, predicted_names, predicted_values, titles
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.formats.tables.cells.text import guard
from burgerctl.formats.tables.columns.kinds import REMARKS, is_reserved

log = logging.getLogger(__name__)

_SEPARATING = re.compile('[,;|"\\t\\r\\n]')


@dataclass(frozen=True)
class WideTable:
    keys: Sequence[str]
    ingredients: Sequence[str]
    settings: Sequence[str] = ()
    properties: Sequence[str] = ()
    has_unit: bool = False
    mark_encoding: bool = False
    counting: Sequence[str] = ()
    """Ingredients whose amounts happen to count up as an index does."""
    predictions: Sequence[str] = ()
    remarks: Sequence[str] = ()
    """Keys whose text comes after the numbers."""

    @classmethod
    def fitting(cls, batches: Sequence[Recipes], awaited: Sequence[str] = ()) -> "WideTable":
        """The columns that these recipes need, and empty ones for the `awaited` properties."""
        keys = {key: None for batch in batches for record in batch.records or () for key in record}
        if any(batch.ids is not None for batch in batches):
            keys["id"] = None
        kept = [key for key in ("id", "name", "step") if key in keys]
        sides = [batch.names for batch in batches]
        names = like({key_for(*sides[-1:])(name): name for side in sides for name in side}.values(), *sides)
        settings = {fold(name): name for batch in batches for name in batch.setting_names()}
        properties = {fold(name): name for name in awaited}
        properties |= {fold(name): name for batch in batches for name in batch.property_names()}
        predicted = {fold(name): name for batch in batches for name in predicted_names(batch)}
        remarks = [key for key in REMARKS if key in keys and (predicted or "id" in keys)]
        has_unit = any(batch.units() for batch in batches)
        placed = {"settings": settings, "unit": has_unit, "keep_case": keeps_case(names)}
        placed |= {"predictions": predicted} | dict.fromkeys(remarks, True)
        if lost := [
            key for key in keys if key not in (*kept, "ingredients", "properties") and not placed.get(key)
        ]:
            log.warning("a table has no place for these keys, which are left out: %s", listing(lost))
        worded = [key for key in (*kept, *remarks, "settings", "unit") if key in keys]
        texts = (str(r.get(key)) for batch in batches for r in batch.records or () for key in worded)
        marked = not all(map(str.isascii, texts))
        return cls(
            kept,
            names,
            list(settings.values()),
            list(properties.values()),
            has_unit,
            marked,
            _counting(batches[0]) if batches else (),
            list(predicted.values()),
            remarks,
        )

    @property
    def _predicted(self) -> list[str]:
        return [title for name in self.predictions for title in titles(name)]

    @property
    def _last_keys(self) -> list[str]:
        return [*self.remarks] + ["unit"] * self.has_unit + ["keep_case"] * keeps_case(self.ingredients)

    def header(self) -> bytes:
        cells = [
            f"ingredient:{name}" if is_reserved(name) or name in self.counting else guard(name)
            for name in self.ingredients
        ]
        cells += [f"setting:{guard(name)}" for name in self.settings]
        cells += [f"property:{guard(name)}" for name in self.properties]
        cells += [f"prediction:{guard(title)}" for title in self._predicted]
        text = csv_lines([[*self.keys, *cells, *self._last_keys]])
        # Without the mark, Excel takes UTF-8 for a Windows code page.
        return codecs.BOM_UTF8 * (self.mark_encoding or not text.isascii()) + text

    def rows(self, batch: Recipes) -> bytes:
        """An absent ingredient is an empty cell, and one without an amount is 1."""
        ordered, first = batch.over(self.ingredients), len(self.keys)
        last = [[_key(value) for value in batch.setting_values(name)] for name in self.settings]
        last += [_texts(batch.property_values(name)) for name in self.properties]
        last += [_texts(predicted_values(batch, title)) for title in self._predicted]
        last += [[_key(record.get(key)) for record in batch] for key in self.remarks]
        last += [[_key(record.get("unit")) for record in batch]] if self.has_unit else []
        last += [["true"] * len(batch)] * keeps_case(self.ingredients)
        table = np.full((len(batch), first + len(self.ingredients) + len(last)), "", object)
        for column, key in enumerate(self.keys):
            if batch.records is not None:
                table[:, column] = [_key(record.get(key)) for record in batch.records]
            elif key == "id" and batch.ids is not None:
                table[:, column] = list(map(str, batch.ids.tolist()))
        table[ordered.rows, first + ordered.indices] = _texts(np.nan_to_num(ordered.amounts, nan=1))
        for column, cells in enumerate(last, first + len(self.ingredients)):
            table[:, column] = cells
        return csv_lines(table.tolist())


def _counting(batch: Recipes) -> list[str]:
    found = []
    for ingredient in np.flatnonzero(batch.counts() == len(batch)).tolist() if len(batch) > 2 else ():
        amounts = np.unique(batch.amounts_of(ingredient))
        if len(amounts) == len(batch) and (amounts % 1 == 0).all() and np.ptp(amounts) < 2 * len(batch):
            found.append(batch.names[ingredient])
    return found


def _key(value: object) -> str:
    if isinstance(value, int | float):
        return repr(value).removesuffix(".0")
    value = BETWEEN_NAMES.join(map(str, value)) if isinstance(value, list) else value
    return "" if value is None else guard(str(value))


def _texts(values: Floats) -> list[str]:
    return ["" if value != value else repr(value).removesuffix(".0") for value in values.tolist()]


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if _SEPARATING.search(cell) else cell


def csv_lines(rows: Iterable[Sequence[str]]) -> bytes:
    """The csv module quotes only its own separator, but a spreadsheet may split on any of these."""
    lines = (",".join(map(_quoted, row) if _SEPARATING.search("".join(row)) else row) or '""' for row in rows)
    return "".join(line + "\n" for line in lines).encode()
