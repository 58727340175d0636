"""Finding the columns of results that their words, or their likeness to a result's name, give away."""

import re

from burgerctl.data.errors import quote
from burgerctl.data.names import fold
from burgerctl.formats.tables.cells.auxiliary import Auxiliary, auxiliaries_of
from burgerctl.formats.tables.cells.results import ResultWords
from burgerctl.formats.tables.cells.text import as_text
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.tables.columns.roles import IGNORED, ColumnRoles
from burgerctl.formats.tables.columns.selection import find_column, without_prefix
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.sheet import Sheet

_EVIDENCE = {
    "replicate": "is named like a replicate",
    "order": "is named like the order of the runs",
} | dict.fromkeys(("sd", "sem", "spread"), "is named like the error of a result")


def auxiliary_columns(sheet: Sheet, columns: ColumnRoles, results: tuple[str, ...]) -> dict[int, Auxiliary]:
    """The columns that are ingredients only by default, and are named like replicates, errors or an order."""
    titles = [without_prefix(title) for title in sheet.header]
    quantities = (title for title in titles if parse_title(title).measured_in)
    stems = (re.sub(r"[ _.-]*[0-9]+$", "", parse_title(title).short) for title in quantities)
    by_name = auxiliaries_of(filter(None, titles), [*results, *columns.properties.values(), *stems])
    found = {column: by_name[titles[column]] for column in columns.inferred if titles[column] in by_name}
    return found if len(found) < len(columns.ingredients) else {}


def assign_grades(sheet: Sheet, columns: ColumnRoles, layout: Layout) -> None:
    """Make a property of each column that --grades names. With several files, one may lack it."""
    for name, words in layout.words.grades.items():
        named = [column for column, given in columns.properties.items() if fold(given) == fold(name)]
        if not named and layout.expected is None:
            named = [column := find_column(name, sheet.header)]
            if column not in columns.properties and columns.left_out.get(column) != IGNORED:
                title = without_prefix(sheet.header[column])
                columns.make_property(column, parse_title(title).short if layout.short_names else title)
        columns.grades |= dict.fromkeys(named, words)


def _says_pass(sheet: Sheet, column: int, words: ResultWords) -> bool:
    """Yes and no, or true and false, may as well be a setting."""
    cells = sheet.preview_values(column)
    return words.is_pass_or_fail(cells) and any(fold(as_text(cell)).startswith("pass") for cell in set(cells))


def assign_evident(sheet: Sheet, columns: ColumnRoles, layout: Layout) -> None:
    """Make properties of replicates and errors, and of the columns that hold failures or passes."""
    words = layout.words
    auxiliaries = auxiliary_columns(sheet, columns, layout.expected.properties if layout.expected else ())
    for column, auxiliary in auxiliaries.items():
        columns.make_property(column, columns.ingredients[column], _EVIDENCE[auxiliary.kind])
    # In `cement std`, std may mean the standard kind, so it says nothing of `cement`.
    described = {a.of: c for c, a in auxiliaries.items() if not fold(sheet.header[c]).endswith("std")}
    for column in sorted(columns.inferred):
        name = columns.ingredients[column]
        if (other := described.get(sheet.header[column])) is not None and len(columns.ingredients) > 1:
            columns.make_property(column, name, f"is described by {quote(sheet.header[other])}")
        elif any(map(words.is_failure, set(sheet.preview_values(column)))) and len(columns.ingredients) > 1:
            columns.make_property(column, name, "holds failures")
    for column in [c for c, reason in columns.left_out.items() if reason == "text" and sheet.header[c]]:
        if _says_pass(sheet, column, words):
            columns.make_property(column, sheet.header[column], "holds passes and fails")
