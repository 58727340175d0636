"""`stats --report`: one page that needs no other file, no network and no script."""

import base64
import math
from html import escape

from burgerctl.analysis import verdict
from burgerctl.analysis.findings import Findings
from burgerctl.analysis.plots import canvas, statistics
from burgerctl.analysis.properties import Totals, load_properties
from burgerctl.analysis.verdict import Listing
from burgerctl.analysis.wording import amounts_by_size, figure
from burgerctl.data.names import printable
from burgerctl.food.nutrition import unit_of
from burgerctl.version import __version__

_NOVELTY = ("distinct", "copy_rate", "real_copy_rate", "near_copy_rate", "real_near_copy_rate")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222 }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: .5rem } h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
.verdict { background: #fdf3ec; border-left: 4px solid #d1571f; padding: .3rem 1rem }
.grid { display: flex; flex-wrap: wrap; gap: 1rem 2.5rem; align-items: flex-start }
table { border-collapse: collapse; font-size: 14px } caption { text-align: left; font-weight: 600 }
td, th { padding: .15rem .9rem .15rem 0; text-align: left; overflow-wrap: break-word; max-width: 34rem }
th { border-bottom: 1px solid #bbb; font-weight: 500; color: #555 }
.number { text-align: right; font-variant-numeric: tabular-nums } img { max-width: 100% }
footer { margin-top: 2rem; color: #666; font-size: 13px }
"""


def _text(value: object) -> str:
    return escape(printable(figure(value) if isinstance(value, float | int | None) else str(value)))


def _table(listing: Listing) -> str:
    kinds = (
        ["" if isinstance(cell, str) else ' class="number"' for cell in listing.rows[0]]
        if listing.rows
        else []
    )
    head = "".join(f"<th{kind}>{_text(name)}</th>" for kind, name in zip(kinds, listing.header))
    rows = (
        "".join(f"<td{kind}>{_text(cell)}</td>" for kind, cell in zip(kinds, row)) for row in listing.rows
    )
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table><caption>{_text(listing.title)}</caption><tr>{head}</tr>{body}</table>"


def _section(title: str, tables: list[Listing], otherwise: str = "") -> str:
    shown = "".join(_table(table) for table in tables if table.rows)
    return f'<h2>{title}</h2><div class="grid">{shown or otherwise}</div>'


def _nutrition(findings: Findings) -> Listing:
    head = findings.survey.head
    totals = Totals(load_properties([], head.names), findings.unit or unit_of(head)).of(head)
    rows = [[name, v.mean(), v.min(), v.max()] for name, v in totals.items() if not math.isnan(v.sum())]
    title = f"Nutrition of the first {len(head):,} recipes (sodium in mg, other nutrients in g)"
    return Listing(title, ["property", "mean", "least", "most"], rows)


def page(findings: Findings) -> str:
    metrics, listings = verdict.metrics(findings), verdict.listings(findings)
    properties = [table for table in listings if table.title == "Properties"] or [_nutrition(findings)]
    settings = [table for table in listings if table.title.startswith("Settings")]
    recipes = [
        Listing(
            f"Recipe {number}",
            ["ingredient", findings.unit or "amount"],
            [[name, None if math.isnan(amount) else amount] for name, amount in amounts_by_size(record)],
        )
        for number, record in enumerate(findings.survey.head.part(0, 4), 1)
    ]
    image = base64.b64encode(canvas.picture(lambda: statistics.overview(findings), "png")).decode()
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; """
        """style-src 'unsafe-inline'">""",
        f"<title>burgerctl report</title><style>{_STYLE}</style>",
        f"<h1>{_text(verdict.headline(findings))}</h1>",
        '<div class="verdict">'
        + "".join(f"<p>{_text(line)}</p>" for line in verdict.verdict(findings))
        + "</div>",
        _section(
            "Fidelity",
            [Listing("", metrics.header, [row for row in metrics.rows if row[0] not in _NOVELTY])],
            "There is no reference to compare with.",
        ),
        f'<p><img alt="Sizes, correlations and ingredients" src="data:image/png;base64,{image}"></p>',
        _section(
            "Novelty", [Listing("", metrics.header, [row for row in metrics.rows if row[0] in _NOVELTY])]
        ),
        _section("Ingredients", [t for t in listings if t.title != "Properties" and t not in settings]),
        _section("Settings", settings) if settings else "",
        _section(
            "Properties", properties, "The recipes carry none; <code>burgerctl annotate</code> adds them."
        ),
        _section("A few recipes", recipes),
        f"<footer>Made by burgerctl {__version__}. Generated recipes are untested.</footer></html>",
    ]
    return "\n".join(lines) + "\n"
