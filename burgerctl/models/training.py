"""Runs a training job to a checkpoint, and saves its state on the way so that it survives being killed."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import torch

from burgerctl.data.errors import BurgerctlError, listing
from burgerctl.data.recipes import Arrays
from burgerctl.data.summary import Summary
from burgerctl.engine.devices import using_threads
from burgerctl.engine.fast.reference.tuning import start_from
from burgerctl.engine.sites.stage import SiteScore
from burgerctl.engine.sites.substitution import with_substitutions
from burgerctl.engine.sites.tuning import start_from_sites
from burgerctl.engine.stage import MaskStage, ScoreStage, TrainingSet
from burgerctl.engine.training import Trainer, TrialResult, build_seeded, hold_out
from burgerctl.formats.stored import container, migrate, output
from burgerctl.formats.stored.checkpoint import (
    Checkpoint,
    CheckpointHeader,
    StageName,
    TrainingOutcome,
    model_hash,
    read_checkpoint,
    read_stage_file,
    stage_path,
)
from burgerctl.formats.stored.folder import set_aside_stale_parts
from burgerctl.machine.hardware import available_cpus, choose_device
from burgerctl.machine.processes import Background
from burgerctl.machine.workers import stream
from burgerctl.models.table_laws import header_with_laws
from burgerctl.models.training_job import TrainingJob
from burgerctl.models.weights import build_learner, build_settings, build_stage, load_settings, load_stage
from burgerctl.version import __version__

log = logging.getLogger(__name__)

_MIN_RECIPES_TO_SPLIT = 10
_SECONDS_BETWEEN_SAVES = 15.0
_SUBSTITUTION = 100
"""The key of a random stream that the trainer does not use."""
_TRIAL_ROWS = 8
_MIN_STEPS_FOR_A_PROCESS = 1000


class TrainingStopped(BurgerctlError):
    """Raised when training was asked to stop, after it has saved its state."""


def _split(job: TrainingJob) -> tuple[TrainingSet, TrainingSet, TrainingSet | None]:
    """The training and validation sets, and the full set if they were split from one."""
    data = job.data
    if job.validation is not None:
        return data, job.validation, None
    config = job.header.config
    if job.base is not None and len(config.weight_decay) == 1 and not config.early_stopping:
        return data, data, None  # There is nothing to choose.
    if len(np.unique(data.recipes.hashes())) < _MIN_RECIPES_TO_SPLIT:
        log.warning("too few different recipes to hold any out; validation uses the training data")
        return data, data, None
    return (*hold_out(data, job.header.seed), data)


def _split_formulas(job: TrainingJob) -> tuple[TrainingSet, TrainingSet, None]:
    """As `_split`, for compounds. They are to be learned by heart, so none is held out.

    A base knows better which elements are alike than substitutions within a few formulas do.
    """
    data = job.data
    training = data if job.base else with_substitutions(data, stream(job.header.seed, _SUBSTITUTION))
    return training, job.validation or data, None


def _report_kind(job: TrainingJob) -> None:
    if not job.header.config.sites:
        if job.stage == "score" and job.base is not None and job.base.header.config.sites:
            log.warning(
                "these recipes are not in formula units, so their amounts are learned afresh, as blends; "
                "to keep the sites of the base, give formulas such as YBa2Cu3O7, without --total"
            )
    elif job.stage == "mask":
        log.info("the recipes are compounds, which are learned as sites: first, their lists of elements")
    else:
        log.info(
            "the recipes are compounds, whose counts are learned as sites; samples are in formula units, "
            "and can repeat any of the table's formulas exactly"
        )


def arithmetic_seconds(header: CheckpointHeader) -> float:
    """Roughly the seconds that a CPU would spend on matrix products, which are all that a GPU would save."""
    config = header.config
    weights = (3 * len(header.ingredients) + config.layers * config.width) * config.width
    return 6 * weights * config.batch * config.steps * len(config.weight_decay) / 5e10


def is_worth_a_process(job: TrainingJob, device: str) -> bool:
    """Whether the job keeps one CPU for longer than another process takes to import torch."""
    header = job.header
    is_long = job.takes_one_thread and header.config.steps >= _MIN_STEPS_FOR_A_PROCESS
    return is_long and choose_device(device, arithmetic_seconds(header)) == "cpu"


def state_path_in(folder: Path, stage: StageName) -> Path:
    return folder / f"{stage}.state.safetensors"


def _build_trainer(job: TrainingJob, folder: Path, device: str) -> Trainer:
    stage = build_seeded(lambda: build_learner(job.stage, job.header), job.header.seed).to(device)
    precisions = None
    if job.base is not None:
        base, stage.is_tuned = load_stage(job.base, folder, "cpu", "float32"), True
        if isinstance(base, SiteScore):
            precisions = start_from_sites(base, stage, job.data)
        else:
            precisions = start_from(base, stage, job.data)
    parts = _split_formulas(job) if job.header.config.sites else _split(job)
    return Trainer(stage, *parts, job.header.seed, precisions)


def _run_trial(job: TrainingJob, folder: Path, trial: int) -> TrialResult:
    logging.disable()  # The parent says the same.
    with using_threads(1):
        return _build_trainer(job, folder, "cpu").run_trial(trial)


def _advance(trainer: Trainer, ahead: dict[int, Background[TrialResult]]) -> None:
    """Take a step; or, if another process runs the current trial, wait a moment for its result."""
    trial = trainer.position.trial
    if trial not in ahead:
        trainer.advance()
    elif ahead[trial].is_done() and (result := ahead.pop(trial).result()) is not None:
        trainer.adopt(result)


def learn(
    job: TrainingJob,
    folder: Path,
    device: str = "auto",
    threads: int | None = None,
    resume: bool = False,
    watch: Callable[[Trainer], bool] = lambda trainer: False,
    destination: Path | None = None,
) -> None:
    """Train the job's stage, and write its checkpoint into the folder, or else into `destination`.

    `watch` is called after every step, and returns true to save the state and raise TrainingStopped. With
    `resume`, training continues from a saved state, and a finished checkpoint of the same job is left alone.
    The state or the checkpoint of another job is refused. Spare threads try the other weight decays ahead.
    """
    chosen_device = choose_device(device, arithmetic_seconds(job.header))
    output.prepare(folder)
    destination = destination or folder
    path, state_path = stage_path(destination, job.stage), state_path_in(folder, job.stage)
    job = resumed(job, folder, destination) if resume else job
    header = job.header
    threads = threads or available_cpus()
    torch_threads = 1 if job.takes_one_thread else threads
    with output.locked(path), output.locked(state_path), using_threads(torch_threads), ExitStack() as stack:
        if resume and not state_path.exists() and path.exists():
            read_checkpoint(destination, job.stage)
            log.info("%s is already trained", stage_path(folder, job.stage))
            return
        log.info(
            "version %s, seed %d, device %s, data %s: %s recipes of %d ingredients",
            __version__,
            header.seed,
            chosen_device,
            header.data_hash[:12],
            f"{len(job.data):,}",
            len(header.ingredients),
        )
        _report_kind(job)
        processes = min(threads, len(header.config.weight_decay)) if is_worth_a_process(job, device) else 1
        ahead = {k: stack.enter_context(Background(_run_trial, job, folder, k)) for k in range(1, processes)}
        trainer = _build_trainer(job, folder, chosen_device)
        if resume and state_path.exists():
            _restore(trainer, state_path)
            for trial in range(1, trainer.position.trial + bool(trainer.position.step)):
                if trial in ahead:
                    ahead.pop(trial).close()
        last_saved = time.monotonic()
        while not trainer.done:
            _advance(trainer, ahead)
            stop = watch(trainer)
            if stop or trainer.done or time.monotonic() - last_saved > _SECONDS_BETWEEN_SAVES:
                _save(trainer, header, state_path)
                last_saved = time.monotonic()
            if stop:
                raise TrainingStopped(f"stopped; the state is in {state_path}, and --resume goes on from it")
        checkpoint = _finish(trainer, job)
        with output.replacing(path) as file:
            file.write(checkpoint.pack())
            file.flush()
            with torch.no_grad():
                _try_out(read_stage_file(Path(file.name), job.stage), job, folder)
            set_aside_stale_parts(destination, checkpoint, job.data.recipes)
        state_path.unlink(missing_ok=True)
    outcome = checkpoint.header.outcome
    assert outcome is not None
    log.info(
        "%s: validation loss %.4f at step %d, weight decay %g",
        f"wrote {path}, model {model_hash(folder)}" if destination == folder else f"trained the {job.stage}",
        outcome.validation_loss,
        outcome.step,
        outcome.weight_decay,
    )


def resumed(job: TrainingJob, folder: Path, destination: Path) -> TrainingJob:
    """The job as --resume continues it, which refuses the files of another job."""
    paths = state_path_in(folder, job.stage), stage_path(destination, job.stage)
    if (path := next(filter(Path.exists, paths), None)) is None:
        return job
    with container.intact(path):
        fields = container.read_header(path, None)
        saved = msgspec.convert(fields, CheckpointHeader)
    kept = {name: getattr(saved, name) for name in migrate.fields_kept_on_resuming(fields)}
    header = msgspec.structs.replace(job.header, **kept)
    # The first four are found at the end of training. The others do not change what is learned.
    saved = msgspec.structs.replace(
        saved,
        outcome=None,
        patterns=(),
        charges=None,
        whole_sites_share=None,
        reading=header.reading,
        unit=saved.unit or header.unit,
    )
    names = CheckpointHeader.__struct_fields__
    if differing := [name for name in names if getattr(saved, name) != getattr(header, name)]:
        raise BurgerctlError(
            f"{path} is from a run with another {listing(differing).replace('_hash', '')}; "
            "repeat that run's arguments, or drop --resume to start again"
        )
    if header.config != job.header.config:
        log.warning("%s keeps the config that it was begun with; drop --resume to start again", path)
    return replace(job, header=header)


def saved_seed(folder: Path, *stages: StageName) -> int | None:
    """The seed of the run that --resume would continue. A stage that is under way has the last word."""
    files = [(state_path_in(folder, stage), "training") for stage in stages]
    for place in (output.unfinished(folder), output.current(folder)):
        files += [(stage_path(place, stage), stage) for stage in stages]
    for path, kind in files:
        if path.exists():
            with container.intact(path):
                return int(container.read_header(path, kind)["seed"])
    return None


def _save(trainer: Trainer, header: CheckpointHeader, path: Path) -> None:
    position, tensors = trainer.state()
    fields = msgspec.to_builtins(header) | {"position": position}
    with output.replacing(path) as file:
        file.write(container.pack("training", fields, tensors))


def _restore(trainer: Trainer, path: Path) -> None:
    fields, arrays = container.unpack(path, "training")
    with container.intact(path):
        trainer.restore(fields["position"], arrays)
    log.info("resuming at step %d of %d", *trainer.progress)


def _learn_settings(job: TrainingJob) -> Arrays:
    """Train the settings network, if the job has settings.

    That takes only seconds, so it saves no state, and a run that is killed here does it again.
    """
    header = job.header
    if not header.settings:
        return {}
    from burgerctl.engine.settings.learner import SettingsLearner

    log.info("learning the settings: %s", listing([setting_range.name for setting_range in header.settings]))
    stage = build_seeded(lambda: build_settings(header, SettingsLearner), header.seed)
    parts = _split(replace(job, validation=None, base=None))  # a validation file may lack the settings
    with using_threads(1):
        trainer = Trainer(stage, *parts, header.seed)
        while not trainer.done:
            trainer.advance()
    return trainer.finish(stage)


def _finish(trainer: Trainer, job: TrainingJob) -> Checkpoint:
    """Calibrate the best weights, train the settings network, and assemble the checkpoint."""
    weights = trainer.finish(build_stage(job.stage, job.header))
    settings = _learn_settings(job)
    if not all(np.isfinite(array).all() for array in (*weights.values(), *settings.values())):
        raise BurgerctlError("the weights turned NaN; lower learning_rate in the config")
    position = trainer.position
    assert position.best_loss is not None
    weight_decay = job.header.config.weight_decay[position.best_trial]
    outcome = TrainingOutcome(weight_decay, position.best_step, round(position.best_loss, 6))
    header = header_with_laws(job, trainer.stage.imposes_laws)
    header = msgspec.structs.replace(header, outcome=outcome)
    return Checkpoint(job.stage, header, weights, Summary.to_store(job.data.recipes), settings)


def _try_out(checkpoint: Checkpoint, job: TrainingJob, folder: Path) -> None:
    """Load a checkpoint that was read back, and draw from it, before it replaces an earlier one.

    Amounts are drawn for the longest training recipes, whose flow is the least stable.
    """
    stage = load_stage(checkpoint, folder, "cpu", "float32")
    rng = stream(job.header.seed)
    if isinstance(stage, MaskStage):
        stage.sample(rng, _TRIAL_ROWS)
        return
    assert isinstance(stage, ScoreStage)
    longest = job.data.recipes.take(np.argsort(-job.data.recipes.sizes)[:_TRIAL_ROWS])
    samples = stage.sample(rng, longest.with_amounts(longest.amounts * np.nan))
    if stage.has_sites:  # A list that it declines has NaN, so the settings are drawn for the real counts.
        samples = longest
    drawn = [samples.amounts]
    if count := len(checkpoint.header.settings):
        spans = np.multiply.outer([-np.inf, np.inf], np.ones((len(samples), count)))
        uniform = rng.random((len(samples), count, 2))
        settings_stage = load_settings(checkpoint, folder)
        codes, _ = settings_stage.sample(samples, spans, None, uniform)
        drawn.append(codes[~settings_stage.links.are_absent(np.nan_to_num(codes))])
    if not all(np.isfinite(values).all() for values in drawn):
        raise BurgerctlError("the trained model gives amounts that are not finite; lower learning_rate")
