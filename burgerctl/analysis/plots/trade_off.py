"""Two properties of many recipes, their Pareto front, and a few recipes by name."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from burgerctl.analysis.plots.canvas import OURS, THEIRS, Figure, label, log_scale
from burgerctl.data.recipes import Floats

_MOST_DOTS = 20_000
_MOST_LABELS = 40
_WIDE = 30
"""Values that span more than this factor, and crowd at the low end, get a logarithmic axis."""
_LOOKS = (THEIRS, "D"), ("#2a7f3f", "s"), ("#7b3f9e", "^")


class LabelledPoints(NamedTuple):
    source: str
    scores: list[tuple[str, Floats]]


class ScatterSample:
    """Every k-th of a stream of (recipes, 2) scores, in which higher is better; and the front of them all."""

    def __init__(self) -> None:
        self.count, self._stride = 0, 1
        self.dots: Floats = np.zeros((0, 2))
        self.front: Floats = np.zeros((0, 2))

    def add(self, scores: Floats) -> None:
        self.dots = np.r_[self.dots, scores[-self.count % self._stride :: self._stride]]
        self.count += len(scores)
        while len(self.dots) > _MOST_DOTS:
            self.dots, self._stride = self.dots[::2], 2 * self._stride
        both = np.r_[self.front, scores]
        both = both[np.lexsort(-both.T[::-1])]
        self.front = both[both[:, 1] > np.r_[-np.inf, np.maximum.accumulate(both[:, 1])][:-1]]


def _write_names(figure: Figure, named: Sequence[tuple[str, Floats, str]]) -> None:
    """Each at the nearest of some places around its point that is inside the axes, and covers no other."""
    figure.draw_without_rendering()
    axes, taken = figure.axes[0], list[Any]()
    spots = axes.transData.transform(np.array([point for _, point, _ in named]))
    places = [(x * far, y * far) for far in (1, 2.5, 4) for y in (0, 7, -7) for x in (7, -7)]
    for name, point, colour in named:
        line = {"arrowstyle": "-", "color": colour, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 3}
        box = {"facecolor": "white", "alpha": 0.75, "pad": 0.5, "linewidth": 0}
        text = axes.annotate(label(name), tuple(point), places[0], textcoords="offset points", va="center")
        text.set(color=colour, bbox=box, in_layout=False)
        for place in [*places, places[0]]:
            text.set(position=place, horizontalalignment="left" if place[0] > 0 else "right")
            extent = text.get_window_extent().padded(2)
            is_inside = axes.bbox.count_contains(extent.corners()) == 4
            if is_inside and not extent.count_overlaps(taken) and not extent.count_contains(spots):
                break
        taken.append(extent)
        axes.annotate("", tuple(point), place, textcoords="offset points", arrowprops=line)


def trade_off(
    cloud: ScatterSample, criteria: Sequence[tuple[str, bool]], marks: Sequence[LabelledPoints]
) -> Figure:
    """`criteria` are each name, and whether lower is better. The first runs upwards."""
    from matplotlib.ticker import LogLocator

    figure, signs = Figure(figsize=(7.5, 5.2)), np.array([1 - 2 * lowest for _, lowest in criteria])
    axes, named = figure.subplots(), list[tuple[str, Floats, str]]()
    dots, front = ((scores * signs)[:, ::-1].T for scores in (cloud.dots, cloud.front))
    some = f"{len(cloud.dots):,} of " * (len(cloud.dots) < cloud.count)
    size = float(np.clip(10_000 / len(cloud.dots), 2, 14))
    axes.scatter(
        dots[0],
        dots[1],
        s=size,
        c="#b4b4b4",
        linewidths=0,
        rasterized=True,
        label=f"{some}{cloud.count:,} recipes",
    )
    axes.plot(*front, "o-", color=OURS, markersize=3, linewidth=1, label="the front: beaten by none")
    for at, group in enumerate(marks):
        (colour, shape), points = (
            _LOOKS[at % len(_LOOKS)],
            np.array([x * signs for _, x in group.scores])[:, ::-1],
        )
        axes.scatter(
            points[:, 0],
            points[:, 1],
            s=32,
            c=colour,
            marker=shape,
            edgecolors="white",
            zorder=3,
            label=" " + label(group.source, 30),
        )
        named += [(name, point, colour) for (name, _), point in zip(group.scores, points)]
    upwards, across = (
        f"{label(name, 50)} ({'lower' if low else 'higher'} is better)" for name, low in criteria
    )
    axes.set(xlabel=across, ylabel=upwards)
    shown = np.vstack([dots.T, front.T, *(point for _, point, _ in named)])
    for axis, values in zip((axes.xaxis, axes.yaxis), shown.T):
        if (
            values.min() > 0
            and values.max() > _WIDE * values.min()
            and np.quantile(values, 0.25) < values.max() / 4
        ):
            log_scale(axis)
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if values.max() < 1e3 * values.min() else (1,)))
    figure.legend(loc="outside upper center", ncols=4)
    if named:
        _write_names(figure, named[:_MOST_LABELS])
    return figure
