"""`train`, and its two stages `train-mask` and `train-score`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar

from typer import Argument, Option

from burgerctl.cli.flags.common import MachineFlags, ModelFolder, Quiet, SeedFlags
from burgerctl.cli.flags.results import Descriptors, Log, Ranges, Results
from burgerctl.cli.flags.table import TableFlags
from burgerctl.cli.terminal import console, signals, streams
from burgerctl.data.numbers import checked_count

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
        from burgerctl.models.base_model import BaseModel
        from burgerctl.models.training import saved_seed
        from burgerctl.models.training_job import TrainingOptions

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
    from burgerctl.models.prediction.measurements import ResultOptions
    from burgerctl.models.whole_model import plan_model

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
