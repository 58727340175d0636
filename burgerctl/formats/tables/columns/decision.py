"""Matching the columns of several files, and pooling their evidence into one role for each."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import fold
from burgerctl.data.schema import Column, Role
from burgerctl.formats.tables.cells.formula import ELEMENTS
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.tables.columns import kinds
from burgerctl.formats.tables.columns.implied import Use
from burgerctl.formats.tables.columns.order import NEAR
from burgerctl.formats.tables.columns.proposals import ColumnProposal, SourceProposals
from burgerctl.formats.tables.columns.roles import NOT_FILED, NOT_SELECTED, TEXT

Key = tuple[str, int]
"""What is equal for one column in every file: its name without a unit, and its place among any homonyms."""
USED = Role.ingredient, Role.setting, Role.result, Role.block


class Entry(NamedTuple):
    """A column of the source with this number."""

    source: int
    position: int
    proposal: ColumnProposal
    weight: float

    @property
    def role(self) -> Role:
        return self.proposal.column.role


def _short_name(proposal: ColumnProposal) -> str:
    mention = proposal.mention
    name = mention.name if mention and mention.use is not Use.word_of_goal else proposal.column.name
    return fold(parse_title(name).short)


def entries_by_key(sources: Sequence[SourceProposals]) -> dict[Key, list[Entry]]:
    """A name that one file has twice, as Tc for an element and a temperature, is told apart by its role."""
    entries: dict[Key, list[Entry]] = defaultdict(list)
    for number, source in enumerate(sources):
        used = {at: each for at, each in source.proposals.items() if each.column.role is not Role.prediction}
        shorts = {at: _short_name(proposal) for at, proposal in used.items()}
        counts = Counter(shorts.values())
        inputs_seen: Counter[str] = Counter()
        for at, proposal in used.items():
            short, title = shorts[at], fold(proposal.column.name)
            is_result = proposal.column.role is Role.result or (
                proposal.verdict and proposal.verdict.odds > 0
            )
            if counts[short] == 1:
                key = short, 0
            elif is_result:
                key = title, 0
            else:
                inputs_seen[title] += 1
                key = title, inputs_seen[title]
            entries[key].append(Entry(number, at, proposal, source.weight))
    return entries


def _inferred(entries: list[Entry], infers_settings: bool) -> tuple[Role, str, Role | None]:
    """The role that the evidence of all files gives, the strongest reason, and any role that is near."""
    verdicts = [(entry.weight, entry.proposal.verdict) for entry in entries if entry.proposal.verdict]
    odds = sum(weight * verdict.odds for weight, verdict in verdicts) / sum(weight for weight, _ in verdicts)
    agreeing = [(weight, v) for weight, v in verdicts if (v.odds > 0) == (odds > 0)] or verdicts
    _, pieces, input_role = max(agreeing, key=lambda pair: pair[0])[1]
    sign = 1 if odds > 0 else -1
    pieces = sorted(pieces, key=lambda piece: -sign * piece.weight - NEAR * piece.no_ingredient)
    reasons = [piece for piece in pieces if sign * piece.weight > 0 or piece.no_ingredient]
    against = [
        piece for piece in reversed(pieces) if sign * piece.weight <= -NEAR or (piece.is_derived and sign < 0)
    ]
    is_sure = any(sign * piece.weight >= 10 for piece in pieces) or (
        input_role is Role.setting and abs(odds) >= NEAR
    )
    reason = reasons[0].words if reasons else ""
    if odds > 0:
        is_near = odds < NEAR or (bool(against) and odds < 2 * NEAR and not is_sure)
        return Role.result, reason or "stands among the results", input_role if is_near else None
    if input_role is Role.setting and not infers_settings:  # Programs read these under `properties`.
        return Role.result, reason, Role.setting
    if input_role is Role.setting:
        return Role.setting, reason, Role.result if odds > -NEAR else None
    if is_sure or not (against or odds > -NEAR):
        return (
            Role.ingredient,
            reason if reasons and reasons[0].weight <= -NEAR else "stands among the inputs",
            None,
        )
    against.sort(key=lambda piece: not piece.is_derived)
    for doubt in against or [piece for piece in reversed(pieces) if piece.weight > 0]:
        return Role.ingredient, doubt.words, Role.unused if doubt.is_derived else Role.result
    return Role.ingredient, "stands beside a result", Role.result


def decided(entries: list[Entry], labels: Sequence[str], infers_settings: bool) -> Iterator[Column]:
    """Each entry's column. What one file declares holds for the others, unless they declare otherwise."""
    declared = [entry for entry in entries if entry.proposal.is_declared and entry.role in USED]
    by_role = {entry.role: entry for entry in declared}
    name = entries[0].proposal.column.name
    if Role.ingredient in by_role and len(by_role) > 1 and name not in ELEMENTS:
        raise BurgerctlError(
            f"{labels[by_role[Role.ingredient].source]} has {quote(name)} among its ingredients, and another "
            "file as a property or setting; `burgerctl convert` can make them agree"
        )
    undeclared = [entry for entry in entries if not entry.proposal.is_declared]
    longest = max(undeclared or entries, key=lambda entry: entry.weight).proposal
    constants = [entry.proposal.constant for entry in entries]
    shared: Column | None = None
    if declared:
        first = declared[0]
        shared = replace(
            first.proposal.column, evidence=f"is that in {labels[first.source]}", alternative=None
        )
    elif None not in constants and len(constants) > 1 and set(np.diff(np.array(constants))) == {1}:
        shared = replace(
            longest.column, role=Role.unused, evidence=kinds.GROUPS_ROWS, alternative=Role.ingredient
        )
    elif longest.verdict is None and longest.column.evidence != TEXT:
        shared = longest.column
    elif any(entry.proposal.verdict for entry in entries):
        shared = Column(name, name, *_inferred(entries, infers_settings))
    for entry in entries:
        column, verdict = entry.proposal.column, entry.proposal.verdict
        # Among elements Tc stays one, and a column of text is no amount, whatever another file says.
        is_element = verdict is not None and name in ELEMENTS and verdict.odds < 0 and bool(declared)
        is_text = column.evidence == TEXT and (shared is None or shared.role is Role.ingredient)
        if (
            entry.proposal.is_declared
            or is_element
            or is_text
            or shared is None
            or (column.evidence in (NOT_SELECTED, NOT_FILED) and shared.role is Role.ingredient)
        ):
            yield column
        else:
            yield replace(column, role=shared.role, evidence=shared.evidence, alternative=shared.alternative)
