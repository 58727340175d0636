"""A regressor's held-out predictions, and its largest effects."""

from collections.abc import Sequence

import numpy as np

from burgerctl.analysis.effects import Effect
from burgerctl.analysis.plots.canvas import OURS, THEIRS, Figure, label
from burgerctl.models.prediction.regressor import Validation

_COLUMNS = 4


def parity(name: str, validation: Validation) -> Figure:
    figure = Figure(figsize=(4.6, 4.2))
    axes, measured = figure.subplots(), validation.measured
    axes.plot(*[[measured.min(), measured.max()]] * 2, color=THEIRS, linewidth=1)
    axes.scatter(
        measured, validation.predicted, 12, OURS, alpha=min(0.8, 15 / len(measured) ** 0.5), linewidths=0
    )
    axes.set(xlabel=f"measured {label(name)}", ylabel="predicted, without its recipe")
    return figure


def curves(name: str, effects: Sequence[Effect]) -> Figure:
    rows = -(-len(effects) // _COLUMNS)
    figure = Figure(figsize=(2.45 * _COLUMNS, 2.1 * rows))
    grid = figure.subplots(rows, _COLUMNS, sharey=True, squeeze=False)
    for axes, effect in zip(grid.flat, effects):
        changes = effect.predicted - effect.predicted.mean(0) + effect.predicted.mean()
        low, high = np.quantile(changes, [0.1, 0.9], axis=1)
        if isinstance(effect.values[0], str):
            places = np.arange(len(low))
            axes.vlines(places, low, high, color=OURS, alpha=0.3, linewidth=6)
            axes.plot(places, effect.means, "o", color=OURS)
            axes.set_xticks(places, [label(value, 12) for value in effect.values], rotation=30, ha="right")
            axes.margins(x=0.2)
        else:
            axes.fill_between(effect.values, low, high, color=OURS, alpha=0.15, linewidth=0)
            axes.plot(effect.values, effect.means, ".-", color=OURS)
        axes.set_title(label(effect.name))
    for axes in grid.flat[len(effects) :]:
        axes.set_axis_off()
    for axes in grid[:, 0]:
        axes.set_ylabel(label(name))
    return figure
