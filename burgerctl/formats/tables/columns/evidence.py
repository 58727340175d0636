"""The evidence on whether a column of numbers is an ingredient or a result.

A table here has the shape (rows, columns), and for sums it has zero for a blank cell.

A weight speaks for a result if it is positive. docs/tables.md lists the evidence.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import listing, quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Bools, Floats
from burgerctl.data.schema import Auxiliary
from burgerctl.formats.tables.columns.kinds import names_a_label
from burgerctl.formats.tables.columns.profile import Profile

_MAX_COLUMNS = 64
"""Runs of adjacent columns are sought among so many."""
_SIGNIFICANCE = 0.001
_NEGLIGIBLE_WEIGHT = 0.05
"""A standardised weight below this does not show that a column rises with an input."""
NO_AMOUNT = 20.0
"""The weight of what shows that a column is a result or a setting."""
AMOUNT = -60.0
"""The weight of what shows that it is an ingredient, which outranks all else."""
_RESULT_GROUP = re.compile(
    r"(results?|propert(y|ies)|measure\w*|responses?|outputs?|tests?|process\w*|conditions?)\b.*"
)
_RATIO_NAME = re.compile(r"\w{1,3} ?[/:] ?\w{1,3}|(.*[\W_])?ratio([\W_].*)?")
_UNKNOWN_UNIT = re.compile(r".+([(\[].+[)\]]|[_ ][mμun]?[A-Z]|_[^\W\d_]{1,2}|_.+[_/].+)")
_MAX_COMPARED = 40


def _mostly(holds: Bools) -> bool:
    """Whether a relation holds in about nine rows of ten, which allows for typos or a row of totals."""
    return bool(np.count_nonzero(~holds) <= (len(holds) + 4) // 10)


def _whole(table: Floats) -> tuple[float, Bools] | None:
    """The total that some columns keep, and a mask of them. A total of 1 or 100 comes before any other.

    The candidates are two least-squares guesses, and the steadiest runs of adjacent columns.
    """
    columns = np.arange(table.shape[1])
    firsts, stops = np.triu_indices(min(len(columns), _MAX_COLUMNS) + 1, 2)
    runs = (columns >= firsts[:, None]) & (columns < stops[:, None])
    sums = table @ runs.T
    unsteadiness = np.median(np.abs(sums / np.median(sums, 0).clip(1e-100) - 1), 0)
    weights = np.linalg.lstsq(table, np.ones(len(table)), rcond=None)[0]
    guesses = [np.abs(total * weights - 1) < 0.5 for total in (1, 100)]
    wholes = []
    for parts in (*guesses, *runs[np.argsort(unsteadiness, kind="stable")[:32]]):
        sums, spreads = table[:, parts].sum(1), table[:, parts].std(0)
        median = float(np.median(sums))
        is_share = min(abs(median - 1), abs(median / 100 - 1)) < 0.02
        total = (1.0 if median < 2 else 100.0) if is_share else median
        if total <= 0 or np.isin(table[:, parts], (0, 1)).all() or not (is_share or len(table) >= 6):
            continue
        errors, tolerance = np.abs(sums / total - 1), 0.02 if is_share and len(table) >= 8 else 0.004
        # The sum must be steady because its parts offset each other, not because one is always near 100.
        is_offset = (
            np.median(errors) * total < 0.2 * np.linalg.norm(spreads) and np.count_nonzero(spreads) > 1
        )
        if is_offset and _mostly(errors <= tolerance):
            wholes.append(
                ((not is_share, errors.clip(max=tolerance).mean().round(9), -parts.sum()), total, parts)
            )
    return min(wholes, key=lambda whole: whole[0])[1:] if wholes else None


def constant_sum(table: Floats) -> tuple[float, Bools, Bools]:
    """The total that some columns keep, a mask of those, and a mask of the columns that would spoil it."""
    table, is_outside = table[table.any(1)], np.zeros(table.shape[1], bool)
    if min(table.shape) < 3 or (whole := _whole(table)) is None:
        return 0, is_outside, is_outside
    total, parts = whole
    errors = table[:, parts].sum(1) - total
    for column in np.flatnonzero(~parts & table.any(0)).tolist():
        rows = table[:, column] != 0
        worse = np.abs(errors[rows] + table[rows, column]) > 2 * np.abs(errors[rows]) + 1e-9 * total
        is_outside[column] = worse.mean() >= 0.8
    if is_outside.sum() > 1 and (second := _whole(table[:, is_outside])) and second[0] in (1, 100):
        is_outside[is_outside.copy()] = ~second[1]  # Solvents may sum to 100, and solutes to 100 again.
    # A column too small to spoil the sum is not shown to be a part of it either.
    return total, ~is_outside & (table.max(0) > 0.01 * total), is_outside


def adjacent_terms(table: Floats, column: int, as_mean: bool = False) -> list[int]:
    """The columns just after or just before this one whose sum or mean it is. Blank cells are NaN here."""
    table = table[np.nan_to_num(table[:, column]) != 0]
    values = table[:, column, None]
    if len(np.unique(values)) < 4:
        return []
    tolerance = np.minimum(0.02 * np.abs(values), 0.1 * values.std())
    for side in (list(range(column + 1, table.shape[1])), list(range(column - 1, -1, -1))):
        counts = (~np.isnan(table[:, side])).cumsum(1).clip(1) if as_mean else 1
        are_close = np.abs(np.nancumsum(table[:, side], 1) / counts - values) <= tolerance
        count = next((count for count, rows in enumerate(are_close.T, 1) if _mostly(rows)), 0)
        if count > 1:
            return sorted(side[:count])
    return []


def adjacent_factors(table: Floats, column: int) -> list[int]:
    """The two columns just before this one, if it is a multiple of their product and of neither alone."""
    if column < 2:
        return []
    table = table[:, column - 2 : column + 1]
    first, second, values = table[(table > 0).all(1)].T
    if len(np.unique(values)) < 6:
        return []

    def is_multiple_of(factor: Floats) -> bool:
        fitted = factor * np.median(values / factor)
        return _mostly(np.abs(fitted - values) <= np.minimum(0.02 * values, 0.1 * values.std()))

    is_product = is_multiple_of(first * second) and not (is_multiple_of(first) or is_multiple_of(second))
    return [column - 2, column - 1] if is_product else []


def depends_on(values: Floats, inputs: Floats) -> bool:
    """Whether a linear fit to the inputs explains most of the values, and passes an F-test.

    Amounts depend on each other too. So the fit does not count if the values are a multiple of one input,
    grow with the batch, fill what the inputs leave of a volume, or are often absent, as an alternative is.
    """
    from scipy.special import fdtrc

    rows = ~np.isnan(values)
    x, y = np.nan_to_num(inputs[rows]), values[rows]
    if len(y) < 8 or not y.std() > 1e-9 * np.abs(y).max():
        return False
    steadies_total = len(x.T) > 2 and np.std(x.sum(1) + y) < 0.85 * np.std(x.sum(1))
    is_sparse = np.mean(y == 0) > 0.3 and np.mean(x == 0) > 0.1
    x, y = (x - x.mean(0)) / (x.std(0) + 1e-300), (y - y.mean()) / y.std()
    weights, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-2)
    if not rank or (freedom := len(y) - rank - 1) < 4:
        return False
    unexplained = max(float(np.mean((y - x @ weights) ** 2)), 1e-12)
    p_value = fdtrc(rank, freedom, (1 - unexplained) / rank / (unexplained / freedom))
    is_multiple = (y @ x).max() > 0.998 * len(y)
    grows_with_batch = (x.T @ x).min() > 0.5 * len(y) and (y @ x).min() > 0.5 * len(y)
    is_displaced = steadies_total or (len(weights) > 2 and weights.max() < _NEGLIGIBLE_WEIGHT)
    is_like_an_amount = is_multiple or grows_with_batch or is_displaced or is_sparse
    return bool(p_value < _SIGNIFICANCE and unexplained < 0.5 and not is_like_an_amount)


class Evidence(NamedTuple):
    """`words` follow the column's name."""

    words: str
    weight: float
    is_surplus: bool = False
    """Whether it speaks for leaving the column out, and not for a result."""
    is_statistical: bool = False
    """Whether amounts show it now and then too, so that it counts only beside the results."""


