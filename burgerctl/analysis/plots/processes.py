"""The paper's figures 2 to 5, 7 to 9 and 11: a diffusion process over its steps."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from scipy.special import entr

from burgerctl.analysis.plots.canvas import OURS, THEIRS, label
from burgerctl.analysis.trajectory_statistics import TrajectoryStatistics
from burgerctl.data.recipes import Floats, Ints, Recipes, Record

_MAX_LINES = 25
_REALISATIONS = 5
_WHY_ENTROPY_IS_REVERSED = (
    "The fast method's noise only removes ingredients, so it ends in one known list, of no entropy. "
    "Entropy therefore falls with noise and rises in the reversal.\n"
    "The paper's noise flips ingredients at random, and does the opposite: "
    "see --model burger-paper-regularised."
)


def _label_step_axes(axes: Axes, steps: list[int], title: str, ylabel: str = "") -> None:
    """Label axes that have the step as x. Time always runs to the right, so a reversal counts down."""
    axes.set(title=title, xlabel="step", ylabel=ylabel)
    if len(steps) > 1:
        axes.set_xlim(steps[0], steps[-1])


def _heat_map(
    axes: Axes, steps: list[int], table: Floats, rows: list[str] | tuple[float, float], title: str
) -> None:
    """Draw a (steps, values) table. `rows` holds the values' labels, or the range that they span."""
    low, high = (len(rows) - 0.5, -0.5) if isinstance(rows, list) else rows
    half_step = 0.5 if steps[-1] >= steps[0] else -0.5
    image = axes.imshow(
        table.T,
        aspect="auto",
        origin="upper" if isinstance(rows, list) else "lower",
        extent=(steps[0] - half_step, steps[-1] + half_step, low, high),
        cmap="Oranges",
        vmin=0,
        vmax=None if isinstance(rows, list) else float(np.quantile(table, 0.99)) or None,
        interpolation="nearest",
    )
    if isinstance(rows, list):
        axes.set_yticks(range(len(rows)), rows, fontsize=7)
    axes.figure.colorbar(image, ax=axes)
    _label_step_axes(axes, steps, title)


def _cube_panels(row: SubFigure, statistics: TrajectoryStatistics, distribution: Floats) -> None:
    """Draw the distribution over the eight masks of three ingredients on a cube, at three steps."""
    corners = np.array([[state >> 2 & 1, state >> 1 & 1, state & 1] for state in range(8)])
    vertices = corners @ np.array([[0.45, 0.35], [1, 0], [0, 1]])
    n_steps = len(distribution)
    middle = n_steps // 5 if statistics.steps[0] == 0 else n_steps * 4 // 5
    for axes, t in zip(row.subplots(1, 3), (0, middle, n_steps - 1)):
        for a, b in combinations(range(8), 2):
            if (a ^ b).bit_count() == 1:
                axes.plot(*vertices[[a, b]].T, color="0.8", linewidth=1, zorder=0)
        axes.scatter(*vertices.T, s=8 + 1100 * distribution[t], color=OURS, alpha=0.8)
        for state, vertex in enumerate(vertices):
            text = f"{state:03b}: {distribution[t, state]:.3f}"
            drop = 10 + (1100 * distribution[t, state]) ** 0.5 / 2
            axes.annotate(
                text, vertex, xytext=(0, -drop), textcoords="offset points", ha="center", fontsize=8
            )
        names = ", ".join(label(name, 12) for name in statistics.names)
        axes.set(title=f"Step {statistics.steps[t]}: {names}", xlim=(-0.3, 1.75), ylim=(-0.25, 1.55))
        axes.set_axis_off()


