"""Formatting of numbers, recipes and metrics for people, shared by the terminal and the HTML reports."""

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
    "neutral_share": "share of the ionic compounds that have no net charge",
    "real_neutral_share": "the same for the reference",
    "whole_sites_share": "share of the formulas whose sites all hold a whole number of atoms",
    "real_whole_sites_share": "the same for the reference, if it is a table of compounds",
}


class TextTable(NamedTuple):
    """A table for people to read, before it is rendered for a terminal or as HTML."""

    title: str
    header: list[str]
    rows: Sequence[Sequence[object]]


def figure(value: float | str | None) -> str:
    """Format a number with thousands separators or four significant digits, and None as a dash.

    A category stays as it is.
    """
    if isinstance(value, str):
        return value
    if value is None:
        return "-"
    if isinstance(value, int):
        return f"{value:,}" if abs(value) < 10**15 else f"{value:.4g}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}"


def without_noise(value: Any) -> Any:
    """Round all floats to ten digits, so that the order of summation, and thus sharding, does not show.

    A mean of decimals often lies exactly on a half, so its noise is rounded off first.
    """
    if isinstance(value, dict):
        return {key: without_noise(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_noise(item) for item in value]
    return float(format(float(f"{value:.13g}"), ".10g")) if isinstance(value, float) else value


def grade(rank: float, grades: Sequence[str]) -> str:
    """The word that is nearest to a rank, which counts from 1."""
    return grades[min(max(round(rank), 1), len(grades)) - 1]


def estimate(
    mean: float | None,
    low: float | None,
    high: float | None,
    grades: Sequence[str] = (),
    is_cut_off: bool = False,
) -> str:
    """A mean and its interval, rounded to what the interval's width justifies: `60.6 (56.5 to 64.7)`."""
    if grades and mean is not None and low is not None and high is not None:
        word, lowest, highest = (grade(rank, grades) for rank in (mean, low, high))
        return word if lowest == highest else f"{word} ({lowest} to {highest})"
    to = "to over" if is_cut_off else "to"
    if mean is None or low is None or high is None or not 1e-4 < high - low < 1e6 or high > 100 * low > 0:
        return f"{figure(mean)} ({figure(low)} {to} {figure(high)})"
    decimals = max(
        0, 1 - math.floor(math.log10(high - low if low < 0 < high else min(high - low, abs(mean) or 1)))
    )
    return f"{mean:z.{decimals}f} ({low:z.{decimals}f} {to} {high:z.{decimals}f})"


def title_of(record: dict[str, Any], number: int) -> str:
    """Return a record's name, or else one made from its id or `number`, with its step if it has one."""
    title = record.get("name") or f"recipe {record.get('id', number)}"
    return f"{title}, step {record['step']}" if "step" in record else str(title)


def without_folder(origin: str) -> str:
    """Where a row was read, as in `lab.csv, row 3`, with the file's folder left out."""
    return origin.replace("\\", "/").rpartition("/")[2]


def amounts_by_size(record: dict[str, Any]) -> list[tuple[str, float]]:
    """Return a record's (ingredient, amount) pairs, largest first, with NaN for a missing amount."""
    ingredients = record["ingredients"]
    amounts: dict[str, Any] = ingredients if isinstance(ingredients, dict) else dict.fromkeys(ingredients)
    ordered = sorted(amounts, key=lambda name: -(amounts[name] or 0))
    return [(name, math.nan if amounts[name] is None else amounts[name]) for name in ordered]


def percent(chance: float) -> str:
    """A chance in whole percent. An estimate is never shown as a certainty."""
    return "over 99%" if chance >= 0.995 else "under 1%" if chance < 0.005 else f"{chance:.0%}"
