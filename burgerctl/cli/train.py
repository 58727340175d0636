"""`train`, and its parts `train-mask`, `train-score` and `train-property`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar

from typer import Argument, Option

from burgerctl.api.arguments import threads_of
from burgerctl.cli.flags.common import (
    Data,
    Json,
    MachineFlags,
    ModelFolder,
    Quiet,
    SeedFlags,
    Threads,
    files_argument,
    page_flag,
)
from burgerctl.cli.flags.table import Descriptors, Log, Ranges, ResultFlags, Results, TableFlags
from burgerctl.cli.flags.wiring import OR_STDIN
from burgerctl.cli.terminal import console, signals, streams
from burgerctl.data.numbers import checked_count
from burgerctl.formats.stored.output import check_folder
from burgerctl.formats.stored.overwriting import Content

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
        from burgerctl.api.learning import training_options

        resumed = stages if self.resume and seed.drawn else ()
        return training_options(
            self.config, self.base, self.condition or (), unit, steps, seed.number, folder, resumed
        )


def train(
    *,
    data: Annotated[list[str], files_argument("[DATA]...", "Tables or records."), OR_STDIN],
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
    layout = table.parse()
    layout = replace(layout, ranges=(*layout.ranges, *(ranges or ())))
    options = flags.parse(seed, layout.unit, folder, "mask", "score")
    from burgerctl.api.learning import model_job
    from burgerctl.prediction.measurements import ResultOptions

    results = ResultOptions(layout, log or (), descriptors or (), results_files or ())
    job = model_job(data, [flags.validation] if flags.validation else [], options, results)
    watching = _watching(options.seed if quiet and seed.drawn else None)
    job.learn(folder, machine.device, threads_of(machine.threads), flags.resume, watching, _fitting())


def command(stage: "StageName") -> Callable[..., None]:
    """Return the function of the `train-mask` or `train-score` command."""

    def train_one(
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
        from burgerctl.api.learning import train_stage

        watching = _watching(options.seed if quiet and seed.drawn else None)
        device, threads = machine.device, machine.threads
        train_stage(stage, source, flags.validation, options, folder, device, threads, flags.resume, watching)

    return train_one


@contextmanager
def _fitting() -> Iterator[Callable[[int, int], None]]:
    with console.Progress("fits", None) as progress:
        yield progress.advance


@contextmanager
def _watching(seed: int | None) -> Iterator[Callable[["Trainer | None"], bool]]:
    """Show training's progress. A signal is deferred, so that training can save its state and stop.

    A `seed` is printed first, even under --quiet.
    """
    from burgerctl.models.training import TrainingStopped

    if seed is not None:
        console.say(f"seed {seed}")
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
    data: Data,
    results: ResultFlags,
    report: Annotated[Path | None, page_flag("how well it predicts, and what matters"), Content.page] = None,
    as_json: Json = False,
    seed: SeedFlags,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Learn how recipes perform, and say how well that works on recipes held out.

    It learns each --property, or else all that is measured.
    """
    if report is not None and report.parent != folder:
        check_folder(report)
    import msgspec

    from burgerctl.api.learning import train_predictor
    from burgerctl.cli.terminal import cards

    with console.Progress("fits", None) as progress:
        fits = train_predictor(data, results.parse(), folder, seed.number, threads, progress.advance)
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
    for key in ("scaled_r2", "error_factor", "brier", "unseen_r2", "unseen_coverage"):
        figures = [getattr(accuracy, key) for accuracy in accuracies.values()]
        if set(figures) != {None}:
            header.append(key)
            rows = [[*row, figure and round(figure, 3)] for row, figure in zip(rows, figures)]
    streams.emit([cards.rendered([cards.table(header, rows, "On recipes held out")], None)], None)
