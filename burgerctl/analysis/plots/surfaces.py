"""Maps of a prediction: a ternary plot for a mixture, and contour plots otherwise."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from burgerctl.analysis.plots.campaign import number_points
from burgerctl.analysis.plots.canvas import OURS, Figure, label
from burgerctl.analysis.response_surface import Surface
from burgerctl.data.recipes import Bools, Floats

_CORNERS = np.array([[0.5, 0.75**0.5], [0, 0], [1, 0]])
_MAX_MARKS = 400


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
    for axes, surface in zip(grid, surfaces):
        placed = _draw_triangle(axes, surface) if is_ternary else np.asarray
        filled = _fill(
            axes,
            placed(surface.points),
            surface.predicted,
            levels,
            "YlGnBu" + ("_r" if lower_is_better else ""),
        )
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
