"""`train-property`: which properties are learned, and saying how well."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import find, fold
from burgerctl.data.recipes import Recipes
from burgerctl.engine.surrogate.ensemble import FOLDS, THOROUGH
from burgerctl.engine.workers import in_order
from burgerctl.food.nutrition import is_summed, unit_of
from burgerctl.formats.stored import output, predictor_file
from burgerctl.models.prediction.predictor import Predictor
from burgerctl.models.prediction.regressor import Regressor, Validation, obstacle

log = logging.getLogger(__name__)

_ANNOTATIONS = ("likelihood", "distance", "differences")


def check_amounts(recipes: Recipes, purpose: str) -> None:
    if not recipes.has_amounts:
        raise BurgerctlError(
            f"some recipes have no amounts, and {purpose} needs them; see `sample --complete`"
        )
    if (recipes.amounts < 0).any():
        raise BurgerctlError(f"some amounts are negative, and {purpose} cannot take noised records")


def _chosen(recipes: Recipes, names: Sequence[str]) -> list[str]:
    known = recipes.property_names()
    for name in (
        n for n in names if fold(n) in set(map(fold, recipes.setting_names())) - set(map(fold, known))
    ):
        raise UsageError(f"{quote(name)} is a setting, which is an input; --property names a measurement")
    if names:
        return list(dict.fromkeys(known[find(name, known, "property")] for name in names))
    if not (measured := [n for n in known if fold(n) not in _ANNOTATIONS and not is_summed(recipes, n)]):
        raise BurgerctlError("no recipe has a measured property; name a table's column with --property NAME")
    faults = {name: fault for name in measured if (fault := obstacle(recipes, name))}
    if len(faults) == len(measured):
        raise BurgerctlError(f"there is nothing to learn: {'; '.join(faults.values())}")
    for fault in faults.values():
        log.warning("left out: %s", fault)
    return [name for name in measured if name not in faults]


def say_if_useless(regressor: Regressor, consequence: str) -> None:
    if regressor.is_useless:
        accuracy = regressor.learned.accuracy
        log.warning(
            "%s is predicted no better than by its mean (r2 %.2f, from %d rows), so %s",
            *(regressor.name, accuracy.r2, accuracy.n, consequence),
        )


def learn_properties(
    recipes: Recipes,
    folder: Path,
    names: Sequence[str],
    seed: int,
    threads: int,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[tuple[Regressor, Validation]]:
    check_amounts(recipes, "train-property")
    names, fitted = _chosen(recipes, names), count(1)
    for fault in filter(None, (obstacle(recipes, name) for name in names)):
        raise BurgerctlError(fault)
    with output.writing(predictor_file.path_in(folder)):
        folder.mkdir(parents=True, exist_ok=True)

    def run(work: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[Any]:
        for result in in_order(work, jobs, threads, lambda: None):
            progress(next(fitted), len(names) * (FOLDS + 1))
            yield result

    fits = [Regressor.fit(recipes, name, THOROUGH, seed, run) for name in names]
    Predictor((regressor for regressor, _ in fits), unit_of(recipes)).save(folder, seed)
    for regressor, validation in fits:
        say_if_useless(regressor, "do not rely on it")
        _say_if_an_input_is_missing(regressor, validation)
    return fits


def _say_if_an_input_is_missing(regressor: Regressor, validation: Validation) -> None:
    """As when a mix's age was converted as a property: one recipe then has very different results."""
    recipes, values = validation.recipes, validation.measured
    _, group, sizes = np.unique(recipes.hashes(), return_inverse=True, return_counts=True)
    within = values - (np.bincount(group, values) / sizes)[group]
    if not recipes.setting_names() and within.var() > 0.25 * values.var():
        log.warning(
            "%s varies much between rows of one recipe; if a setting such as an age explains that, "
            "name its column with --setting",
            regressor.name,
        )
