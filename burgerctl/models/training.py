"""From a lesson to a checkpoint, in a way that survives being killed."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from burgerctl.data.errors import BurgerctlError, listing
from burgerctl.data.recipes import Arrays
from burgerctl.data.summary import COMMON_ENOUGH, Summary
from burgerctl.engine.devices import using_threads
from burgerctl.engine.stage import TrainingSet
from burgerctl.engine.training import Trainer, hold_out, seeded
from burgerctl.formats.stored import container, output
from burgerctl.formats.stored.checkpoint import (
    Checkpoint,
    CheckpointHeader,
    StageName,
    TrainingOutcome,
    model_hash,
    read_checkpoint,
    stage_path,
)
from burgerctl.models.cpus import available_cpus
from burgerctl.models.gpus import choose_device
from burgerctl.models.training_job import TrainingJob
from burgerctl.models.weights import build_learner, build_settings, build_stage
from burgerctl.version import __version__

log = logging.getLogger(__name__)

_FEWEST_TO_SPLIT = 10
_SECONDS_BETWEEN_SAVES = 15.0


class TrainingStopped(BurgerctlError):
    """Training was asked to stop, and saved its state."""


def _split(lesson: TrainingJob) -> tuple[TrainingSet, TrainingSet, TrainingSet | None]:
    data = lesson.data
    if lesson.validation is not None:
        return data, lesson.validation, None
    if len(np.unique(data.recipes.hashes())) < _FEWEST_TO_SPLIT:
        log.warning("too few different recipes to hold any out; validation uses the training data")
        return data, data, None
    return (*hold_out(data, lesson.header.seed), data)


def _arithmetic_seconds(header: CheckpointHeader) -> float:
    """Roughly what a CPU spends on the products, which are all that a GPU would save."""
    config = header.config
    weights = (3 * len(header.ingredients) + config.layers * config.width) * config.width
    return 6 * weights * config.batch * config.steps * len(config.weight_decay) / 5e10


def learn(
    lesson: TrainingJob,
    folder: Path,
    device: str = "auto",
    threads: int | None = None,
    resume: bool = False,
    watch: Callable[[Trainer], bool] = lambda training: False,
) -> None:
    """Write the stage's checkpoint. `watch` sees every step, and returns true to save the state and stop."""
    where = choose_device(device, _arithmetic_seconds(lesson.header))
    path, state = stage_path(folder, lesson.stage), folder / f"{lesson.stage}.state.safetensors"
    lesson = _as_begun(lesson, state if state.exists() else path) if resume else lesson
    header = lesson.header
    with output.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    # The fast networks are too small to gain from threads, and on one their bytes never depend on the count.
    threads = 1 if header.method == "fast" else threads or available_cpus()
    with output.locked(path), output.locked(state), using_threads(threads):
        if resume and not state.exists() and _is_finished(lesson, folder):
            log.info("%s is already trained", path)
            return
        log.info(
            "version %s, seed %d, device %s, data %s: %s recipes of %d ingredients",
            *(__version__, header.seed, where, header.data_hash[:12]),
            *(f"{len(lesson.data):,}", len(header.ingredients)),
        )
        stage = seeded(lambda: build_learner(lesson.stage, header), header.seed).to(where)
        training = Trainer(stage, *_split(lesson), header.seed)
        if resume and state.exists():
            _restore(training, header, state)
        saved = time.monotonic()
        while not training.done:
            training.advance()
            stop = watch(training)
            if stop or training.done or time.monotonic() - saved > _SECONDS_BETWEEN_SAVES:
                _save(training, header, state)
                saved = time.monotonic()
            if stop:
                raise TrainingStopped(f"stopped; the state is in {state}, and --resume goes on from it")
        checkpoint = _finish(training, lesson)
        with output.replacing(path) as file:
            file.write(checkpoint.pack())
        state.unlink(missing_ok=True)
    chosen = checkpoint.header.outcome
    assert chosen is not None
    log.info(
        "wrote %s, model %s: validation loss %.4f at step %d, weight decay %g",
        *(path, model_hash(folder), chosen.validation_loss, chosen.step, chosen.weight_decay),
    )