@dataclass(frozen=True)
class OpenColumns:
    """The columns of a sheet whose roles are open, beside those that the user has named."""

    profile: Profile
    columns: list[int]
    ingredients: list[int]
    results: list[int]
    """The columns that are declared to be results, or that a goal names."""
    auxiliaries: dict[int, Auxiliary]

    @cached_property
    def possible_amounts(self) -> list[int]:
        return sorted([*self.ingredients, *self.columns])

    @cached_property
    def whole(self) -> tuple[float, set[int], set[int]]:
        """The constant sum, the columns in it, and those that would spoil it. Without one, both are empty."""
        columns = np.array(self.possible_amounts)
        total, is_part, is_outside = constant_sum(self.profile.amounts(self.possible_amounts))
        return total, set(columns[is_part].tolist()), set(columns[is_outside].tolist())

    @cached_property
    def unit_counts(self) -> Counter[object]:
        return Counter(self.profile.title(column).unit for column in self.possible_amounts)

    @cached_property
    def formulas(self) -> set[int]:
        return {column for column in self.possible_amounts if self.profile.names_a_formula(column)}

    @cached_property
    def are_pending(self) -> Bools:
        """The last rows, if they have no results yet."""
        filled = [self.profile.are_filled(column) for column in self.results]
        measured = np.flatnonzero(np.any(filled, 0))
        rows = np.arange(len(self.profile.sheet.preview))
        return rows > (measured[-1] if len(measured) else len(rows))

    @cached_property
    def terms(self) -> dict[int, int]:
        """The columns of which a result is the mean or the product, each with that result."""
        columns = sorted({*self.columns, *self.results})
        table = self.profile.sample(columns)
        return {
            columns[term]: result
            for result in self.results[:_MAX_COMPARED]
            for term in adjacent_terms(table, columns.index(result), as_mean=True)
            or adjacent_factors(table, columns.index(result))
        }

    def is_chosen(self, column: int) -> bool:
        """Whether it is filled in the rows whose results are pending, as an input is."""
        return bool(
            self.are_pending.any() and self.profile.are_filled(column)[self.are_pending].mean() >= 0.8
        )


