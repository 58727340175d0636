"""The results of `discover`, for a terminal."""

from pathlib import Path

from rich.console import RenderableType

from burgerctl.analysis.discovery_cost import EVENTS, by_beta
from burgerctl.analysis.formatting import figure
from burgerctl.cli.terminal import cards
from burgerctl.data.recipes import Record


def _cell(result: Record, key: str) -> object:
    """Format one value of a result, with its error or its bound if it has an interval."""
    value, interval = result.get(key), result.get(f"{key}_interval")
    if key.startswith("n95") and key in result:
        if value is None:
            return f"> {interval[0]:.3g}" if interval and interval[0] else "never"
        return f"{value:.3g}" if value >= 1e7 else value
    if key.startswith("p_") and interval:
        if value and interval[1] < 2 * value:
            return f"{value:.3g} ± {(interval[1] - interval[0]) / 2 / value * 100:.2g}%"
        return f"{value:.1g} (< {interval[1]:.1g})" if value else f"< {interval[1]:.2g}"
    return value


def table(results: list[Record], path: Path | None) -> bytes:
    """Render one table for each β, or one for all if each β has a single result."""
    events = [event for event in EVENTS if any(f"p_{event}" in result for result in results)]
    keys = ["distance"] if results[0]["distance"] is not None else []
    keys += [f"{kind}_{event}" for kind in ("p", "n95") for event in events]
    groups = by_beta(results)
    if len(groups) == len(results) > 1:
        groups, keys = {None: results}, ["beta", *keys]
    parts: list[RenderableType] = []
    for beta, group in groups.items():
        title = ("" if beta is None else f"β = {beta:g}, ") + group[0]["method"]
        title += f", n = {group[0]['n']:,}" if "n" in group[0] else ""
        rows = [[result["target"], *(_cell(result, key) for key in keys)] for result in group]
        parts += ["", cards.table(["target", *keys], rows, title)]
        if slopes := [f"{figure(group[0][key])} ({e})" for e in EVENTS if (key := f"slope_{e}") in group[0]]:
            parts.append(f"slope of log10 N95 against d²: {', '.join(slopes)}")
    return cards.rendered(parts[1:], path)
