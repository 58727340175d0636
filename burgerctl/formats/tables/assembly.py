"""Assembling rows into whole recipes: grouping a long table, summing repeats, and filling in balances."""

import logging
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import tidied
from burgerctl.data.errors import UsageError, listing, quote
from burgerctl.data.names import Vocabulary
from burgerctl.data.numbers import parse_number
from burgerctl.data.schema import Role
from burgerctl.formats.tables.cells.text import label_key
from burgerctl.formats.tables.columns.roles import ColumnRoles
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.units import Unit, total_of_shares

log = logging.getLogger(__name__)


def regroup(table: ParsedRows, columns: ColumnRoles) -> ParsedRows:
    """Turn a long table's row for each ingredient into a row for each recipe.

    A bad row makes its whole recipe bad.
    """
    labels = table.keys["recipe"]
    numbering: dict[str, int] = {}
    keys = labels if columns.keep_case else map(lru_cache(1024)(label_key), labels)
    recipe_of_row = np.array([numbering.setdefault(key, len(numbering)) for key in keys], np.int64)
    first_rows = np.unique(recipe_of_row, return_index=True)[1]
    if merged := len(set(labels)) - len(first_rows):
        row = next(row for row, label in enumerate(labels) if label != labels[first_rows[recipe_of_row[row]]])
        message = "a recipe's label spelt in another way, merged; --keep-case keeps them apart"
        table.diagnostics.note(message, f"{quote(labels[row])} in {table.row_name(row)}", merged, warn=True)
    grouped = ParsedRows(table.row_numbers[first_rows], np.ones(len(first_rows), bool), table.diagnostics)
    positions = {(column.role, column.name): at for at, column in columns.columns.items()}
    for key, values in table.values.items():
        known = values == values
        grouped.values[key] = shared = np.full(len(first_rows), np.nan, values.dtype)
        # The rows are assigned in reverse, so that each recipe keeps its first value.
        shared[recipe_of_row[known][::-1]] = values[known][::-1]
        for row in np.flatnonzero(known & (values != shared[recipe_of_row])).tolist():
            shown = quote(values[row]) if isinstance(values[row], str) else f"{values[row]:g}"
            table.reject(row, f"{shown} differs from this recipe's other rows", positions[key])
    for name, failed in table.failed.items():
        grouped.sides[name] = np.sign(np.bincount(recipe_of_row, table.sides[name]))
        grouped.failed[name] = np.bincount(recipe_of_row, failed) > 0
        is_measured = ~np.isnan(grouped.values[Role.result, name])
        for row in np.flatnonzero(failed & is_measured[recipe_of_row]).tolist():
            table.reject(row, f"{name} failed here, but not in the recipe's other rows")
    grouped.valid[recipe_of_row[~table.valid]] = False
    present = (table.amounts != 0) & table.valid
    grouped.add_entries(recipe_of_row[present], table.indices[present], table.amounts[present])
    names = table.keys.get("name", labels)
    grouped.keys["name"] = [names[row] for row in first_rows.tolist()]
    return grouped


def sum_repeats(table: ParsedRows, names: Sequence[str]) -> None:
    """Sum the amounts of an ingredient that a recipe lists more than once. It keeps its first position."""
    table.select_entries(table.valid[table.rows])
    entry_keys = table.rows * limits.INGREDIENTS + table.indices
    _, first, group_of_entry = np.unique(entry_keys, return_index=True, return_inverse=True)
    if len(first) == len(group_of_entry):
        return
    repeats = np.delete(np.arange(len(group_of_entry)), first)
    name = names[table.indices[repeats[0]]]
    example = f"{quote(name)} in the recipe of {table.row_name(table.rows[repeats[0]])}"
    message = "an ingredient twice in a recipe, summed"
    table.diagnostics.note(message, example, len(repeats), noun="amount", warn=True)
    repeated = np.unique(group_of_entry[repeats])
    sums = np.bincount(group_of_entry, table.amounts).astype(float)
    table.amounts[first[repeated]] = tidied(sums[repeated])
    table.select_entries(np.sort(first))


def drop_last_row_of_sums(table: ParsedRows) -> None:
    """Leave out the last row if it is the sum of the others, since a row of totals may have no label."""
    in_last_row = table.rows == len(table.valid) - 1
    if table.valid.sum() < 4 or in_last_row.sum() < 2 or not table.valid[-1]:
        return
    sums = np.bincount(table.indices, table.amounts)
    last_amounts = np.bincount(table.indices[in_last_row], table.amounts[in_last_row], len(sums))
    if np.allclose(sums, 2 * last_amounts, rtol=0.002, atol=0):
        table.valid[-1] = False
        table.diagnostics.sheet.summaries.append(table.row_name(-1))


def _balance_total(table: ParsedRows, layout: Layout, unit: Unit | None) -> float:
    """The total of a recipe with a balance. It is 100, unless the unit or other recipes show otherwise."""
    label, sums = table.diagnostics.sheet.label, table.row_sums()
    if total := total_of_shares(unit):
        return total
    if unit is not None and unit.kind is not None:
        raise UsageError(f"{label}: a balance in {unit} needs the whole; give it as --balance NAME=X")
    if sums[table.valid].max(initial=0) > 1.01:
        return 100.0
    complete_sums = sums[table.valid & (table.row_sums(np.isnan(table.amounts)) == 0)]
    if layout.total == 1 or (len(complete_sums) and np.median(complete_sums) > 0.99):
        return 1.0
    log.warning("%s: the balance is taken to 100; if these are fractions, give --balance NAME=1", label)
    return 100.0


