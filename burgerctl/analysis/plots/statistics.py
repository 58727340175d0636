"""The paper's figures 12 to 14: the statistics of recipes beside those of their reference."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from burgerctl.analysis import comparison
from burgerctl.analysis.comparison_report import ComparisonReport
from burgerctl.analysis.plots.canvas import OURS, THEIRS, label, panel_figure
from burgerctl.data.recipes import Floats, Ints
from burgerctl.data.summary import Summary

_MAX_PAIRED = 400


def _series(report: ComparisonReport) -> list[tuple[Summary, str, str]]:
    """Return the summary, label and colour of the reference, if there is one, and of the sample."""
    reference = [(report.reference_summary, "reference", THEIRS)] if report.reference_summary else []
    return [*reference, (report.summary, "these recipes", OURS)]


def _size_histogram(axes: Axes, report: ComparisonReport) -> None:
    series = _series(report)
    for k, (summary, name, colour) in enumerate(series):
        (sizes,) = np.nonzero(summary.sizes)
        width = 0.8 / len(series)
        places = sizes - 0.4 + (k + 0.5) * width
        axes.bar(places, 100 * summary.sizes[sizes] / summary.recipes, width, color=colour, label=name)
    axes.set(title="Ingredients per recipe", xlabel="ingredients", ylabel="% of recipes")
    axes.locator_params(axis="x", integer=True)
    axes.legend()


def _correlation_matrix(axes: Axes, summary: Summary | None, top: Ints, name: str) -> None:
    if summary is None or not len(top):
        axes.set_axis_off()
        return
    matrix = comparison.correlations(summary, top)
    np.fill_diagonal(matrix, np.nan)
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-0.4, vmax=0.4)
    axes.figure.colorbar(image, ax=axes, shrink=0.8, extend="both")
    axes.set(
        title=f"Correlations: {name}", xlabel=f"the {len(top)} commonest ingredients", xticks=[], yticks=[]
    )


def _ingredient_bars(axes: Axes, report: ComparisonReport, chosen: Ints, title: str, amounts: bool) -> None:
    series = _series(report)
    if amounts and any(summary.missing_amounts for summary, _, _ in series):
        axes.set_axis_off()
        return
    for k, (summary, _, colour) in enumerate(series):
        values = comparison.mean_amounts(summary) if amounts else 100 * comparison.prevalence(summary)
        height = 0.8 / len(series)
        axes.barh(np.arange(len(chosen)) - 0.4 + (k + 0.5) * height, values[chosen], height, color=colour)
    axes.set_yticks(range(len(chosen)), [label(report.summary.names[i], 20) for i in chosen])
    axes.invert_yaxis()
    axes.set(
        title=title, xlabel=f"mean {label(report.unit or 'amount')} a recipe" if amounts else "% of recipes"
    )


def _scatter(axes: Axes, report: ComparisonReport, measure: Callable[[Summary], Floats], title: str) -> None:
    """Plot the values of a measure in the sample against those in the reference."""
    if report.reference_summary is None or not len(values := measure(report.summary)):
        axes.set_axis_off()
        return
    axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
    size, reference = 3 if len(values) > 500 else 7, measure(report.reference_summary)
    axes.plot(reference, values, ".", color=OURS, markersize=size, alpha=0.5, rasterized=True)
    axes.set(title=title, xlabel="reference", ylabel="these recipes")


def overview(report: ComparisonReport) -> Figure:
    """Plot sizes, correlations, and the commonest and rarest ingredients, in nine panels."""
    figure = panel_figure(3, 3)
    first, second, third = figure.subplots(3, 3)
    top = report.order[: comparison.TOP_CORRELATED]
    _size_histogram(first[0], report)
    _correlation_matrix(first[1], report.reference_summary, top, "reference")
    _correlation_matrix(first[2], report.summary, top, "these recipes")
    for row, chosen, name in (
        (second, report.order[:10], "Commonest"),
        (third, report.order[-5:], "Rarest"),
    ):
        _ingredient_bars(row[0], report, chosen, f"{name}: how often", amounts=False)
        _ingredient_bars(row[1], report, chosen, f"{name}: how much", amounts=True)
    paired = report.order[:_MAX_PAIRED]
    title = f"Correlations of {math.comb(len(paired), 2):,} pairs"
    _scatter(second[2], report, lambda summary: comparison.pair_correlations(summary, paired), title)
    title = "Every ingredient, % of recipes"
    _scatter(third[2], report, lambda summary: 100 * comparison.prevalence(summary), title)
    return figure