def _as_begun(lesson: TrainingJob, path: Path) -> TrainingJob:
    """A training that an earlier version began goes on with the config and the settings that it had."""
    if not path.exists():
        return lesson
    with container.intact(path):
        begun = msgspec.convert(container.read_header(path, None), CheckpointHeader)
    if begun.config == lesson.header.config or begun.config not in lesson.earlier_configs:
        return lesson
    changes = {"config": begun.config} | ({} if begun.settings else {"settings": (), "settings_hash": None})
    return replace(lesson, header=msgspec.structs.replace(lesson.header, **changes))


def _is_finished(lesson: TrainingJob, folder: Path) -> bool:
    if not stage_path(folder, lesson.stage).exists():
        return False
    return (
        msgspec.structs.replace(read_checkpoint(folder, lesson.stage).header, outcome=None) == lesson.header
    )


def saved_seed(folder: Path, stage: StageName) -> int | None:
    """The seed of the run that --resume would continue."""
    for path, kind in (
        (folder / f"{stage}.state.safetensors", "training"),
        (stage_path(folder, stage), stage),
    ):
        if path.exists():
            with container.intact(path):
                return int(container.read_header(path, kind)["seed"])
    return None


def _save(training: Trainer, header: CheckpointHeader, path: Path) -> None:
    position, tensors = training.state()
    fields = msgspec.to_builtins(header) | {"position": position}
    with output.replacing(path) as file:
        file.write(container.pack("training", fields, tensors))


def _restore(training: Trainer, header: CheckpointHeader, path: Path) -> None:
    fields, arrays = container.unpack(path, "training")
    with container.intact(path):
        theirs = msgspec.convert(fields, CheckpointHeader)
        if differing := [
            f for f in CheckpointHeader.__struct_fields__ if getattr(theirs, f) != getattr(header, f)
        ]:
            raise BurgerctlError(
                f"{path} is from a run with another {listing(differing).replace('_hash', '')}; "
                "repeat that run's arguments, or drop --resume to start again"
            )
        training.restore(fields["position"], arrays)
    log.info("resuming at step %d of %d", *training.progress)


def _learn_settings(lesson: TrainingJob) -> Arrays:
    """It takes seconds, so a run that is killed here does it again."""
    header = lesson.header
    if not header.settings:
        return {}
    from burgerctl.engine.settings.learner import SettingsLearner

    log.info("learning the settings: %s", listing([setting_range.name for setting_range in header.settings]))
    # A validation file may lack them.
    stage, parts = (
        seeded(lambda: build_settings(header, SettingsLearner), header.seed),
        _split(replace(lesson, validation=None)),
    )
    with using_threads(1):
        training = Trainer(stage, *parts, header.seed)
        while not training.done:
            training.advance()
    return training.finish(stage)


def _finish(training: Trainer, lesson: TrainingJob) -> Checkpoint:
    weights, settings = training.finish(build_stage(lesson.stage, lesson.header)), _learn_settings(lesson)
    if not all(np.isfinite(array).all() for array in (*weights.values(), *settings.values())):
        raise BurgerctlError("the weights turned NaN; lower learning_rate in the config")
    at = training.position
    assert at.best_loss is not None
    outcome = TrainingOutcome(
        lesson.header.config.weight_decay[at.best_trial], at.best_step, round(at.best_loss, 6)
    )
    # Rare ingredients keep no histogram: it would be their very values.
    reference = Summary.of(lesson.data.recipes.parts(8192)).arrays(fewest=COMMON_ENOUGH)
    return Checkpoint(
        lesson.stage, msgspec.structs.replace(lesson.header, outcome=outcome), weights, reference, settings
    )
