"""`rank`: keep the best recipes, or the Pareto front."""

from collections.abc import Iterator, Sequence
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from burgerctl.cli.flags.common import Files, MatchingFiles, OutputFlags, PlotFlags, Properties
from burgerctl.cli.terminal import streams
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.numbers import checked_count

if TYPE_CHECKING:
    from burgerctl.analysis.rank_criteria import Scorer
    from burgerctl.analysis.ranking import ScoredBatch, ScoredRecipes


class Distinct(StrEnum):
    """The values of --distinct: what two recipes must differ in, for both to be kept."""

    auto = "auto"
    lists = "lists"
    amounts = "amounts"
    none = "none"


def _plotted_front(
    stream: Iterator["ScoredBatch"], scorer: "Scorer", mark_files: Sequence[str], plot_flags: PlotFlags
) -> "ScoredRecipes":
    """Return the stream's Pareto front, after plotting it among a sample of the recipes and the marks."""
    import numpy as np

    from burgerctl.analysis.formatting import title_of
    from burgerctl.analysis.plots.trade_off import LabelledPoints, ScatterSample, trade_off
    from burgerctl.analysis.ranking import pareto_front

    # These are read first, so that a bad file is refused before the long stream is consumed.
    marked_batches = [(file, list(streams.batches([file]))) for file in mark_files]
    sample = ScatterSample()

    def sampled() -> Iterator["ScoredBatch"]:
        for recipes, scores in stream:
            sample.add(scores[np.isfinite(scores).all(1)])
            yield recipes, scores

    front = pareto_front(sampled())
    marks = []
    for file, batches in marked_batches:
        try:
            scored = list(scorer.fresh_copy().stream(batches))
        except BurgerctlError as error:
            raise BurgerctlError(f"--mark {file}: {error}") from None
        pairs = (pair for recipes, scores in scored for pair in zip(recipes, scores))
        points = [(title_of(record, number), point) for number, (record, point) in enumerate(pairs)]
        marks.append(LabelledPoints(Path(file).name, points))
    criteria = [(criterion.name, criterion.lowest) for criterion in scorer.criteria]
    plot_flags.save(lambda: trade_off(sample, front.scores, criteria, marks))
    return front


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
    plot_flags: PlotFlags,
    mark: Annotated[
        list[str] | None, Option(metavar="FILE", help="Label these recipes on the --plot. Repeatable.")
    ] = None,
    output: OutputFlags,
) -> None:
    """Keep the best recipes, without near-duplicates."""
    sources = streams.inputs(files)
    output_format = output.kind(readable=True)
    streams.one_stdin(*sources, *(properties or ()), *(matching or ()), *(mark or ()))
    limit = None if top is None else checked_count(top, "--top", least=1)
    streams.check_rows(limit or 0, output_format)
    if pareto and len(by) < 2:
        raise UsageError("--pareto needs two or more --by, such as --by protein --by sodium:low")
    if plot_flags.plot and not (pareto and len(by) == 2):
        raise UsageError("--plot draws a front, so it needs --pareto and exactly two --by")
    if mark and not plot_flags.plot:
        raise UsageError("--mark labels recipes on a picture; add --plot FILE")
    from burgerctl.analysis import ranking
    from burgerctl.analysis.rank_criteria import Criterion, Scorer
    from burgerctl.cli.terminal.results import deliver
    from burgerctl.food.matching import Matching
    from burgerctl.formats.labels import ConsistencyCheck

    criteria = [Criterion.parse(text, lowest) for text in by]
    scorer = Scorer(criteria, properties or (), Matching(matching or ()))
    batches = streams.unless_empty(
        streams.batches(sources, consistency=ConsistencyCheck(converted=True), may_be_empty=True)
    )
    if batches is None:
        deliver([], output_format, "", output.path)
        return
    stream = scorer.stream(batches)
    plotted_front = partial(_plotted_front, scorer=scorer, mark_files=mark or (), plot_flags=plot_flags)
    front = plotted_front if plot_flags.plot else ranking.pareto_front
    chosen = ranking.choose(stream, limit, distinct, front if pareto else None)
    deliver([scorer.with_totals(chosen)], output_format, scorer.unit, output.path, matching=scorer.matching)
