from enum import StrEnum
from typing import Annotated

from typer import Option

from burgerctl.cli.flags.common import Files, Output, Properties
from burgerctl.cli.terminal import streams
from burgerctl.data.errors import UsageError
from burgerctl.data.numbers import checked_count


class Distinct(StrEnum):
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
            help="A property, its prediction or NAME.low, a setting or an ingredient. More break ties. "
            "Repeatable.",
        ),
    ],
    files: Files = None,
    top: Annotated[
        str | None, Option(metavar="K", help="How many. Default: 10, or the whole --pareto front.")
    ] = None,
    lowest: Annotated[bool, Option("--lowest", help="Lower is better, but for a --by NAME:high.")] = False,
    pareto: Annotated[bool, Option("--pareto", help="Keep those that no other beats on every --by.")] = False,
    distinct: Annotated[
        Distinct, Option(case_sensitive=False, help="What the chosen recipes must differ in.")
    ] = Distinct.auto,
    properties: Properties = None,
    output: Output,
) -> None:
    """Keep the best recipes, without near-duplicates."""
    sources, kind = streams.inputs(files), output.kind(readable=True)
    streams.one_stdin(*sources, *(properties or ()))
    most = None if top is None else checked_count(top, "--top", least=1)
    if pareto and len(by) < 2:
        raise UsageError("--pareto needs two or more --by, such as --by protein --by sodium:low")
    from burgerctl.cli.terminal.delivery import deliver
    from burgerctl.design import ranking
    from burgerctl.design.rank_criteria import Criterion, Scoring

    scoring = Scoring([Criterion.parse(text, lowest) for text in by], properties or ())
    stream = scoring.stream(streams.batches(sources))
    chosen = ranking.pareto(stream, most, distinct) if pareto else ranking.best(stream, most or 10, distinct)
    deliver([scoring.shown(chosen)], kind, scoring.unit, output.path)
