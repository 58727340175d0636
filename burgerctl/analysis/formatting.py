"""How numbers, recipes and metrics are put to people, on a terminal and in the report alike."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

METRICS = {
    "count_overlap": "shared area of the histograms of ingredients per recipe; 1 is best",
    "prevalence_mae": "mean error of an ingredient's frequency, in percentage points",
    "prevalence_max": "largest error of an ingredient's frequency, in percentage points",
    "correlation_agreement": "how alike the pairings of the 50 commonest ingredients are; 1 is best",
    "amount_mae": "mean error of an ingredient's amount per recipe",
    "amount_distance": "gap between the distributions of log amounts; 0 is best",
    "copy_rate": "share whose ingredient list is a reference recipe's",
    "real_copy_rate": "the same for real recipes",
    "near_copy_rate": "share with a reference recipe's list, and all amounts within 5% of its",
    "real_near_copy_rate": "the same for real recipes",
    "distinct": "share of different ingredient lists among the first 100,000",
    "detection": "AUC of a forest that tells these from held-out recipes; 0.5 is best",
}


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: Sequence[Sequence[object]]


def figure(value: float | None) -> str:
    if value is None:
        return "-"
    if isinstance(value, int):
        return f"{value:,}" if abs(value) < 10**15 else f"{value:.4g}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}"


def title_of(record: dict[str, Any], number: int) -> str:
    title = record.get("name") or f"recipe {record.get('id', number)}"
    return f"{title}, step {record['step']}" if "step" in record else str(title)


def amounts_by_size(record: dict[str, Any]) -> list[tuple[str, float]]:
    """Largest first. An ingredient without an amount has NaN."""
    given = record["ingredients"]
    amounts: dict[str, Any] = given if isinstance(given, dict) else dict.fromkeys(given)
    ordered = sorted(amounts, key=lambda name: -(amounts[name] or 0))
    return [(name, math.nan if amounts[name] is None else amounts[name]) for name in ordered]
