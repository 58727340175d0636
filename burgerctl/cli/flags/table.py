"""The flags that say how a table is read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

from typer import Option

from burgerctl.cli.flags.common import READING
from burgerctl.cli.flags.results import (
    Blocks,
    Failed,
    Grades,
    Ignore,
    Ingredients,
    Missing,
    ResultColumns,
    SettingColumns,
    Sheets,
    Transpose,
    layout_of,
    repeatable,
)
from burgerctl.formats.stored.overwriting import Content
from burgerctl.formats.tables.layout import Layout


@dataclass(frozen=True)
class TableFlags:
    """The flags for reading a table. Except for the last two, the fields are those of `Layout`."""

    heading: ClassVar[str] = READING
    long: Annotated[
        str | None,
        Option(metavar="RECIPE,INGREDIENT,AMOUNT", help="The columns of a table with a row an ingredient."),
    ] = None
    pairs: Annotated[
        list[str] | None,
        repeatable(
            "--pairs", "NAMES,AMOUNTS", "Numbered columns, as 'part*,share*', or two that hold lists."
        ),
    ] = None
    mixture: Annotated[str | None, Option(metavar="COLUMN", help="Read cells such as 70SiO2-30Na2O.")] = None
    formula: Annotated[
        str | None, Option(metavar="COLUMN", help="Read chemical formulas, or alloys such as Ti-6Al-4V.")
    ] = None
    ingredients: Ingredients = None
    properties: ResultColumns = None
    settings: SettingColumns = None
    blocks: Blocks = None
    name: Annotated[str | None, Option(metavar="COLUMN", help="The recipes' names.")] = None
    ignore: Ignore = None
    rename: Annotated[
        list[str] | None, repeatable("--rename", "COLUMN=NAME", "An ingredient, under this name.")
    ] = None
    short_names: Annotated[
        bool, Option("--short-names", help="Drop units and notes in brackets from the headers.")
    ] = False
    keep_case: Annotated[bool, Option("--keep-case", help="Co and CO are different ingredients.")] = False
    sheet: Sheets = None
    transpose: Transpose = False
    no_header: Annotated[bool, Option("--no-header", help="The first row is a recipe too.")] = False
    header_row: Annotated[int | None, Option(metavar="N", min=1, help="The header's row, from 1.")] = None
    separator: Annotated[str | None, Option(metavar="CHAR", help="Between cells; `tab` for a tab.")] = None
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of a text file, such as cp1250.")] = None
    missing: Missing = None
    failed: Failed = None
    grades: Grades = None
    balance: Annotated[
        str | None,
        Option(metavar="NAME[=X]", help="The ingredient that fills each recipe up to 100, or to X."),
    ] = None
    unit: Annotated[
        str | None, Option(metavar="NAME", help="Of the amounts; those in other units are converted to it.")
    ] = None
    total: Annotated[
        float | None, Option(metavar="X", help="Scale each recipe to this sum, such as 100.")
    ] = None
    skip_bad: Annotated[bool, Option("--skip-bad", help="Go on without a table's bad rows.")] = False
    columns: Annotated[
        Path | None, Option(metavar="FILE", help="All of these choices, as YAML; flags add to it.")
    ] = None
    write_columns: Annotated[
        Path | None, Option(metavar="FILE", help="Draft such a file from what was detected."), Content.choices
    ] = None

    def parse(self) -> Layout:
        return layout_of(self, self.columns, self.write_columns)
