"""A table's parsed rows before they become recipes, and the errors and notes on their cells."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from burgerctl.data.errors import BurgerctlError, counted, quote
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes, Record, offsets_of
from burgerctl.data.records import nearest
from burgerctl.data.records.results import BETWEEN_NAMES, CAVEATS, FAILED, mark_censored, split_end
from burgerctl.data.schema import Role
from burgerctl.formats.tables.cells.text import UNCOMPUTED, Cell, as_text, spreadsheet_error
from burgerctl.formats.tables.sheets.sheet import Row, Sheet

log = logging.getLogger(__name__)

_SHOWN_ERRORS = 5
_RECORD_KEYS = {Role.setting: "settings", Role.block: "blocks", Role.result: "properties"}


class CellDiagnostics:
    """Collects the errors and notes about one sheet's cells, and reports them together."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self._errors: list[tuple[int, str]] = []
        self._bad_rows: set[int] = set()
        self._counts: Counter[str] = Counter()
        self._first_notes: dict[str, tuple[str, str, bool]] = {}

    def add_error(self, row_number: int, column: int | None, problem: str) -> None:
        self._bad_rows.add(row_number)
        if len(self._errors) < 1000:
            self._errors.append((row_number, f"{self.sheet.location(row_number, column)}: {problem}"))

    def note(
        self, message: str, example: str, times: int = 1, *, noun: str = "cell", warn: bool = False
    ) -> None:
        """Count occurrences of a message, keeping the first example."""
        self._first_notes.setdefault(message, (example, noun, warn))
        self._counts[message] += times

    def report(self, skip_bad: bool | None) -> None:
        """Log the notes, and refuse the table if it has bad rows, unless they are to be skipped.

        `skip_bad` is None where the command has no such flag.
        """
        label = self.sheet.label
        for message, (example, noun, warn) in self._first_notes.items():
            times = self._counts[message]
            text = f"{counted(times, noun)}: {message} ({'first ' if times > 1 else ''}{example})"
            log.log(logging.WARNING if warn else logging.INFO, "%s: %s", label, text)
        if not self._bad_rows:
            return
        count = counted(len(self._bad_rows), "bad row")
        shown = "".join(f"\n  {text}" for _, text in sorted(self._errors)[:_SHOWN_ERRORS])
        if not skip_bad:
            has_flag = skip_bad is not None and not self.sheet.is_frame
            hint = ", or use `burgerctl convert --skip-bad`" if has_flag else ""
            raise BurgerctlError(f"{label} has {count}; mend them{hint}{shown}")
        log.warning("%s: skipped %s%s", label, count, shown)


