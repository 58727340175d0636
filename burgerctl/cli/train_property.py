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
    SettingColumns,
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
    properties: Annotated[
        list[str] | None,
        Option(
            "--property", metavar="NAME", help="What to learn. Default: all that is measured. Repeatable."
        ),
    ] = None,
    settings: SettingColumns = None,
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
    """Learn how recipes perform, and say how well that works on recipes held out."""
    streams.one_stdin(*(sources := streams.inputs(data)))
    if report is not None and report.parent != folder:
        check_folder(report)
    import msgspec

    from burgerctl.cli.terminal import cards
    from burgerctl.formats.lab_data import read_lab_data
    from burgerctl.models.prediction.training import expected_columns, learn_properties

    names, options = properties or (), results.parse()
    recipes = read_lab_data(sources, expected_columns(names, settings or (), options), options.layout)
    with console.Progress("fits", None) as progress:
        workers = threads or available_cpus()
        fits = learn_properties(recipes, folder, names, seed.number, workers, progress.advance, options)
    seed.announce({"output": folder})
    accuracies = {regressor.name: regressor.accuracy for regressor, _ in fits}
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
    table = cards.table(header, rows, "On recipes held out")
    streams.emit([cards.rendered([table], None)], None)
