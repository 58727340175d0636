"""Reading a table's amounts in one unit, given the units in its cells, in a column or in its headers."""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import tidied
from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats, Ints
from burgerctl.formats import units
from burgerctl.formats.tables.cells.numbers import Interpretation, NumberParser
from burgerctl.formats.tables.cells.substances import factor_for
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.tables.columns.profile import title_of
from burgerctl.formats.tables.columns.roles import ColumnRoles, previewed_amounts
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.parsed_rows import ColumnCells
from burgerctl.formats.tables.sheets.sheet import Sheet
from burgerctl.formats.tables.values import ValueReader
from burgerctl.formats.units import FLUID_OUNCE, OUNCE, Unit, factor, unit_named

log = logging.getLogger(__name__)


def unit_in(cell: Cell) -> Unit | None:
    """The unit that a cell in a column of units names, or None if the cell is blank."""
    return None if is_blank(cell) else unit_named(as_text(cell))


def _count_units(
    sheet: Sheet, columns: ColumnRoles, parser: NumberParser, header_units: Mapping[int, Unit]
) -> Counter[Unit]:
    """How many of the first amounts are in each unit, by their cells, a column of units or their header."""
    counts: Counter[Unit] = Counter()
    unit_columns = {column: columns.unit_column(column, sheet.header) for column in columns.amounts}
    for column, cells in previewed_amounts(sheet, columns).items():
        values, groups = parser.column(cells)
        of_cells = np.full(len(cells), header_units.get(column) if unit_columns[column] is None else None)
        for (unit, _), positions in groups.items():
            if unit:
                of_cells[positions] = unit
        counts.update(filter(None, of_cells[values != 0] if groups else of_cells))
    for column in {column for column in unit_columns.values() if column is not None}:
        counts.update(filter(None, map(unit_in, sheet.preview_values(column))))
    counts.update(header_units.values())
    return counts


def _readable_in(layout: Layout, unit_counts: Counter[Unit]) -> Unit | None:
    """The unit of --unit, unless the table must first be read in its own, and then converted row by row."""
    if layout.unit is None:
        return None
    requested = unit_named(layout.unit)
    if layout.total is not None and not unit_counts and units.in_base_units(requested):
        return None  # That is the unit of the total, and says nothing of the table's basis.
    known = [unit for unit in unit_counts if unit.kind is not None]
    if requested.kind == "share" and requested.basis is None and any(unit.basis for unit in known):
        return None
    is_direct = not known or OUNCE in known or any(factor(unit, requested) for unit in known)
    return requested if is_direct else None


def _commonest(unit_counts: Counter[Unit]) -> Unit | None:
    """The commonest known unit. A plain share takes the basis that other shares state."""
    unit = max(unit_counts, key=lambda unit: (unit.kind is not None, unit_counts[unit]), default=None)
    bases = [each.basis for each, _ in unit_counts.most_common() if each.kind == "share" and each.basis]
    return unit.of_basis(bases[0]) if unit and unit.kind == "share" and not unit.basis and bases else unit


