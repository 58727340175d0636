from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from burgerctl.cli import console, options, signals, streams
from burgerctl.counts import checked_count

if TYPE_CHECKING:
    from burgerctl.learning import Lesson


def command(stage: Literal["mask", "score"]) -> Callable[..., None]:
    def train(
        folder: Annotated[Path, Option("-o", "--output", metavar="DIR", help="The model's folder.")],
        data: Annotated[
            str | None, Argument(help="Recipes or a wide table. Default: standard input.")
        ] = None,
        validation: Annotated[
            str | None, Option(metavar="FILE", help="Recipes that choose the settings. Default: 20% of DATA.")
        ] = None,
        config: Annotated[str, Option(metavar="FILE|NAME", help="YAML, or fast or paper.")] = "fast",
        condition: Annotated[
            list[str] | None, Option(metavar="NAME", help="A measured property to aim at later. Repeatable.")
        ] = None,
        unit: Annotated[
            str | None, Option(metavar="NAME", help="Of the amounts. Default: the records' own; g for foods.")
        ] = None,
        steps: Annotated[
            str | None, Option(metavar="N", help="Optimiser steps for each weight decay.")
        ] = None,
        resume: Annotated[
            bool, Option("--resume", help="Go on from the saved state, if there is one.")
        ] = False,
        seed: options.Seed = None,
        device: options.Device = "auto",
        threads: options.Threads = None,
        quiet: options.Quiet = False,
    ) -> None:
        (source,) = streams.inputs(None if data is None else [data])
        streams.one_stdin(source, validation)
        length = None if steps is None else checked_count(steps, "--steps", least=1, most=10**9)
        from burgerctl import learning
        from burgerctl.formats.config import read_config
        from burgerctl.formats.reading import read_batches

        saved = learning.saved_seed(folder, stage) if resume and seed is None else None
        chosen = options.seed(seed) if saved is None else saved
        held_out = None if validation is None else read_batches(validation)
        lesson = learning.plan(
            stage, read_batches(source), held_out, read_config(config), condition or (), unit, chosen, length
        )
        if quiet and seed is None:
            console.say(f"seed {chosen}")
        _learn(lesson, folder, device, threads, resume)

    return train


def _learn(lesson: "Lesson", folder: Path, device: str, threads: int | None, resume: bool) -> None:
    from burgerctl import learning
    from burgerctl.engine.training import Training

    with ExitStack() as stack:
        progress = stack.enter_context(console.Progress("steps", None))
        pending = stack.enter_context(signals.deferred())

        def watch(training: Training) -> bool:
            done, progress.total = training.progress
            at = training.position
            progress.update(done, f"loss {at.training_loss:.3f}, validation {at.validation_loss or 0:.3f}")
            return bool(pending)

        try:
            learning.learn(lesson, folder, device, threads, resume, watch)
        except learning.Stopped as stopped:
            console.say(str(stopped))