Findings = Iterator[Evidence]


def _constant_sum(sheet: OpenColumns, column: int, inputs: Sequence[int]) -> Findings:
    profile, (total, parts, outside) = sheet.profile, sheet.whole
    title = profile.title(column)
    if column in parts and not profile.measured_in(column):
        yield Evidence(f"is among the columns that sum to {total:g}", AMOUNT)
    elif column in outside:
        # A baker's flours sum to 100, and the water comes on top.
        is_an_addition = sheet.is_chosen(column) and not title.names_a_quantity
        may_be_on_top = not (title.names_a_quantity or column in sheet.results) and (
            (title.unit and title.unit == profile.title(min(parts)).unit)
            or profile.names_a_substance(column)
            or profile.is_often_absent(column)
            or total not in (1, 100)
            or len(parts) < 3
        )
        weight = 1 if is_an_addition else 2.5 if may_be_on_top else NO_AMOUNT
        yield Evidence(f"lies outside the columns that sum to {total:g}", weight)


def _units(sheet: OpenColumns, column: int, inputs: Sequence[int]) -> Findings:
    """A unit that is merely unknown, as in `urea_M`, says nothing."""
    profile = sheet.profile
    unit, of_inputs = profile.title(column).unit, [profile.title(c).unit for c in inputs[-_MAX_COMPARED:]]
    inputs_have_units = sum(map(bool, of_inputs)) >= max(2, 0.75 * len(of_inputs))
    if measured_in := profile.measured_in(column):
        yield Evidence(f"has the unit {quote(measured_in)}", NO_AMOUNT)
    elif unit is None:
        header = profile.sheet.header
        units_are_suffixes = inputs_have_units and not header[inputs[-1]].endswith((")", "]"))
        may_have_one = _UNKNOWN_UNIT.fullmatch(header[column]) or (
            units_are_suffixes and "_" in header[column]
        )
        is_counted = profile.names_a_substance(column) and profile.step(column) >= 1
        if inputs_have_units and not (may_have_one or is_counted):
            yield Evidence("has no unit, unlike the ingredients", 2.5)
    elif inputs_have_units and str(unit) == "%" and unit not in of_inputs:
        yield Evidence("is in %, unlike the ingredients", 2)
    elif unit in of_inputs or (not inputs and sheet.unit_counts[unit] > 1):
        yield Evidence(f"is in {unit}, as other amounts are", -0.5)


def _pending_rows(sheet: OpenColumns, column: int, inputs: Sequence[int]) -> Findings:
    if sheet.are_pending.any() and np.array_equal(~sheet.profile.are_filled(column), sheet.are_pending):
        weight = 3 if sheet.are_pending.sum() > 1 else 2  # A single new recipe may well lack an ingredient.
        yield Evidence("is empty in just the rows that have no results yet", weight)


def _cells(sheet: OpenColumns, column: int, inputs: Sequence[int]) -> Findings:
    profile = sheet.profile
    if profile.holds_failures(column):
        yield Evidence("holds failures", NO_AMOUNT)
    elif (profile.known(column) < 0).any():
        yield Evidence("has negative values", 2.5)
    elif column in sheet.results or profile.title(column).names_a_quantity:
        return
    elif profile.is_rating(column):
        scales = [profile.levels(result).tolist() for result in sheet.results if profile.is_rating(result)]
        if profile.levels(column).tolist() in scales or (
            scales and inputs and not profile.is_rating(inputs[0])
        ):
            yield Evidence("holds ratings, as the goal does", 2)
    elif profile.is_often_absent(column):
        yield Evidence("is often 0", -2)
    elif profile.has_chosen_levels(column):
        yield Evidence("repeats a few values", -1)


