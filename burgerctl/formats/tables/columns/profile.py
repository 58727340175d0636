"""The numbers of a sheet's first rows, as the evidence on its columns' roles needs them."""

from collections.abc import Sequence
from functools import cache, cached_property, partial

import numpy as np

from burgerctl.data.recipes import Bools, Floats
from burgerctl.formats.stored import shipped
from burgerctl.formats.tables.cells.numbers import NumberParser, read_cell
from burgerctl.formats.tables.cells.results import ResultWords
from burgerctl.formats.tables.cells.substances import is_formula
from burgerctl.formats.tables.cells.text import is_blank
from burgerctl.formats.tables.cells.titles import ColumnTitle, measurement_unit, parse_title, words_of
from burgerctl.formats.tables.columns.selection import without_prefix
from burgerctl.formats.tables.sheets.sheet import Sheet, column_cells
from burgerctl.formats.units import unit_named

_SAMPLE_ROWS = 400
_FEW_LEVELS, _MAX_LEVELS = 5, 20


def title_of(sheet: Sheet, column: int) -> ColumnTitle:
    """A column's parsed title. Its unit comes from a row of units, or else its header, or else its group."""
    title = parse_title(without_prefix(sheet.header[column]))
    if (text := sheet.units.get(column)) is not None:
        # In a row of units even a lone letter counts, but g/cm3 is an amount unless it follows a quantity.
        measured = measurement_unit(text, title.names_a_quantity or len(text) <= 2)
        return ColumnTitle(title.short, None if measured else unit_named(text), measured)
    if title.unit or title.measured_in or column not in sheet.groups:
        return title
    group = parse_title(sheet.groups[column])
    return ColumnTitle(title.short, group.unit, group.measured_in)


@cache
def _foods() -> tuple[str, ...]:
    return tuple(f" {food}".removesuffix("s") for food in ("water", *shipped.food_names()))


def names_a_food(title: ColumnTitle) -> bool:
    return f" {words_of(title.short)}".removesuffix("s").endswith(_foods())


class Profile:
    """Parses a column when it is first asked for. A cell without a number is NaN."""

    def __init__(self, sheet: Sheet, words: ResultWords, decimal: str) -> None:
        self.sheet, self.words = sheet, words
        self.parser = NumberParser(decimal, words.missing)
        self.title = cache(partial(title_of, sheet))
        self.values = cache(self._values)
        self.levels = cache(lambda column: np.unique(self.known(column)))
        self.step = cache(self._step)

    def _values(self, column: int) -> Floats:
        values = self.parser.column(self.sheet.preview_cells(column))[0]
        return np.where(np.abs(values) < 1e100, values, np.nan)

    def known(self, column: int) -> Floats:
        return self.values(column)[~np.isnan(self.values(column))]

    def are_filled(self, column: int) -> Bools:
        return np.array([not is_blank(cell) for cell in self.sheet.preview_cells(column)])

    @cached_property
    def _sample(self) -> slice:
        return slice(None, None, max(1, len(self.sheet.preview) // _SAMPLE_ROWS))

    def sample(self, columns: Sequence[int]) -> Floats:
        """Rows from across the preview, of shape (rows, columns)."""
        rows = len(self.sheet.preview[self._sample])
        return np.array([self.values(column)[self._sample] for column in columns]).reshape(-1, rows).T

    def amounts(self, columns: Sequence[int]) -> Floats:
        """The distinct rows of the sample, with zero for a blank. None has an unrecorded amount."""
        table = self.sample(columns)
        rows = self.sheet.preview[self._sample]
        is_recorded = np.ones(len(table), bool)
        for position in np.flatnonzero(np.isnan(table).any(0)).tolist():
            cells = column_cells(rows, columns[position])
            if unrecorded := set(filter(self.parser.is_unrecorded, set(cells))):
                is_recorded &= [cell not in unrecorded for cell in cells]
        table = np.nan_to_num(table[is_recorded] if 2 * is_recorded.sum() > len(table) else table)
        return table[np.sort(np.unique(table, axis=0, return_index=True)[1])]

    def measured_in(self, column: int) -> str | None:
        """The unit of measurement in a column's header or in most of its first cells, if there is one."""
        title, cells = self.title(column), self.sheet.preview_values(column)[:20]
        parsed = (read_cell(cell, self.parser.decimal) for cell in cells)
        units = [measurement_unit(str(x.unit), title.names_a_quantity) for x in parsed if x and x.unit]
        return title.measured_in or (units[0] if 2 * len(units) > len(cells) and all(units) else None)

    def names_a_formula(self, column: int) -> bool:
        name = self.title(column).short
        is_abbreviation = len(name) == 2 and name.isalpha() and name.isupper()  # DP and UV parse as formulas.
        return not is_abbreviation and is_formula(name)

    def names_a_substance(self, column: int) -> bool:
        return names_a_food(self.title(column)) or self.names_a_formula(column)

    def names_a_condition(self, column: int) -> bool:
        """Whether the header is that of a time, a temperature, a pH or the like."""
        title = self.title(column)
        last_word = parse_title(words_of(title.short).rpartition(" ")[2])
        is_a_setting = title.names_a_setting and (last_word.names_a_setting or self.measured_in(column))
        return bool(is_a_setting and not title.unit) or words_of(title.short) in ("ph", "concentration")

    def holds_failures(self, column: int) -> bool:
        return any(map(self.words.is_failure, set(self.sheet.preview_values(column))))

    def is_binary(self, column: int) -> bool:
        return 0 < len(self.levels(column)) <= 2 and set(self.levels(column)) <= {0, 1}

    def is_rating(self, column: int) -> bool:
        """Whether a column holds most of the marks of a scale such as 1 to 7."""
        levels = self.levels(column)
        is_on_a_scale = (
            4 <= len(levels) <= len(self.known(column)) / 3 and levels[0] >= 1 and levels[-1] <= 10
        )
        return bool(is_on_a_scale and (levels % 1 == 0).all() and np.ptp(levels) <= len(levels))

    def is_often_absent(self, column: int) -> bool:
        """An amount often is, and a result seldom, unless it is a pass or a fail."""
        known = self.known(column)
        return bool(2 * np.sum(known == 0) >= len(known) > 0 and not self.is_binary(column))

    def has_few_levels(self, column: int) -> bool:
        """Whether a column may be a setting, for all that its number of values shows."""
        return 0 < len(self.levels(column)) <= _FEW_LEVELS or self.repeats_levels(column)

    def repeats_levels(self, column: int, most: int = _MAX_LEVELS) -> bool:
        return 0 < len(self.levels(column)) <= min(most, len(self.known(column)) / 2)

    def has_chosen_levels(self, column: int, most: int = _MAX_LEVELS) -> bool:
        """Whether a column repeats a few values that are no marks, such as 0 and 1, or 1 to 7."""
        return self.repeats_levels(column, most) and not (self.is_binary(column) or self.is_rating(column))

    def _step(self, column: int) -> float:
        """The last decimal place that the column shows."""
        levels = self.levels(column)
        decimals = (d for d in range(7) if np.allclose(levels, levels.round(d), rtol=0, atol=1e-9))
        return 10.0 ** -next(decimals, 7)

    def typical(self, column: int) -> float:
        sizes = np.abs(self.levels(column))
        return float(np.median(sizes[sizes > 0])) if sizes.any() else 0

    def whole_numbers(self, column: int) -> Floats | None:
        """The column's values, if every row has a whole number without a unit."""
        values = self.values(column)
        is_whole = (values % 1 == 0).all() and not (self.title(column).unit or self.measured_in(column))
        return values if is_whole else None
