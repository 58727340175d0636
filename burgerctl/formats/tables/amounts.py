"""A table's amounts in one unit, from units in its cells, in a column or in its headers."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import tidied
from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.recipes import Floats
from burgerctl.formats.tables.cells import units
from burgerctl.formats.tables.cells.numbers import Interpretation
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank
from burgerctl.formats.tables.cells.units import FLUID_OUNCE, OUNCE, Unit, factor, unit_named
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.values import Cells, ValueReader

log = logging.getLogger(__name__)


def unit_in(cell: Cell) -> Unit | None:
    """Of a cell in a column of units."""
    return None if is_blank(cell) else unit_named(as_text(cell))


class AmountReader:
    """`census` counts the units of the first rows. `headed` are the columns whose headers give one.

    While the ingredients' names still show their units, as `salt (g)` does, only --unit or --total converts
    them. A cell that cannot be converted is bad; a whole column is kept as it stands, with a warning.
    """

    def __init__(
        self,
        values: ValueReader,
        layout: Layout,
        census: Counter[Unit],
        headed: Mapping[int, Unit],
        shown: bool,
    ) -> None:
        self.values, self.headed, self._has_units = values, headed, bool(census)
        self._label, self._sheet = layout.unit, values.remarks.sheet
        asked = None if layout.unit is None else unit_named(layout.unit)
        kinds: Counter[str | None] = Counter()
        for unit, count in census.items():
            kinds[unit.kind] += count * (unit != OUNCE)
        usual = max(census, key=lambda unit: (unit.kind is not None, census[unit]), default=None)
        # After --total, --unit may name what the sum is of, such as %.
        if layout.total is not None and asked and usual and factor(usual, asked) is None:
            asked = None
        self.target = asked or usual
        if self.target == OUNCE and kinds["volume"] > kinds["mass"]:
            self.target, self._label = FLUID_OUNCE, None
        self._fluid = bool(self.target and self.target.kind == "volume" and kinds["volume"] >= kinds["mass"])
        self._asked, self._converts_headers = asked is not None, bool(asked or layout.total or not shown)
        self._unconverted: dict[int, Unit] = {}
        self._bare = self._named = 0

    @property
    def unit(self) -> str | None:
        """What the records say."""
        unclear = self._unconverted or self.target is None or self._bare > self._named
        return self._label or (None if unclear else str(self.target))

    def _factor(self, unit: Unit, example: str, times: int) -> float | None:
        self.target = self.target or unit
        meant = FLUID_OUNCE if unit == OUNCE and self._fluid else unit
        ratio = factor(meant, self.target)
        if meant != unit:
            self.values.remarks.count("ounces among volumes, read as US fluid ounces", example, times)
        if ratio not in (None, 1):
            reading = f"converted from {meant} to {self.target}" + "; --unit names another" * (
                not self._asked
            )
            self.values.remarks.count(reading, example, times, warn=not self._asked)
        return ratio

    def _header_factor(self, column: int, example: str, times: int) -> float:
        unit, target = self.headed[column], self.target
        assert target is not None
        ratio = self._factor(unit, example, times) if self._converts_headers or unit == target else None
        if ratio is None and self._asked and units.needs_density(unit, target):
            title = quote(self._sheet.header[column])
            raise BurgerctlError(f"{self._sheet.label}: column {title} {units.obstacle(unit, target)}")
        if ratio is None:
            self._unconverted[column] = unit
        return ratio or 1.0

    def read(self, given: Cells, beside: Sequence[Cell] | None = None) -> Floats:
        """Zero for absent, and NaN for a balance. `beside` are the cells of the column of units."""
        values, groups = self.values.tagged(given)
        values = np.nan_to_num(values)
        bare = values != 0
        with_units = [(unit, places) for unit, _, places in groups if unit]
        for _, places in with_units:
            bare[places] = False
        for cell in dict.fromkeys(beside or ()):
            if beside and (unit := unit_in(cell)):
                with_units.append((unit, np.flatnonzero(bare & (np.array(beside, object) == cell))))
        self._named += int(np.count_nonzero(values))
        with np.errstate(over="ignore"):
            for unit, places in with_units:
                bare[places], places = False, places[values[places] != 0]
                if not len(places):
                    continue
                if (ratio := self._factor(unit, given.example(places[0]), len(places))) is None:
                    for at in places.tolist():
                        self.values.fault(given, at, self._obstacle(unit, as_text(given.cells[at])))
                values[places] = _times(values[places], ratio or 1)
            if count := int(bare.sum()):
                example = given.example(int(bare.argmax()))
                if given.column in self.headed:
                    values[bare] = _times(values[bare], self._header_factor(given.column, example, count))
                elif self._has_units:
                    self._bare, self._named = self._bare + count, self._named - count
                    self.values.remarks.count(
                        f"no unit, yet read as they stand beside amounts in {self.target}",
                        example,
                        count,
                        warn=True,
                    )
        outside = (values != 0) & ((values < limits.SMALLEST_AMOUNT) | (values > limits.LARGEST_AMOUNT))
        for at in np.flatnonzero(outside).tolist():
            self.values.fault(given, at, f"is {limits.amount_fault(values[at])}")
        values[outside] = 0
        for _, how, places in groups:
            if how is Interpretation.balance:
                values[places] = np.nan
        return values

    def _obstacle(self, unit: Unit, text: str) -> str:
        assert self.target is not None
        return f"{unit} " * (str(unit) not in text) + units.obstacle(unit, self.target)

    def warn(self) -> None:
        if not self._unconverted:
            return
        odd = [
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
            *(self._sheet.label, listing(odd), self.target, remedy),
        )


def _times(values: Floats, ratio: float) -> Floats:
    return values if ratio == 1 else tidied(values * ratio)
