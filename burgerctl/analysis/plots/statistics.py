"""Figures 12 to 14: recipes beside their reference."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from burgerctl.analysis import comparison
from burgerctl.analysis.comparison_report import ComparisonReport
from burgerctl.analysis.plots.canvas import OURS, THEIRS, label, sheet
from burgerctl.data.recipes import Ints
from burgerctl.data.summary import Summary


def _sides(findings: ComparisonReport) -> list[tuple[Summary, str, str]]:
    reference = [(findings.theirs, "reference", THEIRS)] if findings.theirs else []
    return [*reference, (findings.ours, "these recipes", OURS)]


def _sizes(axes: Axes, findings: ComparisonReport) -> None:
    sides = _sides(findings)
    for k, (side, name, colour) in enumerate(sides):
        (sizes,) = np.nonzero(side.sizes)
        width = 0.8 / len(sides)
        axes.bar(
            sizes - 0.4 + (k + 0.5) * width,
            100 * side.sizes[sizes] / side.recipes,
            width,
            color=colour,
            label=name,
        )
    axes.set(title="Ingredients per recipe", xlabel="ingredients", ylabel="% of recipes")
    axes.locator_params(axis="x", integer=True)
    axes.legend()


def _matrix(axes: Axes, summary: Summary | None, top: Ints, name: str) -> None:
    if summary is None or not len(top):
        axes.set_axis_off()
        return
    matrix = comparison.correlations(summary, top)
    np.fill_diagonal(matrix, np.nan)
    axes.figure.colorbar(
        axes.imshow(matrix, cmap="RdBu_r", vmin=-0.4, vmax=0.4), ax=axes, shrink=0.8, extend="both"
    )
    axes.set(
        title=f"Correlations: {name}", xlabel=f"the {len(top)} commonest ingredients", xticks=[], yticks=[]
    )


def _bars(axes: Axes, findings: ComparisonReport, chosen: Ints, title: str, amounts: bool) -> None:
    sides = _sides(findings)
    if amounts and any(side.unweighed for side, _, _ in sides):
        axes.set_axis_off()
        return
    for k, (side, _, colour) in enumerate(sides):
        values = comparison.mean_amounts(side) if amounts else 100 * comparison.prevalence(side)
        height = 0.8 / len(sides)
        axes.barh(np.arange(len(chosen)) - 0.4 + (k + 0.5) * height, values[chosen], height, color=colour)
    axes.set_yticks(range(len(chosen)), [label(findings.ours.names[i], 20) for i in chosen])
    axes.invert_yaxis()
    axes.set(
        title=title, xlabel=f"mean {label(findings.unit or 'amount')} a recipe" if amounts else "% of recipes"
    )


def _pairs(axes: Axes, findings: ComparisonReport) -> None:
    chosen = findings.order[:400]
    if findings.theirs is None or len(chosen) < 2:
        axes.set_axis_off()
        return
    theirs, ours = (comparison.pair_correlations(side, chosen) for side in (findings.theirs, findings.ours))
    axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
    axes.plot(
        theirs, ours, ".", color=OURS, markersize=3 if len(ours) > 500 else 7, alpha=0.5, rasterized=True
    )
    axes.set(title=f"Correlations of {len(ours):,} pairs", xlabel="reference", ylabel="these recipes")


def overview(findings: ComparisonReport) -> Figure:
    figure = sheet(3, 3)
    first, second, third = figure.subplots(3, 3)
    top = findings.order[: comparison.TOP_CORRELATED]
    _sizes(first[0], findings)
    _matrix(first[1], findings.theirs, top, "reference")
    _matrix(first[2], findings.ours, top, "these recipes")
    for row, chosen, name in (
        (second, findings.order[:10], "Commonest"),
        (third, findings.order[-5:], "Rarest"),
    ):
        _bars(row[0], findings, chosen, f"{name}: how often", amounts=False)
        _bars(row[1], findings, chosen, f"{name}: how much", amounts=True)
    _pairs(second[2], findings)
    _prevalence(third[2], findings)
    return figure


def _prevalence(axes: Axes, findings: ComparisonReport) -> None:
    if findings.theirs is None:
        axes.set_axis_off()
        return
    theirs, ours = (100 * comparison.prevalence(side) for side in (findings.theirs, findings.ours))
    axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
    axes.plot(theirs, ours, ".", color=OURS)
    axes.set(title="Every ingredient, % of recipes", xlabel="reference", ylabel="these recipes")
