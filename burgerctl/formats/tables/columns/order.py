"""Weighing the evidence on a sheet's columns, together with their order.

A sheet runs from its inputs to its results, so each change between the two has a cost. The best way to cut
the columns into such runs is found by dynamic programming, and each column's odds are those of its best way
against the best one in which it has the other role.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats
from burgerctl.data.schema import Role
from burgerctl.formats.tables.cells.titles import parse_title, words_of
from burgerctl.formats.tables.columns.evidence import EVIDENCE, SURE, Evidence, OpenColumns
from burgerctl.formats.tables.columns.implied import Mention, Use, auxiliary_columns
from burgerctl.formats.tables.columns.profile import Profile
from burgerctl.formats.tables.columns.roles import TOTAL, ColumnRoles
from burgerctl.formats.tables.columns.selection import PREFIX

NEAR = 2.0
"""A decision with smaller log odds gets a warning."""
_CHANGE = 3.0
"""The cost of passing from inputs to results, or back."""
_BEFORE_RESULTS = -2.0
_WITHOUT_RESULTS = -1.0
"""Where no result is known, each further column that is taken for one has this cost."""
_AFTER_LISTED_RESULTS = -1.0
"""Whoever marks some columns as results, by a prefix or in `convert`, has likely marked them all."""
_NO_INGREDIENT = 2.75
"""A column that is no ingredient is more often a result than a setting."""
_PULL = 2.0
"""How far such a result draws the columns after it to the results. It often stands among the inputs."""


class Verdict(NamedTuple):
    """The log odds of a result, the evidence, and the role that the column has if it is an input."""

    odds: float
    evidence: list[Evidence]
    input_role: Role


def _best_odds(weights: list[float], cost_back: float) -> Floats:
    """For each column, the best total with it as a result, minus the best with it as an input."""
    costs = np.array([[0, _CHANGE], [cost_back, 0]])  # from the row's role to the column's
    gains = np.c_[np.zeros(len(weights)), weights]
    forward, backward = np.zeros((2, len(weights) + 1, 2))
    forward[0, 1] = -np.inf
    for step, gain in enumerate(gains):
        forward[step + 1] = (forward[step, :, None] - costs).max(0) + gain
    for step in reversed(range(len(weights))):
        backward[step] = (backward[step + 1] + gains[step] - costs).max(1)
    totals = (forward + backward)[1:]
    return totals[:, 1] - totals[:, 0]


def _of_mention(
    profile: Profile, column: int, use: Use, order: list[int], results: list[int], is_turned: bool
) -> Iterator[Evidence]:
    """What it says of a column that a goal or a clause names it. `results` are the likely ones, in order."""
    title = profile.title(column)
    before = [c for c in order[: order.index(column)] if c not in results]
    if use is Use.input:
        yield Evidence("is chosen, by --vary or --same", -SURE)
    elif use is Use.clause and title.names_a_quantity and not profile.names_a_substance(column):
        yield Evidence("is bounded by a clause", 0, no_ingredient=True)
    elif (
        use is Use.clause
        and profile.is_binary(column)
        and all(map(profile.is_binary, set(order) - {*before, *results}))
    ):
        yield Evidence("is bounded by a clause, and is 0 or 1", 6)
    elif use is Use.word_of_goal:
        yield Evidence("has a goal's word", 4.5 if len(before) > 1 else 2)
    elif use is Use.goal and (
        column == results[-1] or (title.names_a_quantity and not title.names_a_setting)
    ):
        yield Evidence("is a goal", 8)
        if is_turned and not title.names_a_quantity and profile.title(order[0]).names_a_quantity:
            yield Evidence("stands first, as an ingredient does", -NEAR)
    elif use is Use.goal:
        yield Evidence("is a goal", 3)
        between = set(order[order.index(column) : order.index(results[-1])]) - set(results)
        if len(between) >= max(1, len(before)):
            yield Evidence("stands early among the ingredients", -3.5)


def _as_setting(
    sheet: OpenColumns, column: int, others: list[Evidence], infers_settings: bool
) -> list[Evidence]:
    """A time or a temperature that takes few values, or is filled in beforehand, is a setting."""
    title = sheet.profile.title(column)
    ends_as_one = parse_title(words_of(title.short).rpartition(" ")[2]).names_a_setting and not title.unit
    if infers_settings and fold(title.short) == "ph" and column in sheet.leading:
        return [Evidence("is a pH among the inputs", -5, no_ingredient=True)]
    is_no_ingredient = any(piece.no_ingredient for piece in others) or (infers_settings and ends_as_one)
    if (
        title.names_a_setting
        and is_no_ingredient
        and (sheet.profile.has_few_levels(column) or sheet.is_chosen(column))
    ):
        weight = -6 if column in sheet.results else -10
        return [Evidence("is named like a setting, and filled in like one", weight, no_ingredient=True)]
    return []


def weigh_columns(
    profile: Profile,
    declared: ColumnRoles,
    columns: list[int],
    mentions: Mapping[int, Mention],
    infers_settings: bool,
) -> dict[int, Verdict]:
    """The verdict on each of these columns of numbers, beside those whose roles are `declared`."""
    goals = [c for c in columns if c in mentions and mentions[c].use in (Use.goal, Use.word_of_goal)]
    result_names = [
        *declared.properties.values(),
        *(mention.name for mention in mentions.values() if mention.use is not Use.clause),
    ]
    auxiliaries = auxiliary_columns(profile.sheet.header, result_names)
    known_results = [c for c in declared.properties if c not in auxiliaries]
    bounded = [
        c
        for c in columns
        if c in mentions
        and mentions[c].use is Use.clause
        and profile.title(c).names_a_quantity
        and not profile.title(c).names_a_setting
    ]
    order = sorted([*columns, *declared.ingredients, *known_results])
    results = sorted([*known_results, *goals, *bounded])
    # Some sheets start with their results.
    is_turned = bool(results) and results == order[: len(results)] and len(order) > len(results)
    is_turned = is_turned and all(mentions[goal].use is Use.goal for goal in goals)
    if is_turned:
        order, results = order[::-1], results[::-1]
    others = [c for c in order if c not in results]
    inputs_needed = min(2, len(others))
    first = next(
        (c for c in results if len(set(order[: order.index(c)]) - set(results)) >= inputs_needed), None
    )
    leading = set(order if first is None else order[: order.index(first)])
    sheet = OpenColumns(
        profile,
        [c for c in order if c in columns],
        list(declared.ingredients),
        [*known_results, *goals],
        leading,
        result_names,
        [c for c, reason in declared.left_out.items() if reason == TOTAL],
    )
    evidence: dict[int, list[Evidence]] = defaultdict(list)
    for column, piece in chain.from_iterable(find(sheet) for find in EVIDENCE):
        evidence[column].append(piece)
    for column in columns:
        if column in mentions:
            evidence[column] += _of_mention(profile, column, mentions[column].use, order, results, is_turned)
        evidence[column] += _as_setting(sheet, column, evidence[column], infers_settings)

    is_listed = first is None or not (
        infers_settings and (goals or any(c in mentions for c in known_results))
    )
    is_listed = is_listed or all(PREFIX.fullmatch(profile.sheet.header[c]) for c in results)
    own = {column: sum(piece.weight for piece in evidence[column]) for column in columns}
    no_ingredients = {c for c in columns if any(piece.no_ingredient for piece in evidence[c])}
    no_ingredients -= {c for c in columns if any(piece.is_amount for piece in evidence[c])}

    def weight(column: int) -> float:
        if column not in own:
            return SURE if column in known_results else -SURE
        if column in no_ingredients:
            pulls = own[column] + _NO_INGREDIENT > 0 and column not in auxiliaries
            return (SURE if column in goals else _PULL) if pulls else 0
        if first is None:
            cost = _BEFORE_RESULTS if results else _WITHOUT_RESULTS if column != order[-1] else 0
            return own[column] + (0 if column in goals else cost)
        if column in leading:
            return own[column] + _BEFORE_RESULTS
        return own[column] + (_AFTER_LISTED_RESULTS if is_listed and column not in goals else 0)

    cost_back = 0 if is_listed and known_results and not goals else _CHANGE
    odds = dict(zip(order, _best_odds(list(map(weight, order)), cost_back).tolist()))
    verdicts = {}
    for column in columns:
        pieces = evidence[column]
        if column not in leading and column != first and first is not None:
            pieces = [*pieces, Evidence(f"follows the result {quote(profile.sheet.title(first))}", 1.9)]
        if column in no_ingredients:
            place = 0 if first is None else -1 if column in leading else 1
            verdicts[column] = Verdict(own[column] + _NO_INGREDIENT + place, pieces, Role.setting)
        else:
            verdicts[column] = Verdict(odds[column], pieces, Role.ingredient)
    return verdicts
