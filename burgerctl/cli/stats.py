import json
import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from burgerctl.cli.flags.common import Files, Json, OutputFile, Quiet, Threads
from burgerctl.cli.flags.plots import PlotFlags
from burgerctl.cli.terminal import streams
from burgerctl.data.errors import BurgerctlError, EmptyInput, UsageError
from burgerctl.data.shards import parse_shard
from burgerctl.models.cpus import available_cpus

if TYPE_CHECKING:
    from burgerctl.analysis.comparison_report import ComparisonReport
    from burgerctl.analysis.sample_statistics import SampleStatistics
    from burgerctl.data.recipes import Recipes

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReferenceFlags:
    """What the recipes are compared with."""

    reference: Annotated[
        str | None, Option(metavar="FILE", help="Compare with these recipes, and count copies of them.")
    ] = None
    model: Annotated[
        str | None,
        Option(metavar="DIR|NAME", help="Compare with this model's training data. Default: burger."),
    ] = None
    holdout: Annotated[
        str | None, Option(metavar="FILE", help="Real recipes that the model never saw, for detection.")
    ] = None


@dataclass(frozen=True)
class ReportFlags(PlotFlags):
    """The forms that the findings are given in."""

    as_json: Json = False
    report: Annotated[Path | None, Option(metavar="FILE", help="Write a self-contained HTML page too.")] = (
        None
    )
    output: OutputFile = None

    def write(self, findings: "ComparisonReport") -> None:
        if self.report is not None:
            from burgerctl.analysis.pages.statistics import page

            streams.emit([page(findings).encode()], self.report)
        if self.plot is not None:
            from burgerctl.analysis.plots import statistics

            self.save(lambda: statistics.overview(findings))
        path = streams.target(self.output)
        text = json.dumps(findings.as_json()).encode() + b"\n" if self.as_json else _text(findings, path)
        streams.emit([text], path)


def stats(
    *,
    files: Files = None,
    against: ReferenceFlags,
    shown: ReportFlags,
    partial: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write only a small summary, which `stats` merges with others."),
    ] = None,
    shard: Annotated[
        str | None, Option(metavar="I/N|auto", help="Label the --partial summary, so that merging checks it.")
    ] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Summarise recipes, or merge partial summaries, and compare with a reference."""
    sources = streams.inputs(files)
    streams.one_stdin(*sources, against.reference, against.holdout)
    if partial is None and shard is not None:
        raise UsageError("--shard labels a summary, and needs --partial FILE")
    others = shown.as_json, shown.report, shown.plot, streams.target(shown.output), against.holdout
    if partial is not None and any(others):
        raise UsageError("--partial writes only the summary; give the other flags to the `stats` that merges")
    label = None if shard is None else parse_shard(shard, os.environ)
    from burgerctl.analysis.comparison_report import ComparisonReport, load_reference
    from burgerctl.analysis.sample_statistics import merge
    from burgerctl.analysis.statistics_file import pack_survey
    from burgerctl.formats.reading import read_all

    known, real = (None if file is None else read_all(file) for file in (against.reference, against.holdout))
    reference = load_reference(known, str(against.reference), against.model or "burger")
    survey = merge(_surveys(sources, known, may_be_empty=label is not None or len(sources) > 1))
    if partial is not None:
        survey.shard = label
        streams.emit([pack_survey(survey)], partial)
        return
    related = known is not None or against.model is not None or reference.is_about(survey.summary)
    shown.write(ComparisonReport(survey, reference if related else None, real, threads or available_cpus()))


def _surveys(
    sources: list[str], known: "Recipes | None", may_be_empty: bool
) -> Iterator[tuple[str, "SampleStatistics"]]:
    from burgerctl.analysis.sample_statistics import SampleStatistics, lists_hash
    from burgerctl.analysis.statistics_file import is_survey, read_survey
    from burgerctl.formats.consistency import ConsistencyCheck

    consistency = ConsistencyCheck()
    for source in sources:
        if is_survey(source):
            survey = read_survey(Path(source))
            if known is not None and survey.reference != lists_hash(known):
                raise BurgerctlError(
                    f"{source} was not made with this --reference; give both `stats` the same"
                )
        else:
            try:
                survey = SampleStatistics.of(
                    streams.batches([source], bare=True, consistency=consistency), known
                )
            except EmptyInput as empty:  # as a shard is when there are fewer recipes than shards
                if not may_be_empty:
                    raise
                log.warning("%s", empty)
                survey = SampleStatistics.of([], known)
        yield source, survey


def _text(findings: "ComparisonReport", path: Path | None) -> bytes:
    from burgerctl.analysis import report_text
    from burgerctl.cli.terminal import cards

    lines = [
        cards.plain(report_text.headline(findings), "bold"),
        *map(cards.plain, report_text.verdict(findings)),
    ]
    tables = [
        cards.table(t.header, t.rows, t.title)
        for t in (*report_text.listings(findings), report_text.metrics(findings))
    ]
    return cards.rendered([*lines, *(part for table in tables for part in ("", table))], path)
