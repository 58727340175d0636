"""A regressor's held-out predictions, its largest effects, and maps of what it predicts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from burgerctl.analysis.effects import Effect, Surface
from burgerctl.analysis.plots.campaign import number_points
from burgerctl.analysis.plots.canvas import OURS, THEIRS, Figure, label, log_scale
from burgerctl.data.recipes import Bools, Floats
from burgerctl.data.scales import Scale
from burgerctl.prediction.surrogate import Validation

_COLUMNS = 4
_CORNERS = np.array([[0.5, 0.75**0.5], [0, 0], [1, 0]])
_MAX_MARKS = 400


def parity(name: str, validation: Validation) -> Figure:
    """A censored result is a triangle at its limit, which points to where the value lies."""
    figure = Figure(figsize=(4.6, 4.2))
    axes, measurements = figure.subplots(), validation.measurements
    measured = measurements.values
    ends = measured.min(), measured.max()
    axes.plot(ends, ends, color=THEIRS, linewidth=1)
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


def _draw_triangle(axes: Any, surface: Surface) -> Callable[[Floats], Floats]:
    """Draw the frame, with each amount's scale along one side. Return the map from amounts to the plane."""
    from matplotlib.ticker import MaxNLocator

    low, span = surface.points.min(0), float(np.ptp(surface.points[:, 0]))
    axes.fill(*_CORNERS.T, facecolor="#eeeeee", edgecolor="none", zorder=0)
    axes.plot(*_CORNERS[[0, 1, 2, 0]].T, color="#555555", linewidth=0.8)
    for corner, name in enumerate(surface.names):
        apex, start, end = np.roll(_CORNERS, -corner, 0)
        along = (start - end) * 0.035
        for tick in MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(low[corner], low[corner] + span):
            if 0.03 < (share := (tick - low[corner]) / span) < 0.97:
                near, far = (side + share * (apex - side) for side in (start, end))
                axes.plot(*np.array([near + along, far]).T, color="#333333", alpha=0.3, linewidth=0.5)
                axes.text(*near + 2.1 * along, f"{tick:.4g}", ha="center", va="center", fontsize=8)
        middle = (start + apex) / 2
        outward = (middle - end) / np.linalg.norm(middle - end)
        text = f"← {label(name)}" if corner == 1 else f"{label(name)} →"
        turn = {"rotation": (60, 0, -60)[corner], "ha": "center", "va": "center"}
        axes.text(*middle + 0.15 * outward, text, **turn)
    axes.set(aspect="equal", xlim=(-0.1, 1.1), ylim=(-0.19, 0.92))
    axes.set_axis_off()

    def placed(amounts: Floats) -> Floats:
        shares = (amounts - low) / span
        return np.where((shares > -0.02).all(1, keepdims=True), shares @ _CORNERS, np.nan)

    return placed


def _fill(axes: Any, places: Floats, predicted: Floats, levels: Sequence[float], colours: str) -> Any:
    from matplotlib.tri import Triangulation

    triangles = Triangulation(*(places / np.ptp(places, axis=0)).T).triangles
    mesh = Triangulation(places[:, 0], places[:, 1], triangles, mask=np.isnan(predicted)[triangles].any(1))
    return axes.tricontourf(mesh, np.nan_to_num(predicted, nan=levels[0]), levels, cmap=colours)


def maps(
    title: str, surfaces: Sequence[Surface], has_failed: Bools, ids: Sequence[object], lower_is_better: bool
) -> Figure:
    """Darker is better, unless the goal is to match a value."""
    from matplotlib.ticker import MaxNLocator

    is_ternary = surfaces[0].is_ternary
    figure = Figure(figsize=(6.6, 5.2) if is_ternary else (3 * len(surfaces) + 1.2, 3.4))
    grid = figure.subplots(1, len(surfaces), squeeze=False)[0]
    values = np.concatenate([surface.predicted for surface in surfaces])
    least, most = np.nanmin(values), np.nanmax(values)
    levels = MaxNLocator(12).tick_values(least, max(most, least + 1e-3 * abs(least) + 1e-12))
    colours = "YlGnBu_r" if lower_is_better else "YlGnBu"
    for axes, surface in zip(grid, surfaces):
        placed = _draw_triangle(axes, surface) if is_ternary else np.asarray
        filled = _fill(axes, placed(surface.points), surface.predicted, levels, colours)
        marks = {"edgecolors": "#222222", "linewidths": 0.6, "clip_on": False, "zorder": 3}
        for rows, marker, size, text in ((~has_failed, "o", 14, "measured"), (has_failed, "X", 36, "failed")):
            if rows.any():
                places = placed(surface.made[rows][-_MAX_MARKS:])
                axes.scatter(*places.T, size, "white", marker=marker, label=text, **marks)
        axes.scatter(*placed(surface.centre).T, 170, "white", marker="*", label="best so far", **marks)
        axes.scatter(*placed(surface.suggested).T, 34, OURS, marker="D", label="suggested", **marks)
        number_points(axes, placed(surface.suggested), ids)
        if not is_ternary:
            axes.set(xlabel=label(surface.names[0]), ylabel=label(surface.names[1]))
    figure.colorbar(filled, ax=grid, label=f"predicted {label(title, 36)}", shrink=0.8)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