def _dependence(sheet: OpenColumns, column: int, inputs: Sequence[int]) -> Findings:
    profile = sheet.profile
    if 2 <= len(inputs) <= _MAX_COMPARED and depends_on(
        profile.sample([column])[:, 0], profile.sample(inputs)
    ):
        yield Evidence("follows from the ingredients, as a result does", 2, is_statistical=True)


def _digits(sheet: OpenColumns, column: int, inputs: Sequence[int]) -> Findings:
    """People choose round amounts, and use them again. Instruments do neither."""
    profile = sheet.profile
    if not 2 <= len(inputs) <= _MAX_COMPARED:
        return
    most_levels = max(len(profile.levels(other)) for other in inputs)
    if all(map(profile.repeats_levels, inputs)) and len(profile.levels(column)) > 2 * most_levels + 2:
        yield Evidence("takes many values, unlike the ingredients", 2, is_statistical=True)
    if profile.step(column) < min(map(profile.step, inputs)):
        # A trace needs more decimals than the bulk does, for as many digits.
        digits = [profile.typical(each) / profile.step(each) for each in (column, *inputs)]
        weight = 2 if digits[0] > 3 * max(digits[1:]) else 1
        yield Evidence("has more digits than the ingredients", weight, is_statistical=True)


def _derived(sheet: OpenColumns, column: int, inputs: Sequence[int]) -> Findings:
    """A subtotal or a ratio only repeats what other columns say, and the terms of a result are results."""
    profile, columns = sheet.profile, sheet.possible_amounts
    title = profile.title(column)
    if column in sheet.terms:
        yield Evidence(f"is a term of {quote(profile.sheet.title(sheet.terms[column]))}", NO_AMOUNT)
    if column in sheet.results or column in sheet.terms or len(columns) > 2 * _MAX_COMPARED:
        return
    namesakes = [c for c in columns if c < column and fold(profile.title(c).short) == fold(title.short)]
    if terms := adjacent_terms(profile.sample(columns), columns.index(column)):
        names = listing([quote(profile.sheet.header[columns[term]]) for term in terms], 4)
        yield Evidence(f"is the sum of {names}", 0, is_surplus=True)
    elif names_a_label(title.short) and profile.whole_numbers(column) is not None:
        yield Evidence("is named like a label", 0, is_surplus=True)
    elif _RATIO_NAME.fullmatch(fold(title.short)) and not title.unit:
        yield Evidence("is named like a ratio", 0, is_surplus=True)
    elif namesakes and title.unit and profile.title(namesakes[0]).unit not in (None, title.unit):
        yield Evidence(f"repeats {quote(profile.sheet.header[namesakes[0]])}", 0, is_surplus=True)


def _auxiliary_names(sheet: OpenColumns, column: int, inputs: Sequence[int]) -> Findings:
    header, auxiliaries = sheet.profile.sheet.header, sheet.auxiliaries
    if all(each in auxiliaries for each in sheet.possible_amounts):
        return
    if column in auxiliaries:
        yield Evidence("is named like a replicate, an error or an order", NO_AMOUNT)
    # In `cement std`, std may mean the standard kind, so it says nothing of `cement`.
    elif any(
        each.of == header[column] and not fold(header[c]).endswith("std") for c, each in auxiliaries.items()
    ):
        yield Evidence("has a column for its error or its replicates", 3)


def _names(sheet: OpenColumns, column: int, inputs: Sequence[int]) -> Findings:
    profile = sheet.profile
    title = profile.title(column)
    is_under_results = _RESULT_GROUP.fullmatch(fold(profile.sheet.groups.get(column, "")))
    if column in sheet.formulas and len(sheet.formulas) > 2:  # Among elements, Tm is thulium.
        weight = AMOUNT if profile.is_often_absent(column) and column not in sheet.results else -2
        yield Evidence("is an element among elements", weight)
    elif profile.names_a_condition(column):
        yield Evidence("is named like a setting", NO_AMOUNT)
    elif title.names_a_quantity or is_under_results:
        yield Evidence("is named like a measurement or a setting", 2.5)
    elif profile.names_a_substance(column) and not title.short.isupper():
        yield Evidence("is named like a substance", -1.5)
    elif len(sheet.formulas) >= max(4, len(sheet.possible_amounts) / 2) and not (
        title.unit or title.short.islower()
    ):
        yield Evidence("is no chemical formula, unlike the ingredients", 2)


EVIDENCE = (
    _constant_sum,
    _units,
    _pending_rows,
    _cells,
    _dependence,
    _digits,
    _derived,
    _auxiliary_names,
    _names,
)
"""Each kind looks at one column, and may compare it with the `inputs` that have been found so far."""
