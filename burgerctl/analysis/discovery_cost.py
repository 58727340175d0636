"""The number of samples that a discovery takes, from its probability or from counted hits."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.recipes import Record

EVENTS = ("mask", "end", "path")
"""A sample has the target's ingredients, ends in its box, or passes through that box at any step."""


def n95(probability: float) -> float | None:
    """Return the number of samples that gives at least one hit with 95% probability, or None for never."""
    if probability >= 1:
        return 1
    if probability < 1e-300:
        return None
    samples = math.log(0.05) / math.log1p(-probability)
    return math.ceil(samples - 1e-9) if samples < 1e15 else samples


def probability_fields(name: str, probability: float, interval: tuple[float, float] | None = None) -> Record:
    """Return the fields of a result for one event: its probability and N95, and any intervals."""
    fields: Record = {f"p_{name}": probability, f"n95_{name}": n95(probability)}
    if interval is not None:
        fields |= {f"p_{name}_interval": list(interval), f"n95_{name}_interval": [*map(n95, interval[::-1])]}
    return fields


def hit_count_fields(name: str, hits: int, n: int) -> Record:
    """Return the fields of a result for an event that occurred `hits` times in n.

    The interval is the 95% one of Clopper and Pearson, which still gives a bound when there is no hit.
    """
    from scipy.special import betaincinv

    low = float(betaincinv(hits, n - hits + 1, 0.025)) if hits else 0.0
    high = float(betaincinv(hits + 1, n - hits, 0.975)) if hits < n else 1.0
    return probability_fields(name, hits / max(n, 1), (low, high)) | {f"hits_{name}": hits}


def fit_line(results: Sequence[Record], name: str) -> tuple[float, float] | None:
    """Return the slope and intercept of log10 N95 against squared distance, over the targets reached."""
    key = f"n95_{name}"
    points = [
        (r["distance"] ** 2, math.log10(r[key])) for r in results if r.get(key) and r["distance"] is not None
    ]
    if len({round(x, 9) for x, _ in points}) < 2:
        return None
    slope, intercept = np.polyfit([x for x, _ in points], [y for _, y in points], 1)
    return float(slope), float(intercept)


def by_beta(results: Iterable[Record]) -> dict[float | None, list[Record]]:
    """Group the results by their β."""
    groups: dict[float | None, list[Record]] = {}
    for result in results:
        groups.setdefault(result["beta"], []).append(result)
    return groups


def add_slopes(results: list[Record]) -> list[Record]:
    """Add to each result, in place, each event's fitted slope over the results with the same β."""
    for group in by_beta(results).values():
        for name in EVENTS:
            if line := fit_line(group, name):
                for result in group:
                    result[f"slope_{name}"] = round(line[0], 6)
    return results


def _identities(results: Sequence[Record]) -> list[tuple[object, ...]]:
    return [(result["run"], result["target"], result["beta"]) for result in results]


def merge(shards: Sequence[tuple[str, Sequence[Record]]]) -> list[Record]:
    """Combine the (label, results) pairs of all the shards of one run into that run's results."""
    first_label, first_results = shards[0]
    for label, results in shards:
        if _identities(results) != _identities(first_results):
            raise BurgerctlError(
                f"{label} is from another run than {quote(first_label)}: seed or flags differ"
            )
    merged = []
    for parts in zip(*(results for _, results in shards)):
        result = {
            k: v for k, v in parts[0].items() if k not in ("run", "shard") and not k.startswith("slope_")
        }
        result["n"] = sum(part["n"] for part in parts)
        for name in (name for name in EVENTS if f"hits_{name}" in result):
            result |= hit_count_fields(name, sum(part[f"hits_{name}"] for part in parts), result["n"])
        merged.append(result)
    return add_slopes(merged)
