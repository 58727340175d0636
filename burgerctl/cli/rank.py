"""`rank`: keep the best recipes, or the Pareto front."""

from enum import StrEnum
from functools import partial
from typing import Annotated

from typer import Option

from burgerctl.cli.flags.common import Files, MatchingFiles, OutputFlags, PlotFlags, Properties
from burgerctl.cli.terminal import streams
from burgerctl.data.numbers import checked_count


class Distinct(StrEnum):
    """The values of --distinct: what two recipes must differ in, for both to be kept."""

    auto = "auto"
    lists = "lists"
    amounts = "amounts"
    none = "none"


def rank(
    *,
    by: Annotated[
        list[str],
        Option(
            metavar="NAME[:low]",
            help="A property, NAME.low, prediction:NAME, a setting or an ingredient. More break ties. "
            "Repeatable.",
        ),
    ],
    files: Files,
    top: Annotated[
        str | None, Option(metavar="K", help="How many. Default: 10, or the whole --pareto front.")
    ] = None,
    lowest: Annotated[bool, Option("--lowest", help="Lower is better, but for a --by NAME:high.")] = False,
    pareto: Annotated[bool, Option("--pareto", help="Keep those that no other beats on every --by.")] = False,
    distinct: Annotated[
        Distinct, Option(case_sensitive=False, help="What the chosen recipes must differ in.")
    ] = Distinct.auto,
    properties: Properties = None,
    matching: MatchingFiles = None,
    plot_flags: PlotFlags,
    mark: Annotated[
        list[str] | None, Option(metavar="FILE", help="Label these recipes on the --plot. Repeatable.")
    ] = None,
    output: OutputFlags,
) -> None:
    """Keep the best recipes, without near-duplicates."""
    output_format = output.kind(readable=True)
    limit = None if top is None else checked_count(top, "--top", least=1)
    streams.check_rows(limit or 0, output_format)
    from burgerctl.api.judging import ranked
    from burgerctl.cli.terminal.results import deliver_from_workers

    tables, foods, watch = properties or (), matching or (), partial(streams.with_progress, files=files)
    stream = ranked(
        files, by, limit, lowest, pareto, distinct, tables, foods, plot_flags.plot, mark or (), watch
    )
    deliver_from_workers(stream, output_format, output.path)
