"""Weighing the evidence on a sheet's columns, together with their order.

A sheet runs from its inputs to its results, or the other way round, and the goal marks the place between
them. Where a column's evidence and its place disagree, its role is ambiguous.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from burgerctl.data.errors import quote
from burgerctl.data.schema import Role
from burgerctl.formats.tables.columns.bookkeeping import may_number_the_rows
from burgerctl.formats.tables.columns.claims import Mention, Use, auxiliary_columns
from burgerctl.formats.tables.columns.evidence import AMOUNT, EVIDENCE, NO_AMOUNT, Evidence, OpenColumns
from burgerctl.formats.tables.columns.kinds import INDEX
from burgerctl.formats.tables.columns.profile import Profile
from burgerctl.formats.tables.columns.roles import ColumnRoles
from burgerctl.formats.tables.columns.selection import PREFIX

_AMBIGUOUS = 2.0
"""So much evidence for a result makes a column among the inputs ambiguous, whatever speaks for it."""
_RESULT, _RESULT_DESPITE = 3.0, 4.5
"""The scores from which a column is no ingredient, without and with evidence that it is one."""
_FIRM = NO_AMOUNT / 2
_SETTING_LEVELS = 5
_BESIDE_RESULTS = 6
"""So many of the last columns on the inputs' side may be results by their numbers alone."""


class Verdict(NamedTuple):
    """A column's role, the reason, and the role that it nearly got."""

    role: Role
    evidence: str
    alternative: Role | None = None


def _evidence(sheet: OpenColumns, column: int, inputs: Sequence[int] = ()) -> list[Evidence]:
    return [piece for kind in EVIDENCE for piece in kind(sheet, column, inputs)]


def _score(pieces: Sequence[Evidence]) -> float:
    return sum(piece.weight for piece in pieces)


def _ingredient_or_not(pieces: list[Evidence], is_among_results: bool, threshold: float) -> Verdict:
    """A column that is no ingredient is called a result here."""
    score, by_weight = _score(pieces), sorted(pieces, key=lambda piece: piece.weight)
    for_amount = [piece for piece in by_weight if piece.weight < 0]
    for_result = [piece for piece in reversed(by_weight) if piece.weight > 0]
    surplus = [piece for piece in pieces if piece.is_surplus]
    if score < -_FIRM:
        return Verdict(Role.ingredient, for_amount[0].words)
    if surplus and not is_among_results:
        return Verdict(Role.ingredient, surplus[0].words, Role.unused)
    is_shown = not all(piece.is_statistical for piece in for_result)
    if is_shown and score >= (_RESULT_DESPITE if for_amount else _RESULT):
        return Verdict(Role.result, for_result[0].words)
    if is_among_results:
        words = ", but ".join(piece.words for piece in (for_result[0], *for_amount[:1]))
        return Verdict(Role.result, words, Role.ingredient)
    if _score(for_result) >= threshold:
        return Verdict(Role.ingredient, for_result[0].words, Role.result)
    return Verdict(Role.ingredient, for_amount[0].words if for_amount else "stands among the inputs")


