from enum import StrEnum
from typing import Annotated

from typer import Option

from burgerctl.cli import options, streams
from burgerctl.counts import checked_count
from burgerctl.errors import UsageError


class Distinct(StrEnum):
    auto = "auto"
    lists = "lists"
    amounts = "amounts"
    none = "none"


def rank(
    by: Annotated[
        list[str],
        Option(
            metavar="NAME[:low]", help="A property or an ingredient; further ones break ties. Repeatable."
        ),
    ],
    files: options.Files = None,
    top: Annotated[
        str | None, Option(metavar="K", help="How many. Default: 10, or the whole --pareto front.")
    ] = None,
    lowest: Annotated[bool, Option("--lowest", help="Lower is better, but for a --by NAME:high.")] = False,
    pareto: Annotated[bool, Option("--pareto", help="Keep those that no other beats on every --by.")] = False,
    distinct: Annotated[
        Distinct, Option(case_sensitive=False, help="What the chosen recipes must differ in.")
    ] = Distinct.auto,
    properties: options.Properties = None,
    output: options.Output = None,
    form: options.Format = None,
    quiet: options.Quiet = False,
) -> None:
    """Keep the best recipes, without near-duplicates."""
    sources, path = streams.inputs(files), streams.target(output)
    streams.one_stdin(*sources, *(properties or ()))
    kind = streams.choose_format(form, path, readable=True)
    most = None if top is None else checked_count(top, "--top", least=1)
    if pareto and len(by) < 2:
        raise UsageError("--pareto needs two or more --by, such as --by protein --by sodium:low")
    from burgerctl.analysis import ranking
    from burgerctl.analysis.criteria import Criterion, Scoring
    from burgerctl.cli.delivery import deliver

    scoring = Scoring([Criterion.parse(text, lowest) for text in by], properties or ())
    stream = scoring.stream(streams.batches(sources))
    chosen = ranking.pareto(stream, most, distinct) if pareto else ranking.best(stream, most or 10, distinct)
    deliver([scoring.shown(chosen)], kind, scoring.unit, path)
