"""`stats`: summarise recipes, and compare them with a reference."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from burgerctl.api.arguments import save_plot
from burgerctl.cli.flags.common import Files, Json, OutputFile, PlotFlags, Quiet, Threads
from burgerctl.cli.terminal import streams
from burgerctl.data.errors import UsageError
from burgerctl.data.numbers import parse_shard
from burgerctl.formats.stored.overwriting import Content

if TYPE_CHECKING:
    from burgerctl.analysis.comparison_report import ComparisonReport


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

            save_plot(self.plot, lambda: statistics.overview(report))
        path = streams.target(self.output)
        text = json.dumps(report.as_json()).encode() + b"\n" if self.as_json else _terminal_text(report, path)
        streams.emit_text([text], path)


def stats(
    *,
    files: Files,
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
    from burgerctl.analysis.sample_statistics import pack_statistics
    from burgerctl.api.judging import Comparison

    reference, model = reference_flags.reference, reference_flags.model
    is_chosen = reference is not None or model is not None
    job = Comparison(reference, model, reference_flags.holdout, threads, is_chosen)
    # A shard is empty when there are fewer recipes than shards.
    may_be_empty = label is not None or len(files) > 1
    statistics = job.statistics(files, may_be_empty, lambda items: streams.with_progress(items, files))
    if partial is None:
        report_flags.write(job.report(statistics))
    else:
        statistics.shard = label
        streams.emit([pack_statistics(statistics)], partial)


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
