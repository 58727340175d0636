"""The statistics that `stats` keeps of its input in bounded memory, and their file for a later merge."""

import hashlib
import logging
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from burgerctl.data.names import ExactNames, fold, keeps_case
from burgerctl.data.numbers import Shard, check_shards
from burgerctl.data.recipes import Arrays, Hashes, Recipes
from burgerctl.data.summary import DISTINCT_WINDOW, NumberSummary, SettingSummary, Sketch, Summary
from burgerctl.formats.records.pieces import Input, batches_in, map_input, positioned
from burgerctl.formats.stored import container
from burgerctl.formats.stored.elements import are_elements

log = logging.getLogger(__name__)

HEAD = 5000
"""The number of first recipes that are kept whole, for near-copies, detection and the report's examples."""


class ReferenceLists:
    """The ingredient lists of a reference, to count the copies of them."""

    def __init__(self, reference: Recipes) -> None:
        self._reference = replace(reference, records=None)
        self._hashes: dict[bool, Hashes] = {}

    @cached_property
    def digest(self) -> str:
        """A digest of the set of lists, which identifies the reference across shards."""
        return hashlib.sha256(np.unique(self._reference.list_hashes()).tobytes()).hexdigest()[:16]

    def copies_in(self, batch: Recipes) -> int:
        if (case_sensitive := keeps_case(batch.names)) not in self._hashes:
            self._hashes[case_sensitive] = np.unique(self._reference.cased_like(batch).list_hashes())
        known, hashes = self._hashes[case_sensitive], batch.cased_like(self._reference).list_hashes()
        return int((known.take(known.searchsorted(hashes), mode="clip") == hashes).sum())


@dataclass
class SampleStatistics:
    """All that `stats` keeps of a sample: its summary, its first recipes, and its count of copies."""

    summary: Summary = field(default_factory=Summary)
    head: Recipes = field(default_factory=lambda: Recipes.join([]))
    copies: int = 0
    """The number of recipes whose ingredient list is in the reference, whose `digest` is `reference`."""
    reference: str | None = None
    ids: tuple[int, int] | None = None
    """The first id and the one past the last, if the ids count up by one."""
    shard: Shard | None = None
    unit: str = ""
    """The first unit that a record names."""
    formulas: Sketch | None = None
    """A sample of all the recipes that are made of elements, for their charges and sites."""

    @classmethod
    def of(cls, batches: Iterable[Recipes], reference: ReferenceLists | None) -> "SampleStatistics":
        """Compute the statistics of a stream of batches, and count the copies of `reference` in it."""
        statistics = cls(reference=reference.digest if reference else None)
        for batch in batches:
            statistics.unit = statistics.unit or next(iter(batch.units()), "")
            ids = batch.numbering()
            counts_up = ids is not None and (np.diff(ids) == 1).all()
            statistics._track_ids((int(ids[0]), int(ids[-1]) + 1) if ids is not None and counts_up else None)
            statistics.summary.add(batch)
            statistics.head = _extended(statistics.head, batch)
            if are_elements(batch.names) and batch.has_amounts:
                statistics.add_formulas(Sketch.of(batch))
            statistics.copies += reference.copies_in(batch) if reference else 0
        return statistics

    def add_formulas(self, formulas: Sketch | None) -> None:
        if formulas is not None:
            self.formulas = formulas if self.formulas is None else self.formulas.merged(formulas)

    def _track_ids(self, span: tuple[int, int] | None) -> None:
        """Extend `ids` by the next recipes', or set it to None for good once they stop counting up."""
        if not self.summary.recipes:
            self.ids = span
        elif self.ids is not None:
            self.ids = (self.ids[0], span[1]) if span is not None and span[0] == self.ids[1] else None

    def extend(self, part: "_Part") -> None:
        """Add the part that follows these recipes in their file."""
        later = part.rest
        self.unit = self.unit or later.unit
        if part.arrays["recipes"][0]:
            self._track_ids(later.ids)
        # An unpickled array has a dtype object of its own, on which `np.add.at` is over ten times as slow.
        counts = part.arrays["bin_counts"].astype(np.int64)
        self.summary.merge_arrays(part.names, part.arrays | {"bin_counts": counts})
        self.summary.merge(later.summary)
        self.head = _extended(self.head, later.head)
        self.copies += later.copies
        self.add_formulas(later.formulas)


class _Part(NamedTuple):
    """Statistics as a worker sends them: the summary's large tables as sparse `arrays`, and the `rest`."""

    names: tuple[str, ...]
    arrays: Arrays
    rest: SampleStatistics

    @classmethod
    def of(cls, statistics: SampleStatistics) -> "_Part":
        whole, small = statistics.summary, Summary()
        small.list_hashes = whole.list_hashes
        small.properties, small.settings = whole.properties, whole.settings
        return cls(whole.names, whole.arrays(), replace(statistics, summary=small))


