"""What one stage is to learn: its data, checked and hashed, and its config."""

import hashlib
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import msgspec
import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.hyperparameters import Config
from burgerctl.data.names import find, fold, keeps_case, key_for, positions
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.engine.stage import Corpus
from burgerctl.food.nutrition import unit_of
from burgerctl.formats.conversion import Converter
from burgerctl.formats.stored.checkpoint import (
    Condition,
    Header,
    StageName,
)
from burgerctl.formats.tables.cells.units import factor, unit_named

log = logging.getLogger(__name__)

FEWEST_RECIPES = 20


@dataclass(frozen=True)
class Lesson:
    """Everything that decides a checkpoint's bytes."""

    stage: StageName
    header: Header
    data: Corpus
    validation: Corpus | None


@dataclass(frozen=True)
class Course:
    """What the user says about a training, whichever stage it is of. `steps` overrides the config's."""

    config: Config
    seed: int
    conditions: Sequence[str] = ()
    unit: str | None = None
    steps: int | None = None


def _gather(
    batches: Iterable[Recipes], conditions: Sequence[str], unit: str | None
) -> tuple[Corpus, list[str], str | None]:
    """The recipes as arrays alone, the names of the properties that they carry, and their unit."""
    parts: list[Recipes] = []
    measured: list[Floats] = [np.zeros((0, len(conditions)))]
    names: dict[str, None] = {}
    units: dict[str, None] = {}
    for batch in map(Converter(unit or ""), batches):
        columns = [batch.property_values(name) for name in conditions]
        measured.append(np.array(columns).reshape(len(conditions), len(batch)).T)
        names |= dict.fromkeys(batch.property_names())
        parts.append(replace(batch, records=None, ids=None))
        units |= dict.fromkeys(batch.units())
    if any(factor(unit_named(a), unit_named(b)) != 1 for a, b in pairwise(units)):
        raise BurgerctlError(
            f"the recipes are in different units, {listing(sorted(units))}; name one with --unit"
        )
    return Corpus(Recipes.join(parts), np.concatenate(measured)), list(names), next(iter(units), None)


def _hash(corpus: Corpus) -> str:
    recipes = corpus.recipes
    digest = hashlib.sha256("\n".join(map(key_for(recipes.names), recipes.names)).encode())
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
    stage: StageName, batches: Iterable[Recipes], held_out: Iterable[Recipes] | None, course: Course
) -> Lesson:
    config, unit, steps = course.config, course.unit, course.steps
    conditions = list({fold(name): name for name in course.conditions}.values())
    if conditions and config.method == "paper":
        raise UsageError("--condition needs the fast method; the paper's networks take no properties")
    data, properties, own_unit = _gather(batches, conditions, unit)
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
    unit = unit if unit is not None else own_unit or unit_of(data.recipes)
    validation = (
        None if held_out is None else _validation(_gather(held_out, conditions, unit)[0], stage, names)
    )
    own = config.mask if stage == "mask" else config.score
    header = Header(
        method=config.method,
        ingredients=tuple(names),
        unit=unit,
        conditions=tuple(ranges),
        config=own if steps is None else msgspec.structs.replace(own, steps=steps),
        keep_case=keeps_case(names),
        seed=course.seed,
        data_hash=_hash(data),
        validation_hash=None if validation is None else _hash(validation),
    )
    return Lesson(stage, header, data, validation)


def _validation(corpus: Corpus, stage: StageName, names: Sequence[str]) -> Corpus:
    _check(corpus.recipes, stage, "validation data")
    used = corpus.recipes.used_names()
    if unknown := [name for name, at in zip(used, positions(used, names)) if at < 0]:
        log.warning("validation ignores what the training data lacks: %s", listing(unknown))
    recipes = corpus.recipes.over(names, drop_unknown=True)
    if not recipes.sizes.any():
        raise BurgerctlError("the validation data has no ingredient in common with the training data")
    return replace(corpus, recipes=recipes).take(np.flatnonzero(recipes.sizes))
