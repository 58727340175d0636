from pathlib import Path
from typing import Annotated

from typer import Option

from burgerctl.cli.flags.common import (
    OUTPUT,
    Data,
    Json,
    ModelFolder,
    Quiet,
    SeedFlags,
    Threads,
)
from burgerctl.cli.flags.results import ResultFlags
from burgerctl.cli.terminal import console, streams
from burgerctl.formats.stored.output import check_folder
from burgerctl.formats.stored.overwriting import Content
from burgerctl.models.cpus import available_cpus


def train_property(
    *,
    folder: ModelFolder,
    data: Data = None,
    results: ResultFlags,
    report: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Write a page: how well it predicts, and what matters.",
            rich_help_panel=OUTPUT,
        ),
        Content.page,
    ] = None,
    as_json: Json = False,
    seed: SeedFlags,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Learn how recipes perform, and say how well that works on recipes held out.

    It learns each --property, or else all that is measured.
    """
    streams.one_stdin(*(sources := streams.inputs(data)), *results.files)
    if report is not None and report.parent != folder:
        check_folder(report)
    import msgspec

    from burgerctl.cli.terminal import cards
    from burgerctl.models.prediction.training import learn_properties

    options = results.parse()
    table = options.read(sources)
    with console.Progress("fits", None) as progress:
        fits = learn_properties(
            table, folder, options, seed.number, threads or available_cpus(), progress.advance
        )
    seed.announce({"output": folder})
    accuracies = {surrogate.name: surrogate.accuracy for surrogate in fits}
    if report is not None:
        from burgerctl.analysis.pages.prediction import page

        streams.emit([page(fits).encode()], report)
    if as_json:
        streams.emit([msgspec.json.encode(accuracies) + b"\n"], None)
        return
    rows = [[name, round(a.r2, 3), a.mae, round(a.coverage, 3), a.n] for name, a in accuracies.items()]
    header = ["property", "r2", "mae", "coverage", "n"]
    for key in ("scaled_r2", "brier", "unseen_r2", "unseen_coverage"):
        figures = [getattr(accuracy, key) for accuracy in accuracies.values()]
        if set(figures) != {None}:
            header.append(key)
            rows = [[*row, figure and round(figure, 3)] for row, figure in zip(rows, figures)]
    streams.emit([cards.rendered([cards.table(header, rows, "On recipes held out")], None)], None)
