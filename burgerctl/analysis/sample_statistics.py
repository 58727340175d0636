"""The statistics that `stats` keeps of its input, in bounded memory, and their merging across shards."""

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
"""The number of first recipes that are kept whole, for near-copies, detection and the report's examples."""


def lists_hash(reference: Recipes | None) -> str | None:
    """Return a digest of the set of ingredient lists in a reference, which identifies it across shards."""
    if reference is None:
        return None
    return hashlib.sha256(np.unique(reference.list_hashes()).tobytes()).hexdigest()[:16]


@dataclass
class SampleStatistics:
    """All that `stats` keeps of a sample: its summary, its first recipes, and its count of copies."""

    summary: Summary = field(default_factory=Summary)
    head: Recipes = field(default_factory=lambda: Recipes.join([]))
    copies: int = 0
    """The number of recipes whose ingredient list is in the reference, whose `lists_hash` is `reference`."""
    reference: str | None = None
    ids: tuple[int, int] | None = None
    """The first id and the one past the last, if the ids count up by one."""
    shard: Shard | None = None
    unit: str = ""
    """The first unit that a record names."""

    @classmethod
    def of(cls, batches: Iterable[Recipes], reference: Recipes | None) -> "SampleStatistics":
        """Compute the statistics of a stream of batches, and count the copies of `reference` in it."""
        statistics = cls(reference=lists_hash(reference))
        reference_hashes: dict[bool, Hashes] = {}
        for batch in batches:
            statistics.unit = statistics.unit or next(iter(batch.units()), "")
            statistics._track_ids(batch)
            statistics.summary.add(batch)
            statistics.head = _extended(statistics.head, batch)
            if reference is not None:
                if (case_sensitive := keeps_case(batch.names)) not in reference_hashes:
                    reference_hashes[case_sensitive] = np.unique(reference.cased_like(batch).list_hashes())
                known = reference_hashes[case_sensitive]
                hashes = batch.cased_like(reference).list_hashes()
                is_copy = known.take(known.searchsorted(hashes), mode="clip") == hashes
                statistics.copies += int(is_copy.sum())
        return statistics

    def _track_ids(self, batch: Recipes) -> None:
        """Extend `ids` by this batch, or set it to None for good once the ids stop counting up by one."""
        if self.summary.recipes and self.ids is None:
            return
        ids = batch.numbering()
        if ids is None or (np.diff(ids) != 1).any() or (self.ids and ids[0] != self.ids[1]):
            self.ids = None
        else:
            first = self.ids[0] if self.ids else int(ids[0])
            self.ids = first, int(ids[-1]) + 1


def _extended(head: Recipes, later: Recipes) -> Recipes:
    if len(head) >= HEAD:
        return head
    return Recipes.join([head, replace(later.part(0, HEAD - len(head)), records=None, ids=None)])


class _PartStart(NamedTuple):
    """The first list hashes and recipes of one part, and that part's position in the whole run."""

    position: int
    list_hashes: Hashes
    head: Recipes


def merge(parts: Iterable[tuple[str, SampleStatistics]]) -> SampleStatistics:
    """Merge (label, statistics) pairs, as if the parts had been read in the order of their shards or ids."""
    merged = SampleStatistics()
    starts: list[_PartStart] = []
    shards: list[tuple[str, Shard | None]] = []
    spans: list[tuple[tuple[int, int] | None, str]] = []
    for label, part in parts:
        merged.summary.merge(part.summary)
        merged.copies += part.copies
        merged.reference = part.reference
        merged.unit = merged.unit or part.unit
        shards.append((label, part.shard))
        if part.summary.recipes:
            spans.append((part.ids, label))
        position = part.shard.number if part.shard else part.ids[0] if part.ids else 0
        starts.append(_PartStart(position, part.summary.list_hashes, part.head))
        starts.sort(key=lambda start: start.position)
        while sum(len(start.list_hashes) for start in starts[:-1]) >= DISTINCT_WINDOW:
            starts.pop()
    merged.summary.list_hashes = np.concatenate([start.list_hashes for start in starts])[:DISTINCT_WINDOW]
    for start in starts:
        merged.head = _extended(merged.head, start.head)
    check_shards(shards)
    if spans and all(span for span, _ in spans):
        merged.ids = _check_ids(sorted((span, label) for span, label in spans if span))
    return merged


def _check_ids(spans: list[tuple[tuple[int, int], str]]) -> tuple[int, int] | None:
    """Warn of gaps and overlaps between sorted spans of ids, and return the whole span if there is none.

    They are not errors, because files from different seeds repeat ids with good reason.
    """
    faults = []
    for ((_, stop), earlier), ((start, _), later) in pairwise(spans):
        if start > stop:
            faults.append(
                f"a shard may be missing: no ids {stop} to {start - 1}, between {earlier} and {later}"
            )
        elif start < stop:
            faults.append(f"a shard may be repeated: {earlier} and {later} both hold id {start}")
    (first_id, _), _ = spans[0]
    (_, end_id), _ = spans[-1]
    whole_span = None if faults else (first_id, end_id)
    if len(spans) > 1 and first_id > 1:
        faults.insert(0, f"a shard may be missing: no ids below {first_id}")
    for fault in faults[:5]:
        log.warning("%s", fault)
    return whole_span
