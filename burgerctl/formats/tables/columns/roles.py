"""The role of each column of one sheet, as its readers need it."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.schema import Column, Role
from burgerctl.formats.tables.cells.mixture import MixturePart, parse_lists, parse_mixture
from burgerctl.formats.tables.cells.text import Cell, as_text
from burgerctl.formats.tables.sheets.sheet import Sheet

IGNORED, NOT_SELECTED, NOT_FILED, TEXT = "ignored", "not asked for", "not in the file of columns", "text"
TOTAL = "a total"
"""Some reasons why a column is left out."""


@dataclass(frozen=True)
class ColumnRoles:
    """Columns are counted from 0. Those that give a table its shape, or a record a key, stand apart."""

    columns: Mapping[int, Column] = field(default_factory=dict)
    keys: Mapping[str, int] = field(default_factory=dict)
    """The column of each record key, such as `id`, `name` and `step`."""
    formula: int | None = None
    mixture: int | None = None
    long: tuple[int, ...] = ()
    pairs: tuple[tuple[int, int], ...] = ()
    units: tuple[tuple[int, str], ...] = ()
    """The columns that hold the amounts' units, each with the number of its pair if it has one."""
    indicators: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """The settings that are written as a column of 0 and 1 for each category."""
    keep_case: bool = False
    decimal: str = "."

    @property
    def is_wide(self) -> bool:
        return not (self.long or self.pairs) and self.formula is None and self.mixture is None

    def _names(self, role: Role) -> dict[int, str]:
        return {at: self.columns[at].name for at in sorted(self.columns) if self.columns[at].role is role}

    @cached_property
    def ingredients(self) -> dict[int, str]:
        return self._names(Role.ingredient)

    @cached_property
    def properties(self) -> dict[int, str]:
        return self._names(Role.result)

    @cached_property
    def settings(self) -> dict[int, str]:
        return {at: name for at, name in self._names(Role.setting).items() if name not in self.indicators}

    @cached_property
    def blocks(self) -> dict[int, str]:
        return self._names(Role.block)

    @cached_property
    def predictions(self) -> dict[int, str]:
        return self._names(Role.prediction)

    @cached_property
    def left_out(self) -> dict[int, str]:
        """The reason why each unused column is left out."""
        return {at: self.columns[at].evidence for at in self._names(Role.unused)}

    @property
    def amounts(self) -> list[int]:
        """The columns that hold amounts, whether alone or together with names."""
        mixture = [] if self.mixture is None else [self.mixture]
        return [*self.ingredients, *self.long[2:], *(amounts for _, amounts in self.pairs), *mixture]

    @property
    def structural(self) -> set[int]:
        """The columns that have a job without having a role."""
        paired = (column for pair in self.pairs for column in pair)
        units = (column for column, _ in self.units)
        of_shapes = (column for column in (self.formula, self.mixture) if column is not None)
        return {*self.keys.values(), *self.long, *paired, *units, *of_shapes}

    def unit_column(self, amounts: int, header: list[str]) -> int | None:
        """The column that holds the units of this column of amounts."""
        numbers = re.findall("[0-9]+", header[amounts])
        return next(
            (column for column, number in reversed(self.units) if not number or number in numbers), None
        )


Split = Callable[[Cell, Cell], list[MixturePart]]


def columns_to_split(columns: ColumnRoles) -> Iterator[tuple[int, int, Split]]:
    """Yield the columns of names and of amounts whose cells need splitting, with the function for it."""
    yield from ((names, amounts, parse_lists) for names, amounts in columns.pairs)
    if columns.mixture is not None:
        yield columns.mixture, columns.mixture, lambda cell, _: parse_mixture(as_text(cell))


def previewed_amounts(sheet: Sheet, columns: ColumnRoles) -> dict[int, list[Cell]]:
    """The first amounts of each column, with those in lists and mixtures split out."""
    amount_cells = {column: sheet.preview_values(column) for column in columns.amounts}
    for names, amounts, split in columns_to_split(columns):
        amount_cells[amounts] = []
        for cells in dict.fromkeys(zip(sheet.preview_cells(names)[:2000], sheet.preview_cells(amounts))):
            with suppress(BurgerctlError):
                amount_cells[amounts] += [part.amount for part in split(*cells)]
    return amount_cells
