"""Telling the two meanings of a null amount apart.

A partial recipe has null for an amount that is still open. A data frame gives every record the keys of all
the others, and so has null for an ingredient that is absent.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from burgerctl.formats.sources import without_nulls

log = logging.getLogger(__name__)

_NULL = np.frombuffer(b"null", np.uint32)[0]
_MAX_OPEN_AMOUNTS = 32
"""Nobody leaves more amounts open in a recipe that has others."""


def _null_patterns(records: Sequence[Any]) -> dict[tuple[str, ...], list[tuple[bool, ...]]]:
    """For each list of names, which of them are null in each of the records that have that list."""
    patterns = defaultdict(list)
    for record in records:
        if type(record) is dict and type(amounts := record.get("ingredients")) is dict:
            patterns[tuple(amounts)].append(tuple(amount is None for amount in amounts.values()))
    return patterns


def are_from_a_frame(records: Sequence[Any]) -> bool | None:
    """Whether most records list the same names as others, with different ones null. None without nulls."""
    groups = _null_patterns(records).values()
    if not any(any(pattern) for group in groups for pattern in group):
        return None
    from_frames = [
        group
        for group in groups
        if not any(map(all, group)) and (len(set(group)) > 1 or sum(group[0]) > _MAX_OPEN_AMOUNTS)
    ]
    return 2 * sum(map(len, from_frames)) > sum(map(len, groups))


def without_absent(records: Sequence[Any]) -> list[Any]:
    return [without_nulls(record) if type(record) is dict else record for record in records]


def _may_hold_null(data: bytes) -> bool:
    """The first process makes this pass over a whole file, so it compares words, at each alignment."""
    starts = range(min(4, len(data)))
    return any((np.frombuffer(data, np.uint32, (len(data) - at) // 4, at) == _NULL).any() for at in starts)


class NullFilter:
    """Drops the nulls from a file's blocks of lines, if the first block with a null amount is a frame's."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._is_from_a_frame: bool | None = None

    def __call__(self, data: bytes) -> bytes:
        """Every line keeps its number. A block with a broken one is left for the parser to refuse."""
        if self._is_from_a_frame is False or not _may_hold_null(data):
            return data
        try:
            records = [msgspec.json.decode(line) if line.strip() else () for line in data.splitlines()]
            if self._is_from_a_frame is None:
                self._is_from_a_frame = are_from_a_frame(records)
                if self._is_from_a_frame:
                    log.info("%s comes from a data frame, so null is an absent ingredient", self._label)
            if not self._is_from_a_frame:
                return data
            lines = (
                b"" if record == () else msgspec.json.encode(record) for record in without_absent(records)
            )
            return b"\n".join(lines) + b"\n"
        except (msgspec.MsgspecError, RecursionError):
            return data
