"""A review as tables for a terminal, and as the bars of a picture."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from burgerctl.analysis.formatting import TextTable, estimate, percent
from burgerctl.optimisation.review.comparison import CONFIDENCE, exact_rows
from burgerctl.optimisation.review.job import Review

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RECIPES_SHOWN = 12
_MAX_PANELS = 6


def _shown(review: Review) -> list[int]:
    """The best few, the whole front, and the reference."""
    standings = review.standings
    leading = standings.order[: max(_RECIPES_SHOWN, len(standings.best))].tolist()
    return list(dict.fromkeys(leading if review.reference is None else [*leading, review.reference]))


def _standings_table(review: Review) -> TextTable:
    standings, problem, shown = review.standings, review.current.problem, _shown(review)
    columns: dict[str, list[object]] = {
        "recipe": [review.titles[each] for each in shown],
        "readings": standings.replicates[shown].tolist(),
    }
    for objective in problem.objectives:
        if objective.measured is None and objective.source is not None:
            columns[objective.goal.name] = objective.computed_values(standings.experiments)[shown].tolist()
    for name, posterior in standings.posteriors.items():
        grades = review.current.campaign.results[name].grades
        columns[name] = [
            estimate(mean, low, high, grades)
            if standings.chance_feasible[each] or standings.is_measured[each]
            else "failed"
            for each, (mean, low, high) in zip(shown, posterior.printed()[shown].tolist())
        ]
    if problem.outcome_constraints:
        columns["meets the bounds"] = list(map(percent, standings.chance_feasible[shown]))
    columns["is the best" if problem.criteria == 1 else "is on the front"] = [
        percent(standings.chance_best[each]) if standings.obeys[each] else "outside the brief"
        for each in shown
    ]
    count = len(standings.order)
    which = "The recipes" if len(shown) == count else f"{len(shown)} of {count:,} recipes"
    return TextTable(
        f"{which}, with 90% intervals of their true values", list(columns), list(zip(*columns.values()))
    )


def tables(review: Review) -> Iterator[TextTable]:
    yield _standings_table(review)
    rows = [
        [
            name,
            review.titles[each],
            estimate(*differences[each][:3]),
            "< 0.001" if differences[each].p < 0.001 else f"{differences[each].p:.3f}",
            differences[each].test,
        ]
        for name, differences in review.differences.items()
        for each in _shown(review)
        if each in differences
    ]
    if review.reference is not None and rows:
        title = f"Against {review.titles[review.reference]}, with {CONFIDENCE:.0%} intervals"
        yield TextTable(title, ["result", "recipe", "difference", "p", "test"], rows)


def picture(review: Review) -> "Figure":
    """The readings of each result, as the paper's figure 15 shows its tasting."""
    from burgerctl.analysis.plots.campaign import Bar, readings

    table, shown = review.current.campaign.table, _shown(review)[: 2 * _RECIPES_SHOWN]
    panels = {}
    for name in review.compared[:_MAX_PANELS]:
        results, differences = table.result(name), review.differences.get(name, {})
        panels[name] = [
            Bar(
                review.titles[each],
                results.values[exact_rows(results, review.standings, each)],
                each == review.reference,
                differences[each].p if each in differences else np.nan,
            )
            for each in shown
        ]
    return readings(panels)
