"""A campaign's progress, its trade-offs and its readings, and the progress of a backtest."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from burgerctl.analysis.backtest_result import BacktestResult, standard_error
from burgerctl.analysis.campaign_summary import CampaignSummary, Outcome
from burgerctl.analysis.plots.canvas import OURS, THEIRS, Figure, label, log_scale
from burgerctl.data.errors import counted
from burgerctl.data.recipes import Floats

_MAX_NUMBERED = 16
_MISSES, _FAILED = "#9db4c7", "#333333"
_SIGNIFICANT = 0.05


def number_points(axes: Any, places: Floats, ids: Sequence[object]) -> None:
    """Write the suggestions' ids beside them. Those that lie close together share a label."""
    from matplotlib.patheffects import withStroke

    axes.autoscale_view()
    with np.errstate(invalid="ignore"):
        shares = axes.transLimits.transform(axes.transScale.transform(places))
    remaining = np.flatnonzero(np.isfinite(shares).all(1)) if len(ids) <= _MAX_NUMBERED else np.zeros(0, int)
    while len(remaining):
        is_near = (np.abs(shares[remaining] - shares[remaining[0]]) < (0.035, 0.035)).all(1)
        text = ", ".join(label(ids[row], 8) for row in remaining[is_near])
        outline = [withStroke(linewidth=2, foreground="white")]
        place = places[remaining[is_near][places[remaining[is_near], 1].argmax()]]
        axes.annotate(text, place, (4, 4), textcoords="offset points", fontsize=8, path_effects=outline)
        remaining = remaining[~is_near]


def _panels(count: int) -> tuple[Figure, list[Any]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure = Figure(figsize=(max(7.2, min(9.6, 4.6 * columns)), 0.3 + (3.6 if columns < 3 else 3) * rows))
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _with_legend(figure: Figure) -> Figure:
    entries = {text: mark for axes in figure.axes for mark, text in zip(*axes.get_legend_handles_labels())}
    figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=5)
    return figure


def _scale(axis: Any, outcome: Outcome) -> None:
    axis.set_label_text(label(outcome.label, 36))
    values = np.r_[outcome.expected, outcome.suggested.ravel()]
    if np.nanmax(values) > 100 * np.nanmin(values) > 0:
        log_scale(axis)
    if outcome.target is not None:
        line = axis.axes.axvline if axis.axis_name == "x" else axis.axes.axhline
        line(outcome.target, color="#777777", linestyle=":", label="target")


def _measured(axes: Any, summary: CampaignSummary, x: Floats, y: Floats) -> None:
    is_known, size = ~np.isnan(x + y) & ~summary.has_failed, 16 if len(x) < 300 else 5
    for rows, colour, text in (
        (~summary.meets_brief, _MISSES, "outside the brief"),
        (summary.meets_brief, THEIRS, "measured"),
    ):
        if (rows := rows & is_known).any():
            axes.scatter(x[rows], y[rows], size, colour, linewidths=0, label=text)


def _suggested(axes: Any, x: Floats, y: Floats) -> None:
    if not x.size:
        return
    style = {"fmt": "D", "color": OURS, "markersize": 4.5, "ecolor": f"{OURS}66", "elinewidth": 1}
    errors = {"xerr": np.abs(x[1:] - x[0]), "yerr": np.abs(y[1:] - y[0])}
    axes.errorbar(x[0], y[0], label="suggested, 90% interval", **errors, **style)


def progress(summary: CampaignSummary) -> Figure:
    """Each goal's results in the order of the rows, the best so far, and then the batch."""
    from matplotlib.ticker import MaxNLocator

    figure, panels = _panels(len(summary.goals))
    numbers = np.arange(1.0, len(summary.finished) + 1)
    counts = summary.meets_brief if summary.meets_brief.any() else ~summary.has_failed
    for axes, goal in zip(panels, summary.goals):
        utilities = np.where(counts & ~np.isnan(goal.measured), goal.utility(goal.estimated[0]), -np.inf)
        (records,) = np.nonzero(utilities > np.r_[-np.inf, np.fmax.accumulate(utilities)[:-1]])
        # A result that is only bounded has no best.
        if len(records) and (goal.sign or goal.target is not None):
            values = goal.estimated[0, np.r_[records, records[-1]]]
            axes.step(numbers[np.r_[records, -1]], values, THEIRS, where="post", label="best so far")
        _measured(axes, summary, numbers, goal.measured)
        if summary.has_failed.any():
            failed = numbers[summary.has_failed]
            along_the_axis = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(failed, np.zeros(len(failed)), "x", color=_FAILED, label="failed", **along_the_axis)
        _suggested(axes, np.tile(len(numbers) + 1 + np.arange(len(summary.batch)), (3, 1)), goal.suggested)
        axes.set_xlabel("experiments made")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        _scale(axes.yaxis, goal)
    return _with_legend(figure)


