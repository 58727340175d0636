"""`convert`: read recipes in any format, and write them in another."""

from enum import StrEnum
from typing import Annotated

from typer import Argument, Option

from burgerctl.cli.flags.common import OutputFile, Quiet
from burgerctl.cli.flags.table import TableFlags
from burgerctl.cli.terminal import streams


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
    layout = table.parse()
    from burgerctl.api.reading import converted
    from burgerctl.cli.terminal.results import deliver

    deliver(converted(sources, layout, may_be_empty=True), output_format, layout.unit or "", path)
