"""A property's measurements, with what related campaigns say of it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold
from burgerctl.data.table import ExperimentTable, RelatedCampaign
from burgerctl.engine.surrogate.ensemble import EnsembleSize
from burgerctl.engine.surrogate.gaussian_process import Kernel, KernelPrior, typical_distance
from burgerctl.engine.surrogate.relatedness import relatedness
from burgerctl.models.prediction.domain import Domain
from burgerctl.models.prediction.features import Features
from burgerctl.models.prediction.measurements import Measurements, ResultOptions
from burgerctl.models.prediction.regressor import Regressor
from burgerctl.models.prediction.screening import screened
from burgerctl.models.prediction.surrogate import FitOptions, Surrogate
from burgerctl.models.prediction.transfer import Baseline, standardised_means

_SIZE = EnsembleSize(extra_trees=0, boosted_trees=0, kernel_rows=300, kernel_evaluations=25, centres=600)
_MAX_ROWS = 2000
_COMPARED_ROWS = 300


@lru_cache(maxsize=32)
def _model_of(related: RelatedCampaign, name: str, is_stored: bool) -> Surrogate | None:
    """A Gaussian process of the campaign's own results, on its own scale. A backtest asks in every round."""
    measurements = screened(related.table, name, domain=Domain.of(related.table.recipes, is_stored=is_stored))
    if measurements.why_unlearnable:
        return None
    options = FitOptions(_SIZE._replace(hides_rows=is_stored), prior=KernelPrior(), validate=False)
    return Regressor.fit(measurements.pooled().sample(_MAX_ROWS, 0), options)


def check_related(table: ExperimentTable, names: Sequence[str]) -> None:
    """Refuse a related campaign that has none of these results, or none of the data's inputs."""
    inputs = set(map(fold, (*table.recipes.used_names(), *table.recipes.setting_names())))
    for related in table.related if names else ():
        recipes = related.table.recipes
        if not any(_model_of(related, name, False) for name in names):
            raise BurgerctlError(
                f"{related.label} is related, but has too few different results of "
                f"{listing(list(map(quote, names)))}"
            )
        if inputs and inputs.isdisjoint(map(fold, (*recipes.used_names(), *recipes.setting_names()))):
            raise BurgerctlError(
                f"{related.label} is related, but has none of the data's ingredients and settings"
            )


def to_learn(
    table: ExperimentTable, name: str, options: ResultOptions, domain: Domain | None
) -> Measurements:
    """The screened measurements, with a baseline if a related campaign has this result too."""
    measurements = screened(table, name, options, domain)
    if not table.related or measurements.why_unlearnable or measurements.is_pass_or_fail:
        return measurements
    is_stored = domain is not None and domain.is_stored
    models = {each.label: model for each in table.related if (model := _model_of(each, name, is_stored))}
    if not models:
        return measurements
    sample = measurements.pooled().sample(_COMPARED_ROWS, 0)
    rows, features = Experiments.of(sample.recipes), Features(measurements.schema)
    own, in_sight = (
        design.x[:, : design.kernel_columns]
        for design in map(features.design_matrix, (rows, domain.sample if domain else rows))
    )
    length = max(typical_distance(own), typical_distance(in_sight), 0.1)
    kernel = Kernel(np.full(own.shape[1], length), np.array([1.0, 0, 0, 0]))
    predictions = np.array([standardised_means(model, rows) for model in models.values()])
    slopes, correlations = relatedness(sample.targets.y, predictions, kernel(own, own))
    baseline = Baseline(
        list(models.values()), slopes * sample.standardisation[1], list(models), correlations.tolist()
    )
    return replace(measurements, baseline=baseline)
