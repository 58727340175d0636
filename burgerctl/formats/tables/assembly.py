"""From rows to whole recipes: gathering a long table, summing repeats, and filling in the balance."""

import logging
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import tidied
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import Vocabulary
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Floats
from burgerctl.formats.tables.cells.text import label_key
from burgerctl.formats.tables.cells.units import Unit, whole_of
from burgerctl.formats.tables.columns.roles import ColumnRoles
from burgerctl.formats.tables.diagnostics import CellDiagnostics
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.parsed_rows import ParsedRows

log = logging.getLogger(__name__)

SUMMARY = "a total or other summary of the rows, left out"


def regroup(runs: list[ParsedRows], columns: ColumnRoles, remarks: CellDiagnostics) -> ParsedRows:
    """From one row an ingredient to one row a recipe. A bad row takes its whole recipe with it."""
    numbers, good, indices, amounts = (
        np.concatenate([getattr(run, key) for run in runs])
        for key in ("numbers", "good", "indices", "amounts")
    )
    lines, labels = ParsedRows(numbers, good), [label for run in runs for label in run.keys["recipe"]]
    numbering: dict[str, int] = {}
    keys = labels if columns.keep_case else map(lru_cache(1024)(label_key), labels)
    recipe = np.array([numbering.setdefault(key, len(numbering)) for key in keys], np.int64)
    first = np.unique(recipe, return_index=True)[1]
    if not columns.keep_case and len(set(labels)) > len(first):
        row = next(row for row, label in enumerate(labels) if label != labels[first[recipe[row]]])
        reading = "a recipe's label spelt in another way, merged; --keep-case keeps them apart"
        remarks.count(
            reading, f"{quote(labels[row])} in row {numbers[row]}", len(set(labels)) - len(first), warn=True
        )
    grouped = ParsedRows(numbers[first], np.ones(len(first), bool))
    for key in ("settings", "properties"):
        for column, name in getattr(columns, key).items():
            values = np.concatenate([getattr(run, key)[name] for run in runs])
            known = values == values
            getattr(grouped, key)[name] = shared = np.full(len(first), np.nan, values.dtype)
            shared[recipe[known][::-1]] = values[known][::-1]
            for row in np.flatnonzero(known & (values != shared[recipe])).tolist():
                shown = quote(values[row]) if isinstance(values[row], str) else f"{values[row]:g}"
                remarks.fault(lines, row, column, f"{shown} differs from this recipe's other rows")
    grouped.good[recipe[~lines.good]] = False
    grouped.rows, grouped.indices, grouped.amounts = recipe, indices, amounts
    present = np.flatnonzero((amounts != 0) & lines.good)
    grouped.keep(present[np.argsort(recipe[present], kind="stable")])
    if "name" in columns.keys:
        labels = [name for run in runs for name in run.keys["name"]]
    grouped.keys["name"] = [labels[row] for row in first.tolist()]
    return grouped


def sum_repeats(run: ParsedRows, names: Sequence[str], remarks: CellDiagnostics) -> None:
    """An ingredient that a recipe holds twice keeps its first place."""
    run.keep(run.good[run.rows])
    _, first, same = np.unique(
        run.rows * limits.INGREDIENTS + run.indices, return_index=True, return_inverse=True
    )
    if len(first) == len(same):
        return
    again = np.delete(np.arange(len(same)), first)
    example = f"{quote(names[run.indices[again[0]]])} in the recipe of row {run.numbers[run.rows[again[0]]]}"
    remarks.count("an ingredient twice in a recipe, summed", example, len(again), noun="amount", warn=True)
    repeated = np.unique(same[again])
    run.amounts[first[repeated]] = tidied(np.bincount(same, run.amounts)[repeated].astype(float))
    run.keep(np.sort(first))


