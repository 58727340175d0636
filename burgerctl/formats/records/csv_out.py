"""Recipes as a wide CSV table that opens cleanly in a spreadsheet and reads back the same."""

import codecs
import csv
import io
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from burgerctl.data.errors import listing
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.formats.tables.cells import guard
from burgerctl.formats.tables.columns import is_reserved

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WideTable:
    keys: Sequence[str]
    ingredients: Sequence[str]
    properties: Sequence[str] = ()
    mark_encoding: bool = False

    @classmethod
    def fitting(cls, batches: Sequence[Recipes]) -> "WideTable":
        """The columns that these recipes need."""
        keys = {key: None for batch in batches for record in batch.records or () for key in record}
        if any(batch.ids is not None for batch in batches):
            keys["id"] = None
        kept = [key for key in ("id", "name", "step") if key in keys]
        if lost := [key for key in keys if key not in (*kept, "ingredients", "properties")]:
            log.warning("a table has no place for these keys, which are left out: %s", listing(lost))
        names = {fold(name): name for batch in batches for name in batch.names}
        properties = {fold(name): name for batch in batches for name in batch.property_names()}
        texts = (str(r.get(key)) for batch in batches for r in batch.records or () for key in kept)
        return cls(kept, list(names.values()), list(properties.values()), not all(map(str.isascii, texts)))

    def header(self) -> bytes:
        ingredients = [
            f"ingredient:{name}" if is_reserved(name) else guard(name) for name in self.ingredients
        ]
        text = _csv([[*self.keys, *ingredients, *(f"property:{guard(name)}" for name in self.properties)]])
        # Without the mark, Excel takes UTF-8 for a Windows code page.
        return codecs.BOM_UTF8 * (self.mark_encoding or not text.isascii()) + text

    def rows(self, batch: Recipes) -> bytes:
        """An absent ingredient is an empty cell, and one without an amount is 1."""
        ordered = batch.over(self.ingredients)
        table = np.full(
            (len(batch), len(self.keys) + len(self.ingredients) + len(self.properties)), "", object
        )
        for column, key in enumerate(self.keys):
            if batch.records is not None:
                table[:, column] = [_key(record.get(key)) for record in batch.records]
            elif key == "id" and batch.ids is not None:
                table[:, column] = batch.ids.tolist()
        table[ordered.rows, len(self.keys) + ordered.indices] = _texts(np.nan_to_num(ordered.amounts, nan=1))
        for column, name in enumerate(self.properties, len(self.keys) + len(self.ingredients)):
            table[:, column] = _texts(batch.property_values(name))
        return _csv(table.tolist())


def _key(value: object) -> str:
    return "" if value is None else str(value) if isinstance(value, int) else guard(str(value))


def _texts(values: Floats) -> list[str]:
    return ["" if value != value else repr(value).removesuffix(".0") for value in values.tolist()]


def _csv(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
