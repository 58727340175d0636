"""The page of `stats --report`: how faithful some recipes are to their reference, and how novel."""

import math

from burgerctl.analysis import report_text
from burgerctl.analysis.comparison_report import ComparisonReport
from burgerctl.analysis.formatting import TextTable, amounts_by_size
from burgerctl.analysis.pages.html import document, image, paragraphs, section
from burgerctl.analysis.plots import statistics
from burgerctl.brief.properties import Totals, load_properties
from burgerctl.food.nutrition import unit_of
from burgerctl.formats.stored.elements import are_elements


def _nutrition(report: ComparisonReport) -> TextTable:
    head = report.statistics.head
    nutrients = [] if are_elements(head.names) else load_properties([], head.names)
    totals = Totals(nutrients, report.unit or unit_of(head)).of(head)
    rows = [[name, v.mean(), v.min(), v.max()] for name, v in totals.items() if not math.isnan(v.sum())]
    title = f"Nutrition of the first {len(head):,} recipes (sodium in mg, other nutrients in g)"
    return TextTable(title, ["property", "mean", "least", "most"], rows)


def page(report: ComparisonReport) -> str:
    """Return the report as one HTML page."""
    tables = report_text.summary_tables(report)
    if not report.summary.properties:
        tables.append(_nutrition(report))
    recipes = [
        TextTable(
            f"Recipe {number}",
            ["ingredient", report.unit or "amount"],
            [[name, None if math.isnan(amount) else amount] for name, amount in amounts_by_size(record)],
        )
        for number, record in enumerate(report.statistics.head.part(0, 4), 1)
    ]
    parts = [
        paragraphs(report_text.verdict(report), "verdict"),
        section("Fidelity and novelty", [report_text.metrics_table(report)]),
        image(lambda: statistics.overview(report), "Sizes, correlations and ingredients"),
        section("What the recipes hold", tables),
        section("A few recipes", recipes),
    ]
    return document(report_text.headline(report), parts, "Generated recipes are untested.")
