"""Builds the training job of one stage: its data, checked and hashed, and any model that it is tuned from."""

import hashlib
import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import msgspec
import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import is_at, to_total
from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.hyperparameters import Config, Hyperparameters
from burgerctl.data.names import Vocabulary, find, fold, keeps_case, key_for, like, positions
from burgerctl.data.recipes import Floats, Recipes, Setting
from burgerctl.data.settings import SettingRange
from burgerctl.engine.fast.alternatives import ADDED_UNITS
from burgerctl.engine.fast.score import may_be_tight
from burgerctl.engine.stage import TrainingSet
from burgerctl.food.nutrition import unit_of
from burgerctl.formats.model_input import ModelInput
from burgerctl.formats.records.basis import UnitConverter
from burgerctl.formats.stored.checkpoint import (
    Checkpoint,
    CheckpointHeader,
    Condition,
    StageName,
    model_folder,
    model_hash,
    read_model,
)
from burgerctl.formats.stored.config import read_config
from burgerctl.formats.stored.elements import are_elements
from burgerctl.formats.units import factor, unit_named
from burgerctl.laws.sites import are_compounds

log = logging.getLogger(__name__)
_MIN_RECIPES, _MIN_RECIPES_TO_TUNE = 20, 10
_MANY_FORMULAS = 16_000
_ARCHITECTURE = ("width", "layers", "diffusion_steps", "whiten", "half_trust")
"""The hyperparameters that a tuned stage takes from its base."""


class BaseModel:
    """Both stages of a fast model. The tuned one goes to the folder `destination`."""

    def __init__(self, model: str | Path, destination: Path) -> None:
        self.label = str(model)
        folder = model_folder(model)
        if destination.exists() and folder.samefile(destination):
            raise UsageError(f"-o would replace {model}, which is to be tuned; name another folder")
        self.mask, self.score = read_model(folder)
        self.hash = model_hash(folder)
        self.has_sites = (self.score or self.mask).header.config.sites
        self._has_reported = False

    def stage(self, name: StageName, method: str) -> Checkpoint:
        checkpoint = self.mask if name == "mask" else self.score
        if checkpoint is None:
            raise BurgerctlError(f"{self.label} has no score stage to tune")
        if method != "fast" or checkpoint.header.method != "fast":
            raise UsageError("--from needs a model and a config of the fast method")
        if checkpoint.header.settings:
            log.info("the settings are learned from the new recipes alone, as far as they have any")
        return checkpoint

    def unit_for(self, given: str | None) -> str | None:
        """The base's weights hold for its own unit, so the new recipes are converted to that."""
        unit = (self.score or self.mask).header.unit
        if unit and given and fold(given) != fold(unit):
            raise UsageError(
                f"{self.label} is in {quote(unit)}, and so is what is tuned from it; drop --unit"
            )
        return unit or given

    def on_its_scale(self, batches: Iterable[Recipes]) -> list[Recipes]:
        """The recipes in the base's unit, and scaled to its total if it has one and they have not."""
        base = ModelInput.of(self.score or self.mask)
        parts, total = list(map(base.convert, batches)), base.total
        if not total or not parts or not all((part.amounts > 0).all() and part.sizes.all() for part in parts):
            return parts
        sums = np.concatenate([part.sum_rows(part.amounts) for part in parts])
        if is_at(sums, total).all():
            return parts
        log.info("the recipes are scaled to sum to %g, as those of %s do", total, self.label)
        return [to_total(part, total) for part in parts]

    def joint_names(self, recipes: Recipes) -> tuple[str, ...]:
        """The base's ingredients and the new ones, in alphabetical order."""
        known, used = self.mask.header.names, recipes.used_names()
        vocabulary = Vocabulary(like(known, used))
        vocabulary.admit(used)
        new = [quote(name) for name, position in zip(used, positions(used, known)) if position < 0]
        if len(new) == len(used):
            raise BurgerctlError(f"the recipes have no ingredient in common with {self.label}; drop --from")
        if new and not self._has_reported:
            log.info("new to %s: %s", self.label, listing(new))
        self._has_reported = True
        return like(sorted(vocabulary.frozen(), key=lambda name: (fold(name), name)), known, used)


@dataclass(frozen=True)
class TrainingJob:
    """Everything that decides a checkpoint's bytes."""

    stage: StageName
    header: CheckpointHeader
    data: TrainingSet
    validation: TrainingSet | None
    base: Checkpoint | None = None
    """The stage that this one is tuned from."""

    @property
    def takes_one_thread(self) -> bool:
        """The fast networks are too small to gain from more, so their bytes never depend on the count."""
        return self.header.method == "fast"


