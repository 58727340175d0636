"""The evidence on whether a column of numbers is an input or a result. Structure weighs more than words.

A weight is a rough log odds of a result against an input. docs/tables.md lists the evidence.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import listing, quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats
from burgerctl.formats.tables.columns.implied import auxiliary_columns
from burgerctl.formats.tables.columns.profile import Profile, is_formula
from burgerctl.formats.tables.columns.relations import (
    Relation,
    Relations,
    dependence,
    outside_the_whole,
    rounding_error,
)
from burgerctl.formats.units import total_of_shares

SURE = 20.0
_RESULT_GROUP = re.compile(
    r"(results?|propert(y|ies)|measure\w*|responses?|outputs?|tests?|process\w*|conditions?)\b.*"
)
_RATIO_NAME = re.compile(r"\w ?[/:] ?\w|ratio|\bper\b")
_MAX_REGRESSORS = 40
_AUXILIARY_WORDS = {
    "replicate": "is named like a replicate",
    "order": "is named like the order of the runs",
} | dict.fromkeys(("sd", "sem", "spread"), "is named like the error of a result")


class Evidence(NamedTuple):
    """`words` follow the column's name. A column that is `no_ingredient` is a result or a setting."""

    words: str
    weight: float
    no_ingredient: bool = False
    is_amount: bool = False
    """It outranks `no_ingredient`."""
    is_derived: bool = False
    """Whether the column follows from others, and may have to be left out."""


Findings = Iterator[tuple[int, Evidence]]


@dataclass(frozen=True)
class OpenColumns:
    """The columns of a sheet whose roles are open, in the order from its inputs to its results."""

    profile: Profile
    columns: list[int]
    inputs: list[int]
    """The columns that are declared to be ingredients."""
    results: list[int]
    """The columns that are declared to be results, or that a goal names."""
    leading: Collection[int]
    """The columns that come before the results."""
    result_names: Sequence[str]
    totals: list[int]
    """The columns that are left out as totals."""

    def before(self, column: int) -> list[int]:
        """The columns that are likely to be inputs, and come before this one."""
        earlier = self.columns[: self.columns.index(column)]
        return [*self.inputs, *(c for c in earlier if c in self.leading and c not in self.results)]

    @cached_property
    def pending_shares(self) -> dict[int, tuple[float, float]]:
        """The share that each column fills of the rows without results, and of the others."""
        nowhere = np.zeros(len(self.profile.sheet.preview), bool)
        is_measured = np.any([nowhere, *map(self.profile.are_filled, self.results)], 0)
        if is_measured.all() or not is_measured.any():
            return {}
        filled = {column: self.profile.are_filled(column) for column in self.columns}
        return {c: (cells[~is_measured].mean(), cells[is_measured].mean()) for c, cells in filled.items()}

    def is_chosen(self, column: int) -> bool:
        """Whether it is filled in the rows that have no results yet, as an input is."""
        pending, measured = self.pending_shares.get(column, (0, 0))
        return bool(pending >= 0.8 * measured > 0)


def _constant_sum(sheet: OpenColumns) -> Findings:
    profile, columns = sheet.profile, [*sheet.inputs, *sheet.columns]
    table = profile.amounts(columns)
    table = table[table.any(1)]
    if len(table) < 2 or len(columns) < 3:
        return
    if (whole := outside_the_whole(table) or outside_the_whole(table, any_total=True)) is None:
        return
    total, is_outside = whole
    (others,) = np.nonzero(is_outside)
    if len(others) > 1 and (second := outside_the_whole(table[:, others])) is not None:
        is_outside[others] = second[1]  # Solvents may sum to 100, and solutes to 100 again.
    units = {profile.title(column).unit for column, outside in zip(columns, is_outside) if not outside} - {
        None
    }
    for column, outside, values in zip(columns, is_outside, table.T):
        title = profile.title(column)
        if not outside:
            is_part = values.max() > 0.01 * total or column in sheet.leading
            if values.any() and is_part and not profile.measured_in(column):
                yield column, Evidence(f"is among the columns that sum to {total:g}", -12, is_amount=True)
            continue
        # A baker's flours sum to 100, and the water comes on top.
        is_on_top = not title.names_a_quantity and (
            sheet.is_chosen(column)
            or title.unit in units
            or profile.names_a_substance(column)
            or profile.is_often_absent(column)
        )
        is_firm = total in (1, 100) and len(table) > 2 and (column in sheet.results or not is_on_top)
        weight = 0 if is_firm else 2 if total in (1, 100) else 1
        yield (
            column,
            Evidence(f"lies outside the columns that sum to {total:g}", weight, no_ingredient=is_firm),
        )


