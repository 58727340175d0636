"""`train-property`: choose the properties, fit and save their regressors, and warn of poor ones."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import find, fold
from burgerctl.data.recipes import Recipes
from burgerctl.engine.surrogate.ensemble import FOLDS, FULL_SIZE
from burgerctl.engine.workers import in_order
from burgerctl.food.annotated import is_summed
from burgerctl.food.nutrition import unit_of
from burgerctl.formats.stored import output, predictor_file
from burgerctl.models.prediction.predictor import Predictor
from burgerctl.models.prediction.regressor import Regressor, Validation, why_unlearnable
from burgerctl.models.prediction.surrogate import Surrogate

log = logging.getLogger(__name__)

_ANNOTATIONS = ("likelihood", "distance", "differences")


def check_amounts(recipes: Recipes, purpose: str) -> None:
    if not recipes.has_amounts:
        raise BurgerctlError(
            f"some recipes have no amounts, and {purpose} needs them; see `sample --complete`"
        )
    if (recipes.amounts < 0).any():
        raise BurgerctlError(f"some amounts are negative, and {purpose} cannot take noised records")


def _properties_to_learn(recipes: Recipes, names: Sequence[str]) -> list[str]:
    """The named properties, or else all that are measured and can be learned."""
    known = recipes.property_names()
    only_settings = set(map(fold, recipes.setting_names())) - set(map(fold, known))
    for name in names:
        if fold(name) in only_settings:
            raise UsageError(f"{quote(name)} is a setting, which is an input; --property names a measurement")
    if names:
        return list(dict.fromkeys(known[find(name, known, "property")] for name in names))
    if not (measured := [n for n in known if fold(n) not in _ANNOTATIONS and not is_summed(recipes, n)]):
        raise BurgerctlError("no recipe has a measured property; name a table's column with --property NAME")
    reasons = {name: reason for name in measured if (reason := why_unlearnable(recipes, name))}
    if len(reasons) == len(measured):
        raise BurgerctlError(f"there is nothing to learn: {'; '.join(reasons.values())}")
    for reason in reasons.values():
        log.warning("left out: %s", reason)
    return [name for name in measured if name not in reasons]


def warn_if_uninformative(regressor: Surrogate, consequence: str) -> None:
    if regressor.is_uninformative:
        accuracy = regressor.accuracy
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
    names = _properties_to_learn(recipes, names)
    fitted = count(1)
    for reason in filter(None, (why_unlearnable(recipes, name) for name in names)):
        raise BurgerctlError(reason)
    with output.writing(predictor_file.path_in(folder)):
        folder.mkdir(parents=True, exist_ok=True)

    def run(work: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[Any]:
        for result in in_order(work, jobs, threads, lambda: None):
            progress(next(fitted), len(names) * (FOLDS + 1))
            yield result

    fits = [Regressor.fit(recipes, name, FULL_SIZE, seed, run) for name in names]
    Predictor((regressor for regressor, _ in fits), unit_of(recipes)).save(folder, seed)
    for regressor, validation in fits:
        warn_if_uninformative(regressor, "do not rely on it")
        _warn_if_an_input_is_missing(regressor, validation)
    return fits


def _warn_if_an_input_is_missing(regressor: Regressor, validation: Validation) -> None:
    """Warn if one recipe has very different results, as when a mix's age was converted as a property."""
    recipes, values = validation.recipes, validation.measured
    _, group, sizes = np.unique(recipes.hashes(), return_inverse=True, return_counts=True)
    within = values - (np.bincount(group, values) / sizes)[group]
    if not recipes.setting_names() and within.var() > 0.25 * values.var():
        log.warning(
            "%s varies much between rows of one recipe; if a setting such as an age explains that, "
            "name its column with --setting",
            regressor.name,
        )
