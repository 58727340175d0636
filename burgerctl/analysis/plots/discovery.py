"""The paper's figures 6, 10 and 15: the number of samples that a discovery takes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from burgerctl.analysis import discovery_cost
from burgerctl.analysis.plots.canvas import OURS, THEIRS, label, log_scale, name_points, panel_figure
from burgerctl.data.recipes import Record

_EVENT_STYLES = {
    "end": ("at the end", "s", "--", THEIRS),
    "path": ("on the way", "o", "-", OURS),
    "mask": ("ingredients", "o", "-", OURS),
}


def _against_beta(results: list[Record]) -> Figure:
    """Plot the probabilities of discovery, and N95, against β for up to eight targets."""
    figure = panel_figure(3, 1)
    end, path, samples = figure.subplots(1, 3)
    targets = list(dict.fromkeys(result["target"] for result in results))[:8]
    for k, target in enumerate(targets):
        rows = sorted((r for r in results if r["target"] == target), key=lambda r: r["beta"])
        betas = [row["beta"] for row in rows]
        for axes, event in ((end, "end"), (path, "path")):
            name, marker, line, colour = _EVENT_STYLES[event]
            style = {"marker": marker, "ls": line, "ms": 4, "color": colour if len(targets) == 1 else f"C{k}"}
            axes.plot(betas, [row[f"p_{event}"] for row in rows], **style)
            samples.plot(
                betas, [row[f"n95_{event}"] or np.nan for row in rows], label=name if not k else None, **style
            )
            axes.set(title=f"Chance of discovery {name}", ylabel=f"p_{event}")
    end.legend(end.lines, [label(target) for target in targets])
    samples.set(title="Trajectories for 95% discovery", ylabel="N95")
    samples.legend()
    _log_n95_axis(samples, results)
    for axes in (end, path, samples):
        axes.set_xlabel("β")
        log_scale(axes.xaxis)
    return figure


def _log_n95_axis(axes: Axes, results: list[Record]) -> None:
    """Make the N95 axis logarithmic. If no target was reached, its range comes from the lower bounds."""
    if not any(r.get(f"n95_{event}") for r in results for event in discovery_cost.EVENTS):
        axes.set_ylim(1, 10 * max((r.get("n95_end_interval") or [1])[0] or 1 for r in results))
    log_scale(axes.yaxis)


def _against_distance(axes: Axes, results: list[Record]) -> None:
    """Plot N95 against the squared distance. Without distances, the targets stand side by side."""
    has_distances = all(result["distance"] is not None for result in results)
    x = np.array([r["distance"] ** 2 if has_distances else k for k, r in enumerate(results)], float)
    tops = np.zeros(len(results))
    for event in (event for event in discovery_cost.EVENTS if any(f"p_{event}" in r for r in results)):
        name, marker, line, colour = _EVENT_STYLES[event]
        name = "and amounts" if event == "end" and results[0]["beta"] is None else name
        y = np.array([r.get(f"n95_{event}") for r in results], float)
        low, high = np.array([r.get(f"n95_{event}_interval", [None, None]) for r in results], float).T
        if fitted := discovery_cost.fit_line(results, event):
            name += f", slope {fitted[0]:.2f}"
            ends = np.array([x.min(), x.max()])
            axes.plot(ends, 10 ** np.polyval(fitted, ends), line, color=colour, linewidth=1)
        axes.errorbar(x, y, np.abs([y - low, high - y]), fmt=marker, color=colour, label=name)
        if (bounded := np.isnan(y) & ~np.isnan(low)).any():
            axes.plot(x[bounded], low[bounded], "^", color=colour, fillstyle="none", label="no hit: at least")
        tops = np.fmax(tops, np.fmax(y, low))
    names = [label(result["target"], 20) for result in results]
    _log_n95_axis(axes, results)
    axes.margins(y=0.12)
    axes.set_ylabel("N95")
    axes.legend()
    if has_distances:
        axes.set_xlabel("squared distance to the nearest recipe")
        name_points(
            axes, [(names[k], np.array([x[k], tops[k]]), "#222222") for k in np.flatnonzero(tops)[:20]]
        )
    else:
        axes.set_xticks(x, names, rotation=25, ha="right")


def overview(results: list[Record]) -> Figure:
    """Plot the results against β if there are many values of it, and otherwise against distance."""
    groups = discovery_cost.by_beta(results)
    if len(groups) > 1 and (len(groups) > 3 or len(groups) == len(results)):
        return _against_beta(results)
    figure = Figure(figsize=(5.6 * len(groups), 4))
    for axes, (beta, group) in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups.items()):
        axes.set_title("Samples for 95% discovery" + ("" if beta is None else f", β = {beta:g}"))
        _against_distance(axes, group)
    return figure
