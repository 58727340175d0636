"""The flags that say how a table is read."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from burgerctl.formats.tables.layout import Layout


@dataclass(frozen=True)
class TableFlags:
    long: Annotated[
        str | None,
        Option(metavar="RECIPE,INGREDIENT,AMOUNT", help="The columns of a table with a row an ingredient."),
    ] = None
    formula: Annotated[
        str | None, Option(metavar="COLUMN", help="Read ingredients from chemical formulas.")
    ] = None
    properties: Annotated[
        list[str] | None,
        Option("--property", metavar="COLUMN[=NAME]", help="A measured property. Repeatable."),
    ] = None
    name: Annotated[str | None, Option(metavar="COLUMN", help="The recipes' names.")] = None
    ignore: Annotated[list[str] | None, Option(metavar="COLUMN", help="Leave a column out. Repeatable.")] = (
        None
    )
    rename: Annotated[
        list[str] | None, Option(metavar="COLUMN=NAME", help="An ingredient, under this name. Repeatable.")
    ] = None
    sheet: Annotated[str | None, Option(metavar="NAME|N", help="The sheet of a workbook.")] = None
    no_header: Annotated[bool, Option("--no-header", help="The first row is a recipe too.")] = False
    header_row: Annotated[int | None, Option(metavar="N", min=1, help="The header's row, from 1.")] = None
    separator: Annotated[str | None, Option(metavar="CHAR", help="Between cells; `tab` for a tab.")] = None
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of a text file, such as cp1250.")] = None
    unit: Annotated[str | None, Option(metavar="NAME", help="Of the amounts; training takes it over.")] = None
    skip_bad: Annotated[bool, Option("--skip-bad", help="Go on without a table's bad rows.")] = False

    def parse(self) -> Layout:
        return Layout(
            long=self.long,
            formula=self.formula,
            properties=tuple(self.properties or ()),
            name=self.name,
            ignore=tuple(self.ignore or ()),
            rename=tuple(self.rename or ()),
            sheet=self.sheet,
            no_header=self.no_header,
            header_row=self.header_row,
            separator=self.separator,
            decimal=self.decimal,
            encoding=self.encoding,
            unit=self.unit,
            skip_bad=self.skip_bad,
        )