def statistics_by_file(
    files: Iterable[Iterable[Input]],
    reference: ReferenceLists | None,
    converter: Callable[[], Callable[[Recipes], Recipes]],
    threads: int,
) -> Iterator[SampleStatistics]:
    """Yield the statistics of each file, which workers compute piece by piece.

    `converter` makes a function that brings batches to one unit, which may be the first that it meets. A
    worker cannot know that of the whole run, so a piece that comes out in another is counted again here.
    """
    owners: deque[int] = deque()
    file_count = 0

    def items() -> Iterator[tuple[Input, int]]:
        nonlocal file_count
        for file in files:
            for item in positioned(file):
                owners.append(file_count)
                yield item
            file_count += 1

    def work(batches: list[Recipes], done: int) -> _Part:
        statistics = SampleStatistics.of(map(converter(), batches), reference)
        if done >= max(HEAD, DISTINCT_WINDOW):  # Only the start of a file is kept whole.
            statistics.head, statistics.summary.list_hashes = Recipes.join([]), np.zeros(0, np.uint64)
        return _Part.of(statistics)

    convert, unit = converter(), ""
    statistics, finished = SampleStatistics.of([], reference), 0
    for item, part in map_input(work, items(), threads):
        if part.rest.unit not in ("", unit):
            part = _Part.of(SampleStatistics.of(map(convert, batches_in(item)), reference))
            unit = unit or part.rest.unit
        for _ in range(finished, owners.popleft()):
            yield statistics
            statistics, finished = SampleStatistics.of([], reference), finished + 1
        statistics.extend(part)
    for _ in range(finished, file_count):
        yield statistics
        statistics = SampleStatistics.of([], reference)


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
        merged.add_formulas(part.formulas)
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


def _packed_setting(setting: SettingSummary) -> list[object]:
    """Return a setting's summary as lists, because JSON has no infinity and the header's keys are sorted."""
    numbers = setting.numbers
    fields = astuple(numbers) if numbers.count and math.isfinite(numbers.total) else [numbers.name]
    return [fields, list(setting.categories.items()), setting.others]


def pack_statistics(statistics: SampleStatistics) -> bytes:
    """Serialise the statistics as the bytes of a partial summary."""
    summary, head = statistics.summary, statistics.head
    header = {
        "ingredients": list(summary.names),
        "head_ingredients": list(head.names),
        "keep_case": keeps_case(summary.names),
        "unit": statistics.unit,
        "settings": [_packed_setting(setting) for setting in summary.settings.values()],
        "properties": [astuple(m) for m in summary.properties.values() if math.isfinite(m.total)],
        "copies": statistics.copies,
        "reference": statistics.reference,
        "ids": statistics.ids,
        "shard": statistics.shard,
    }
    arrays = container.prefixed("summary/", summary.arrays()) | {"lists": summary.list_hashes}
    arrays |= _packed_recipes(head)
    if statistics.formulas is not None:
        formulas, counts = statistics.formulas
        header["elements"] = list(formulas.names)
        arrays |= container.prefixed("formulas/", _packed_recipes(formulas) | {"counts": counts})
    return container.pack("summary", header, arrays)


def _packed_recipes(recipes: Recipes) -> Arrays:
    return {
        "offsets": recipes.offsets,
        "indices": recipes.indices.astype(np.int16),
        "amounts": recipes.amounts,
    }


def _unpacked_recipes(names: tuple[str, ...], arrays: Arrays) -> Recipes:
    return Recipes(names, arrays["offsets"], arrays["indices"].astype(np.int64), arrays["amounts"])


def is_statistics_file(source: str) -> bool:
    """Whether this input is a partial summary, and not recipes."""
    path = Path(source)
    if source == "-" or not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(16)
    return container.looks_like_container(start) and container.read_header(path, None)["kind"] == "summary"


def read_statistics(path: Path) -> SampleStatistics:
    """Read the statistics from a partial summary."""
    header, arrays = container.unpack(path, "summary")
    with container.intact(path):
        names_type = ExactNames if header.get("keep_case") else tuple
        summary = Summary.from_arrays(names_type(header["ingredients"]), container.under("summary/", arrays))
        summary.list_hashes = arrays["lists"]
        summary.properties = {fold(row[0]): NumberSummary(*row) for row in header["properties"]}
        for numbers, categories, others in header.get("settings", ()):
            summary.settings[fold(numbers[0])] = SettingSummary(
                NumberSummary(*numbers), dict(categories), int(others)
            )
        head = _unpacked_recipes(names_type(header["head_ingredients"]), arrays)
        formulas = None
        if stored := container.under("formulas/", arrays):
            formulas = Sketch(_unpacked_recipes(names_type(header["elements"]), stored), stored["counts"])
        elif are_elements(head.names) and head.has_amounts:  # Before version 5, only the first were kept.
            formulas = Sketch.of(head)
        ids, shard = header["ids"], header["shard"]
        return SampleStatistics(
            summary,
            head,
            int(header["copies"]),
            header["reference"],
            ids and (int(ids[0]), int(ids[1])),
            shard and Shard(*map(int, shard)),
            str(header.get("unit", "")),
            formulas,
        )
