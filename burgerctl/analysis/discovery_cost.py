"""From a chance of discovery, or from counted hits, to the samples that it takes."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.recipes import Record

EVENTS = ("mask", "end", "path")


def n95(chance: float) -> float | None:
    """The samples after which at least one hit is 95% sure. None stands for never."""
    if chance >= 1:
        return 1
    if chance < 1e-300:
        return None
    samples = math.log(0.05) / math.log1p(-chance)
    return math.ceil(samples - 1e-9) if samples < 1e15 else samples


def event(name: str, chance: float, interval: tuple[float, float] | None = None) -> Record:
    fields: Record = {f"p_{name}": chance, f"n95_{name}": n95(chance)}
    if interval is not None:
        fields |= {f"p_{name}_interval": list(interval), f"n95_{name}_interval": [*map(n95, interval[::-1])]}
    return fields


def counted(name: str, hits: int, n: int) -> Record:
    """With the 95% interval of Clopper and Pearson, which is still a bound when there is no hit."""
    from scipy.special import betaincinv

    low = float(betaincinv(hits, n - hits + 1, 0.025)) if hits else 0.0
    high = float(betaincinv(hits + 1, n - hits, 0.975)) if hits < n else 1.0
    return event(name, hits / max(n, 1), (low, high)) | {f"hits_{name}": hits}


def fit(results: Sequence[Record], name: str) -> tuple[float, float] | None:
    """Slope and intercept of log10 N95 against the squared distance, over the targets that were reached."""
    key = f"n95_{name}"
    points = [
        (r["distance"] ** 2, math.log10(r[key])) for r in results if r.get(key) and r["distance"] is not None
    ]
    if len({round(x, 9) for x, _ in points}) < 2:
        return None
    slope, intercept = np.polyfit([x for x, _ in points], [y for _, y in points], 1)
    return float(slope), float(intercept)


def by_beta(results: Iterable[Record]) -> dict[float | None, list[Record]]:
    groups: dict[float | None, list[Record]] = {}
    for result in results:
        groups.setdefault(result["beta"], []).append(result)
    return groups


def add_slopes(results: list[Record]) -> list[Record]:
    for group in by_beta(results).values():
        for name in EVENTS:
            if line := fit(group, name):
                for result in group:
                    result[f"slope_{name}"] = round(line[0], 6)
    return results


def merge(shards: Sequence[tuple[str, Sequence[Record]]]) -> list[Record]:
    """The results of one run, from those of all its shards."""
    first = shards[0][1]
    for label, results in shards:
        if [(r["run"], r["target"], r["beta"]) for r in results] != [
            (r["run"], r["target"], r["beta"]) for r in first
        ]:
            raise BurgerctlError(
                f"{label} is from another run than {quote(shards[0][0])}: seed or flags differ"
            )
    merged = []
    for parts in zip(*(results for _, results in shards)):
        result = {
            k: v for k, v in parts[0].items() if k not in ("run", "shard") and not k.startswith("slope_")
        }
        result["n"] = sum(part["n"] for part in parts)
        for name in (name for name in EVENTS if f"hits_{name}" in result):
            result |= counted(name, sum(part[f"hits_{name}"] for part in parts), result["n"])
        merged.append(result)
    return add_slopes(merged)
