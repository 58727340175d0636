"""Two properties of many recipes, their Pareto front, and a few recipes by name."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burgerctl.analysis.plots.canvas import OURS, THEIRS, Figure, label, log_scale, name_points
from burgerctl.data.recipes import Floats

_MAX_DOTS = 20_000
_MAX_LABELS = 40
_LOG_AXIS_RATIO = 30
"""Values that span more than this factor, and crowd at the low end, get a logarithmic axis."""
_MARK_STYLES = (THEIRS, "D"), ("#2a7f3f", "s"), ("#7b3f9e", "^")


class LabelledPoints(NamedTuple):
    """The recipes of one --mark file, each as its name and its two scores."""

    source: str
    scores: list[tuple[str, Floats]]


class ScatterSample:
    """Every k-th row of a stream of (recipes, 2) scores. k doubles as needed to bound their number."""

    def __init__(self) -> None:
        self.count = 0
        self.dots: Floats = np.zeros((0, 2))
        self._stride = 1

    def add(self, scores: Floats) -> None:
        """Take in the next scores of the stream."""
        first = -self.count % self._stride
        self.dots = np.r_[self.dots, scores[first :: self._stride]]
        self.count += len(scores)
        while len(self.dots) > _MAX_DOTS:
            self.dots = self.dots[::2]
            self._stride *= 2


def trade_off(
    sample: ScatterSample,
    front_scores: Floats,
    criteria: Sequence[tuple[str, bool]],
    marks: Sequence[LabelledPoints],
) -> Figure:
    """Plot a sample of the recipes, the Pareto front of them all, and the marked ones.

    In all scores higher is better, and `front_scores` is sorted best first. `criteria` holds two names, each
    with whether lower values are better. The first is on the vertical axis.
    """
    from matplotlib.ticker import LogLocator

    signs = np.array([-1 if lowest else 1 for _, lowest in criteria])

    def coordinates(scores: Floats) -> Floats:
        return (scores * signs)[:, ::-1]

    figure = Figure(figsize=(7.5, 5.2))
    axes = figure.subplots()
    dots = coordinates(sample.dots)
    subset = f"{len(dots):,} of " if len(dots) < sample.count else ""
    size = float(np.clip(10_000 / len(dots), 2, 14))
    caption = f"{subset}{sample.count:,} recipes"
    axes.scatter(dots[:, 0], dots[:, 1], s=size, c="#b4b4b4", linewidths=0, rasterized=True, label=caption)

    # Recipes that tie on both criteria are drawn as one point.
    differs_from_previous = np.r_[True, (front_scores[1:] != front_scores[:-1]).any(1)]
    front = coordinates(front_scores[differs_from_previous])
    axes.plot(*front.T, "o-", color=OURS, markersize=3, linewidth=1, label="the front: beaten by none")

    named: list[tuple[str, Floats, str]] = []
    for i, group in enumerate(marks):
        colour, shape = _MARK_STYLES[i % len(_MARK_STYLES)]
        points = coordinates(np.array([scores for _, scores in group.scores]))
        x, y = points.T
        caption = " " + label(group.source, 30)
        axes.scatter(x, y, s=32, c=colour, marker=shape, edgecolors="white", zorder=3, label=caption)
        named += [(name, point, colour) for (name, _), point in zip(group.scores, points)]

    ylabel, xlabel = (
        f"{label(name, 50)} ({'lower' if lowest else 'higher'} is better)" for name, lowest in criteria
    )
    axes.set(xlabel=xlabel, ylabel=ylabel)
    all_points = np.vstack([dots, front, *(point for _, point, _ in named)])
    for axis, values in zip((axes.xaxis, axes.yaxis), all_points.T):
        low, high = values.min(), values.max()
        if low > 0 and high > _LOG_AXIS_RATIO * low and np.quantile(values, 0.25) < high / 4:
            log_scale(axis)
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
    figure.legend(loc="outside upper center", ncols=4)
    if named:
        name_points(axes, named[:_MAX_LABELS])
    return figure