def drop_last_row_of_sums(runs: list[ParsedRows], remarks: CellDiagnostics) -> None:
    """A row of totals need not be called so."""
    last, row = runs[-1], len(runs[-1].good) - 1
    own = last.rows == row
    if sum(int(run.good.sum()) for run in runs) < 4 or own.sum() < 2 or not last.good[row]:
        return
    sums = sum(np.bincount(run.indices, run.amounts, limits.INGREDIENTS) for run in runs)
    if np.allclose(sums, 2 * np.bincount(last.indices[own], last.amounts[own], limits.INGREDIENTS), 0.002, 0):
        last.good[row] = False
        remarks.count(SUMMARY, f"row {last.numbers[row]}", noun="row", warn=True)


def _sums(run: ParsedRows) -> Floats:
    return np.bincount(run.rows, np.nan_to_num(run.amounts), len(run.good)).astype(float)


def _balances(run: ParsedRows) -> Floats:
    return np.bincount(run.rows, np.isnan(run.amounts), len(run.good)).astype(float)


def _whole(runs: list[ParsedRows], layout: Layout, unit: Unit | None, label: str) -> float:
    """What a recipe with a balance sums to: 100, unless the unit or the other recipes show otherwise."""
    if whole := whole_of(unit):
        return whole
    if unit is not None and unit.kind is not None:
        raise UsageError(f"{label}: a balance in {unit} needs the whole; give it as --balance NAME=X")
    complete = np.concatenate([_sums(run)[run.good & (_balances(run) == 0)] for run in runs])
    if max(_sums(run)[run.good].max(initial=0) for run in runs) > 1.01:
        return 100.0
    if layout.total == 1 or (len(complete) and np.median(complete) > 0.99):
        return 1.0
    log.warning("%s: the balance is taken to 100; if these are fractions, give --balance NAME=1", label)
    return 100.0


def fill_balances(
    runs: list[ParsedRows],
    layout: Layout,
    unit: Unit | None,
    vocabulary: Vocabulary,
    remarks: CellDiagnostics,
) -> None:
    """--balance NAME[=WHOLE] is the balance of each recipe that has neither one nor an amount of NAME."""
    whole = None
    if layout.balance is not None:
        name, equals, number = layout.balance.rpartition("=")
        whole = parse_number(number, "--balance") if equals else None
        if whole is not None and limits.amount_fault(whole):
            raise UsageError(f"--balance needs a positive whole, not {whole:g}")
        index = vocabulary.add(name if equals else number)
        for run in runs:
            lacking = (_balances(run) == 0) & (
                np.bincount(run.rows, run.indices == index, len(run.good)) == 0
            )
            rows = np.flatnonzero(lacking & run.good)
            run.rows, run.indices = (
                np.append(rows, run.rows),
                np.append(np.full(len(rows), index), run.indices),
            )
            run.amounts = np.append(np.full(len(rows), np.nan), run.amounts)
            run.keep(np.argsort(run.rows, kind="stable"))
            if len(rows):
                reading = f"{vocabulary.names[index]} added as the balance"
                remarks.count(reading, f"row {run.numbers[rows[0]]}", len(rows), noun="recipe")
    if not any(np.isnan(run.amounts).any() for run in runs):
        return
    whole = whole or _whole(runs, layout, unit, remarks.sheet.label)
    for run in runs:
        sums, balances = _sums(run), _balances(run)
        left = np.round((whole - sums) / whole, 12) * whole
        for row in np.flatnonzero(run.good & (balances > 1)).tolist():
            remarks.fault(run, row, None, "two ingredients are the balance")
        for row in np.flatnonzero(run.good & (balances == 1) & (left < 0)).tolist():
            problem = f"the others sum to {sums[row]:g}, which leaves no balance of {whole:g}"
            remarks.fault(run, row, None, f"{problem}; if a column is no ingredient, name it with --property")
        run.amounts = np.where(np.isnan(run.amounts), tidied(left)[run.rows], run.amounts)
        run.keep(run.amounts > 0)
