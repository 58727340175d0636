"""All that `stats` keeps of its input, in bounded memory, and the merging of shards' surveys."""

import hashlib
import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from burgerctl.data.names import keeps_case
from burgerctl.data.recipes import Hashes, Recipes
from burgerctl.data.shards import Shard, check_shards
from burgerctl.data.summary import DISTINCT_WINDOW, Summary

log = logging.getLogger(__name__)

HEAD = 5000
"""The first recipes, which are kept whole: for near-copies, detection and the report's examples."""


def lists_hash(reference: Recipes | None) -> str | None:
    if reference is None:
        return None
    return hashlib.sha256(np.unique(reference.list_hashes()).tobytes()).hexdigest()[:16]


@dataclass
class SampleStatistics:
    summary: Summary = field(default_factory=Summary)
    head: Recipes = field(default_factory=lambda: Recipes.join([]))
    copies: int = 0
    """Recipes whose list is one of the reference's, which `reference` identifies."""
    reference: str | None = None
    ids: tuple[int, int] | None = None
    """The first id and the one past the last, if the ids count up by one."""
    shard: Shard | None = None
    unit: str = ""
    """The first that a record names."""

    @classmethod
    def of(cls, batches: Iterable[Recipes], reference: Recipes | None) -> "SampleStatistics":
        survey = cls(reference=lists_hash(reference))
        lists: dict[bool, Hashes] = {}
        for batch in batches:
            survey.unit = survey.unit or next(iter(batch.units()), "")
            survey._follow_ids(batch)
            survey.summary.add(batch)
            survey.head = _extended(survey.head, batch)
            if reference is not None:
                if (exact := keeps_case(batch.names)) not in lists:
                    lists[exact] = np.unique(reference.cased_like(batch).list_hashes())
                known, hashes = lists[exact], batch.cased_like(reference).list_hashes()
                survey.copies += int((known.take(known.searchsorted(hashes), mode="clip") == hashes).sum())
        return survey

    def _follow_ids(self, batch: Recipes) -> None:
        if self.summary.recipes and self.ids is None:
            return
        ids = batch.numbering()
        if ids is None or (np.diff(ids) != 1).any() or (self.ids and ids[0] != self.ids[1]):
            self.ids = None
        else:
            self.ids = self.ids[0] if self.ids else int(ids[0]), int(ids[-1]) + 1


def _extended(head: Recipes, later: Recipes) -> Recipes:
    if len(head) >= HEAD:
        return head
    return Recipes.join([head, replace(later.part(0, HEAD - len(head)), records=None, ids=None)])


class _Opening(NamedTuple):
    place: int
    lists: Hashes
    head: Recipes


def merge(surveys: Iterable[tuple[str, SampleStatistics]]) -> SampleStatistics:
    """One survey of labelled parts, as if they had been read in the order of their shards or ids."""
    whole = SampleStatistics()
    openings: list[_Opening] = []
    shards: list[tuple[str, Shard | None]] = []
    spans: list[tuple[tuple[int, int] | None, str]] = []
    for label, part in surveys:
        whole.summary.merge(part.summary)
        whole.copies, whole.reference = whole.copies + part.copies, part.reference
        whole.unit = whole.unit or part.unit
        shards.append((label, part.shard))
        if part.summary.recipes:
            spans.append((part.ids, label))
        place = part.shard.number if part.shard else part.ids[0] if part.ids else 0
        openings = sorted([*openings, _Opening(place, part.summary.lists, part.head)], key=lambda o: o.place)
        while sum(len(opening.lists) for opening in openings[:-1]) >= DISTINCT_WINDOW:
            openings.pop()
    whole.summary.lists = np.concatenate([opening.lists for opening in openings])[:DISTINCT_WINDOW]
    for opening in openings:
        whole.head = _extended(whole.head, opening.head)
    check_shards(shards)
    if spans and all(span for span, _ in spans):
        whole.ids = _check_ids(sorted((span, label) for span, label in spans if span))
    return whole


def _check_ids(spans: list[tuple[tuple[int, int], str]]) -> tuple[int, int] | None:
    """Only warnings: files of different seeds repeat ids with good reason."""
    faults = []
    for ((_, stop), earlier), ((start, _), later) in pairwise(spans):
        if start > stop:
            faults.append(
                f"a shard may be missing: no ids {stop} to {start - 1}, between {earlier} and {later}"
            )
        elif start < stop:
            faults.append(f"a shard may be repeated: {earlier} and {later} both hold id {start}")
    whole = None if faults else (spans[0][0][0], spans[-1][0][1])
    if len(spans) > 1 and spans[0][0][0] > 1:
        faults.insert(0, f"a shard may be missing: no ids below {spans[0][0][0]}")
    for fault in faults[:5]:
        log.warning("%s", fault)
    return whole
