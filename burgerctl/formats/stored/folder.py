"""Keeping a folder to one table's model, when its parts are trained one at a time."""

import hashlib
import logging
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np

from burgerctl.data.errors import BurgerctlError, listing
from burgerctl.data.names import positions
from burgerctl.data.recipes import Recipes
from burgerctl.formats.stored import output, predictor_file
from burgerctl.formats.stored.checkpoint import Checkpoint, StageName, read_checkpoint, stage_path

log = logging.getLogger(__name__)

STAGES: tuple[StageName, ...] = "mask", "score"


def recipes_hash(recipes: Recipes) -> str:
    """A digest of the distinct recipes, in whichever order and format they were read."""
    return hashlib.sha256(np.unique(recipes.hashes()).tobytes()).hexdigest()


def _are_unrelated(names: Sequence[str], others: Sequence[str]) -> bool:
    """Whether two tables share under half of the ingredients of each."""
    shared = sum(position >= 0 for position in positions(names, others))
    return 2 * shared < min(len(names), len(others))


def _stored_stage(folder: Path, stage: StageName) -> Checkpoint | None:
    """A file that is missing or damaged belongs to no table."""
    with suppress(BurgerctlError):
        return read_checkpoint(folder, stage)
    return None


def _are_of_one_table(first: Checkpoint, second: Checkpoint) -> bool:
    """Stages of one table may differ in their conditions, and the mask's may have been given no amounts."""
    parts = ["pairs", "pair_counts"]
    if first.reference["totals"].any() and second.reference["totals"].any():
        parts.append("totals")
    return first.header.data_hash == second.header.data_hash or (
        first.header.ingredients == second.header.ingredients
        and all(np.array_equal(first.reference[part], second.reference[part]) for part in parts)
    )


def _set_aside(path: Path) -> None:
    backups = (path.with_suffix(f".backup-{number}{path.suffix}") for number in count(1))
    backup = next(backup for backup in backups if not backup.exists())
    path.rename(backup)
    log.warning("%s was learned from another table, and is set aside as %s", path, backup.name)


def set_aside_stale_parts(folder: Path, new: Checkpoint, recipes: Recipes) -> None:
    """Before a stage of these recipes is written, take out what belongs to the model that it ends.

    Parts that were put together from different tables on purpose stay, as a mask of bare lists does.
    """
    old = _stored_stage(folder, new.stage)
    ends_a_model = old is not None and not _are_of_one_table(old, new)
    other = _stored_stage(folder, "score" if new.stage == "mask" else "mask")
    if old and other and ends_a_model and _are_of_one_table(old, other) and not _are_of_one_table(other, new):
        _set_aside(stage_path(folder, other.stage))
    try:
        predictor, _ = predictor_file.read(folder)
    except BurgerctlError:
        return
    names = {ingredient.name: None for each in predictor.properties for ingredient in each.inputs.ingredients}
    is_stale = ends_a_model or _are_unrelated(list(names), new.header.names)
    if is_stale and predictor.recipes_hash != recipes_hash(recipes):
        _set_aside(predictor_file.path_in(folder))


def prepare_for_predictor(folder: Path, recipes: Recipes) -> None:
    """Make the folder, and refuse one whose stages sample recipes that these say nothing about."""
    output.prepare(folder)
    for stage in STAGES:
        stored = _stored_stage(folder, stage)
        if stored is not None and _are_unrelated(recipes.used_names(), stored.header.names):
            raise BurgerctlError(
                f"{folder} holds a model of other ingredients ({listing(list(stored.header.names), 4)}); "
                "name another folder, or replace the whole model with `burgerctl train`"
            )
