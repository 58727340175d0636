"""Figures 2 to 5, 7 to 9 and 11: a process over its steps."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from burgerctl.analysis.plots.canvas import OURS, THEIRS, label
from burgerctl.analysis.trajectory_statistics import TrajectoryStatistics
from burgerctl.data.recipes import Floats, Ints, Recipes, Record

_LINES = 25


def _along(axes: Axes, steps: list[int], title: str, ylabel: str = "") -> None:
    """Time always runs to the right, so a reversal counts down."""
    axes.set(title=title, xlabel="step", ylabel=ylabel)
    if len(steps) > 1:
        axes.set_xlim(steps[0], steps[-1])


def _heat(
    axes: Axes, steps: list[int], table: Floats, rows: list[str] | tuple[float, float], title: str
) -> None:
    """`rows` are labels, or the range that the table's columns span."""
    low, high = (len(rows) - 0.5, -0.5) if isinstance(rows, list) else rows
    way = 0.5 if steps[-1] >= steps[0] else -0.5
    image = axes.imshow(
        table.T,
        aspect="auto",
        origin="upper" if isinstance(rows, list) else "lower",
        extent=(steps[0] - way, steps[-1] + way, low, high),
        cmap="Oranges",
        vmin=0,
        vmax=None if isinstance(rows, list) else float(np.quantile(table, 0.99)) or None,
        interpolation="nearest",
    )
    if isinstance(rows, list):
        axes.set_yticks(range(len(rows)), rows, fontsize=7)
    axes.figure.colorbar(image, ax=axes)
    _along(axes, steps, title)


