"""`convert`: read recipes in any format, and write them in another."""

from dataclasses import replace
from enum import StrEnum
from typing import Annotated

from typer import Argument, Option

from burgerctl.cli.flags.common import OutputFile, Quiet
from burgerctl.cli.flags.table import TableFlags
from burgerctl.cli.terminal import streams
from burgerctl.data.errors import UsageError, refuse

_WEIGHING = "Weighing out"


class TargetFormat(StrEnum):
    """The values of --to."""

    jsonl = "jsonl"
    csv = "csv"
    xlsx = "xlsx"
    formula = "formula"
    parquet = "parquet"
    safetensors = "safetensors"


def convert(
    *,
    file: Annotated[
        str | None,
        Argument(
            help="CSV, TSV, xlsx, xls, ods, JSON, JSONL, Parquet, safetensors or the published pickle; "
            "or any in gzip or Zstandard."
        ),
    ] = None,
    table: TableFlags,
    precursors: Annotated[
        list[str] | None,
        Option(
            metavar="FORMULA,...",
            help="Give the weights of these that make --total of each formula, such as 5 (grams), 500mg or "
            "10mmol. Repeatable.",
            rich_help_panel=_WEIGHING,
        ),
    ] = None,
    excess: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=X%",
            help="Add this much more of an element or a precursor, for losses. Repeatable.",
            rich_help_panel=_WEIGHING,
        ),
    ] = None,
    to: Annotated[
        TargetFormat | None,
        Option("--to", "--format", case_sensitive=False, help="Default: by the suffix of -o, or jsonl."),
    ] = None,
    output: OutputFile = None,
    quiet: Quiet = False,
) -> None:
    """Turn a table into records, or records into another format.

    Name a column by its header, by an unambiguous start of it, or by its number from 1. COLUMNS may also be a
    range, as C..Mo or 4..12, or a pattern, as 'Strength*'. Separator, decimal mark, encoding and header row
    are detected; their flags settle what is ambiguous.
    """
    sources = streams.inputs(None if file is None else [file])
    path = streams.target(output)
    output_format = streams.choose_format(to, path, readable=False)
    if precursors is None:
        refuse("needs --precursors", excess=excess)
    elif output_format == "formula":
        raise UsageError("--precursors gives weights, which are no formula; choose another format")
    layout = (table if precursors is None else replace(table, total=None)).parse()
    from burgerctl.api.reading import converted, from_precursors
    from burgerctl.cli.terminal.results import deliver

    if precursors is None:
        deliver(converted(sources, layout, may_be_empty=True), output_format, layout.unit or "", path)
        return
    synthesis, batches = from_precursors(sources, layout, precursors, excess or (), table.total)
    if output_format == "xlsx":
        streams.emit([synthesis.workbook(batches)], path)
    else:
        deliver(batches, output_format, synthesis.unit, path)
