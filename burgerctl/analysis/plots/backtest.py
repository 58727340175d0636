"""A backtest's progress, beside that of choosing at random."""

import numpy as np

from burgerctl.analysis.backtest_result import BacktestResult, standard_error
from burgerctl.analysis.plots.canvas import OURS, THEIRS, Figure, label


def progress(replay: BacktestResult) -> Figure:
    figure, ends, (ours, theirs) = Figure(figsize=(6.4, 4)), replay.ends, replay.race
    axes, means = figure.subplots(), replay.sign * replay.ours.mean(0)[ends - 1]
    last = min(len(replay.by_chance), max(ends[-1], min(replay.initial + theirs, 8 * ends[-1])))
    made, errors = np.arange(replay.initial, last + 1), standard_error(replay.ours)[ends - 1]
    axes.fill_between(ends, means - errors, means + errors, color=OURS, alpha=0.2, linewidth=0)
    axes.plot(ends, means, "o-", color=OURS, label="suggest, ± a standard error")
    axes.plot(made, replay.sign * replay.by_chance[made - 1], color=THEIRS, label="at random")
    axes.axhline(replay.sign * replay.by_chance[-1], color="grey", linestyle=":", label="the whole table")
    title = f"{theirs - ours:,} experiments saved" if theirs > ours else "No experiments saved"
    axes.set(xlabel="experiments made", ylabel=label(replay.measure, 60), title=title)
    axes.locator_params("x", integer=True)
    axes.legend(loc="lower right" if replay.sign > 0 else "upper right")
    return figure
