from enum import StrEnum
from typing import Annotated

from typer import Argument, Option

from burgerctl.cli.flags.common import OutputFile, Quiet
from burgerctl.cli.flags.table import TableFlags
from burgerctl.cli.terminal import streams
from burgerctl.data import limits
from burgerctl.data.errors import UsageError


class To(StrEnum):
    jsonl = "jsonl"
    csv = "csv"
    safetensors = "safetensors"


def convert(
    *,
    file: Annotated[
        str | None, Argument(help="CSV, TSV, xlsx, xls, ods, JSONL, safetensors or the published pickle.")
    ] = None,
    table: TableFlags,
    total: Annotated[
        float | None, Option(metavar="X", help="Scale each recipe to this sum, such as 100.")
    ] = None,
    to: Annotated[
        To | None, Option(case_sensitive=False, help="Default: by the suffix of -o, or jsonl.")
    ] = None,
    output: OutputFile = None,
    quiet: Quiet = False,
) -> None:
    """Turn a table into records, or records into another format.

    Name a column by its header, by an unambiguous start of it, or by its number from 1. Separator, decimal
    mark, encoding and header row are detected; their flags settle what is ambiguous.
    """
    (source,), path = streams.inputs(None if file is None else [file]), streams.target(output)
    kind = streams.choose_format(to, path, readable=False)
    if total is not None and not limits.SMALLEST_AMOUNT <= total <= limits.LARGEST_AMOUNT:
        raise UsageError(f"--total needs a positive number, not {total:g}")
    from burgerctl.data.rescaling import to_total, with_unit
    from burgerctl.formats.reading import read_batches
    from burgerctl.formats.writing import encode

    layout = table.parse()
    unit = layout.unit
    batches = read_batches(source, layout)
    if total is not None:
        batches = (to_total(batch, total) for batch in batches)
    if unit is not None and kind != "csv":
        batches = (with_unit(batch, unit) for batch in batches)
    streams.emit(encode(batches, kind, unit), path)
