"""The readings of some recipes as bars, a panel for each result."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from burgerctl.analysis.plots.canvas import OURS, THEIRS, Figure, label
from burgerctl.data.recipes import Floats

_SIGNIFICANT = 0.05


class Bar(NamedTuple):
    """`p` is that of its difference from the reference, or NaN."""

    title: str
    values: Floats
    is_reference: bool
    p: float


def readings(panels: Mapping[str, Sequence[Bar]]) -> Figure:
    """Each bar is a mean, and its whisker a standard deviation. Every panel has the same recipes."""
    titles = [label(bar.title) for bar in next(iter(panels.values()), ())]
    columns = min(3, max(1, len(panels)))
    rows = max(1, -(-len(panels) // columns))
    figure = Figure(figsize=(1.6 + 3.2 * columns, 0.4 + rows * (0.8 + 0.32 * len(titles))))
    for number, (name, bars) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, number + 1)
        for place, bar in enumerate(bars):
            if not len(bar.values):
                continue
            mean, spread = bar.values.mean(), bar.values.std(ddof=1) if len(bar.values) > 1 else 0.0
            whisker: dict[str, Any] = {"xerr": spread or None, "error_kw": {"elinewidth": 0.9, "capsize": 2}}
            axes.barh(place, mean, 0.7, color=THEIRS if bar.is_reference else OURS, alpha=0.85, **whisker)
            text = (
                f"{mean:.3g}"
                + (f" ± {spread:.2g}" if spread else "")
                + (" *" if bar.p < _SIGNIFICANT else "")
            )
            axes.annotate(
                text,
                (max(mean + spread, 0), place),
                (4, 0),
                textcoords="offset points",
                va="center",
                fontsize=8,
            )
        axes.set_yticks(np.arange(len(titles)), titles if number % columns == 0 else [""] * len(titles))
        axes.set(ylim=(len(titles) - 0.5, -0.5), title=label(name, 36))
        axes.margins(x=0.35)
    caption = "Mean ± standard deviation of the readings."
    for reference in [bar for bars in panels.values() for bar in bars if bar.is_reference][:1]:
        caption += f" * differs from {label(reference.title)} with p < {_SIGNIFICANT}."
    figure.supxlabel(caption, fontsize=8)
    return figure
