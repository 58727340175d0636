"""A backtest's progress, beside that of choosing at random."""

import numpy as np

from burgerctl.analysis.backtest_result import BacktestResult, standard_error
from burgerctl.analysis.plots.canvas import OURS, THEIRS, Figure, label
from burgerctl.data.errors import counted


def progress(result: BacktestResult) -> Figure:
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
