"""`train`, and its parts `train-mask`, `train-score` and `train-property`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar

from typer import Argument, Option

from burgerctl.cli.flags.common import (
    OUTPUT,
    Data,
    Json,
    MachineFlags,
    ModelFolder,
    Quiet,
    SeedFlags,
    Threads,
)
from burgerctl.cli.flags.table import Descriptors, Log, Ranges, ResultFlags, Results, TableFlags
from burgerctl.cli.terminal import console, signals, streams
from burgerctl.data.numbers import checked_count
from burgerctl.formats.stored.output import check_folder
from burgerctl.formats.stored.overwriting import Content
from burgerctl.machine.hardware import available_cpus

if TYPE_CHECKING:
    from burgerctl.engine.training import Trainer
    from burgerctl.formats.stored.checkpoint import StageName
    from burgerctl.models.training_job import TrainingOptions


@dataclass(frozen=True)
class TrainingFlags:
    """The flags that say how a stage is trained."""

    heading: ClassVar[str] = "Training"
    config: Annotated[str, Option(metavar="FILE|NAME", help="YAML; or fast, paper, paper-regularised.")] = (
        "fast"
    )
    base: Annotated[
        str | None, Option("--from", metavar="DIR|NAME", help="Tune this model, on ten recipes or more.")
    ] = None
    condition: Annotated[
        list[str] | None, Option(metavar="NAME", help="A measured property to aim at later. Repeatable.")
    ] = None
    steps: Annotated[str | None, Option(metavar="N", help="Optimiser steps for each weight decay.")] = None

    validation: Annotated[
        str | None, Option(metavar="FILE", help="Recipes that choose the settings. Default: 20% of DATA.")
    ] = None
    resume: Annotated[bool, Option("--resume", help="Go on from the saved state, if there is one.")] = False

    def parse(
        self, seed: SeedFlags, unit: str | None, folder: Path, *stages: "StageName"
    ) -> "TrainingOptions":
        """Read the config, and return the options of the run. One that resumes takes its saved seed."""
        steps = None if self.steps is None else checked_count(self.steps, "--steps", least=1, most=10**9)
        from burgerctl.formats.stored.config import read_configs
        from burgerctl.models.training import saved_seed
        from burgerctl.models.training_job import BaseModel, TrainingOptions

        config, earlier_config = read_configs(self.config, tuning=self.base is not None)
        saved = saved_seed(folder, *stages) if self.resume and seed.drawn else None
        seed_number = seed.number if saved is None else saved
        base = None if self.base is None else BaseModel(self.base, folder)
        return TrainingOptions(config, seed_number, self.condition or (), unit, steps, earlier_config, base)


def train(
    *,
    data: Annotated[
        list[str] | None,
        Argument(metavar="[DATA]...", help="Tables or records. Default: standard input.", show_default=False),
    ] = None,
    table: TableFlags,
    flags: TrainingFlags,
    results_files: Results = None,
    ranges: Ranges = None,
    log: Log = None,
    descriptors: Descriptors = None,
    folder: ModelFolder,
    seed: SeedFlags,
    machine: MachineFlags,
    quiet: Quiet = False,
) -> None:
    """Learn a whole model from a table or from records.

    It trains both stages. Each --property also gets a predictor, and becomes a --condition. The flags for
    reading a table are those of `convert`. A model that is in the folder is replaced as a whole, once the new
    one is complete.
    """
    sources = streams.inputs(data)
    streams.one_stdin(*sources, flags.validation)
    layout = table.parse()
    layout = replace(layout, ranges=(*layout.ranges, *(ranges or ())))
    options = flags.parse(seed, layout.unit, folder, "mask", "score")
    from burgerctl.models.whole_model import plan_model
    from burgerctl.prediction.measurements import ResultOptions

    results = ResultOptions(layout, log or (), descriptors or (), results_files or ())
    job = plan_model(sources, [flags.validation] if flags.validation else [], options, results)
    if quiet and seed.drawn:
        console.say(f"seed {options.seed}")
    job.learn(folder, machine.device, machine.workers, flags.resume, _watching(), _fitting())


def command(stage: "StageName") -> Callable[..., None]:
    """Return the function of the `train-mask` or `train-score` command."""

    def train_stage(
        *,
        data: Annotated[
            str | None, Argument(help="Recipes or a wide table. Default: standard input.")
        ] = None,
        flags: TrainingFlags,
        unit: Annotated[
            str | None, Option(metavar="NAME", help="Of the amounts. Default: the records' own; g for foods.")
        ] = None,
        folder: ModelFolder,
        seed: SeedFlags,
        machine: MachineFlags,
        quiet: Quiet = False,
    ) -> None:
        (source,) = streams.inputs(None if data is None else [data])
        streams.one_stdin(source, flags.validation)
        options = flags.parse(seed, unit, folder, stage)
        from burgerctl.formats.reading import read_batches
        from burgerctl.formats.tables.layout import Layout
        from burgerctl.models.training import learn
        from burgerctl.models.training_job import plan

        held_out = None if flags.validation is None else read_batches(flags.validation)
        job = plan(stage, read_batches(source, Layout(is_for_training=True)), held_out, options)
        if quiet and seed.drawn:
            console.say(f"seed {options.seed}")
        with _watching() as watch:
            learn(job, folder, machine.device, machine.threads, flags.resume, watch)

    return train_stage


@contextmanager
def _fitting() -> Iterator[Callable[[int, int], None]]:
    with console.Progress("fits", None) as progress:
        yield progress.advance


@contextmanager
def _watching() -> Iterator[Callable[["Trainer | None"], bool]]:
    """Show training's progress. A signal is deferred, so that training can save its state and stop."""
    from burgerctl.models.training import TrainingStopped

    with console.Progress("steps", None) as progress, signals.deferred() as pending:

        def watch(trainer: "Trainer | None") -> bool:
            if trainer is not None:
                done, progress.total = trainer.progress
                position = trainer.position
                losses = f"loss {position.training_loss:.3f}, validation {position.validation_loss or 0:.3f}"
                progress.update(done, losses)
            return bool(pending)

        try:
            yield watch
        except TrainingStopped as stopped:
            console.say(str(stopped))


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
    from burgerctl.prediction.training import learn_properties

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