def _cubes(row: SubFigure, ensemble: TrajectoryStatistics, distribution: Floats) -> None:
    corners = np.array([[state >> 2 & 1, state >> 1 & 1, state & 1] for state in range(8)])
    spots = corners @ np.array([[0.45, 0.35], [1, 0], [0, 1]])
    times = len(distribution)
    for axes, t in zip(
        row.subplots(1, 3), (0, times // 5 if ensemble.steps[0] == 0 else times * 4 // 5, times - 1)
    ):
        for a, b in combinations(range(8), 2):
            if (a ^ b).bit_count() == 1:
                axes.plot(*spots[[a, b]].T, color="0.8", linewidth=1, zorder=0)
        axes.scatter(*spots.T, s=8 + 1100 * distribution[t], color=OURS, alpha=0.8)
        for state, spot in enumerate(spots):
            text = f"{state:03b}: {distribution[t, state]:.3f}"
            drop = 10 + (1100 * distribution[t, state]) ** 0.5 / 2
            axes.annotate(text, spot, xytext=(0, -drop), textcoords="offset points", ha="center", fontsize=8)
        names = ", ".join(label(name, 12) for name in ensemble.names)
        axes.set(title=f"Step {ensemble.steps[t]}: {names}", xlim=(-0.3, 1.75), ylim=(-0.25, 1.55))
        axes.set_axis_off()


def _masks(
    row: SubFigure,
    ensemble: TrajectoryStatistics,
    distribution: Floats | None,
    prevalence: Floats,
    entropy: Floats,
) -> None:
    steps, n = ensemble.steps, len(ensemble.names)
    lines, heat, disorder = row.subplots(1, 3)
    if distribution is not None and n <= 4:
        states = [f"{state:0{n}b}" for state in range(2**n)]
        for state in np.argsort(-distribution.max(0), kind="stable")[:8]:
            lines.plot(steps, distribution[:, state], label=states[state])
        lines.legend(ncols=2)
        _along(lines, steps, "Probability of each mask", "probability")
        _heat(heat, steps, distribution, states, "The distribution")
    else:
        lines.plot(steps, (ensemble.paths[:, :_LINES] != 0).sum(2), color=OURS, linewidth=0.5, alpha=0.35)
        lines.plot(steps, prevalence.sum(1), color=OURS, linewidth=2.2)
        _along(lines, steps, "Ingredients in a recipe", "number")
        top = np.argsort(-prevalence[np.argmin(steps)], kind="stable")[:20]
        _heat(
            heat,
            steps,
            prevalence[:, top],
            [label(ensemble.names[i], 18) for i in top],
            "Chance of being present",
        )
    disorder.plot(steps, entropy, color=THEIRS, linewidth=2)
    _along(disorder, steps, "Entropy of the mask", "nats")


def _shown(ensemble: TrajectoryStatistics) -> tuple[Ints, int]:
    """The three commonest ingredients, and the one of them whose clean amounts vary most."""
    clean = ensemble.paths[np.argmin(ensemble.steps)]
    top = np.sort(np.argsort(-(np.nan_to_num(clean) != 0).sum(0), kind="stable")[:3])
    amounts = np.nan_to_num(clean[:, top])
    return top, int(top[np.argmax(amounts.std(0) / np.maximum(np.abs(amounts).mean(0), 1e-30))])


def _amounts(
    row: SubFigure, ensemble: TrajectoryStatistics, entropy: Floats | None, unit: str, sparse: bool
) -> None:
    """In a learned, `sparse` model an absent ingredient has no amount; in an exact one it has zero."""
    steps, (top, one) = ensemble.steps, _shown(ensemble)
    paths = np.ma.masked_invalid(np.where(sparse & (ensemble.paths == 0), np.nan, ensemble.paths)[:, :, top])
    if sparse:  # real amounts span decades
        paths, unit = np.ma.log10(paths), f"log10 {unit}"
    lines, heat, disorder = row.subplots(1, 3)
    for k in range(len(top)):
        lines.plot(steps, paths[:, :_LINES, k], color=f"C{k}", linewidth=0.5, alpha=0.3)
        lines.plot(steps, paths[:, :, k].mean(1), color=f"C{k}", linewidth=2.2)
    lines.legend(
        lines.lines[paths[:, :_LINES].shape[1] :: paths[:, :_LINES].shape[1] + 1],
        [label(ensemble.names[i]) for i in top],
    )
    _along(lines, steps, "Trajectories and their means", unit)
    name, values = label(ensemble.names[one]), paths[:, :, top.tolist().index(one)]
    low, high = np.quantile(values.compressed(), [0.002, 0.998]).tolist() if values.count() else (0, 1)
    span = (low, high) if high > low else (low - 1, high + 1)
    density = [np.histogram(v.compressed(), 50, span)[0] / max(1, v.count()) for v in values]
    _heat(heat, steps, np.array(density), span, f"Distribution of {name}")
    heat.set_ylabel(unit)
    disorder.plot(
        steps, ensemble.amount_entropies()[:, one] if entropy is None else entropy, color=THEIRS, linewidth=2
    )
    _along(disorder, steps, f"Entropy of {name}" if entropy is None else "Entropy of the mixture", "nats")


def _space(row: SubFigure, ensemble: TrajectoryStatistics, unit: str, marks: Recipes | None) -> None:
    top, _ = _shown(ensemble)
    paths, clean = ensemble.paths[:, :, top], int(np.argmin(ensemble.steps))
    panels: Any = row.subplots(1, 3 if marks else 2, subplot_kw={"projection": "3d"})
    for k in range(min(12, paths.shape[1])):
        panels[0].plot(*paths[:, k].T, linewidth=0.7)
    panels[0].set_title("Trajectories")
    for axes in panels[1:]:
        axes.plot(
            *paths[-1 - clean, :600].T,
            ".",
            color=THEIRS,
            markersize=2,
            alpha=0.4 if axes is panels[1] else 0.12,
        )
    for axes in panels[:2]:
        axes.plot(*paths[clean, :600].T, "o", color=OURS, markersize=5)
    panels[1].set_title("Clean and noised recipes")
    if marks:
        points = marks.over(ensemble.names).dense()[:, top]
        for point, record in zip(points, marks):
            panels[2].plot(*point[:, None], "o", markersize=6, label=record["name"])
        panels[2].legend(loc="upper left", bbox_to_anchor=(-0.35, 1), fontsize=7, handletextpad=0)
        panels[2].set_title("The paper's six burgers")
    for axes in panels:
        axes.set(**{f"{axis}label": f"{label(ensemble.names[i], 14)} {unit}" for axis, i in zip("xyz", top)})
        axes.tick_params(labelsize=7, pad=0)
        axes.set_box_aspect(None, zoom=0.88)


def overview(
    ensemble: TrajectoryStatistics,
    exact: list[Record] | None,
    unit: str,
    marks: Recipes | None,
    learned: bool,
) -> Figure:
    """`exact` records take the place of the estimates from the ensemble."""
    three, unit = len(ensemble.names) == 3, label(unit or "amount")
    spatial = ensemble.space == "weights" and len(ensemble.names) >= 3 and not learned
    count = (ensemble.space != "weights") * (1 + three) + (ensemble.space != "mask") + spatial
    figure = Figure(figsize=(11.7, 3.3 * count))
    rows = iter(figure.subfigures(count, 1, squeeze=False)[:, 0])
    entropy = None if exact is None else np.array([record["entropy"] for record in exact], float)
    if ensemble.space != "weights":
        distribution, prevalence = ensemble.distribution, ensemble.prevalence
        if exact is not None:
            prevalence = np.array([list(record["prevalence"].values()) for record in exact])
            if distribution is not None:
                distribution = np.array([list(record["distribution"].values()) for record in exact])
        if three and distribution is not None:
            _cubes(next(rows), ensemble, distribution)
        _masks(
            next(rows),
            ensemble,
            distribution,
            prevalence,
            ensemble.mask_entropy() if entropy is None else entropy,
        )
    if ensemble.space != "mask":
        _amounts(next(rows), ensemble, entropy, unit, learned)
    if spatial:
        _space(next(rows), ensemble, unit, marks)
    return figure
