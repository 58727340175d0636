"""Matching the columns of several files, and giving each one role in all of them."""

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
            if counts[short] == 1:
                key = short, 0
            elif proposal.column.role is Role.result:
                key = title, 0
            else:
                inputs_seen[title] += 1
                key = title, inputs_seen[title]
            entries[key].append(Entry(number, at, proposal, source.weight))
    return entries


def decided(entries: list[Entry], labels: Sequence[str]) -> Iterator[Column]:
    """Each entry's column. What one file declares holds for the others, unless they declare otherwise.

    Where none declares anything, the file with the most rows decides.
    """
    declared = [entry for entry in entries if entry.proposal.is_declared and entry.role in USED]
    by_role = {entry.role: entry for entry in declared}
    name = entries[0].proposal.column.name
    if Role.ingredient in by_role and len(by_role) > 1 and name not in ELEMENTS:
        raise BurgerctlError(
            f"{labels[by_role[Role.ingredient].source]} has {quote(name)} among its ingredients, and another "
            "file as a property or setting; `burgerctl convert` can make them agree"
        )
    undeclared = [entry for entry in entries if not entry.proposal.is_declared]
    readable = [entry for entry in undeclared if entry.proposal.column.evidence != TEXT]
    longest = max(readable or entries, key=lambda entry: entry.weight).proposal.column
    constants = [entry.proposal.constant for entry in entries]
    shared: Column | None = None
    if declared:
        first = declared[0]
        shared = replace(
            first.proposal.column, evidence=f"is that in {labels[first.source]}", alternative=None
        )
    elif None not in constants and len(constants) > 1 and set(np.diff(np.array(constants))) == {1}:
        shared = replace(longest, role=Role.unused, evidence=kinds.GROUPS_ROWS, alternative=None)
    elif readable:
        shared = longest
    for entry in entries:
        column = entry.proposal.column
        # Among elements Tc stays one, and a column of text is no amount, whatever another file says.
        is_element = name in ELEMENTS and column.role is Role.ingredient and bool(declared)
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
