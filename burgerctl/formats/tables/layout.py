"""What the user says about a table. docs/tables.md explains how columns are named."""

from dataclasses import dataclass, field
from pathlib import Path

from burgerctl.data import limits
from burgerctl.data.errors import UsageError


@dataclass(frozen=True)
class ExpectedColumns:
    """What a command's other flags imply about the columns that nothing names. A table may lack any of it."""

    properties: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()
    clauses: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    """Those of the properties and settings that some file must have."""
    found: dict[str, str | None] = field(default_factory=dict)
    """Reading adds each property column's name and unit: an empty one leaves no other trace."""


@dataclass(frozen=True)
class Layout:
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
    balance: str | None = None
    unit: str | None = None
    total: float | None = None
    skip_bad: bool = False
    filed: "Layout | None" = None
    """The choices of --columns. A column that a flag names too goes by the flag."""
    draft: Path | None = None
    """Where --write-columns puts the choices that were made."""
    expected: ExpectedColumns | None = field(default=None, compare=False)
    """Given by the commands that learn from a table's results, or predict them."""

    def __post_init__(self) -> None:
        if self.total is not None and limits.amount_fault(self.total):
            raise UsageError(f"--total needs a positive number, not {self.total:g}")