class AmountReader:
    """Reads columns of amounts, and converts them to one target unit.

    While the ingredients' names still show their units, as `salt (g)` does, only --unit or --total converts
    them. A cell that cannot be converted is bad, whereas a whole column is kept, with its unit in its name.
    `names` has the ingredient of each column of a wide table, and shows no unit that its amounts are not in.
    """

    def __init__(self, sheet: Sheet, columns: ColumnRoles, layout: Layout, values: ValueReader) -> None:
        self._sheet, self._values, names = sheet, values, columns.ingredients
        self._header_units = header_units = {c: u for c in columns.amounts if (u := title_of(sheet, c).unit)}
        self._is_noised = "noised_by" in columns.keys
        unit_counts = _count_units(sheet, columns, values.parser, header_units)
        self._has_units = bool(unit_counts)
        requested = _readable_in(layout, unit_counts)
        self._requested_label = layout.unit if requested else None
        kind_counts: Counter[str | None] = Counter()
        for unit, count in unit_counts.items():
            kind_counts[unit.kind] += 0 if unit == OUNCE else count
        self.target = requested or _commonest(unit_counts)
        if self.target == OUNCE and kind_counts["volume"] > kind_counts["mass"]:
            self.target = FLUID_OUNCE
            self._requested_label = None
        targets_volume = self.target is not None and self.target.kind == "volume"
        self._ounces_are_fluid = targets_volume and kind_counts["volume"] >= kind_counts["mass"]
        self._unit_was_requested = requested is not None
        ratios = {
            column: factor_for(names[column], self._intended(unit), self.target or unit)
            for column, unit in header_units.items()
            if column in names
        }
        names_show_units = any(parse_title(name).unit for name in names.values())
        self._converts_headers = bool(layout.unit or layout.total) or not (
            names_show_units or None in ratios.values()
        )
        self.names = dict(names)
        for column, ratio in ratios.items():
            title = parse_title(names[column])
            if self._converts_headers and ratio != 1 and title.unit:
                self.names[column] = title.short
            elif not self._converts_headers and set(ratios.values()) != {1} and not title.unit:
                self.names[column] = f"{names[column]} ({header_units[column]})"
        if len(set(map(fold, self.names.values()))) < len(set(map(fold, names.values()))):
            self.names = dict(names)
        self._unconverted: dict[int, Unit] = {}
        self._unitless_count = self._with_unit_count = 0

    @property
    def unit(self) -> str | None:
        """The unit that the records will name, or None if it is unclear."""
        unclear = self._unconverted or self.target is None or self._unitless_count > self._with_unit_count
        return self._requested_label or (None if unclear else str(self.target))

    def keeps_its_own(self, unit: Unit) -> bool:
        """Whether a whole recipe in this unit can only be converted once all its amounts are known."""
        if self.target is None or None in (unit.kind, self.target.kind) or factor(unit, self.target):
            return False
        return not (units.in_base_units(unit) and units.in_base_units(self.target))

    def _intended(self, unit: Unit) -> Unit:
        return FLUID_OUNCE if unit == OUNCE and self._ounces_are_fluid else unit

    def _convert(
        self,
        source: ColumnCells,
        values: Floats,
        positions: Ints,
        names: Sequence[str],
        unit: Unit,
        target: Unit,
    ) -> list[int]:
        """Convert the values at these positions from `unit`, with a note. Return those that cannot be."""
        by_name: dict[str, list[int]] = defaultdict(list)
        for position in positions.tolist():
            by_name[names[position]].append(position)
        intended, inconvertible = self._intended(unit), []
        for name, cells in by_name.items():
            if intended != unit:
                source.note("ounces among volumes, read as US fluid ounces", cells)
            if (ratio := factor_for(name, intended, target)) is None:
                inconvertible += cells
            elif ratio != 1:
                hint = "" if self._unit_was_requested else "; --unit names another"
                source.note(f"converted from {intended} to {target}{hint}", cells, warn=bool(hint))
                if assumed := units.assumption(intended, target):
                    source.note(assumed, cells, warn=True)
                with np.errstate(over="ignore"):
                    values[cells] = tidied(values[cells] * ratio)
        return inconvertible

    def read(self, source: ColumnCells, names: Sequence[str], unit_cells: Sequence[Cell] | None) -> Floats:
        """Read amounts in the target unit, with zero for an absent ingredient and NaN for a balance.

        `names` has the ingredient of each cell, and `unit_cells` are the matching cells of a column of units.
        """
        values, groups = self._values.numbers(source)
        values = np.nan_to_num(values)
        unitless = values != 0
        self._with_unit_count += int(unitless.sum())
        with_units = [(unit, positions) for (unit, _), positions in groups.items() if unit]
        for cell in dict.fromkeys(unit_cells or ()):
            if unit := unit_in(cell):
                with_units.append((unit, np.flatnonzero(np.array(unit_cells, object) == cell)))
        for unit, positions in with_units:
            if len(positions := positions[unitless[positions]]):
                unitless[positions] = False
                self.target = self.target or unit
                target = (self._kept_unit(source.column) if unit_cells is None else None) or self.target
                for position in self._convert(source, values, positions, names, unit, target):
                    shown = "" if str(unit) in as_text(source.cells[position]) else f"{unit} "
                    source.reject([position], shown + units.conversion_problem(unit, target))
        self._read_unitless(source, values, np.flatnonzero(unitless), names)
        sizes = np.abs(values) if self._is_noised else values  # `forward` may make an amount negative.
        out_of_range = (sizes != 0) & ((sizes < limits.SMALLEST_AMOUNT) | (sizes > limits.LARGEST_AMOUNT))
        for position in np.flatnonzero(out_of_range).tolist():
            source.reject([position], f"is {limits.amount_fault(sizes[position])}")
        values[out_of_range] = 0
        for (_, interpretation), positions in groups.items():
            if interpretation is Interpretation.balance:
                values[positions] = np.nan
        return values

    def _read_unitless(
        self, source: ColumnCells, values: Floats, positions: Ints, names: Sequence[str]
    ) -> None:
        """The amounts that name no unit are in that of their header, or else are read as they stand."""
        unit, target = self._header_units.get(source.column), self.target
        if target is None or not self._has_units or not len(positions):
            return
        if unit is None:
            self._unitless_count += len(positions)
            self._with_unit_count -= len(positions)
            source.note(f"no unit, yet read as they stand beside amounts in {target}", positions, warn=True)
        elif not self._kept_unit(source.column) and self._convert(
            source, values, positions, names, unit, target
        ):
            title = quote(self._sheet.header[source.column])
            raise BurgerctlError(
                f"{self._sheet.label}: column {title} {units.conversion_problem(unit, target)}"
            )

    def _kept_unit(self, column: int) -> Unit | None:
        """The unit in the header of a column that is not converted, which its cells must then be in."""
        unit = None if self._converts_headers else self._header_units.get(column)
        if unit is not None and self.target is not None and factor(unit, self.target) != 1:
            self._unconverted[column] = unit
        return unit

    def warn(self) -> None:
        """Warn about the columns that were kept in another unit than the target."""
        if not self._unconverted or self.target is None:
            return
        kept = [
            f"{quote(self._sheet.title(column))} is in {unit}" for column, unit in self._unconverted.items()
        ]
        remedy = "convert or --ignore them"
        if all(factor(unit, self.target) for unit in self._unconverted.values()):
            remedy = f"`convert --unit {self.target}` converts them"
        message = (
            "%s: mixed units: %s, and not in %s. Each is kept in its own, so their sum means nothing; %s"
        )
        log.warning(message, self._sheet.label, listing(kept), self.target, remedy)