def fill_balances(table: ParsedRows, layout: Layout, unit: Unit | None, vocabulary: Vocabulary) -> None:
    """Replace each balance with what the recipe's other ingredients leave of the total.

    With --balance NAME[=TOTAL], NAME becomes the balance of each recipe that has neither a balance nor an
    amount of NAME.
    """
    total = None
    if layout.balance is not None:
        name, equals, number = layout.balance.rpartition("=")
        total = parse_number(number, "--balance") if equals else None
        if total is not None and limits.amount_fault(total):
            raise UsageError(f"--balance needs a positive whole, not {total:g}")
        index = vocabulary.add(name if equals else number)
        lacks_both = table.row_sums(np.isnan(table.amounts) | (table.indices == index)) == 0
        if len(rows := np.flatnonzero(lacks_both & table.valid)):
            # The balance comes first in its recipe, as an alloy's base does.
            starts = np.searchsorted(table.rows, rows)
            table.rows = np.insert(table.rows, starts, rows)
            table.indices = np.insert(table.indices, starts, index)
            table.amounts = np.insert(table.amounts, starts, np.nan)
            message = f"{vocabulary.names[index]} added as the balance"
            table.diagnostics.note(message, table.row_name(rows[0]), len(rows), noun="recipe")
    if not (is_balance := np.isnan(table.amounts)).any():
        return
    total = total or _balance_total(table, layout, unit)
    sums, balances = table.row_sums(), table.row_sums(is_balance)
    remainder = np.round((total - sums) / total, 12) * total
    for row in np.flatnonzero(table.valid & (balances > 1)).tolist():
        table.reject(row, "two ingredients are the balance")
    for row in np.flatnonzero(table.valid & (balances == 1) & (remainder < 0)).tolist():
        problem = f"the others sum to {sums[row]:g}, which leaves no balance of {total:g}"
        table.reject(row, f"{problem}; if a column is no ingredient, name it with --property")
    table.amounts = np.where(is_balance, tidied(remainder)[table.rows], table.amounts)
    table.select_entries(table.amounts > 0)


def fill_unrecorded(table: ParsedRows, names: Sequence[str]) -> None:
    """In a table with one total, give an amount that was not recorded what the others leave of it.

    That is one marked as `n/a`, or an empty cell of an ingredient that every complete recipe holds. Several
    in one row share the rest in proportion to their means.
    """
    sums, count = table.row_sums(), table.valid.sum()
    total = float(np.median(sums[table.valid])) if count >= 6 else 0
    is_complete = (np.abs(sums - total) <= 0.005 * total) & table.valid
    if not total or not 0.6 * count <= is_complete.sum() < count:
        return
    entries = is_complete[table.rows]
    weights = np.bincount(table.indices[entries], table.amounts[entries], len(names)) + 1e-9
    ever_present = set(np.flatnonzero(np.bincount(table.indices[entries]) == is_complete.sum()).tolist())
    starts = np.searchsorted(table.rows, np.arange(len(sums) + 1))
    gaps = {}
    for row in np.flatnonzero(table.valid & (sums < 0.995 * total) & (sums > 0)).tolist():
        lacking = ever_present - set(table.indices[starts[row] : starts[row + 1]].tolist())
        # Where `n/a` stands for every absent ingredient, one that is always there is the likelier gap.
        if unknown := lacking or table.unrecorded.get(table.row_numbers[row]):
            gaps[row] = sorted(unknown)
    if not gaps or is_complete.sum() + len(gaps) < 0.9 * count:
        return
    rows, indices = np.array([(row, index) for row in gaps for index in gaps[row]]).T
    amounts = (total - sums[rows]) * weights[indices] / np.bincount(rows, weights[indices])[rows]
    table.add_entries(rows, indices, tidied(amounts.round(9)))
    table.select_entries(np.lexsort([table.indices, table.rows]))
    shown = [f"{', '.join(names[i] for i in gaps[row])} in {table.row_name(row)}" for row in list(gaps)[:100]]
    message = "%s: an amount that was not recorded is taken for what the others leave of %g: %s; %s"
    log.warning(message, table.diagnostics.sheet.label, total, listing(shown), "write 0 if there was none")


def fill_unstated_limits(table: ParsedRows) -> None:
    """A cell such as <LOD lies below its column's least number. In a column without numbers it is 0."""
    for name, sides in table.sides.items():
        values = table.values[Role.result, name]
        is_unstated = np.isnan(values)
        numbers = values[~is_unstated]
        least = numbers[numbers > 0].min() if (numbers > 0).any() else numbers.min(initial=0)
        values[is_unstated & (sides < 0)] = least
        values[is_unstated & (sides > 0)] = numbers.max() if len(numbers) else np.nan
        sides[np.isnan(values)] = 0