def _mask_panels(
    row: SubFigure,
    statistics: TrajectoryStatistics,
    distribution: Floats | None,
    prevalence: Floats,
    entropy: Floats,
) -> None:
    """Draw the masks' probabilities, or with over four ingredients their prevalence, and the entropy."""
    steps = statistics.steps
    n = len(statistics.names)
    line_axes, heat_axes, entropy_axes = row.subplots(1, 3)
    if distribution is not None and n <= 4:
        states = [f"{state:0{n}b}" for state in range(2**n)]
        realisations = np.stack(statistics.realisations(_REALISATIONS), -1)
        for k, state in enumerate(np.argsort(-distribution.max(0), kind="stable")[:8]):
            line_axes.plot(steps, realisations[:, state], color=f"C{k}", linewidth=0.5, alpha=0.25)
            line_axes.plot(steps, distribution[:, state], color=f"C{k}", linewidth=2, label=states[state])
        entropy_axes.plot(steps, entr(realisations).sum(1), color=THEIRS, linewidth=0.5, alpha=0.35)
        line_axes.legend(ncols=2)
        _label_step_axes(line_axes, steps, "Probability of each mask", "probability")
        _heat_map(heat_axes, steps, distribution, states, "The distribution")
    else:
        line_axes.plot(
            steps, (statistics.paths[:, :_MAX_LINES] != 0).sum(2), color=OURS, linewidth=0.5, alpha=0.35
        )
        line_axes.plot(steps, prevalence.sum(1), color=OURS, linewidth=2.2)
        _label_step_axes(line_axes, steps, "Ingredients in a recipe", "number")
        top = np.argsort(-prevalence[np.argmin(steps)], kind="stable")[:20]
        names = [label(statistics.names[i], 18) for i in top]
        _heat_map(heat_axes, steps, prevalence[:, top], names, "Chance of being present")
    entropy_axes.plot(steps, entropy, color=THEIRS, linewidth=2)
    _label_step_axes(entropy_axes, steps, "Entropy of the mask", "nats")


def _featured_ingredients(statistics: TrajectoryStatistics) -> tuple[Ints, int]:
    """Return the three commonest ingredients, and the one of them whose clean amounts vary most."""
    clean = statistics.paths[np.argmin(statistics.steps)]
    counts = (np.nan_to_num(clean) != 0).sum(0)
    top = np.sort(np.argsort(-counts, kind="stable")[:3])
    amounts = np.nan_to_num(clean[:, top])
    variation = amounts.std(0) / np.maximum(np.abs(amounts).mean(0), 1e-30)
    return top, int(top[np.argmax(variation)])


def _amount_panels(
    row: SubFigure, statistics: TrajectoryStatistics, entropy: Floats | None, unit: str, sparse: bool
) -> None:
    """Draw trajectories of amounts, the distribution of one ingredient's amount, and the entropy.

    In a learned, `sparse` model an absent ingredient has no amount; in an exact one its amount is zero.
    """
    steps = statistics.steps
    top, featured = _featured_ingredients(statistics)
    amounts = np.where(sparse & (statistics.paths == 0), np.nan, statistics.paths)
    paths = np.ma.masked_invalid(amounts[:, :, top])
    if sparse:  # real amounts span decades
        paths, unit = np.ma.log10(paths), f"log10 {unit}"
    line_axes, heat_axes, entropy_axes = row.subplots(1, 3)
    mean_lines = []
    for k in range(len(top)):
        line_axes.plot(steps, paths[:, :_MAX_LINES, k], color=f"C{k}", linewidth=0.5, alpha=0.3)
        mean_lines += line_axes.plot(steps, paths[:, :, k].mean(1), color=f"C{k}", linewidth=2.2)
    line_axes.legend(mean_lines, [label(statistics.names[i]) for i in top])
    _label_step_axes(line_axes, steps, "Trajectories and their means", unit)
    name = label(statistics.names[featured])
    values = paths[:, :, top.tolist().index(featured)]
    low, high = np.quantile(values.compressed(), [0.002, 0.998]).tolist() if values.count() else (0, 1)
    span = (low, high) if high > low else (low - 1, high + 1)
    density = [np.histogram(v.compressed(), 50, span)[0] / max(1, v.count()) for v in values]
    _heat_map(heat_axes, steps, np.array(density), span, f"Distribution of {name}")
    heat_axes.set_ylabel(unit)
    title = "Entropy of the mixture"
    if sparse:  # Each normal score has its final distribution from the start, so only a joint measure falls.
        entropy, error = statistics.joint_entropy()
        entropy_axes.fill_between(
            steps, entropy - 2 * error, entropy + 2 * error, color=THEIRS, alpha=0.2, linewidth=0
        )
        title = f"Joint entropy of the {len(statistics.commonest)} commonest amounts"
    elif entropy is None:
        entropy, title = statistics.amount_entropies()[:, featured], f"Entropy of {name}"
    entropy_axes.plot(steps, entropy, color=THEIRS, linewidth=2)
    _label_step_axes(entropy_axes, steps, title, "nats")