def _units(sheet: OpenColumns) -> Findings:
    profile = sheet.profile
    counts = Counter(profile.title(column).unit for column in (*sheet.inputs, *sheet.columns))
    for column in sheet.columns:
        unit = profile.title(column).unit
        if measured_in := profile.measured_in(column):
            yield column, Evidence(f"has the unit {quote(measured_in)}", 0, no_ingredient=True)
        elif unit is not None and counts[unit] > 1:
            # Results are often in percent too.
            yield (
                column,
                Evidence(f"is in {unit}, as other amounts are", -1.5 if total_of_shares(unit) else -3.5),
            )
        elif unit is None and len(counts) > 1:
            others = sheet.before(column)
            if sum(profile.title(other).unit is not None for other in others) >= max(2, len(others) / 2):
                yield column, Evidence("has no unit, unlike the ingredients", 2.75)


def _pending_rows(sheet: OpenColumns) -> Findings:
    """An empty cell may also be an ingredient that the new recipes lack.

    So a column counts as a result only if nearly all measured rows fill it, it follows the inputs, and it is
    not named like an amount.
    """
    profile, shares = sheet.profile, sheet.pending_shares
    last_input = max((column for column, (pending, _) in shares.items() if pending), default=np.inf)
    for column, (_, measured) in shares.items():
        if sheet.is_chosen(column):
            yield column, Evidence("is filled in the rows that have no results yet", -4)
        elif (
            column > last_input
            and measured >= 0.9
            and not (profile.title(column).unit or profile.names_a_substance(column))
        ):
            yield column, Evidence("is empty in the rows that have no results yet", 2, no_ingredient=True)


def _cells(sheet: OpenColumns) -> Findings:
    profile = sheet.profile
    for column in sheet.columns:
        known = profile.known(column)
        if any(map(profile.words.is_failure, set(profile.sheet.preview_values(column)))):
            yield column, Evidence("holds failures", 6, no_ingredient=True)
        if (known < 0).any():
            yield column, Evidence("has negative values", 2)
        if column in sheet.results:
            continue
        if profile.is_often_absent(column):
            yield column, Evidence("is often 0", -3.5)
        elif column not in sheet.leading and 2 * profile.are_filled(column).mean() < 1:
            yield column, Evidence("is mostly empty", -3.25)
        elif column in sheet.leading and profile.has_few_levels(column) and len(known) >= 10:
            yield column, Evidence("repeats a few values", -2)


def _dependence(sheet: OpenColumns) -> Findings:
    """Inputs are nearly independent, unless the size of the batch varies, and results depend on them."""
    profile = sheet.profile
    if len(sheet.inputs) + len(sheet.leading) > _MAX_REGRESSORS:
        return
    p_values = {
        column: dependence(profile.sample(sheet.before(column)), profile.sample([column])[:, 0])
        for column in sheet.columns[: 2 * _MAX_REGRESSORS]
    }
    first_inputs = [p_values[column] for column in sheet.columns[1:3] if column in sheet.leading]
    inputs_are_tied = bool(first_inputs) and all(p is not None and p < 0.001 for p in first_inputs)
    for column, p_value in p_values.items():
        if p_value is not None and p_value < 0.001 and not inputs_are_tied:
            yield column, Evidence("depends on the columns before it", 1.5)
        elif p_value is not None and p_value > 0.2:
            yield column, Evidence("is independent of the columns before it", -1)


def _digits(sheet: OpenColumns) -> Findings:
    """People choose round amounts, and instruments do not."""

    def precision(column: int) -> tuple[float, float]:
        sizes = np.abs(values := sheet.profile.known(column))[values != 0]
        error = rounding_error(sizes)
        return error, (error / float(np.median(sizes)) if len(sizes) else 1.0)

    if len(sheet.inputs) + len(sheet.columns) <= _MAX_REGRESSORS:
        precisions = {column: precision(column) for column in (*sheet.inputs, *sheet.columns)}
        for column in sheet.columns:
            others = [precisions[other] for other in sheet.before(column)]
            if len(others) > 1 and (np.array(precisions[column]) < np.min(others, 0)).all():
                yield column, Evidence("has more digits than the columns before it", 0.75)


def _rating_scales(sheet: OpenColumns) -> Findings:
    """A panel rates several things on one scale, such as 1 to 7."""
    profile = sheet.profile
    for result in sheet.results:
        levels = np.unique(profile.known(result))
        if 4 <= len(levels) <= 11 and (np.diff(levels) == 1).all():
            for column in sheet.columns:
                if column not in sheet.results and np.array_equal(np.unique(profile.known(column)), levels):
                    yield column, Evidence(f"has the scale of {quote(profile.sheet.title(result))}", 6)


