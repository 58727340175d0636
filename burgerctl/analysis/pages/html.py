"""The building blocks of an HTML page that needs no other file, no network and no script."""

import base64
from collections.abc import Callable, Iterable
from html import escape

from burgerctl.analysis.formatting import TextTable, figure
from burgerctl.analysis.plots import canvas
from burgerctl.data.names import printable
from burgerctl.formats.stored.overwriting import UNSIGNED, signed
from burgerctl.version import __version__

_CSS = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222 }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: .5rem } h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
.verdict { background: #fdf3ec; border-left: 4px solid #d1571f; padding: .3rem 1rem }
.grid { display: flex; flex-wrap: wrap; gap: 1rem 2.5rem; align-items: flex-start }
table { border-collapse: collapse; font-size: 14px } caption { text-align: left; font-weight: 600 }
td, th { padding: .15rem .9rem .15rem 0; text-align: left; overflow-wrap: break-word; max-width: 34rem }
th { border-bottom: 1px solid #bbb; font-weight: 500; color: #555 }
.number { text-align: right; font-variant-numeric: tabular-nums } img { max-width: 100% }
.unbroken, .number { white-space: nowrap } th.number { white-space: normal }
footer { margin-top: 2rem; color: #666; font-size: 13px }
body > table { margin: 1rem 0 } td { vertical-align: top } body > table td { border-bottom: 1px solid #eee }
@media print {
  body { font-size: 11pt; margin: 0; max-width: none } table { font-size: 9pt } .grid img { max-width: 8cm }
  h2, caption, h2 + div { break-after: avoid } tr, img, p { break-inside: avoid }
}
"""


class Unbroken(str):
    """A table's cell that stays on one line."""

    __slots__ = ()


def _cell(value: object, attribute: str) -> str:
    attribute = attribute or (' class="unbroken"' if isinstance(value, Unbroken) else "")
    return f"<td{attribute}>{text(value)}</td>"


def text(value: object) -> str:
    """Format a value as escaped HTML text."""
    return escape(printable(figure(value) if isinstance(value, float | int | None) else str(value)))


def table(text_table: TextTable) -> str:
    """Render a table. A column is aligned to the right unless its first cell is text."""
    first_row = text_table.rows[0] if text_table.rows else []
    attributes = ["" if isinstance(cell, str) else ' class="number"' for cell in first_row]
    head = "".join(
        f"<th{attribute}>{text(name)}</th>" for attribute, name in zip(attributes, text_table.header)
    )
    rows = (
        "".join(_cell(cell, attribute) for attribute, cell in zip(attributes, row)) for row in text_table.rows
    )
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table><caption>{text(text_table.title)}</caption><thead><tr>{head}</tr></thead>{body}</table>"


def heading(title: str) -> str:
    return f"<h2>{text(title)}</h2>"


def section(title: str, tables: list[TextTable]) -> str:
    """Render a heading and those of its tables that have rows."""
    content = "".join(table(text_table) for text_table in tables if text_table.rows)
    return f'{heading(title)}<div class="grid">{content}</div>'


def paragraphs(lines: Iterable[str], css_class: str = "") -> str:
    return f'<div class="{css_class}">' + "".join(f"<p>{text(line)}</p>" for line in lines) + "</div>"


def image(draw: Callable[[], canvas.Figure], description: str) -> str:
    """Render the figure that `draw` makes as an embedded PNG."""
    data = base64.b64encode(canvas.render(draw, "png")).decode()
    return f'<p><img alt="{text(description)}" src="data:image/png;base64,{data}"></p>'


def document(headline: str, parts: Iterable[str], caution: str) -> str:
    """Assemble a page from parts that are HTML already. `caution` goes in its footer."""
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        f'<meta name="generator" content="{UNSIGNED}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; """
        """style-src 'unsafe-inline'">""",
        f"<title>burgerctl report</title><style>{_CSS}</style>",
        f"<h1>{text(headline)}</h1>",
        *parts,
        f"<footer>Made by burgerctl {__version__}. {caution}</footer></html>",
    ]
    return signed("\n".join([*lines, ""]).encode()).decode()
