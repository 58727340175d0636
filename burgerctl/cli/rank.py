from collections.abc import Iterator, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from burgerctl.cli.flags.common import Files, MatchingFiles, OutputFlags, Properties
from burgerctl.cli.flags.plots import PlotFlags
from burgerctl.cli.terminal import streams
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.numbers import checked_count

if TYPE_CHECKING:
    from burgerctl.design.rank_criteria import Scorer
    from burgerctl.design.ranking import Scored


class Distinct(StrEnum):
    auto = "auto"
    lists = "lists"
    amounts = "amounts"
    none = "none"


def _drawn(
    stream: Iterator["Scored"], scoring: "Scorer", files: Sequence[str], picture: PlotFlags
) -> Iterator["Scored"]:
    """The stream as it is. The picture is written when it ends."""
    from burgerctl.analysis.formatting import title_of
    from burgerctl.analysis.plots.trade_off import LabelledPoints, ScatterSample, trade_off

    cloud, marked = ScatterSample(), [(name, list(streams.batches([name]))) for name in files]
    for scored in stream:
        cloud.add(scored[1])
        yield scored
    marks = []
    for name, batches in marked:
        try:
            found = [pair for some, scores in scoring.afresh().stream(batches) for pair in zip(some, scores)]
        except BurgerctlError as error:
            raise BurgerctlError(f"--mark {name}: {error}") from None
        marks.append(
            LabelledPoints(Path(name).name, [(title_of(r, at), point) for at, (r, point) in enumerate(found)])
        )
    picture.save(lambda: trade_off(cloud, [(c.name, c.lowest) for c in scoring.criteria], marks))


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
    matching: MatchingFiles = None,
    picture: PlotFlags,
    mark: Annotated[
        list[str] | None, Option(metavar="FILE", help="Label these recipes on the --plot. Repeatable.")
    ] = None,
    output: OutputFlags,
) -> None:
    """Keep the best recipes, without near-duplicates."""
    sources, kind = streams.inputs(files), output.kind(readable=True)
    streams.one_stdin(*sources, *(properties or ()), *(matching or ()), *(mark or ()))
    most = None if top is None else checked_count(top, "--top", least=1)
    if pareto and len(by) < 2:
        raise UsageError("--pareto needs two or more --by, such as --by protein --by sodium:low")
    if picture.plot and not (pareto and len(by) == 2):
        raise UsageError("--plot draws a front, so it needs --pareto and exactly two --by")
    if mark and not picture.plot:
        raise UsageError("--mark labels recipes on a picture; add --plot FILE")
    from burgerctl.cli.terminal.results import deliver
    from burgerctl.design import ranking
    from burgerctl.design.rank_criteria import Criterion, Scorer
    from burgerctl.food.matching import Matching

    scoring = Scorer(
        [Criterion.parse(text, lowest) for text in by], properties or (), Matching(matching or ())
    )
    stream = scoring.stream(streams.batches(sources))
    if picture.plot:
        stream = _drawn(stream, scoring, mark or (), picture)
    chosen = ranking.pareto(stream, most, distinct) if pareto else ranking.best(stream, most or 10, distinct)
    deliver([scoring.shown(chosen)], kind, scoring.unit, output.path, matching=scoring.matching)
