"""`train-mask` and `train-score`, which take the same flags."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from burgerctl.cli.flags.common import MachineFlags, Quiet, SeedFlags
from burgerctl.cli.terminal import console, signals, streams
from burgerctl.data.numbers import checked_count

if TYPE_CHECKING:
    from burgerctl.models.training_job import TrainingJob, TrainingOptions


@dataclass(frozen=True)
class TrainingFlags:
    """The flags that say how a stage is trained."""

    config: Annotated[str, Option(metavar="FILE|NAME", help="YAML; or fast, paper, paper-regularised.")] = (
        "fast"
    )
    condition: Annotated[
        list[str] | None, Option(metavar="NAME", help="A measured property to aim at later. Repeatable.")
    ] = None
    unit: Annotated[
        str | None, Option(metavar="NAME", help="Of the amounts. Default: the records' own; g for foods.")
    ] = None
    steps: Annotated[str | None, Option(metavar="N", help="Optimiser steps for each weight decay.")] = None

    def parse(self, seed: int) -> "TrainingOptions":
        """Read the config, and return the options of a run with this seed."""
        steps = None if self.steps is None else checked_count(self.steps, "--steps", least=1, most=10**9)
        from burgerctl.formats.stored.config import read_configs
        from burgerctl.models.training_job import TrainingOptions

        config, earlier_config = read_configs(self.config)
        return TrainingOptions(config, seed, self.condition or (), self.unit, steps, earlier_config)


def command(stage: Literal["mask", "score"]) -> Callable[..., None]:
    """Return the function of the `train-mask` or `train-score` command."""

    def train(
        *,
        folder: Annotated[Path, Option("-o", "--output", metavar="DIR", help="The model's folder.")],
        data: Annotated[
            str | None, Argument(help="Recipes or a wide table. Default: standard input.")
        ] = None,
        validation: Annotated[
            str | None, Option(metavar="FILE", help="Recipes that choose the settings. Default: 20% of DATA.")
        ] = None,
        flags: TrainingFlags,
        resume: Annotated[
            bool, Option("--resume", help="Go on from the saved state, if there is one.")
        ] = False,
        seed: SeedFlags,
        machine: MachineFlags,
        quiet: Quiet = False,
    ) -> None:
        (source,) = streams.inputs(None if data is None else [data])
        streams.one_stdin(source, validation)
        from burgerctl.formats.reading import read_batches
        from burgerctl.models.training import saved_seed
        from burgerctl.models.training_job import plan

        saved = saved_seed(folder, stage) if resume and seed.drawn else None
        seed_number = seed.number if saved is None else saved
        held_out = None if validation is None else read_batches(validation)
        job = plan(stage, read_batches(source), held_out, flags.parse(seed_number))
        if quiet and seed.drawn:
            console.say(f"seed {seed_number}")
        _learn(job, folder, machine, resume)

    return train


def _learn(job: "TrainingJob", folder: Path, machine: MachineFlags, resume: bool) -> None:
    """Train with progress shown. A signal is deferred, so that training can save its state and stop."""
    from burgerctl.engine.training import Trainer
    from burgerctl.models.training import TrainingStopped, learn

    with ExitStack() as stack:
        progress = stack.enter_context(console.Progress("steps", None))
        pending = stack.enter_context(signals.deferred())

        def watch(trainer: Trainer) -> bool:
            done, progress.total = trainer.progress
            position = trainer.position
            progress.update(
                done, f"loss {position.training_loss:.3f}, validation {position.validation_loss or 0:.3f}"
            )
            return bool(pending)

        try:
            learn(job, folder, machine.device, machine.threads, resume, watch)
        except TrainingStopped as stopped:
            console.say(str(stopped))