def trade_offs(
    summary: CampaignSummary, pairs: Sequence[tuple[Outcome, Outcome]], ids: Sequence[object]
) -> Figure:
    figure, panels = _panels(len(pairs))
    for axes, (across, up) in zip(panels, pairs):
        _measured(axes, summary, across.measured, up.measured)
        if summary.has_failed.any():
            places = across.expected[summary.has_failed], up.expected[summary.has_failed]
            axes.plot(*places, "x", color=_FAILED, label="failed, where it was expected")
        best = across.estimated[0, summary.best], up.estimated[0, summary.best]
        line = "-" if len(summary.goals) == 2 else ""
        axes.plot(
            *best,
            f"o{line}",
            color=THEIRS,
            fillstyle="none",
            markersize=9,
            linewidth=0.7,
            label="best so far, as estimated",
        )
        _suggested(axes, across.suggested, up.suggested)
        _scale(axes.xaxis, across)
        _scale(axes.yaxis, up)
        number_points(axes, np.c_[across.suggested[0], up.suggested[0]], ids)
    return _with_legend(figure)


def backtest_progress(result: BacktestResult) -> Figure:
    """Plot the mean progress of `suggest`, with its standard error, and that of random choice."""
    ends = result.round_ends
    by_suggest, by_random = result.experiments_needed
    means = result.sign * result.progress.mean(0)[ends - 1]
    errors = standard_error(result.progress)[ends - 1]
    # The random curve goes on until it catches up, but to at most eight times the campaign's length.
    catch_up = min(result.initial + by_random, 8 * ends[-1])
    last = min(len(result.random_progress), max(ends[-1], catch_up))
    made = np.arange(result.initial, last + 1)
    figure = Figure(figsize=(6.4, 4))
    axes = figure.subplots()
    axes.fill_between(ends, means - errors, means + errors, color=OURS, alpha=0.2, linewidth=0)
    axes.plot(ends, means, "o-", color=OURS, label="suggest, ± a standard error")
    axes.plot(made, result.sign * result.random_progress[made - 1], color=THEIRS, label="at random")
    axes.axhline(
        result.sign * result.random_progress[-1], color="grey", linestyle=":", label="the whole table"
    )
    title = "No experiments saved"
    if (saved := by_random - by_suggest) > 0:
        title = f"{counted(saved, 'experiment')} saved"
        title += ", which is within the noise" if result.lead_is_noise else ""
    axes.set(xlabel="experiments made", ylabel=label(result.measure, 60), title=title)
    axes.locator_params("x", integer=True)
    axes.legend(loc="lower right" if result.sign > 0 else "upper right")
    return figure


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
            text = f"{mean:.3g} ± {spread:.2g}" if spread else f"{mean:.3g}"
            if bar.p < _SIGNIFICANT:
                text += " *"
            end = max(mean + spread, 0), place
            axes.annotate(text, end, (4, 0), textcoords="offset points", va="center", fontsize=8)
        axes.set_yticks(np.arange(len(titles)), titles if number % columns == 0 else [""] * len(titles))
        axes.set(ylim=(len(titles) - 0.5, -0.5), title=label(name, 36))
        axes.margins(x=0.35)
    caption = "Mean ± standard deviation of the readings."
    if reference := next((bar for bars in panels.values() for bar in bars if bar.is_reference), None):
        caption += f" * differs from {label(reference.title)} with p < {_SIGNIFICANT}."
    figure.supxlabel(caption, fontsize=8)
    return figure
