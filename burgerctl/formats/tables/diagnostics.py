"""The bad cells of a table, and the readings that went beyond what a cell says."""

import logging
from dataclasses import dataclass

from burgerctl.data.errors import BurgerctlError
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.tables.sheets.sheet import Sheet

log = logging.getLogger(__name__)

_SHOWN_FAULTS = 5


@dataclass
class _Tally:
    level: int
    noun: str
    example: str
    count: int = 0


class CellDiagnostics:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self._faults: list[tuple[int, str]] = []
        self._bad_rows: set[int] = set()
        self._tallies: dict[str, _Tally] = {}

    def fault(self, run: ParsedRows, row: int, column: int | None, problem: str) -> None:
        number = int(run.numbers[row])
        run.good[row] = False
        self._bad_rows.add(number)
        if len(self._faults) < 1000:
            self._faults.append((number, f"{self.sheet.place(number, column)}: {problem}"))

    def count(
        self, reading: str, example: str, times: int = 1, *, noun: str = "cell", warn: bool = False
    ) -> None:
        level = logging.WARNING if warn else logging.INFO
        self._tallies.setdefault(reading, _Tally(level, noun, example)).count += times

    def report(self, skip_bad: bool | None) -> None:
        """`skip_bad` is None where there is no such flag."""
        label = self.sheet.label
        for reading, tally in self._tallies.items():
            many = tally.count > 1
            count = f"{tally.count:,} {tally.noun}{'s' * many}"
            log.log(tally.level, "%s: %s: %s (%s%s)", label, count, reading, "first " * many, tally.example)
        if not self._bad_rows:
            return
        count = f"{len(self._bad_rows):,} bad row{'s' * (len(self._bad_rows) > 1)}"
        shown = "".join(f"\n  {text}" for _, text in sorted(self._faults)[:_SHOWN_FAULTS])
        if not skip_bad:
            hint = "" if skip_bad is None else ", or use `burgerctl convert --skip-bad`"
            raise BurgerctlError(f"{label} has {count}; mend them{hint}{shown}")
        log.warning("%s: skipped %s%s", label, count, shown)
