"""`train-property`: choose the properties, fit and save their regressors, and warn of poor ones."""

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.experiments import ExperimentTable
from burgerctl.data.names import fold
from burgerctl.data.recipes import Recipes
from burgerctl.food.nutrition import unit_of
from burgerctl.food.published import is_summed
from burgerctl.formats.conversion import with_formulas_at
from burgerctl.formats.stored.folder import prepare_for_predictor, recipes_hash
from burgerctl.laws.total import find_total
from burgerctl.machine.workers import in_order
from burgerctl.prediction.classifier import fit_surrogate
from burgerctl.prediction.features import Domain
from burgerctl.prediction.mathematics.cross_validation import FOLDS
from burgerctl.prediction.mathematics.ensemble import STORED_SIZE
from burgerctl.prediction.measurements import Measurements, ResultOptions, success_of
from burgerctl.prediction.notes import report_measurements, warn_if_uninformative
from burgerctl.prediction.predictor import Predictor
from burgerctl.prediction.regressor import Regressor
from burgerctl.prediction.related import check_related, to_learn
from burgerctl.prediction.surrogate import FitOptions, Surrogate

log = logging.getLogger(__name__)

_ANNOTATIONS = ("likelihood", "distance", "differences")


def check_amounts(recipes: Recipes, purpose: str) -> None:
    if not recipes.has_amounts:
        raise BurgerctlError(
            f"some recipes have no amounts, and {purpose} needs them; see `sample --complete`"
        )
    if (recipes.amounts < 0).any():
        raise BurgerctlError(f"some amounts are negative, and {purpose} cannot take noised records")


def _measurements_to_learn(table: ExperimentTable, options: ResultOptions) -> list[Measurements]:
    """Of the properties that --property names, or else of all that are measured and can be learned."""
    names = table.schema.requested if options.layout.properties else ()
    chosen = list(names) or [
        name
        for name in table.principal
        if fold(name) not in _ANNOTATIONS and not is_summed(table.recipes, name)
    ]
    if not chosen:
        raise BurgerctlError("no recipe has a measured property; name a table's column with --property NAME")
    domain = Domain.of(table.recipes, options.descriptors, is_stored=True)
    check_related(table, chosen)
    every = [to_learn(table, name, options, domain) for name in chosen]
    reasons = [reason for measurements in every if (reason := measurements.why_unlearnable)]
    if names and reasons:
        raise BurgerctlError(reasons[0])
    if len(reasons) == len(every):
        raise BurgerctlError(f"there is nothing to learn: {'; '.join(reasons)}")
    for reason in reasons:
        log.warning("left out: %s", reason)
    success = success_of(table, chosen, domain)
    return [m for m in (*every, success) if not m.why_unlearnable]


def learn_properties(
    table: ExperimentTable,
    folder: Path,
    options: ResultOptions,
    seed: int,
    threads: int,
    progress: Callable[[int, int], None] = lambda done, total: None,
    method: type[Surrogate] = Regressor,
) -> list[Surrogate]:
    """Where some experiments failed, the chance of success is learned too."""
    recipes = table.recipes
    check_amounts(recipes, "train-property")
    table = with_formulas_at(table)
    learnable = _measurements_to_learn(table, options)
    for measurements in learnable:
        report_measurements(measurements)
    fitted = count(1)
    expected_fits = len(learnable) * (FOLDS + 1) * (3 if learnable[0].schema.descriptors else 1)
    prepare_for_predictor(folder, recipes)

    def run(work: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[Any]:
        for result in in_order(work, jobs, threads, lambda: None):
            progress(done := next(fitted), max(done, expected_fits))
            yield result

    surrogates = [
        fit_surrogate(measurements, FitOptions(STORED_SIZE, seed, run), method) for measurements in learnable
    ]
    learned = table.recipes
    total = find_total(learned) if len(learned.amounts) and len(learned.used_names()) > 1 else None
    predictor = Predictor(surrogates, unit_of(learned), total, reading=recipes.reading)
    predictor.save(folder, seed, recipes_hash(recipes))
    for surrogate, measurements in zip(surrogates, learnable):
        warn_if_uninformative(surrogate, "do not rely on it")
        _warn_if_an_input_is_missing(measurements)
    return surrogates


def _warn_if_an_input_is_missing(measurements: Measurements) -> None:
    """Warn if one recipe has very different results, as when a mix's age was converted as a property."""
    recipes, values = measurements.recipes, measurements.values
    _, group, sizes = np.unique(recipes.hashes(), return_inverse=True, return_counts=True)
    within = values - (np.bincount(group, values) / sizes)[group]
    if not recipes.setting_names() and within.var() > 0.25 * values.var():
        log.warning(
            "%s varies much between rows of one recipe; if a setting such as an age explains that, "
            "name its column with --setting",
            measurements.name,
        )
