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

_NOVELTY_METRICS = ("distinct", "copy_rate", "real_copy_rate", "near_copy_rate", "real_near_copy_rate")


def _nutrition(report: ComparisonReport) -> TextTable:
    head = report.statistics.head
    nutrients = [] if are_elements(head.names) else load_properties([], head.names)
    totals = Totals(nutrients, report.unit or unit_of(head)).of(head)
    rows = [[name, v.mean(), v.min(), v.max()] for name, v in totals.items() if not math.isnan(v.sum())]
    title = f"Nutrition of the first {len(head):,} recipes (sodium in mg, other nutrients in g)"
    return TextTable(title, ["property", "mean", "least", "most"], rows)


def page(report: ComparisonReport) -> str:
    """Return the report as one HTML page."""
    metrics = report_text.metrics_table(report)
    fidelity = TextTable("", metrics.header, [row for row in metrics.rows if row[0] not in _NOVELTY_METRICS])
    novelty = TextTable("", metrics.header, [row for row in metrics.rows if row[0] in _NOVELTY_METRICS])
    tables = report_text.summary_tables(report)
    properties = [table for table in tables if table.title == "Properties"] or [_nutrition(report)]
    settings = [table for table in tables if table.title.startswith("Settings")]
    ingredients = [table for table in tables if table.title != "Properties" and table not in settings]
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
        section("Fidelity", [fidelity], "There is no reference to compare with."),
        image(lambda: statistics.overview(report), "Sizes, correlations and ingredients"),
        section("Novelty", [novelty]),
        section("Ingredients", ingredients),
        section("Settings", settings) if settings else "",
        section(
            "Properties", properties, "The recipes carry none; <code>burgerctl annotate</code> adds them."
        ),
        section("A few recipes", recipes),
    ]
    return document(report_text.headline(report), parts, "Generated recipes are untested.")
