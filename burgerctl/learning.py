"""From recipes to a checkpoint, in a way that survives being killed."""

import hashlib
import logging
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np

from burgerctl.analysis.properties import unit_of
from burgerctl.analysis.summary import COMMON_ENOUGH, Summary
from burgerctl.cpus import available_cpus
from burgerctl.engine.devices import choose_device, using_threads
from burgerctl.engine.stage import Corpus
from burgerctl.engine.training import Training, hold_out, seeded
from burgerctl.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.formats import container, output
from burgerctl.formats.checkpoint import (
    Checkpoint,
    Condition,
    Header,
    Outcome,
    StageName,
    model_hash,
    read_checkpoint,
    stage_path,
)
from burgerctl.names import find, fold, positions
from burgerctl.recipes import Floats, Recipes
from burgerctl.settings import Config
from burgerctl.stages import build_stage, to_arrays, to_tensors
from burgerctl.version import __version__

log = logging.getLogger(__name__)

FEWEST_RECIPES = 20
_FEWEST_TO_SPLIT = 10
_SECONDS_BETWEEN_SAVES = 15.0


class Stopped(BurgerctlError):
    """Training was asked to stop, and saved its state."""


@dataclass(frozen=True)
class Lesson:
    """Everything that decides a checkpoint's bytes."""

    stage: StageName
    header: Header
    data: Corpus
    validation: Corpus | None


def _gather(batches: Iterable[Recipes], conditions: Sequence[str]) -> tuple[Corpus, list[str], str | None]:
    """The recipes as arrays alone, the names of the properties that they carry, and their unit."""
    parts: list[Recipes] = []
    measured: list[Floats] = [np.zeros((0, len(conditions)))]
    names: dict[str, None] = {}
    units: set[str] = set()
    for batch in batches:
        columns = [batch.property_values(name) for name in conditions]
        measured.append(np.array(columns).reshape(len(conditions), len(batch)).T)
        names |= dict.fromkeys(batch.property_names())
        parts.append(replace(batch, records=None, ids=None))
        units |= {str(record["unit"]) for record in batch.records or () if "unit" in record}
    if len(units) > 1:
        raise BurgerctlError(
            f"the recipes are in different units, {listing(sorted(units))}; convert them to one"
        )
    return Corpus(Recipes.join(parts), np.concatenate(measured)), list(names), next(iter(units), None)


def _hash(corpus: Corpus) -> str:
    recipes = corpus.recipes
    digest = hashlib.sha256("\n".join(map(fold, recipes.names)).encode())
    for array in (recipes.offsets, recipes.indices, recipes.amounts, corpus.measured):
        digest.update(np.nan_to_num(array, nan=-1e300).tobytes())
    return digest.hexdigest()


def _check(recipes: Recipes, stage: StageName, what: str) -> None:
    if stage == "score" and not recipes.has_amounts:
        raise BurgerctlError(f"the {what} has recipes without amounts, and train-score needs them")
    if (recipes.amounts < 0).any():
        raise BurgerctlError(f"the {what} has negative amounts; noised records cannot be learned from")
    if not recipes.sizes.all():
        raise BurgerctlError(f"recipe {np.argmin(recipes.sizes) + 1} of the {what} has no ingredients")


def plan(
    stage: StageName,
    batches: Iterable[Recipes],
    held_out: Iterable[Recipes] | None,
    config: Config,
    conditions: Sequence[str],
    unit: str | None,
    seed: int,
    steps: int | None,
) -> Lesson:
    conditions = list({fold(name): name for name in conditions}.values())
    if conditions and config.method == "paper":
        raise UsageError("--condition needs the fast method; the paper's networks take no properties")
    data, properties, own_unit = _gather(batches, conditions)
    if len(data) < FEWEST_RECIPES:
        raise BurgerctlError(f"too few recipes to learn from: {len(data)}, and {FEWEST_RECIPES} are needed")
    _check(data.recipes, stage, "training data")
    names = data.recipes.used_names()
    data = replace(data, recipes=data.recipes.over(names))
    ranges = []
    for name, values in zip(conditions, data.measured.T):
        spelling = properties[find(name, properties, "property")]
        ranges.append(Condition(spelling, float(np.nanmin(values)), float(np.nanmax(values))))
        if ranges[-1].low == ranges[-1].high:
            raise BurgerctlError(f"the property {quote(name)} never varies, so it cannot be aimed at")
    validation = None if held_out is None else _validation(_gather(held_out, conditions)[0], stage, names)
    settings = config.mask if stage == "mask" else config.score
    header = Header(
        method=config.method,
        ingredients=tuple(names),
        unit=unit if unit is not None else own_unit or unit_of(data.recipes),
        conditions=tuple(ranges),
        config=settings if steps is None else msgspec.structs.replace(settings, steps=steps),
        seed=seed,
        data_hash=_hash(data),
        validation_hash=None if validation is None else _hash(validation),
    )
    return Lesson(stage, header, data, validation)


