"""A regressor's held-out predictions, and its largest effects."""

from collections.abc import Sequence

import numpy as np

from burgerctl.analysis.effects import Effect
from burgerctl.analysis.plots.canvas import OURS, THEIRS, Figure, label, log_scale
from burgerctl.data.scales import Scale
from burgerctl.models.prediction.surrogate import Validation

_COLUMNS = 4


def parity(name: str, validation: Validation) -> Figure:
    """A censored result is a triangle at its limit, which points to where the value lies."""
    figure = Figure(figsize=(4.6, 4.2))
    axes, measurements = figure.subplots(), validation.measurements
    measured = measurements.values
    axes.plot(*[[measured.min(), measured.max()]] * 2, color=THEIRS, linewidth=1)
    alpha = min(0.8, 15 / len(measured) ** 0.5)
    for side, marker, size in ((0, "o", 12), (1, ">", 24), (-1, "<", 24)):
        rows = measurements.sides == side
        axes.scatter(measured[rows], validation.predicted[rows], size, OURS, marker=marker, alpha=alpha, lw=0)
    axes.set(xlabel=f"measured {label(name)}", ylabel="predicted, without its recipe")
    if _is_logarithmic(measurements.scale):
        log_scale(axes.xaxis)
        log_scale(axes.yaxis)
    return figure


def _is_logarithmic(scale: Scale) -> bool:
    return scale == Scale("log")


def reliability(name: str, validation: Validation) -> Figure:
    """Each row as a tick, and the share of passes among rows of a similar chance."""
    figure = Figure(figsize=(4.6, 4.2))
    axes, outcomes, chances = figure.subplots(), validation.measurements.values, validation.predicted
    axes.plot([0, 1], [0, 1], color=THEIRS, linewidth=1)
    axes.plot(chances, outcomes, "|", color=OURS, alpha=0.5)
    bins = np.array_split(np.argsort(chances), int(np.clip(len(chances) // 20, 3, 8)))
    axes.plot(*([values[rows].mean() for rows in bins] for values in (chances, outcomes)), "o-", color=OURS)
    axes.set(xlabel=f"chance of {label(name)}, without its recipe", ylabel="how often it came true")
    return figure


def curves(name: str, effects: Sequence[Effect], scale: Scale) -> Figure:
    rows = -(-len(effects) // _COLUMNS)
    figure = Figure(figsize=(2.45 * _COLUMNS, 2.1 * rows))
    grid = figure.subplots(rows, _COLUMNS, sharey=True, squeeze=False)
    for axes, effect in zip(grid.flat, effects):
        scaled = scale.forward(effect.predicted)
        changes = scaled - scaled.mean(0) + scaled.mean()
        low, high, means = scale.inverse(
            np.vstack([np.quantile(changes, [0.1, 0.9], axis=1), scaled.mean(1)])
        )
        if isinstance(effect.values[0], str):
            places = np.arange(len(low))
            axes.vlines(places, low, high, color=OURS, alpha=0.3, linewidth=6)
            axes.plot(places, means, "o", color=OURS)
            axes.set_xticks(places, [label(value, 12) for value in effect.values], rotation=30, ha="right")
            axes.margins(x=0.2)
        else:
            axes.fill_between(effect.values, low, high, color=OURS, alpha=0.15, linewidth=0)
            axes.plot(effect.values, means, ".-", color=OURS)
        axes.set_title(label(effect.name))
        if _is_logarithmic(scale):
            log_scale(axes.yaxis)
    for axes in grid.flat[len(effects) :]:
        axes.set_axis_off()
    for axes in grid[:, 0]:
        axes.set_ylabel(label(name))
    return figure