@dataclass
class ParsedRows:
    """Some rows of a table: (row, ingredient, amount) entries in row order, and each row's other values.

    `row_numbers` are the rows' numbers in the file, and `valid` marks the rows without an error. An amount of
    NaN is a balance, whereas NaN among the `values` is a missing one.
    """

    row_numbers: Ints
    valid: Bools
    diagnostics: CellDiagnostics
    rows: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    indices: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    amounts: Floats = field(default_factory=lambda: np.zeros(0))
    values: dict[tuple[Role, str], NDArray[Any]] = field(default_factory=dict)
    """Each setting, block, result and prediction, by its role and its name."""
    sides: dict[str, Floats] = field(default_factory=dict)
    """For each property, 1 where it lies above the limit that is its value, and -1 where below."""
    failed: dict[str, Bools] = field(default_factory=dict)
    keys: dict[str, list[str]] = field(default_factory=dict)
    unrecorded: dict[int, set[int]] = field(default_factory=dict)
    """The ingredients whose cells say `n/a` or the like, by the number of their row."""

    @classmethod
    def of(cls, rows: Sequence[Row], diagnostics: CellDiagnostics) -> "ParsedRows":
        return cls(np.array([number for number, _ in rows]), np.ones(len(rows), bool), diagnostics)

    @classmethod
    def join(cls, parts: Sequence["ParsedRows"]) -> "ParsedRows":
        """The rows of these parts of one table, one part after the other."""
        first, starts = parts[0], offsets_of(np.array([len(part.valid) for part in parts]))
        fields: dict[str, Any] = {
            key: np.concatenate([getattr(part, key) for part in parts])
            for key in ("row_numbers", "valid", "indices", "amounts")
        }
        for key in ("values", "sides", "failed"):
            groups = [getattr(part, key) for part in parts]
            fields[key] = {name: np.concatenate([group[name] for group in groups]) for name in groups[0]}
        return cls(
            diagnostics=first.diagnostics,
            rows=np.concatenate([part.rows + start for part, start in zip(parts, starts)]),
            keys={key: [text for part in parts for text in part.keys[key]] for key in first.keys},
            unrecorded={number: marked for part in parts for number, marked in part.unrecorded.items()},
            **fields,
        )

    def row_name(self, row: int) -> str:
        """Where the row at this position stands in its file."""
        return self.diagnostics.sheet.names.row(int(self.row_numbers[row]))

    def reject(self, row: int, problem: str, column: int | None = None) -> None:
        """Record a bad row, or a bad cell in it, and mark the row as invalid."""
        self.valid[row] = False
        self.diagnostics.add_error(int(self.row_numbers[row]), column, problem)

    def row_sums(self, values: NDArray[Any] | None = None) -> Floats:
        """The sum of each row's values, of which there is one for each entry, or else of its amounts."""
        values = np.nan_to_num(self.amounts) if values is None else values
        return np.bincount(self.rows, values, len(self.valid)).astype(float)

    def add_entries(self, rows: ArrayLike, indices: ArrayLike, amounts: ArrayLike) -> None:
        """Put these entries after those that their rows have."""
        self.rows = np.append(self.rows, np.asarray(rows, np.int64))
        self.indices = np.append(self.indices, np.asarray(indices, np.int64))
        self.amounts = np.append(self.amounts, amounts)
        self.select_entries(np.argsort(self.rows, kind="stable"))

    def select_entries(self, entries: Bools | Ints) -> None:
        """Keep only these entries, given as a mask or as indices in their new order."""
        self.rows = self.rows[entries]
        self.indices = self.indices[entries]
        self.amounts = self.amounts[entries]

    def recipes(self, names: tuple[str, ...], unit: str | None) -> Iterator[Recipes]:
        """Yield the recipes of the valid rows, in batches."""
        sizes = np.bincount(self.rows, minlength=len(self.valid))
        recipes = Recipes(names, offsets_of(sizes), self.indices, self.amounts)
        valid_rows = np.flatnonzero(self.valid)
        for start in range(0, len(valid_rows), 8192):
            rows = valid_rows[start : start + 8192]
            batch = recipes.take(rows)
            yield batch.with_keys(self._other_keys(rows, unit)) if self.keys or self.values or unit else batch

    def _other_keys(self, rows: Ints, unit: str | None) -> list[Record]:
        """Each row's record, without its ingredients."""
        records: list[Record] = [{} for _ in rows]
        cited = {
            key: [texts[row] for row in rows.tolist()]
            for key, texts in self.keys.items()
            if key.startswith(nearest.PREFIX)
        }
        for key in sorted(self.keys.keys() - cited.keys()):
            for record, row in zip(records, rows.tolist()):
                if (text := self.keys[key][row]) and key in CAVEATS:
                    record[key] = text.split(BETWEEN_NAMES)
                elif text:
                    integer = key in ("id", "step", "noised_by", "origin") and re.fullmatch(
                        r"(0|-?[1-9][0-9]{0,17})(\.0*)?", text
                    )
                    record[key] = int(integer[1]) if integer else text
        for record in records:
            record["ingredients"] = None  # This reserves the key's place, before the keys below.
        for (role, name), values in self.values.items():
            for record, value in zip(records, values[rows].tolist()):
                if value == value and role is Role.prediction:
                    result, end = split_end(name)
                    record.setdefault("predictions", {}).setdefault(result, {})[end] = value
                elif value == value:
                    record.setdefault(_RECORD_KEYS[role], {})[name] = value
        for name, sides in self.sides.items():
            for position in np.flatnonzero(sides[rows]).tolist():
                record = records[position]
                limit, side = record["properties"][name], int(sides[rows[position]])
                record["properties"][name] = mark_censored(record, name, limit, side)
        for name, failed in self.failed.items():
            for position in np.flatnonzero(failed[rows]).tolist():
                records[position].setdefault(FAILED, []).append(name)
        if unit:
            for record in records:
                record["unit"] = record.pop("unit", unit)
        for record, value in zip(records, nearest.from_columns(cited)):
            if value:
                record[nearest.NEAREST_KNOWN] = value
        return records


class ColumnCells(NamedTuple):
    """The cells of one column of a chunk. Where a row has several or none, `rows` gives each cell's row."""

    chunk: ParsedRows
    column: int
    cells: Sequence[Cell]
    rows: Sequence[int] | None = None

    def _row(self, position: int) -> int:
        return position if self.rows is None else self.rows[position]

    def note(self, message: str, positions: Sequence[int] | Ints, warn: bool = False) -> None:
        """Count the cells at these positions, if there are any, under a message."""
        if len(positions):
            example = (
                f"{quote(self.cells[positions[0]], 30)} in {self.chunk.row_name(self._row(positions[0]))}"
            )
            self.chunk.diagnostics.note(message, example, len(positions), warn=warn)

    def reject(self, positions: Iterable[int], problem: str) -> None:
        """Record that these cells are bad. `problem` ends a sentence that starts with the cell."""
        for position in positions:
            shown = "it" if self.cells[position] is UNCOMPUTED else quote(self.cells[position])
            self.chunk.reject(self._row(position), f"{shown} {problem}", self.column)

    def texts(self) -> list[str]:
        """The cells as text. Spreadsheet errors are rejected."""
        texts = {cell: as_text(cell) for cell in set(self.cells)}
        if any(map(spreadsheet_error, texts)):
            for position, cell in enumerate(self.cells):
                if problem := spreadsheet_error(cell):
                    self.reject([position], problem)
        return list(map(texts.__getitem__, self.cells))