@dataclass(frozen=True)
class TrainingOptions:
    """The user's choices for a training, of either stage. `steps` overrides the config's."""

    config: Config
    seed: int
    conditions: Sequence[str] = ()
    unit: str | None = None
    steps: int | None = None
    base: BaseModel | None = None


@dataclass
class _GatheredData:
    """The recipes as arrays without their records, with their properties' names, their unit and settings."""

    corpus: TrainingSet
    properties: list[str]
    unit: str | None
    settings: dict[str, list[Setting | None]]


def _gather(batches: Iterable[Recipes], conditions: Sequence[str], unit: str | None) -> _GatheredData:
    """Join batches of recipes in one unit, and collect their conditions and settings as columns."""
    parts: list[Recipes] = []
    measured: list[Floats] = [np.zeros((0, len(conditions)))]
    names: dict[str, None] = {}
    units: dict[str, None] = {}
    spellings: dict[str, str] = {}
    settings: dict[str, list[Setting | None]] = {}
    for batch in batches if not unit else map(UnitConverter(unit), batches):
        columns = [batch.property_values(name) for name in conditions]
        measured.append(np.array(columns).reshape(len(conditions), len(batch)).T)
        names |= dict.fromkeys(batch.property_names())
        for name in batch.setting_names():
            if spellings.setdefault(fold(name), name) not in settings:
                settings[name] = [None] * sum(map(len, parts))
        if len(settings) > limits.SETTINGS:
            raise BurgerctlError(f"the recipes have over {limits.SETTINGS} settings, the limit")
        for name, values in settings.items():
            values += batch.setting_values(name)
        parts.append(replace(batch, records=None, ids=None))
        units |= dict.fromkeys(batch.units())
    if any(factor(unit_named(a), unit_named(b)) != 1 for a, b in pairwise(units)):
        raise BurgerctlError(
            f"the recipes are in different units, {listing(sorted(units))}; name one with --unit"
        )
    settings = {
        name: values for name, values in settings.items() if any(value is not None for value in values)
    }
    corpus = TrainingSet(Recipes.join(parts), np.concatenate(measured))
    return _GatheredData(corpus, list(names), next(iter(units), None), settings)


def _hash(corpus: TrainingSet) -> str:
    """A digest of the names, the amounts and the conditions, whichever format they were read from."""
    recipes = corpus.recipes
    digest = hashlib.sha256("\n".join(map(key_for(recipes.names), recipes.names)).encode())
    for array in (recipes.offsets, recipes.indices, recipes.amounts, corpus.measured):
        digest.update(np.nan_to_num(array, nan=-1e300).tobytes())
    return digest.hexdigest()


def _check(recipes: Recipes, stage: StageName, description: str) -> None:
    if stage == "score" and not recipes.has_amounts:
        raise BurgerctlError(f"the {description} has recipes without amounts, and train-score needs them")
    if (recipes.amounts < 0).any():
        raise BurgerctlError(f"the {description} has negative amounts; noised records cannot be learned from")
    if not recipes.sizes.all():
        hint = "; settings alone are for train-property and suggest" if not recipes.sizes.any() else ""
        raise BurgerctlError(
            f"recipe {np.argmin(recipes.sizes) + 1} of the {description} has no ingredients" + hint
        )


def _condition_ranges(
    conditions: Sequence[str], gathered: _GatheredData, inherited: Sequence[Condition]
) -> Iterator[Condition]:
    """Yield each condition with its range in the data. One that is unknown or constant is refused.

    The first are `inherited` from a base model, and the data need not have them.
    """
    for position, (name, values) in enumerate(zip(conditions, gathered.corpus.measured.T)):
        if position < len(inherited):
            ends = np.append(values, [inherited[position].low, inherited[position].high])
            yield Condition(inherited[position].name, float(np.nanmin(ends)), float(np.nanmax(ends)))
            continue
        if np.isnan(values).all() and fold(name) in map(fold, gathered.settings):
            raise UsageError(
                f"{quote(name)} is a setting, which is learned without --condition; choose it with --set"
            )
        spelling = gathered.properties[find(name, gathered.properties, "property")]
        if np.nanmin(values) == np.nanmax(values):
            raise BurgerctlError(f"the property {quote(name)} never varies, so it cannot be aimed at")
        yield Condition(spelling, float(np.nanmin(values)), float(np.nanmax(values)))


def _has_sites(options: TrainingOptions, recipes: Recipes, unit: str) -> bool:
    """Whether the table is learned as sites. Both stages ask this of the same recipes, and so agree."""
    if options.base is not None and not options.base.has_sites:
        return False
    return unit in ("", "atoms") and are_elements(recipes.names) and are_compounds(recipes)


