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
from burgerctl.data.results import result_names
from burgerctl.engine.surrogate.ensemble import FOLDS, FULL_SIZE
from burgerctl.engine.workers import in_order
from burgerctl.food.annotated import is_summed
from burgerctl.food.nutrition import unit_of
from burgerctl.formats.replicates import principal_results
from burgerctl.formats.stored import output, predictor_file
from burgerctl.formats.tables.layout import ExpectedColumns
from burgerctl.models.prediction.classifier import fit_predictor
from burgerctl.models.prediction.domain import Domain
from burgerctl.models.prediction.measurements import Measurements, ResultOptions, success_of
from burgerctl.models.prediction.notes import report_measurements, warn_if_uninformative
from burgerctl.models.prediction.predictor import Predictor
from burgerctl.models.prediction.regressor import Regressor, Validation
from burgerctl.models.prediction.screening import screened

log = logging.getLogger(__name__)

_ANNOTATIONS = ("likelihood", "distance", "differences")


def expected_columns(
    properties: Sequence[str], settings: Sequence[str], options: ResultOptions
) -> ExpectedColumns:
    """The roles that the flags of `train-property` imply for a plain table's columns."""
    return ExpectedColumns(
        (*properties, *options.names),
        tuple(settings),
        required=(*settings, *options.names),
        words=options.words,
    )


def check_amounts(recipes: Recipes, purpose: str) -> None:
    if not recipes.has_amounts:
        raise BurgerctlError(
            f"some recipes have no amounts, and {purpose} needs them; see `sample --complete`"
        )
    if (recipes.amounts < 0).any():
        raise BurgerctlError(f"some amounts are negative, and {purpose} cannot take noised records")


def _measurements_to_learn(
    recipes: Recipes, names: Sequence[str], options: ResultOptions
) -> list[Measurements]:
    """Of the named properties, or else of all that are measured and can be learned."""
    known = result_names(recipes)
    only_settings = set(map(fold, recipes.setting_names())) - set(map(fold, known))
    for name in names:
        if fold(name) in only_settings:
            raise UsageError(f"{quote(name)} is a setting, which is an input; --property names a measurement")
    chosen = list(dict.fromkeys(known[find(name, known, "property")] for name in names)) or [
        name
        for name in principal_results(recipes)
        if fold(name) not in _ANNOTATIONS and not is_summed(recipes, name)
    ]
    if not chosen:
        raise BurgerctlError("no recipe has a measured property; name a table's column with --property NAME")
    domain = Domain.of(recipes, options.descriptors)
    every = [screened(recipes, name, options, domain) for name in chosen]
    reasons = [reason for measurements in every if (reason := measurements.why_unlearnable)]
    if names and reasons:
        raise BurgerctlError(reasons[0])
    if len(reasons) == len(every):
        raise BurgerctlError(f"there is nothing to learn: {'; '.join(reasons)}")
    for reason in reasons:
        log.warning("left out: %s", reason)
    success = success_of(recipes, chosen, domain)
    return [m for m in (*every, success) if not m.why_unlearnable]


def learn_properties(
    recipes: Recipes,
    folder: Path,
    names: Sequence[str],
    seed: int,
    threads: int,
    progress: Callable[[int, int], None] = lambda done, total: None,
    options: ResultOptions = ResultOptions(),
) -> list[tuple[Regressor, Validation]]:
    """Where some experiments failed, the chance of success is learned too."""
    check_amounts(recipes, "train-property")
    learnable = _measurements_to_learn(recipes, names, options)
    for measurements in learnable:
        report_measurements(measurements)
    fitted = count(1)
    expected_fits = len(learnable) * (FOLDS + 1) * (3 if learnable[0].schema.descriptors else 1)
    with output.writing(predictor_file.path_in(folder)):
        folder.mkdir(parents=True, exist_ok=True)

    def run(work: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[Any]:
        for result in in_order(work, jobs, threads, lambda: None):
            progress(done := next(fitted), max(done, expected_fits))
            yield result

    fits = [fit_predictor(measurements, FULL_SIZE, seed, run) for measurements in learnable]
    Predictor((regressor for regressor, _ in fits), unit_of(recipes)).save(folder, seed)
    for regressor, validation in fits:
        warn_if_uninformative(regressor, "do not rely on it")
        _warn_if_an_input_is_missing(regressor, validation)
    return fits


def _warn_if_an_input_is_missing(regressor: Regressor, validation: Validation) -> None:
    """Warn if one recipe has very different results, as when a mix's age was converted as a property."""
    recipes, values = validation.measurements.recipes, validation.measurements.values
    _, group, sizes = np.unique(recipes.hashes(), return_inverse=True, return_counts=True)
    within = values - (np.bincount(group, values) / sizes)[group]
    if not recipes.setting_names() and within.var() > 0.25 * values.var():
        log.warning(
            "%s varies much between rows of one recipe; if a setting such as an age explains that, "
            "name its column with --setting",
            regressor.name,
        )
