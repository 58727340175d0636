"""Collecting a table's bad cells, and the interpretations that went beyond what a cell says."""

import logging
from dataclasses import dataclass

from burgerctl.data.errors import BurgerctlError, counted
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.tables.sheets.sheet import Sheet

log = logging.getLogger(__name__)

_SHOWN_ERRORS = 5


@dataclass
class _Tally:
    """How often one message applies, and its first example."""

    level: int
    noun: str
    example: str
    count: int = 0


class CellDiagnostics:
    """Collects the errors and notes about one sheet's cells, and reports them together."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self._errors: list[tuple[int, str]] = []
        self._bad_rows: set[int] = set()
        self._tallies: dict[str, _Tally] = {}

    def add_error(self, chunk: ParsedRows, row: int, column: int | None, problem: str) -> None:
        """Record a bad cell, or a bad row if `column` is None, and mark the row as invalid."""
        row_number = int(chunk.row_numbers[row])
        chunk.valid[row] = False
        self._bad_rows.add(row_number)
        if len(self._errors) < 1000:
            self._errors.append((row_number, f"{self.sheet.location(row_number, column)}: {problem}"))

    def note(
        self, message: str, example: str, times: int = 1, *, noun: str = "cell", warn: bool = False
    ) -> None:
        """Count occurrences of a message, keeping the first example."""
        level = logging.WARNING if warn else logging.INFO
        self._tallies.setdefault(message, _Tally(level, noun, example)).count += times

    def report(self, skip_bad: bool | None) -> None:
        """Log the notes, and refuse the table if it has bad rows, unless they are to be skipped.

        `skip_bad` is None where the command has no such flag.
        """
        label = self.sheet.label
        for message, tally in self._tallies.items():
            is_plural = tally.count > 1
            count = counted(tally.count, tally.noun)
            log.log(
                tally.level,
                "%s: %s: %s (%s%s)",
                label,
                count,
                message,
                ("first " if is_plural else ""),
                tally.example,
            )
        if not self._bad_rows:
            return
        count = counted(len(self._bad_rows), "bad row")
        shown = "".join(f"\n  {text}" for _, text in sorted(self._errors)[:_SHOWN_ERRORS])
        if not skip_bad:
            hint = (
                "" if skip_bad is None or self.sheet.is_frame else ", or use `burgerctl convert --skip-bad`"
            )
            raise BurgerctlError(f"{label} has {count}; mend them{hint}{shown}")
        log.warning("%s: skipped %s%s", label, count, shown)
