"""The evidence on whether a column of numbers is an ingredient or a result.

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
from burgerctl.data.recipes import Bools
from burgerctl.data.schema import Auxiliary
from burgerctl.formats.tables.columns.kinds import names_a_label
from burgerctl.formats.tables.columns.profile import Profile
from burgerctl.formats.tables.columns.relations import adjacent_terms, constant_sum, depends_on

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
    def averaged(self) -> dict[int, int]:
        """The columns of which a result is the mean, as of tasters' scores, each with that result."""
        columns = sorted({*self.columns, *self.results})
        table = self.profile.sample(columns)
        return {
            columns[term]: result
            for result in self.results[:_MAX_COMPARED]
            for term in adjacent_terms(table, columns.index(result), as_mean=True)
        }

    def is_chosen(self, column: int) -> bool:
        """Whether it is filled in the rows that await their results, as an input is."""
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
    if column in sheet.averaged:
        yield Evidence(f"is averaged in {quote(profile.sheet.title(sheet.averaged[column]))}", NO_AMOUNT)
    if column in sheet.results or column in sheet.averaged or len(columns) > 2 * _MAX_COMPARED:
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
