"""The user's choices of how a table is read. docs/tables.md explains how columns are named."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from burgerctl.data import limits
from burgerctl.data.errors import UsageError
from burgerctl.formats.tables.cells.results import ResultWords


class ResultColumn(NamedTuple):
    """What a file's column shows of a result, even if it is empty."""

    label: str
    unit: str | None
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
    locate: bool = False
    """Whether each record is to say where it was read, for messages."""
    found: dict[str, list[ResultColumn]] = field(default_factory=dict)
    """Reading fills in each result's columns, since an empty one leaves no other trace."""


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
    sheet: str | None = None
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

    @cached_property
    def words(self) -> ResultWords:
        """The words that stand in place of numbers."""
        return (
            self.expected.words if self.expected else ResultWords.of(self.missing, self.failed, self.grades)
        )

    def __post_init__(self) -> None:
        if self.total is not None and limits.amount_fault(self.total):
            raise UsageError(f"--total needs a positive number, not {self.total:g}")