def _config(
    stage: StageName, options: TrainingOptions, recipes: Recipes, unit: str, base: Checkpoint | None
) -> Hyperparameters:
    """The hyperparameters of the stage, for these recipes and for the stage that it is tuned from."""
    configs = options.config
    config = configs.mask if stage == "mask" else configs.score
    for_compounds = configs.compound_mask if stage == "mask" else configs.compound_score
    share_of_steps = 1.0
    if for_compounds is not None and for_compounds.sites and _has_sites(options, recipes, unit):
        config = for_compounds
        default = getattr(read_config("fast"), f"compound_{stage}")
        if base is None and config.steps == default.steps:  # Steps that a user chose are taken as they are.
            share_of_steps = np.clip(math.sqrt(len(recipes.distinct()) / _MANY_FORMULAS), 0.15, 1)
    elif config.sites:
        raise UsageError("`sites: true` needs a table of compounds, which is found without it; drop it")
    elif stage == "score" and configs.tight_score is not None and may_be_tight(recipes):
        config = configs.tight_score
    config = msgspec.structs.replace(config, steps=options.steps or math.ceil(config.steps * share_of_steps))
    if base is None or (stage == "score" and base.header.config.sites != config.sites):
        return config
    architecture = {key: getattr(base.header.config, key) for key in _ARCHITECTURE}
    architecture["width"] += ADDED_UNITS if stage == "mask" else 0
    return msgspec.structs.replace(config, **architecture)


def plan(
    stage: StageName, batches: Iterable[Recipes], held_out: Iterable[Recipes] | None, options: TrainingOptions
) -> TrainingJob:
    """Read and check the data for one stage, and return the job that `learn` runs."""
    base = None if options.base is None else options.base.stage(stage, options.config.method)
    inherited = () if base is None else base.header.conditions
    conditions = list(
        {fold(name): name for name in (*(c.name for c in inherited), *options.conditions)}.values()
    )
    if conditions and options.config.method == "paper":
        raise UsageError("--condition needs the fast method; the paper's networks take no properties")
    if options.base is not None:
        batches = options.base.on_its_scale(batches)
        held_out = None if held_out is None else options.base.on_its_scale(held_out)
        options = replace(options, unit=options.base.unit_for(options.unit))
    gathered = _gather(batches, conditions, options.unit)
    data = gathered.corpus
    if len(data) < (needed := _MIN_RECIPES if base is None else _MIN_RECIPES_TO_TUNE):
        hint = "; --from tunes a trained model on fewer" if needed > len(data) >= _MIN_RECIPES_TO_TUNE else ""
        raise BurgerctlError(f"too few recipes to learn from: {len(data)}, and {needed} are needed{hint}")
    _check(data.recipes, stage, "training data")
    names = data.recipes.used_names() if options.base is None else options.base.joint_names(data.recipes)
    coded = [
        SettingRange.of(name, values, keeps_case(names))
        for name, values in gathered.settings.items()
        if stage == "score"
    ]
    setting_ranges = tuple(setting_range for setting_range, _ in coded)
    codes = np.array([codes for _, codes in coded]).reshape(len(coded), len(data)).T
    data = TrainingSet(data.recipes.over(names), data.measured, codes)
    unit = options.unit if options.unit is not None else gathered.unit or unit_of(data.recipes)
    held_out_set = None if held_out is None else _gather(held_out, conditions, unit).corpus
    validation = None if held_out_set is None else _validation_set(held_out_set, stage, names)
    config = _config(stage, options, data.recipes, unit, base)
    settings_hash = None
    if setting_ranges:
        settings_hash = hashlib.sha256(np.nan_to_num(data.setting_codes, nan=-1e300).tobytes()).hexdigest()
    header = CheckpointHeader(
        method=options.config.method,
        ingredients=tuple(names),
        unit=unit,
        conditions=tuple(_condition_ranges(conditions, gathered, inherited)),
        config=config,
        keep_case=keeps_case(names),
        seed=options.seed,
        data_hash=_hash(data),
        validation_hash=None if validation is None else _hash(validation),
        settings=setting_ranges,
        settings_hash=settings_hash,
        base=None if options.base is None else options.base.hash,
        reading=gathered.corpus.recipes.reading,
    )
    return TrainingJob(stage, header, data, validation, base)


def _validation_set(corpus: TrainingSet, stage: StageName, names: Sequence[str]) -> TrainingSet:
    """The validation recipes over the training data's ingredients, without any that are then empty."""
    _check(corpus.recipes, stage, "validation data")
    used = corpus.recipes.used_names()
    if unknown := [name for name, position in zip(used, positions(used, names)) if position < 0]:
        log.warning("validation ignores what the training data lacks: %s", listing(unknown))
    recipes = corpus.recipes.over(names, drop_unknown=True)
    if not recipes.sizes.any():
        raise BurgerctlError("the validation data has no ingredient in common with the training data")
    return replace(corpus, recipes=recipes).take(np.flatnonzero(recipes.sizes))