class _Cut:
    """A sheet's columns, cut at one result into the side of the inputs and the side of the results."""

    def __init__(self, sheet: OpenColumns, uses: Mapping[int, Use]) -> None:
        self.sheet, self.profile, self.uses = sheet, sheet.profile, uses
        self.goals = [column for column in sheet.results if column in sheet.columns]
        self.own_scores = dict.fromkeys(sheet.ingredients, AMOUNT) | dict.fromkeys(sheet.results, NO_AMOUNT)
        self.own_scores |= {column: _score(_evidence(sheet, column)) for column in sheet.columns}
        self.pivot = self._pivot()
        self.input_side, self.result_side, self.weight_of_place = self._sides()

    def _pivot(self) -> int | None:
        """The result at which to cut. A goal may also be an amount or a time to save."""
        scores, header = self.own_scores, self.profile.sheet.header
        goals = [goal for goal in self.goals if scores[goal] > -_FIRM]
        # Whoever marks some results by a prefix has marked them all, so their place says nothing.
        named = [c for c in self.sheet.results if c not in self.goals and not PREFIX.fullmatch(header[c])]
        bounded = [c for c, use in self.uses.items() if use is Use.clause and not self._is_condition(c)]
        if measured := [goal for goal in goals if scores[goal] >= 0 and not self._is_condition(goal)]:
            goal = max(measured, key=lambda goal: (scores[goal], goal))
            surer = [
                c for c in (*named, *bounded) if c > goal and scores[c] >= _AMBIGUOUS and not scores[goal]
            ]
            return min(surer, default=goal)
        return max(
            named or [c for c in bounded if goals and c > goals[-1] and scores[c] >= 0] or goals, default=None
        )

    def _sides(self) -> tuple[list[int], list[int], float]:
        """The inputs come first, unless the columns after the pivot are far more like them."""
        order = sorted(self.own_scores)
        if self.pivot is None:
            return order, [], 0
        before, after = order[: order.index(self.pivot)], order[order.index(self.pivot) + 1 :]
        # No column counts for more than three plain ones, so that one flag does not turn the sheet.
        left, right = (sum(min(max(0, 1 - self.own_scores[c]), 3) for c in side) for side in (before, after))
        if right > 2 * left:
            return after[::-1], [self.pivot, *before[::-1]], _AMBIGUOUS
        return before, [self.pivot, *after], _RESULT if right <= left else _AMBIGUOUS

    def _is_condition(self, column: int) -> bool:
        """A time or a temperature that takes few values, or is filled in beforehand, is a setting."""
        is_set = self.profile.has_few_levels(column) or self.sheet.is_chosen(column)
        return self.profile.names_a_condition(column) and is_set

    def _context(self, column: int, inputs: list[int], last_result: int | None) -> Iterator[Evidence]:
        """What the column's place and the command's flags say."""
        profile, scores = self.profile, self.own_scores
        if column == self.pivot:
            yield Evidence("is asked for", NO_AMOUNT)
        elif column in self.result_side:
            pivot = quote(profile.sheet.title(self.result_side[0]))
            yield Evidence(f"stands on the side of the result {pivot}", self.weight_of_place)
        elif last_result is not None:
            yield Evidence(f"follows the result {quote(profile.sheet.title(last_result))}", _AMBIGUOUS)
        if column in self.goals and column in self.result_side:
            yield Evidence("is a goal", _RESULT)
        elif column in self.goals and scores[column] >= 0:
            later = self.input_side[self.input_side.index(column) :]
            if sum(c not in self.goals and scores[c] < _AMBIGUOUS for c in later) < max(1, len(inputs)):
                yield Evidence("is a goal", _RESULT)
        elif self.uses.get(column) is Use.clause and (
            scores[column] >= _AMBIGUOUS or profile.is_binary(column)
        ):
            yield Evidence("is bounded by a clause", 0 if all(map(profile.is_binary, inputs)) else _RESULT)

    @cached_property
    def _far_from_results(self) -> set[int]:
        """The inputs' side up to its last column that was plainly chosen, and all but its last few."""
        profile, side = self.profile, self.input_side
        if self.pivot is None and any(map(PREFIX.fullmatch, profile.sheet.header)):
            return set(side)
        chosen = (
            place
            for place, c in enumerate(side, 1)
            if self.own_scores[c] < -_FIRM or profile.is_often_absent(c) or profile.has_chosen_levels(c)
        )
        return set(side[: max(0, len(side) - _BESIDE_RESULTS, *chosen)])

    def _pieces(self, column: int, inputs: list[int], last_result: int | None) -> list[Evidence]:
        """All that counts for a column. One of the first is compared with the inputs that follow it."""
        others, may_be_measured = inputs, column not in self._far_from_results
        if len(inputs) < 2 and column in self.input_side:
            others = [c for c in self.input_side if c != column and self.own_scores[c] < _AMBIGUOUS]
            may_be_measured = column in self.goals
        pieces = [*_evidence(self.sheet, column, others), *self._context(column, inputs, last_result)]
        pieces = [piece for piece in pieces if may_be_measured or not piece.is_statistical]
        if column in self.goals and self.own_scores[column] < 0 < _score(pieces):
            pieces.append(Evidence("is a goal", _RESULT))
        return pieces

    def _ingredients(self) -> dict[int, Verdict]:
        """Walk from the inputs to the results, and compare each column with the ingredients before it."""
        verdicts = dict.fromkeys(self.sheet.ingredients, Verdict(Role.ingredient, ""))
        verdicts |= dict.fromkeys(self.sheet.results, Verdict(Role.result, ""))
        # A table that is not known to have results may well have none.
        threshold = _AMBIGUOUS if self.sheet.results else _AMBIGUOUS + 0.5
        inputs: list[int] = []
        last_result = None
        for column in (*self.input_side, *self.result_side):
            if self.uses.get(column) is Use.input:
                role = Role.setting if self.own_scores[column] > _FIRM else Role.ingredient
                verdicts[column] = Verdict(role, "is chosen, by --vary or --same")
            elif column in self.sheet.columns:
                pieces = self._pieces(column, inputs, last_result)
                verdicts[column] = _ingredient_or_not(pieces, column in self.result_side, threshold)
            role = verdicts[column].role
            # A column that a flag has settled stays out of the comparison, so that it unsettles no other.
            is_clear = column in self.sheet.columns or PREFIX.fullmatch(self.profile.sheet.header[column])
            if role is Role.ingredient and is_clear and verdicts[column].alternative is None:
                inputs.append(column)
            elif role is Role.result and len(inputs) > 1 and not self._may_be_setting(column):
                last_result = column
        return {column: verdicts[column] for column in self.sheet.columns}

    def _may_be_setting(self, column: int) -> bool:
        return self.profile.names_a_condition(column) or self.profile.repeats_levels(column)

    def _refined(self, column: int, verdict: Verdict, precedes_an_ingredient: bool) -> Verdict:
        """Tell the settings from the results, and the numbers of runs from both."""
        sheet, profile = self.sheet, self.profile
        is_settled = column == self.pivot or column in sheet.auxiliaries or column in sheet.terms
        if is_settled or self.own_scores[column] < -_FIRM or profile.holds_failures(column):
            return verdict
        is_unasked_input = column in self.input_side and column not in self.goals
        is_unnamed_input = is_unasked_input and column not in self.uses
        if is_unnamed_input and may_number_the_rows(profile, column, self.input_side):
            if verdict.role is Role.ingredient:
                return Verdict(Role.ingredient, "may number the rows", Role.unused)
            return Verdict(Role.unused, INDEX)
        if verdict.role is not Role.result:
            return verdict
        if self._is_condition(column) or (profile.names_a_condition(column) and precedes_an_ingredient):
            return Verdict(Role.setting, "is named like a setting, and filled in like one")
        if not is_unasked_input:
            return verdict
        if precedes_an_ingredient and profile.repeats_levels(column):
            return Verdict(Role.setting, f"{verdict.evidence}, and repeats a few values")
        if profile.has_chosen_levels(column, _SETTING_LEVELS):
            return Verdict(Role.setting, f"{verdict.evidence}, and repeats a few values", Role.result)
        may_be_set = precedes_an_ingredient or profile.names_a_condition(column)
        return verdict._replace(alternative=Role.setting) if may_be_set else verdict

    def verdicts(self) -> dict[int, Verdict]:
        first = self._ingredients()
        amounts = {*self.sheet.ingredients, *(c for c, each in first.items() if each.role is Role.ingredient)}
        places = {column: place for place, column in enumerate((*self.input_side, *self.result_side))}
        last_amount = max((places[column] for column in amounts), default=-1)
        verdicts = {c: self._refined(c, verdict, places[c] < last_amount) for c, verdict in first.items()}
        results = [
            c for c in places if c not in amounts and (c not in verdicts or verdicts[c].role is Role.result)
        ]
        for goal in self.goals:
            if not results and goal in amounts:
                words = f"is a goal, and no column is measured, but it {verdicts[goal].evidence}"
                verdicts[goal] = Verdict(Role.ingredient, words, Role.result)
            elif goal == self.pivot and self.own_scores[goal] < 0 and set(self.input_side[:1]) & set(results):
                verdicts[goal] = Verdict(Role.result, "is a goal, but looks like an amount", Role.ingredient)
        return verdicts


def weigh_columns(
    profile: Profile, declared: ColumnRoles, columns: list[int], mentions: Mapping[int, Mention]
) -> dict[int, Verdict]:
    """The verdict on each of these columns of numbers, beside those whose roles are `declared`."""
    uses = {column: mentions[column].use for column in columns if column in mentions}
    goals = [column for column, use in uses.items() if use in (Use.goal, Use.word_of_goal)]
    asked = (mention.name for mention in mentions.values() if mention.use is not Use.clause)
    auxiliaries = auxiliary_columns(profile.sheet.header, [*declared.properties.values(), *asked])
    results = [column for column in declared.properties if column not in auxiliaries]
    sheet = OpenColumns(profile, columns, list(declared.ingredients), [*results, *goals], auxiliaries)
    return _Cut(sheet, uses).verdicts()