def _validation(corpus: Corpus, stage: StageName, names: list[str]) -> Corpus:
    _check(corpus.recipes, stage, "validation data")
    used = corpus.recipes.used_names()
    if unknown := [name for name, at in zip(used, positions(used, names)) if at < 0]:
        log.warning("validation ignores what the training data lacks: %s", listing(unknown))
    recipes = corpus.recipes.over(names, drop_unknown=True)
    if not recipes.sizes.any():
        raise BurgerctlError("the validation data has no ingredient in common with the training data")
    return replace(corpus, recipes=recipes).take(np.flatnonzero(recipes.sizes))


def _split(lesson: Lesson) -> tuple[Corpus, Corpus, Corpus | None]:
    data = lesson.data
    if lesson.validation is not None:
        return data, lesson.validation, None
    if len(np.unique(data.recipes.hashes())) < _FEWEST_TO_SPLIT:
        log.warning("too few different recipes to hold any out; validation uses the training data")
        return data, data, None
    return (*hold_out(data, lesson.header.seed), data)


def learn(
    lesson: Lesson,
    folder: Path,
    device: str = "auto",
    threads: int | None = None,
    resume: bool = False,
    watch: Callable[[Training], bool] = lambda training: False,
) -> None:
    """Write the stage's checkpoint. `watch` sees every step, and returns true to save the state and stop."""
    where, header = choose_device(device), lesson.header
    path, state = stage_path(folder, lesson.stage), folder / f"{lesson.stage}.state.safetensors"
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
        stage = seeded(lambda: build_stage(lesson.stage, header), header.seed).to(where)
        training = Training(stage, *_split(lesson), header.seed)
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
                raise Stopped(f"stopped; the state is in {state}, and --resume goes on from it")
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


def _is_finished(lesson: Lesson, folder: Path) -> bool:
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


def _save(training: Training, header: Header, path: Path) -> None:
    position, tensors = training.state()
    fields = msgspec.to_builtins(header) | {"position": position}
    with output.replacing(path) as file:
        file.write(container.pack("training", fields, to_arrays(tensors)))


def _restore(training: Training, header: Header, path: Path) -> None:
    fields, arrays = container.unpack(path, "training")
    with container.intact(path):
        theirs = msgspec.convert(fields, Header)
        if differing := [f for f in Header.__struct_fields__ if getattr(theirs, f) != getattr(header, f)]:
            raise BurgerctlError(
                f"{path} is from a run with another {listing(differing).replace('_hash', '')}; "
                "repeat that run's arguments, or drop --resume to start again"
            )
        training.restore(fields["position"], to_tensors(arrays))
    log.info("resuming at step %d of %d", *training.progress)


def _finish(training: Training, lesson: Lesson) -> Checkpoint:
    weights = to_arrays(training.finish().state_dict())
    if not all(np.isfinite(array).all() for array in weights.values()):
        raise BurgerctlError("the weights turned NaN; lower learning_rate in the config")
    at = training.position
    assert at.best_loss is not None
    outcome = Outcome(lesson.header.config.weight_decay[at.best_trial], at.best_step, round(at.best_loss, 6))
    # Rare ingredients keep no histogram: it would be their very values.
    reference = Summary.of(lesson.data.recipes.parts(8192)).arrays(fewest=COMMON_ENOUGH)
    return Checkpoint(
        lesson.stage, msgspec.structs.replace(lesson.header, outcome=outcome), weights, reference
    )
