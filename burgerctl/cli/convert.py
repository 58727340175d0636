from enum import StrEnum
from typing import Annotated

from typer import Argument, Option

from burgerctl import limits
from burgerctl.cli import options, streams
from burgerctl.errors import UsageError
from burgerctl.formats.layout import Layout


class To(StrEnum):
    jsonl = "jsonl"
    csv = "csv"
    safetensors = "safetensors"


def convert(
    file: Annotated[
        str | None, Argument(help="CSV, TSV, xlsx, xls, ods, JSONL, safetensors or the published pickle.")
    ] = None,
    long: Annotated[
        str | None,
        Option(metavar="RECIPE,INGREDIENT,AMOUNT", help="The columns of a table with a row an ingredient."),
    ] = None,
    formula: Annotated[
        str | None, Option(metavar="COLUMN", help="Read ingredients from chemical formulas.")
    ] = None,
    properties: Annotated[
        list[str] | None,
        Option("--property", metavar="COLUMN[=NAME]", help="A measured property. Repeatable."),
    ] = None,
    name: Annotated[str | None, Option(metavar="COLUMN", help="The recipes' names.")] = None,
    ignore: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Leave a column out. Repeatable.")
    ] = None,
    rename: Annotated[
        list[str] | None, Option(metavar="COLUMN=NAME", help="An ingredient, under this name. Repeatable.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME|N", help="The sheet of a workbook.")] = None,
    no_header: Annotated[bool, Option("--no-header", help="The first row is a recipe too.")] = False,
    header_row: Annotated[int | None, Option(metavar="N", min=1, help="The header's row, from 1.")] = None,
    separator: Annotated[str | None, Option(metavar="CHAR", help="Between cells; `tab` for a tab.")] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of a text file, such as cp1250.")] = None,
    unit: Annotated[
        str | None, Option(metavar="NAME", help="Of the amounts; training takes it over.")
    ] = None,
    total: Annotated[
        float | None, Option(metavar="X", help="Scale each recipe to this sum, such as 100.")
    ] = None,
    skip_bad: Annotated[bool, Option("--skip-bad", help="Go on without a table's bad rows.")] = False,
    to: Annotated[
        To | None, Option(case_sensitive=False, help="Default: by the suffix of -o, or jsonl.")
    ] = None,
    output: options.Output = None,
    quiet: options.Quiet = False,
) -> None:
    """Turn a table into records, or records into another format.

    Name a column by its header, by an unambiguous start of it, or by its number from 1. Separator, decimal
    mark, encoding and header row are detected; their flags settle what is ambiguous.
    """
    (source,), path = streams.inputs(None if file is None else [file]), streams.target(output)
    kind = streams.choose_format(to, path, readable=False)
    if total is not None and not limits.SMALLEST_AMOUNT <= total <= limits.LARGEST_AMOUNT:
        raise UsageError(f"--total needs a positive number, not {total:g}")
    from burgerctl.formats.reading import read_batches
    from burgerctl.formats.writing import encode
    from burgerctl.rescaling import to_total, with_unit

    layout = Layout(
        long=long,
        formula=formula,
        properties=tuple(properties or ()),
        name=name,
        ignore=tuple(ignore or ()),
        rename=tuple(rename or ()),
        sheet=sheet,
        no_header=no_header,
        header_row=header_row,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        unit=unit,
        skip_bad=skip_bad,
    )
    batches = read_batches(source, layout)
    if total is not None:
        batches = (to_total(batch, total) for batch in batches)
    if unit is not None and kind != "csv":
        batches = (with_unit(batch, unit) for batch in batches)
    streams.emit(encode(batches, kind, unit), path)
