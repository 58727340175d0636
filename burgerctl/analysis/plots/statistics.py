"""The paper's figures 12 to 14: the statistics of recipes beside those of their reference."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from burgerctl.analysis import comparison
from burgerctl.analysis.comparison_report import ComparisonReport
from burgerctl.analysis.plots.canvas import OURS, THEIRS, label, panel_figure
from burgerctl.data.recipes import Ints
from burgerctl.data.summary import Summary


def _series(report: ComparisonReport) -> list[tuple[Summary, str, str]]:
    """Return the summary, label and colour of the reference, if there is one, and of the sample."""
    reference = [(report.reference_summary, "reference", THEIRS)] if report.reference_summary else []
    return [*reference, (report.summary, "these recipes", OURS)]


def _size_histogram(axes: Axes, report: ComparisonReport) -> None:
    series = _series(report)
    for k, (summary, name, colour) in enumerate(series):
        (sizes,) = np.nonzero(summary.sizes)
        width = 0.8 / len(series)
        axes.bar(
            sizes - 0.4 + (k + 0.5) * width,
            100 * summary.sizes[sizes] / summary.recipes,
            width,
            color=colour,
            label=name,
        )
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


def _correlation_scatter(axes: Axes, report: ComparisonReport) -> None:
    chosen = report.order[:400]
    if report.reference_summary is None or len(chosen) < 2:
        axes.set_axis_off()
        return
    reference = comparison.pair_correlations(report.reference_summary, chosen)
    sample = comparison.pair_correlations(report.summary, chosen)
    axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
    axes.plot(
        reference,
        sample,
        ".",
        color=OURS,
        markersize=3 if len(sample) > 500 else 7,
        alpha=0.5,
        rasterized=True,
    )
    axes.set(title=f"Correlations of {len(sample):,} pairs", xlabel="reference", ylabel="these recipes")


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
    _correlation_scatter(second[2], report)
    _prevalence_scatter(third[2], report)
    return figure


def _prevalence_scatter(axes: Axes, report: ComparisonReport) -> None:
    if report.reference_summary is None:
        axes.set_axis_off()
        return
    reference = 100 * comparison.prevalence(report.reference_summary)
    sample = 100 * comparison.prevalence(report.summary)
    axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
    axes.plot(reference, sample, ".", color=OURS)
    axes.set(title="Every ingredient, % of recipes", xlabel="reference", ylabel="these recipes")
