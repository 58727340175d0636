"""What the user says about a table. Columns are named by header, by its start, or by number from 1."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    long: str | None = None
    formula: str | None = None
    properties: tuple[str, ...] = ()
    name: str | None = None
    ignore: tuple[str, ...] = ()
    rename: tuple[str, ...] = ()
    sheet: str | None = None
    no_header: bool = False
    header_row: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    unit: str | None = None
    skip_bad: bool = False
