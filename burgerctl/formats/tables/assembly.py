"""Assembling rows into whole recipes: grouping a long table, summing repeats, and filling in balances."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import tidied
from burgerctl.data.errors import UsageError, listing, quote
from burgerctl.data.names import Vocabulary
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Floats
from burgerctl.formats.tables.cells.text import label_key
from burgerctl.formats.tables.columns.roles import ColumnRoles
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.parsed_rows import ParsedRows
from burgerctl.formats.tables.values import CellDiagnostics
from burgerctl.formats.units import Unit, total_of_shares

log = logging.getLogger(__name__)

SUMMARY = "a total or other summary of the rows, left out"


def regroup(chunks: list[ParsedRows], columns: ColumnRoles, diagnostics: CellDiagnostics) -> ParsedRows:
    """Turn a long table's row for each ingredient into a row for each recipe.

    A bad row makes its whole recipe bad.
    """
    row_numbers, valid, indices, amounts = (
        np.concatenate([getattr(chunk, key) for chunk in chunks])
        for key in ("row_numbers", "valid", "indices", "amounts")
    )
    ungrouped = ParsedRows(row_numbers, valid, diagnostics.sheet.names)
    labels = [label for chunk in chunks for label in chunk.keys["recipe"]]
    numbering: dict[str, int] = {}
    keys = labels if columns.keep_case else map(lru_cache(1024)(label_key), labels)
    recipe_of_row = np.array([numbering.setdefault(key, len(numbering)) for key in keys], np.int64)
    first_rows = np.unique(recipe_of_row, return_index=True)[1]
    if not columns.keep_case and len(set(labels)) > len(first_rows):
        row = next(row for row, label in enumerate(labels) if label != labels[first_rows[recipe_of_row[row]]])
        message = "a recipe's label spelt in another way, merged; --keep-case keeps them apart"
        example = f"{quote(labels[row])} in {ungrouped.row_name(row)}"
        diagnostics.note(message, example, len(set(labels)) - len(first_rows), warn=True)
    grouped = ParsedRows(row_numbers[first_rows], np.ones(len(first_rows), bool), ungrouped.names)
    for key in ("settings", "blocks", "properties"):
        for column, name in getattr(columns, key).items():
            values = np.concatenate([getattr(chunk, key)[name] for chunk in chunks])
            known = values == values
            getattr(grouped, key)[name] = shared = np.full(len(first_rows), np.nan, values.dtype)
            # The rows are assigned in reverse, so that each recipe keeps its first value.
            shared[recipe_of_row[known][::-1]] = values[known][::-1]
            for row in np.flatnonzero(known & (values != shared[recipe_of_row])).tolist():
                shown = quote(values[row]) if isinstance(values[row], str) else f"{values[row]:g}"
                diagnostics.add_error(
                    ungrouped, row, column, f"{shown} differs from this recipe's other rows"
                )
    for name in columns.properties.values():
        sides = np.concatenate([chunk.sides[name] for chunk in chunks])
        failed = np.concatenate([chunk.failed[name] for chunk in chunks])
        grouped.sides[name] = np.sign(np.bincount(recipe_of_row, sides))
        grouped.failed[name] = np.bincount(recipe_of_row, failed) > 0
        for row in np.flatnonzero(failed & ~np.isnan(grouped.properties[name][recipe_of_row])).tolist():
            diagnostics.add_error(
                ungrouped, row, None, f"{name} failed here, but not in the recipe's other rows"
            )
    grouped.valid[recipe_of_row[~ungrouped.valid]] = False
    grouped.rows = recipe_of_row
    grouped.indices = indices
    grouped.amounts = amounts
    present = np.flatnonzero((amounts != 0) & ungrouped.valid)
    grouped.select_entries(present[np.argsort(recipe_of_row[present], kind="stable")])
    if "name" in columns.keys:
        labels = [name for chunk in chunks for name in chunk.keys["name"]]
    grouped.keys["name"] = [labels[row] for row in first_rows.tolist()]
    return grouped


def sum_repeats(chunk: ParsedRows, names: Sequence[str], diagnostics: CellDiagnostics) -> None:
    """Sum the amounts of an ingredient that a recipe lists more than once. It keeps its first position."""
    chunk.select_entries(chunk.valid[chunk.rows])
    entry_keys = chunk.rows * limits.INGREDIENTS + chunk.indices
    _, first, group_of_entry = np.unique(entry_keys, return_index=True, return_inverse=True)
    if len(first) == len(group_of_entry):
        return
    repeats = np.delete(np.arange(len(group_of_entry)), first)
    name = names[chunk.indices[repeats[0]]]
    example = f"{quote(name)} in the recipe of {chunk.row_name(chunk.rows[repeats[0]])}"
    diagnostics.note(
        "an ingredient twice in a recipe, summed", example, len(repeats), noun="amount", warn=True
    )
    repeated = np.unique(group_of_entry[repeats])
    chunk.amounts[first[repeated]] = tidied(
        np.bincount(group_of_entry, chunk.amounts)[repeated].astype(float)
    )
    chunk.select_entries(np.sort(first))


def drop_last_row_of_sums(chunks: list[ParsedRows], diagnostics: CellDiagnostics) -> None:
    """Leave out the last row if it is the sum of the others, since a row of totals may have no label."""
    last = chunks[-1]
    row = len(last.valid) - 1
    in_last_row = last.rows == row
    if sum(int(chunk.valid.sum()) for chunk in chunks) < 4 or in_last_row.sum() < 2 or not last.valid[row]:
        return
    sums = sum(np.bincount(chunk.indices, chunk.amounts, limits.INGREDIENTS) for chunk in chunks)
    last_amounts = np.bincount(last.indices[in_last_row], last.amounts[in_last_row], limits.INGREDIENTS)
    if np.allclose(sums, 2 * last_amounts, rtol=0.002, atol=0):
        last.valid[row] = False
        diagnostics.note(SUMMARY, last.row_name(row), noun="row", warn=True)


def _row_sums(chunk: ParsedRows) -> Floats:
    return np.bincount(chunk.rows, np.nan_to_num(chunk.amounts), len(chunk.valid)).astype(float)


def _balance_counts(chunk: ParsedRows) -> Floats:
    return np.bincount(chunk.rows, np.isnan(chunk.amounts), len(chunk.valid)).astype(float)


def _balance_total(chunks: list[ParsedRows], layout: Layout, unit: Unit | None, label: str) -> float:
    """The total of a recipe with a balance. It is 100, unless the unit or other recipes show otherwise."""
    if total := total_of_shares(unit):
        return total
    if unit is not None and unit.kind is not None:
        raise UsageError(f"{label}: a balance in {unit} needs the whole; give it as --balance NAME=X")
    complete_sums = np.concatenate(
        [_row_sums(chunk)[chunk.valid & (_balance_counts(chunk) == 0)] for chunk in chunks]
    )
    if max(_row_sums(chunk)[chunk.valid].max(initial=0) for chunk in chunks) > 1.01:
        return 100.0
    if layout.total == 1 or (len(complete_sums) and np.median(complete_sums) > 0.99):
        return 1.0
    log.warning("%s: the balance is taken to 100; if these are fractions, give --balance NAME=1", label)
    return 100.0


def fill_balances(
    chunks: list[ParsedRows],
    layout: Layout,
    unit: Unit | None,
    vocabulary: Vocabulary,
    diagnostics: CellDiagnostics,
) -> None:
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
        for chunk in chunks:
            lacks_name = np.bincount(chunk.rows, chunk.indices == index, len(chunk.valid)) == 0
            rows = np.flatnonzero((_balance_counts(chunk) == 0) & lacks_name & chunk.valid)
            chunk.rows = np.append(rows, chunk.rows)
            chunk.indices = np.append(np.full(len(rows), index), chunk.indices)
            chunk.amounts = np.append(np.full(len(rows), np.nan), chunk.amounts)
            chunk.select_entries(np.argsort(chunk.rows, kind="stable"))
            if len(rows):
                message = f"{vocabulary.names[index]} added as the balance"
                diagnostics.note(message, chunk.row_name(rows[0]), len(rows), noun="recipe")
    if not any(np.isnan(chunk.amounts).any() for chunk in chunks):
        return
    total = total or _balance_total(chunks, layout, unit, diagnostics.sheet.label)
    for chunk in chunks:
        sums = _row_sums(chunk)
        balances = _balance_counts(chunk)
        remainder = np.round((total - sums) / total, 12) * total
        for row in np.flatnonzero(chunk.valid & (balances > 1)).tolist():
            diagnostics.add_error(chunk, row, None, "two ingredients are the balance")
        for row in np.flatnonzero(chunk.valid & (balances == 1) & (remainder < 0)).tolist():
            problem = f"the others sum to {sums[row]:g}, which leaves no balance of {total:g}"
            diagnostics.add_error(
                chunk, row, None, f"{problem}; if a column is no ingredient, name it with --property"
            )
        chunk.amounts = np.where(np.isnan(chunk.amounts), tidied(remainder)[chunk.rows], chunk.amounts)
        chunk.select_entries(chunk.amounts > 0)


def fill_unrecorded(chunks: list[ParsedRows], names: Sequence[str], diagnostics: CellDiagnostics) -> None:
    """In a table with one total, give an amount that was not recorded what the others leave of it.

    That is one marked as `n/a`, or an empty cell of an ingredient that every complete recipe holds. Several
    in one row share the rest in proportion to their means.
    """
    sums = [_row_sums(chunk) for chunk in chunks]
    valid_sums = np.concatenate([each[chunk.valid] for each, chunk in zip(sums, chunks)])
    total = float(np.median(valid_sums)) if len(valid_sums) >= 6 else 0
    are_complete = [
        (np.abs(each - total) <= 0.005 * total) & chunk.valid for each, chunk in zip(sums, chunks)
    ]
    complete_count = sum(int(rows.sum()) for rows in are_complete)
    if not total or not 0.6 * len(valid_sums) <= complete_count < len(valid_sums):
        return
    counts, totals = np.zeros((2, len(names)))
    for chunk, is_complete in zip(chunks, are_complete):
        entries = is_complete[chunk.rows]
        counts += np.bincount(chunk.indices[entries], minlength=len(names))
        totals += np.bincount(chunk.indices[entries], chunk.amounts[entries], len(names))
    staples = set(np.flatnonzero(counts == complete_count).tolist())
    gaps = []
    for chunk, row_sums in zip(chunks, sums):
        marked: dict[int, set[int]] = defaultdict(set)
        for row, index in chunk.unrecorded:
            marked[row].add(index)
        starts = np.searchsorted(chunk.rows, np.arange(len(chunk.valid) + 1))
        for row in np.flatnonzero(chunk.valid & (row_sums < 0.995 * total) & (row_sums > 0)).tolist():
            lacking = staples - set(chunk.indices[starts[row] : starts[row + 1]].tolist())
            # Where `n/a` stands for every absent ingredient, one that is always there is the likelier gap.
            if unknown := sorted(lacking or marked[row]):
                gaps.append((chunk, row, unknown, total - row_sums[row]))
    if complete_count + len(gaps) < 0.9 * len(valid_sums):
        return
    for chunk in chunks:
        entries = [
            (row, index, rest * (totals[index] + 1e-9) / (totals[unknown] + 1e-9).sum())
            for of, row, unknown, rest in gaps
            if of is chunk
            for index in unknown
        ]
        rows, indices, amounts = np.array(entries).reshape(-1, 3).T
        chunk.rows, chunk.indices = (
            np.r_[chunk.rows, rows.astype(int)],
            np.r_[chunk.indices, indices.astype(int)],
        )
        chunk.amounts = np.r_[chunk.amounts, tidied(amounts.round(9))]
        chunk.select_entries(
            np.lexsort([chunk.indices, chunk.rows]) if entries else np.arange(len(chunk.rows))
        )
    if gaps:
        log.warning(
            "%s: an amount that was not recorded is taken for what the others leave of %g: %s; write "
            "0 if there was none",
            diagnostics.sheet.label,
            total,
            listing(
                [
                    f"{', '.join(names[i] for i in unknown)} in {chunk.row_name(row)}"
                    for chunk, row, unknown, _ in gaps[:100]
                ],
                8,
            ),
        )
