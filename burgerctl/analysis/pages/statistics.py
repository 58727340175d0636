"""`stats --report`: how true to their reference some recipes are, and how new."""

import math

from burgerctl.analysis import report_text
from burgerctl.analysis.comparison_report import ComparisonReport
from burgerctl.analysis.formatting import TextTable, amounts_by_size
from burgerctl.analysis.pages.html import document, image, paragraphs, section
from burgerctl.analysis.plots import statistics
from burgerctl.analysis.properties import Totals, load_properties
from burgerctl.food.nutrition import unit_of

_NOVELTY = ("distinct", "copy_rate", "real_copy_rate", "near_copy_rate", "real_near_copy_rate")


def _nutrition(findings: ComparisonReport) -> TextTable:
    head = findings.survey.head
    totals = Totals(load_properties([], head.names), findings.unit or unit_of(head)).of(head)
    rows = [[name, v.mean(), v.min(), v.max()] for name, v in totals.items() if not math.isnan(v.sum())]
    title = f"Nutrition of the first {len(head):,} recipes (sodium in mg, other nutrients in g)"
    return TextTable(title, ["property", "mean", "least", "most"], rows)


def page(findings: ComparisonReport) -> str:
    metrics, listings = report_text.metrics(findings), report_text.listings(findings)
    properties = [table for table in listings if table.title == "Properties"] or [_nutrition(findings)]
    settings = [table for table in listings if table.title.startswith("Settings")]
    recipes = [
        TextTable(
            f"Recipe {number}",
            ["ingredient", findings.unit or "amount"],
            [[name, None if math.isnan(amount) else amount] for name, amount in amounts_by_size(record)],
        )
        for number, record in enumerate(findings.survey.head.part(0, 4), 1)
    ]
    parts = [
        paragraphs(report_text.verdict(findings), "verdict"),
        section(
            "Fidelity",
            [TextTable("", metrics.header, [row for row in metrics.rows if row[0] not in _NOVELTY])],
            "There is no reference to compare with.",
        ),
        image(lambda: statistics.overview(findings), "Sizes, correlations and ingredients"),
        section(
            "Novelty", [TextTable("", metrics.header, [row for row in metrics.rows if row[0] in _NOVELTY])]
        ),
        section("Ingredients", [t for t in listings if t.title != "Properties" and t not in settings]),
        section("Settings", settings) if settings else "",
        section(
            "Properties", properties, "The recipes carry none; <code>burgerctl annotate</code> adds them."
        ),
        section("A few recipes", recipes),
    ]
    return document(report_text.headline(findings), parts, "Generated recipes are untested.")