def _parts_of_results(sheet: OpenColumns) -> Findings:
    """A result may be the mean of the columns beside it, as of tasters' scores, or the product of two."""
    profile = sheet.profile
    for result in sheet.results:
        values = profile.sample([result])[:, 0]
        if len(np.unique(values[~np.isnan(values)])) < 5:
            continue
        name, margin = quote(profile.sheet.title(result)), rounding_error(values[~np.isnan(values)])
        others = [column for column in sheet.columns if column != result]

        def fits(computed: Floats, values: Floats = values, margin: float = margin) -> bool:
            gaps = np.abs(computed - values)[~np.isnan(values)]
            return bool(
                np.mean(gaps <= min(1.01 * margin, 0.2 * np.nanstd(values)) + 0.02 * np.nanstd(values)) >= 0.8
            )

        for side in ([c for c in reversed(others) if c < result], [c for c in others if c > result]):
            table = profile.sample(side[:200])
            means = np.nancumsum(table, 1) / np.maximum(np.cumsum(~np.isnan(table), 1), 1)
            count = next((count for count in range(2, table.shape[1] + 1) if fits(means[:, count - 1])), 0)
            yield from ((c, Evidence(f"is averaged in {name}", 8, no_ingredient=True)) for c in side[:count])
        nearest = sorted(others, key=lambda column: abs(column - result))[:8]
        for pair in combinations(nearest, 2):
            product = profile.sample(pair).prod(1)
            factors = (values / np.where(product != 0, product, np.nan))[~np.isnan(values * product)]
            both_vary = all(len(np.unique(profile.known(column))) > 2 for column in pair)
            if both_vary and (~np.isnan(factors)).any() and fits(product * np.nanmedian(factors)):
                yield from ((column, Evidence(f"is a factor of {name}", 3.5)) for column in pair)


def _derived(sheet: OpenColumns) -> Findings:
    """A column may be a multiple, a sum or a ratio of others. A denominator may be an unused total."""
    profile = sheet.profile
    columns = [column for column in sorted((*sheet.inputs, *sheet.columns)) if column not in sheet.results]
    candidates = [*columns, *sheet.totals]
    relations = Relations(profile.amounts(candidates))
    unit_counts = Counter(profile.title(column).unit for column in columns)

    def blame_order(position: int) -> tuple[bool, int, int]:
        """If a = b / c, then b = a c and c = b / a too, so the column least like an ingredient goes first."""
        title = profile.title(columns[position])
        return not _RATIO_NAME.search(fold(title.short)), unit_counts[title.unit], -position

    def names(positions: tuple[int, ...]) -> str:
        return listing([quote(profile.sheet.header[candidates[position]]) for position in positions], 4)

    ratios: set[int] = set()
    for position in sorted(range(len(columns)), key=blame_order):
        match relations.of(position, ratios):
            case Relation(_, (other,), ()):  # A hardener may well be a fixed share of its resin.
                words = f"is a multiple of {names((other,))}"
            case Relation(_, numerator, ()):
                words = f"is the sum of {names(numerator)}"
            case Relation(_, numerator, denominator):
                ratios.add(position)
                divisor = f"the sum of {names(denominator)}" if len(denominator) > 1 else names(denominator)
                words = f"is a ratio of {names(numerator)} to {divisor}"
            case _:
                continue
        # The relation explains why it depends on the others, which would otherwise speak for a result.
        yield columns[position], Evidence(words, -1.5, is_derived=True)


def _auxiliary_names(sheet: OpenColumns) -> Findings:
    header = sheet.profile.sheet.header
    auxiliaries = auxiliary_columns(header, sheet.result_names)
    found = {column: auxiliaries[column] for column in sheet.columns if column in auxiliaries}
    if len(found) == len(sheet.columns) + len(sheet.inputs):
        return
    # In `cement std`, std may mean the standard kind, so it says nothing of `cement`.
    described = {each.of: c for c, each in found.items() if not fold(header[c]).endswith("std")}
    for column in sheet.columns:
        if column in found:
            yield column, Evidence(_AUXILIARY_WORDS[found[column].kind], 8, no_ingredient=True)
        elif header[column] in described and len(sheet.columns) + len(sheet.inputs) > len(found) + 1:
            words = f"is described by {quote(header[described[header[column]]])}"
            yield column, Evidence(words, 4, no_ingredient=True)


def _names(sheet: OpenColumns) -> Findings:
    profile, every = sheet.profile, [*sheet.inputs, *sheet.columns]
    formulas = {column for column in every if is_formula(profile.title(column).short)}
    for column in sheet.columns:
        title = profile.title(column)
        is_element = column in formulas and len(formulas) > 2  # Among elements, Tm is thulium.
        is_under_results = _RESULT_GROUP.fullmatch(fold(profile.sheet.groups.get(column, "")))
        if is_element and profile.is_often_absent(column):
            yield column, Evidence("is an element among elements, and often 0", -10, is_amount=True)
        elif (title.names_a_quantity and not is_element) or is_under_results:
            yield column, Evidence("is named like a measurement or a setting", 2)
        elif column not in formulas and len(formulas) >= max(3, 0.6 * len(every)):
            yield column, Evidence("is no chemical formula, unlike the ingredients", 2)
        elif profile.names_a_substance(column) and not title.short.isupper():
            yield column, Evidence("is named like a substance", -2.5)


EVIDENCE = (
    _constant_sum,
    _units,
    _pending_rows,
    _cells,
    _dependence,
    _digits,
    _rating_scales,
    _parts_of_results,
    _derived,
    _auxiliary_names,
    _names,
)
