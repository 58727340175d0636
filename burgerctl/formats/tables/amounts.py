"""Reading a table's amounts in one unit, given the units in its cells, in a column or in its headers."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import tidied
from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.recipes import Floats
from burgerctl.formats import units
from burgerctl.formats.tables.cells.numbers import Interpretation
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.values import ColumnCells, ValueReader
from burgerctl.formats.units import FLUID_OUNCE, OUNCE, Unit, factor, unit_named

log = logging.getLogger(__name__)


def unit_in(cell: Cell) -> Unit | None:
    """The unit that a cell in a column of units names, or None if the cell is blank."""
    return None if is_blank(cell) else unit_named(as_text(cell))


class AmountReader:
    """Reads columns of amounts, and converts them to one target unit.

    `unit_counts` counts the units in the first rows, and `header_units` has the unit of each column whose
    header gives one.

    While the ingredients' names still show their units, as `salt (g)` does, only --unit or --total converts
    them. A cell that cannot be converted is bad, whereas a whole column is kept as it stands, with a warning.
    """

    def __init__(
        self,
        values: ValueReader,
        layout: Layout,
        unit_counts: Counter[Unit],
        header_units: Mapping[int, Unit],
        names_show_units: bool,
    ) -> None:
        self.values = values
        self.header_units = header_units
        self._has_units = bool(unit_counts)
        self._requested_label = layout.unit
        self._sheet = values.diagnostics.sheet
        requested = None if layout.unit is None else unit_named(layout.unit)
        kind_counts: Counter[str | None] = Counter()
        for unit, count in unit_counts.items():
            kind_counts[unit.kind] += 0 if unit == OUNCE else count
        commonest = max(
            unit_counts, key=lambda unit: (unit.kind is not None, unit_counts[unit]), default=None
        )
        # After --total, --unit may name what the sum is of, such as %.
        if layout.total is not None and requested and commonest and factor(commonest, requested) is None:
            requested = None
        self.target = requested or commonest
        if self.target == OUNCE and kind_counts["volume"] > kind_counts["mass"]:
            self.target = FLUID_OUNCE
            self._requested_label = None
        targets_volume = self.target is not None and self.target.kind == "volume"
        self._ounces_are_fluid = targets_volume and kind_counts["volume"] >= kind_counts["mass"]
        self._unit_was_requested = requested is not None
        self._converts_headers = bool(requested or layout.total or not names_show_units)
        self._unconverted: dict[int, Unit] = {}
        self._unitless_count = self._with_unit_count = 0

    @property
    def unit(self) -> str | None:
        """The unit that the records will name, or None if it is unclear."""
        unclear = self._unconverted or self.target is None or self._unitless_count > self._with_unit_count
        return self._requested_label or (None if unclear else str(self.target))

    def _noted_factor(self, unit: Unit, example: str, count: int) -> float | None:
        """The factor from `unit` to the target, or None if there is none. A conversion is noted."""
        self.target = self.target or unit
        intended = FLUID_OUNCE if unit == OUNCE and self._ounces_are_fluid else unit
        ratio = factor(intended, self.target)
        if intended != unit:
            self.values.diagnostics.note("ounces among volumes, read as US fluid ounces", example, count)
        if ratio not in (None, 1):
            hint = "" if self._unit_was_requested else "; --unit names another"
            message = f"converted from {intended} to {self.target}{hint}"
            self.values.diagnostics.note(message, example, count, warn=not self._unit_was_requested)
            if assumed := units.assumption(intended, self.target):
                self.values.diagnostics.note(assumed, example, count, warn=True)
        return ratio

    def _header_factor(self, column: int, example: str, count: int) -> float:
        """The factor for the unit in a column's header, which is 1 if the column is kept as it stands."""
        unit = self.header_units[column]
        target = self.target
        assert target is not None
        ratio = self._noted_factor(unit, example, count) if self._converts_headers or unit == target else None
        if ratio is None and self._unit_was_requested and units.needs_density(unit, target):
            title = quote(self._sheet.header[column])
            raise BurgerctlError(
                f"{self._sheet.label}: column {title} {units.conversion_problem(unit, target)}"
            )
        if ratio is None:
            self._unconverted[column] = unit
        return ratio or 1.0

    def read(self, source: ColumnCells, unit_cells: Sequence[Cell] | None = None) -> Floats:
        """Read amounts in the target unit, with zero for an absent ingredient and NaN for a balance.

        `unit_cells` are the matching cells of a column of units.
        """
        values, groups = self.values.parse_tagged(source)
        values = np.nan_to_num(values)
        unitless = values != 0
        with_units = [(unit, positions) for unit, _, positions in groups if unit]
        for _, positions in with_units:
            unitless[positions] = False
        for cell in dict.fromkeys(unit_cells or ()):
            if unit_cells and (unit := unit_in(cell)):
                has_this_unit = np.array(unit_cells, object) == cell
                with_units.append((unit, np.flatnonzero(unitless & has_this_unit)))
        self._with_unit_count += int(np.count_nonzero(values))
        with np.errstate(over="ignore"):
            for unit, positions in with_units:
                unitless[positions] = False
                positions = positions[values[positions] != 0]
                if not len(positions):
                    continue
                if (ratio := self._noted_factor(unit, source.example(positions[0]), len(positions))) is None:
                    for position in positions.tolist():
                        self.values.reject(
                            source, position, self._conversion_problem(unit, as_text(source.cells[position]))
                        )
                values[positions] = _scale(values[positions], ratio or 1)
            if count := int(unitless.sum()):
                example = source.example(int(unitless.argmax()))
                if source.column in self.header_units:
                    values[unitless] = _scale(
                        values[unitless], self._header_factor(source.column, example, count)
                    )
                elif self._has_units:
                    self._unitless_count += count
                    self._with_unit_count -= count
                    self.values.diagnostics.note(
                        f"no unit, yet read as they stand beside amounts in {self.target}",
                        example,
                        count,
                        warn=True,
                    )
        out_of_range = (values != 0) & ((values < limits.SMALLEST_AMOUNT) | (values > limits.LARGEST_AMOUNT))
        for position in np.flatnonzero(out_of_range).tolist():
            self.values.reject(source, position, f"is {limits.amount_fault(values[position])}")
        values[out_of_range] = 0
        for _, interpretation, positions in groups:
            if interpretation is Interpretation.balance:
                values[positions] = np.nan
        return values

    def _conversion_problem(self, unit: Unit, text: str) -> str:
        assert self.target is not None
        return (f"{unit} " if str(unit) not in text else "") + units.conversion_problem(unit, self.target)

    def warn(self) -> None:
        """Warn about the columns that were kept in another unit than the target."""
        if not self._unconverted:
            return
        descriptions = [
            f"{quote(self._sheet.title(column))} is in {unit}" for column, unit in self._unconverted.items()
        ]
        assert self.target is not None
        convertible = all(factor(unit, self.target) for unit in self._unconverted.values())
        remedy = (
            f"`convert --unit {self.target}` converts them" if convertible else "convert or --ignore them"
        )
        log.warning(
            "%s: mixed units: %s, and not in %s. They are kept as they stand, "
            "so any sum of amounts is wrong; %s",
            self._sheet.label,
            listing(descriptions),
            self.target,
            remedy,
        )


def _scale(values: Floats, ratio: float) -> Floats:
    return values if ratio == 1 else tidied(values * ratio)
