"""`stats`: summarise recipes, and compare them with a reference."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from burgerctl.cli.flags.common import Files, Json, OutputFile, PlotFlags, Quiet, Threads
from burgerctl.cli.terminal import streams
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.shards import parse_shard
from burgerctl.formats.stored.overwriting import Content
from burgerctl.machine.hardware import available_cpus

if TYPE_CHECKING:
    from burgerctl.analysis.comparison_report import ComparisonReport, Reference
    from burgerctl.analysis.sample_statistics import SampleStatistics

_PIECE_BYTES = 8 << 20
"""Counting is quick, so a piece must be long to repay the merging of its summary."""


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
    """The forms in which the report is written."""

    as_json: Json = False
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Write a self-contained HTML page too."), Content.page
    ] = None
    output: OutputFile = None

    def write(self, report: "ComparisonReport") -> None:
        """Write the page and the plot if they were asked for, and then the report as text or JSON."""
        if self.report is not None:
            from burgerctl.analysis.pages.statistics import page

            streams.emit([page(report).encode()], self.report)
        if self.plot is not None:
            from burgerctl.analysis.plots import statistics

            self.save(lambda: statistics.overview(report))
        path = streams.target(self.output)
        text = json.dumps(report.as_json()).encode() + b"\n" if self.as_json else _terminal_text(report, path)
        streams.emit_text([text], path)


def stats(
    *,
    files: Files = None,
    reference_flags: ReferenceFlags,
    report_flags: ReportFlags,
    partial: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write only a small summary, which `stats` merges with others."),
        Content.summary,
    ] = None,
    shard: Annotated[
        str | None, Option(metavar="I/N|auto", help="Label the --partial summary, so that merging checks it.")
    ] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Summarise recipes, or merge partial summaries, and compare with a reference."""
    streams.check_report(streams.target(report_flags.output))
    sources = streams.inputs(files)
    streams.one_stdin(*sources, reference_flags.reference, reference_flags.holdout)
    if partial is None and shard is not None:
        raise UsageError("--shard labels a summary, and needs --partial FILE")
    report_options = (
        report_flags.as_json,
        report_flags.report,
        report_flags.plot,
        streams.target(report_flags.output),
        reference_flags.holdout,
    )
    if partial is not None and any(report_options):
        raise UsageError("--partial writes only the summary; give the other flags to the `stats` that merges")
    label = None if shard is None else parse_shard(shard, os.environ)
    from burgerctl.analysis.comparison_report import ComparisonReport, load_reference
    from burgerctl.analysis.sample_statistics import merge, pack_statistics
    from burgerctl.data.recipes import Recipes
    from burgerctl.formats.model_input import read_for

    model = reference_flags.model
    reference_recipes, holdout = (
        None if file is None else Recipes.join(read_for(model, [file]))
        for file in (reference_flags.reference, reference_flags.holdout)
    )
    reference = load_reference(reference_recipes, str(reference_flags.reference), model or "burger")
    # A shard is empty when there are fewer recipes than shards.
    may_be_empty = label is not None or len(sources) > 1
    workers = threads or available_cpus()
    statistics = merge(_statistics_by_source(sources, reference, model, may_be_empty, workers))
    if partial is not None:
        statistics.shard = label
        streams.emit([pack_statistics(statistics)], partial)
        return
    is_comparable = reference_recipes is not None or model is not None or reference.covers(statistics.summary)
    report_flags.write(ComparisonReport(statistics, reference if is_comparable else None, holdout, workers))


def _statistics_by_source(
    sources: list[str], reference: "Reference", model: str | None, may_be_empty: bool, threads: int
) -> Iterator[tuple[str, "SampleStatistics"]]:
    """Yield each source with its statistics, read from a partial summary or computed from recipes."""
    from burgerctl.analysis.sample_statistics import (
        ReferenceLists,
        is_statistics_file,
        read_statistics,
        statistics_by_file,
    )
    from burgerctl.formats.labels import ConsistencyCheck
    from burgerctl.formats.model_input import input_for

    lists = None if reference.recipes is None else ReferenceLists(reference.recipes)
    is_chosen, consistency = lists is not None or model is not None, ConsistencyCheck(converted=True)
    summaries = set(filter(is_statistics_file, sources))
    files = (
        streams.with_progress(input_for(model, [source], consistency, may_be_empty, _PIECE_BYTES), [source])
        for source in sources
        if source not in summaries
    )
    computed = statistics_by_file(files, lists, lambda: reference.converter(is_chosen), threads)
    for source in sources:
        statistics = read_statistics(Path(source)) if source in summaries else next(computed)
        if lists is not None and statistics.reference != lists.digest:
            raise BurgerctlError(f"{source} was not made with this --reference; give both `stats` the same")
        yield source, statistics


def _terminal_text(report: "ComparisonReport", path: Path | None) -> bytes:
    from burgerctl.analysis import report_text
    from burgerctl.cli.terminal import cards

    lines = [
        cards.plain(report_text.headline(report), "bold"),
        *map(cards.plain, report_text.verdict(report)),
    ]
    text_tables = [*report_text.summary_tables(report), report_text.metrics_table(report)]
    tables = [cards.table(table.header, table.rows, table.title) for table in text_tables]
    return cards.rendered([*lines, *(part for table in tables for part in ("", table))], path)
