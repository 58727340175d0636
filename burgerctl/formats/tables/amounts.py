"""Reading a table's amounts in one unit, given the units in its cells, in a column or in its headers."""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import tidied
from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats, Ints
from burgerctl.formats import units
from burgerctl.formats.tables.cells.numbers import Interpretation
from burgerctl.formats.tables.cells.substances import factor_for
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.values import ColumnCells, ValueReader
from burgerctl.formats.units import FLUID_OUNCE, OUNCE, Unit, factor, unit_named

log = logging.getLogger(__name__)


def unit_in(cell: Cell) -> Unit | None:
    """The unit that a cell in a column of units names, or None if the cell is blank."""
    return None if is_blank(cell) else unit_named(as_text(cell))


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

    `unit_counts` counts the units in the first rows, and `header_units` has the unit of each column whose
    header gives one.

    While the ingredients' names still show their units, as `salt (g)` does, only --unit or --total converts
    them. A cell that cannot be converted is bad, whereas a whole column is kept, with its unit in its name.
    `names` has the ingredient of each column of a wide table, and shows no unit that its amounts are not in.
    """

    def __init__(
        self,
        values: ValueReader,
        layout: Layout,
        unit_counts: Counter[Unit],
        header_units: Mapping[int, Unit],
        names: Mapping[int, str],
        is_noised: bool,
    ) -> None:
        self.values = values
        self.header_units = header_units
        self._is_noised = is_noised
        self._has_units = bool(unit_counts)
        self._sheet = values.diagnostics.sheet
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
            c: self._factor(names[c], unit, self.target) for c, unit in header_units.items() if c in names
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

    def _factor(self, name: str, unit: Unit, target: Unit | None) -> float | None:
        return factor_for(name, self._intended(unit), target or unit)

    def _noted_factor(self, name: str, unit: Unit, target: Unit, example: str, count: int) -> float | None:
        """This ingredient's factor from `unit` to `target`, or None if it has none. A conversion is noted."""
        intended, ratio = self._intended(unit), self._factor(name, unit, target)
        if intended != unit:
            self.values.diagnostics.note("ounces among volumes, read as US fluid ounces", example, count)
        if ratio not in (None, 1):
            hint = "" if self._unit_was_requested else "; --unit names another"
            message = f"converted from {intended} to {target}{hint}"
            self.values.diagnostics.note(message, example, count, warn=not self._unit_was_requested)
            if assumed := units.assumption(intended, target):
                self.values.diagnostics.note(assumed, example, count, warn=True)
        return ratio

    def _header_factors(self, column: int, names: Sequence[str], example: str) -> Floats | float:
        """The factor of each of these amounts for the unit in their header, or 1 if they are kept."""
        unit, target = self.header_units[column], self.target
        assert target is not None
        if self._kept_unit(column):
            return 1.0
        ratios = {
            name: self._noted_factor(name, unit, target, example, n) for name, n in Counter(names).items()
        }
        if None in ratios.values():
            title = quote(self._sheet.header[column])
            raise BurgerctlError(
                f"{self._sheet.label}: column {title} {units.conversion_problem(unit, target)}"
            )
        return np.array([ratios[name] for name in names], float)

    def read(self, source: ColumnCells, names: Sequence[str], unit_cells: Sequence[Cell] | None) -> Floats:
        """Read amounts in the target unit, with zero for an absent ingredient and NaN for a balance.

        `names` has the ingredient of each cell, and `unit_cells` are the matching cells of a column of units.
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
                if len(positions := positions[values[positions] != 0]):
                    self.target = self.target or unit
                    target = self._kept_unit(source.column) if unit_cells is None else self.target
                    factors = self._cell_factors(source, positions, names, unit, target or self.target)
                    values[positions] = _scale(values[positions], factors)
            if count := int(unitless.sum()):
                example = source.example(int(unitless.argmax()))
                if source.column in self.header_units:
                    of_unitless = list(compress(names, unitless.tolist()))
                    ratios = self._header_factors(source.column, of_unitless, example)
                    values[unitless] = _scale(values[unitless], ratios)
                elif self._has_units:
                    self._unitless_count += count
                    self._with_unit_count -= count
                    self.values.diagnostics.note(
                        f"no unit, yet read as they stand beside amounts in {self.target}",
                        example,
                        count,
                        warn=True,
                    )
        sizes = np.abs(values) if self._is_noised else values  # `forward` may make an amount negative.
        out_of_range = (sizes != 0) & ((sizes < limits.SMALLEST_AMOUNT) | (sizes > limits.LARGEST_AMOUNT))
        for position in np.flatnonzero(out_of_range).tolist():
            self.values.reject(source, position, f"is {limits.amount_fault(sizes[position])}")
        values[out_of_range] = 0
        for _, interpretation, positions in groups:
            if interpretation is Interpretation.balance:
                values[positions] = np.nan
        return values

    def _kept_unit(self, column: int) -> Unit | None:
        """The unit in the header of a column that is not converted, which its cells must then be in."""
        unit = None if self._converts_headers else self.header_units.get(column)
        if unit is not None and self.target is not None and factor(unit, self.target) != 1:
            self._unconverted[column] = unit
        return unit

    def _cell_factors(
        self, source: ColumnCells, positions: Ints, names: Sequence[str], unit: Unit, target: Unit
    ) -> Floats:
        """The factor of each of these cells, which are in `unit`. A cell that has none is bad."""
        by_name: dict[str, list[int]] = defaultdict(list)
        for position in positions.tolist():
            by_name[names[position]].append(position)
        factors = np.ones(len(names))
        for name, cells in by_name.items():
            ratio = self._noted_factor(name, unit, target, source.example(cells[0]), len(cells))
            factors[cells] = ratio or 1
            for position in cells if ratio is None else ():
                shown = "" if str(unit) in as_text(source.cells[position]) else f"{unit} "
                self.values.reject(source, position, shown + units.conversion_problem(unit, target))
        return factors[positions]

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
            "%s: mixed units: %s, and not in %s. Each is kept in its own, so their sum means nothing; %s",
            self._sheet.label,
            listing(descriptions),
            self.target,
            remedy,
        )


def _scale(values: Floats, ratios: Floats | float) -> Floats:
    return values if np.all(ratios == 1) else np.where(ratios == 1, values, tidied(values * ratios))