def _spatial_panels(
    row: SubFigure, statistics: TrajectoryStatistics, unit: str, marks: Recipes | None
) -> None:
    """Draw trajectories, their two ends and any `marks` in the space of three ingredients' amounts."""
    top, _ = _featured_ingredients(statistics)
    paths = statistics.paths[:, :, top]
    clean = int(np.argmin(statistics.steps))
    panels: Any = row.subplots(1, 3 if marks else 2, subplot_kw={"projection": "3d"})
    for k in range(min(12, paths.shape[1])):
        panels[0].plot(*paths[:, k].T, linewidth=0.7)
    panels[0].set_title("Trajectories")
    for axes in panels[1:]:
        alpha = 0.4 if axes is panels[1] else 0.12
        axes.plot(*paths[-1 - clean, :600].T, ".", color=THEIRS, markersize=2, alpha=alpha)
    for axes in panels[:2]:
        axes.plot(*paths[clean, :600].T, "o", color=OURS, markersize=5)
    panels[1].set_title("Clean and noised recipes")
    if marks:
        points = marks.over(statistics.names).dense()[:, top]
        for point, record in zip(points, marks):
            panels[2].plot(*point[:, None], "o", markersize=6, label=record["name"])
        panels[2].legend(loc="upper left", bbox_to_anchor=(-0.35, 1), fontsize=7, handletextpad=0)
        panels[2].set_title("The paper's six burgers")
    for axes in panels:
        axes.set(
            **{f"{axis}label": f"{label(statistics.names[i], 14)} {unit}" for axis, i in zip("xyz", top)}
        )
        axes.tick_params(labelsize=7, pad=0)
        axes.locator_params(nbins=4)
        axes.set_box_aspect(None, zoom=0.88)


def overview(
    statistics: TrajectoryStatistics,
    exact: list[Record] | None,
    unit: str,
    marks: Recipes | None,
    learned: bool,
    only_removes: bool,
) -> Figure:
    """Plot a process, with a row of panels for each view that suits its space.

    The `exact` records, if given, replace the estimates from the trajectories. A mask whose noise
    `only_removes` ingredients gets a caption, since its entropy runs against the paper's.
    """
    unit = label(unit or "amount")
    is_cube = len(statistics.names) == 3
    spatial = statistics.space == "weights" and len(statistics.names) >= 3 and not learned
    mask_rows = 0 if statistics.space == "weights" else 2 if is_cube else 1
    amount_rows = 0 if statistics.space == "mask" else 2 if spatial else 1
    row_count = mask_rows + amount_rows
    figure = Figure(figsize=(11.7, 3.3 * row_count))
    rows = iter(figure.subfigures(row_count, 1, squeeze=False)[:, 0])
    entropy = None if exact is None else np.array([record["entropy"] for record in exact], float)
    if statistics.space != "weights":
        distribution, prevalence = statistics.distribution, statistics.prevalence
        if exact is not None:
            prevalence = np.array([list(record["prevalence"].values()) for record in exact])
            if distribution is not None:
                distribution = np.array([list(record["distribution"].values()) for record in exact])
        if is_cube and distribution is not None:
            _cube_panels(next(rows), statistics, distribution)
        mask_entropy = statistics.mask_entropy() if entropy is None else entropy
        _mask_panels(row := next(rows), statistics, distribution, prevalence, mask_entropy)
        if only_removes:
            row.supxlabel(_WHY_ENTROPY_IS_REVERSED, fontsize=9)
    if statistics.space != "mask":
        _amount_panels(next(rows), statistics, entropy, unit, learned)
    if spatial:
        _spatial_panels(next(rows), statistics, unit, marks)
    return figure
