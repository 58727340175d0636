"""The user's choices of how a table is read. docs/tables.md explains how columns are named."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import fold
from burgerctl.formats.tables.cells.results import ResultWords
from burgerctl.formats.tables.cells.titles import measurement_unit
from burgerctl.formats.tables.cells.units import is_same_symbol


class ResultColumn(NamedTuple):
    """What a file's column shows of a result, even if it is empty."""

    label: str
    is_pass_or_fail: bool
    is_blank: bool


@dataclass(frozen=True)
class ExpectedColumns:
    """The roles that a command's other flags imply for columns. A table need not have these columns."""

    properties: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()
    clauses: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    """The properties and settings that at least one file must have."""
    inputs: tuple[str, ...] = ()
    """The names that are ingredients or else settings, and no results."""
    ingredients: tuple[str, ...] = ()
    """The names that are known to be ingredients, though a property may have the same."""
    words: ResultWords = field(default_factory=ResultWords)
    unmeasured: bool = False
    """Whether these are recipes to choose from or under way, beside the data."""
    locate: bool = False
    """Whether each record is to say where it was read, for messages."""
    found: dict[str, list[ResultColumn]] = field(default_factory=dict)
    """Reading fills in each result's columns, since an empty one leaves no other trace."""
    units: dict[str, str] = field(default_factory=dict)
    """Reading fills in the unit of each result and setting, where its name has lost it."""
    doubted: set[tuple[str, str]] = field(default_factory=set)
    """The headers that the user has been warned of, each with the reason. Once is enough for all files."""

    def note_unit(self, name: str, unit: str) -> None:
        """Refuse a result or a setting that another file has in another unit."""
        earlier = self.units.setdefault(name, unit)
        are_units = all(measurement_unit(text, of_a_quantity=True) for text in (earlier, unit))
        if are_units and not is_same_symbol(earlier, unit):
            raise BurgerctlError(
                f"one file has {quote(name)} in {quote(unit)}, and another file in {quote(earlier)}"
            )

    def is_first_doubt(self, title: str, reason: str) -> bool:
        is_first = (fold(title), reason) not in self.doubted
        self.doubted.add((fold(title), reason))
        return is_first


@dataclass(frozen=True)
class Layout:
    """How a table is read. The fields are the flags of `convert`, and the keys of a --columns file."""

    long: str | None = None
    formula: str | None = None
    mixture: str | None = None
    pairs: tuple[str, ...] = ()
    ingredients: tuple[str, ...] = ()
    properties: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()
    name: str | None = None
    ignore: tuple[str, ...] = ()
    rename: tuple[str, ...] = ()
    short_names: bool = False
    keep_case: bool = False
    sheet: tuple[str, ...] = ()
    transpose: bool = False
    no_header: bool = False
    header_row: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()
    failed: tuple[str, ...] = ()
    grades: tuple[str, ...] = ()
    balance: str | None = None
    unit: str | None = None
    total: float | None = None
    skip_bad: bool = False
    filed: "Layout | None" = None
    """The choices in the --columns file. Where a flag names the same column, the flag wins."""
    draft: Path | None = None
    """The file to which --write-columns writes the choices that were made."""
    expected: ExpectedColumns | None = field(default=None, compare=False)
    """The expectations of a command that learns from a table's results, or predicts them."""

    open_amounts: bool = field(default=False, compare=False)
    """Whether these are partial recipes, in which a null amount is always one to fill in."""
    records_have_properties: bool = field(default=False, compare=False)
    """Whether `properties` may also name those of records, as it does in `train`."""

    @property
    def describes_a_table(self) -> bool:
        """Whether any choice is about columns or rows, and so means nothing for records.

        A command that learns from several files applies such choices to the tables among them.
        """
        choices = replace(self, encoding=None, unit=None, total=None, keep_case=False)
        if self.records_have_properties:
            choices = replace(choices, properties=())
        return not self.expected and choices != Layout()

    @cached_property
    def words(self) -> ResultWords:
        """The words that stand in place of numbers."""
        return (
            self.expected.words if self.expected else ResultWords.of(self.missing, self.failed, self.grades)
        )

    @property
    def has_shape(self) -> bool:
        """Whether the table is said to have another shape than a column for each ingredient."""
        return bool(self.long or self.formula or self.mixture or self.pairs)

    @property
    def result_names(self) -> tuple[str, ...]:
        """The names by which results are asked for."""
        selectors = (*self.properties, *(self.filed.properties if self.filed else ()))
        expected = self.expected.properties if self.expected else ()
        return *expected, *(text.rpartition("=")[0] or text for text in selectors)

    def for_batch(self) -> "Layout":
        """A batch that `suggest` wrote is read as it stands, beside a sheet that these choices describe."""
        return self if self.expected is None else Layout(expected=self.expected, skip_bad=self.skip_bad)

    def __post_init__(self) -> None:
        if self.total is not None and limits.amount_fault(self.total):
            raise UsageError(f"--total needs a positive number, not {self.total:g}")
