"""Predictions in a brief: clauses on measured properties, and the band that holds a --target to its value."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from burgerctl.brief.constraints import Constraints, LinearClause
from burgerctl.brief.request import Brief
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import find, fold
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.data.records.results import ENDS, with_predictions
from burgerctl.formats.stored.predictor_file import PropertyHeader
from burgerctl.models.model import Model
from burgerctl.prediction.notes import warn_if_uninformative
from burgerctl.prediction.surrogate import Posterior

log = logging.getLogger(__name__)

_MIN_R2 = 0.3
"""Where guidance can reach a target, a worse predictor is not used: it would only reject at random."""
_BAND_IN_ERRORS = (0.5, 2.0)
"""The least and the most half-width, in units of the predictor's mean error at the target."""
_BAND_SHARE = 0.01
"""Within those limits, a band is as wide as it takes to hold this share of the model's samples."""


def predictable_properties(model: Model, brief: Brief, has_goals: bool = False) -> list[str]:
    """The properties that the model's predictor knows. It is loaded only for a run that might need it."""
    may_need_it = brief.where or brief.targets or has_goals
    return list(model.predictor.regressors) if may_need_it and model.predictor else []


def guided_targets(model: Model, brief: Brief) -> dict[str, float]:
    """The targets that classifier-free guidance aims at: all but those that only the predictor knows."""
    known = predictable_properties(model, brief)
    if not known:
        return dict(brief.targets)
    for name in brief.targets:
        find(name, list({fold(n): n for n in (*known, *model.conditions)}.values()), "target")
    if not np.isfinite(list(brief.targets.values())).all():
        raise UsageError("--target needs finite numbers")
    return {name: x for name, x in brief.targets.items() if fold(name) in map(fold, model.conditions)}


def banded_targets(model: Model, brief: Brief, predictable: Sequence[str]) -> dict[str, float]:
    """The targets that are held by a band on their predicted mean, under the predictor's names."""
    targets = {fold(name): value for name, value in brief.targets.items()}
    banded = {}
    for name in (name for name in predictable if fold(name) in targets):
        assert model.predictor is not None
        header, target = model.predictor.regressors[name].header, targets[fold(name)]
        is_guided = fold(name) in map(fold, model.conditions)
        # The model has warned of a target beyond the range of its training.
        if not is_guided or (header.accuracy.skill >= _MIN_R2 and header.least <= target <= header.most):
            banded[name] = target
    return banded


def _half_width(
    header: PropertyHeader, target: float, pilot_predictions: Callable[[], dict[str, Floats]]
) -> float:
    """A predictor shrinks the extremes, so a band must widen there, where its error does."""
    values, errors = np.array(header.errors_by_value).T
    error = float(np.interp(target, values, errors))
    least, most = (factor * max(error, 1e-3 * (header.most - header.least)) for factor in _BAND_IN_ERRORS)
    if not header.least <= target <= header.most:
        return least
    gaps = np.abs(pilot_predictions()[header.name][:, 0] - target)
    return float(np.clip(np.quantile(gaps, _BAND_SHARE), least, most))


def with_target_bands(
    constraints: Constraints,
    targets: Mapping[str, float],
    predictor: "SamplePredictor",
    pilot: Callable[[], tuple[Recipes, Floats]],
) -> Constraints:
    """The constraints, with a band added for each target. `pilot` draws samples, with their settings."""
    pilot_predictions = cache(lambda: predictor.predict(*pilot()))
    bands = []
    for name, target in targets.items():
        header = predictor.predictor.regressors[name].header
        half_width = _half_width(header, target, pilot_predictions)
        column = constraints.spans.shape[1] + len(ENDS) * constraints.predictable.index(name)
        text = f"--target {name}={target:g}"
        bands.append(
            LinearClause(
                text,
                np.zeros(len(constraints.fixed)),
                target - half_width,
                target + half_width,
                covariate_weights=np.eye(constraints.width)[column],
            )
        )
        log.info("%s keeps to recipes whose prediction is within %.3g of it", text, half_width)
    return replace(constraints, bounds=(*constraints.bounds, *bands))


class SamplePredictor:
    """Predicts, for a model's samples, the properties of these `names`."""

    def __init__(self, model: Model, constraints: Constraints, names: Sequence[str]) -> None:
        assert model.predictor is not None
        self.predictor = model.predictor.only(names)
        self.setting_ranges = model.setting_ranges
        self.constraints = constraints
        self._unit = model.unit
        for setting_range in self.predictor.setting_ranges(needed=True):
            if fold(setting_range.name) not in map(fold, model.settings):
                raise BurgerctlError(
                    f"the predictions depend on the setting {quote(setting_range.name)}, which this model's "
                    "samples lack; run train-score on the same data, or "
                    "pipe them to `burgerctl predict --set`"
                )
        for regressor in self.predictor.regressors.values():
            log.info(
                "%s is predicted, not measured, and off by %s on average; "
                "%s.low and .high are the ends of its 90%% interval",
                regressor.name,
                regressor.accuracy.mean_error,
                regressor.name,
            )
            warn_if_uninformative(regressor, "going by it means little")

    def _experiments(self, recipes: Recipes, covariates: Floats) -> Experiments:
        amounts = self.predictor.input.converter.amounts(recipes, self._unit)
        converted, _ = self.predictor.as_proportions(recipes.with_amounts(amounts))
        return Experiments(converted, tuple(self.setting_ranges), covariates[:, : len(self.setting_ranges)])

    def posteriors(self, recipes: Recipes, codes: Floats) -> dict[str, Posterior]:
        return self.predictor.posteriors(self._experiments(recipes, codes))

    def predict(self, recipes: Recipes, codes: Floats) -> dict[str, Floats]:
        """Each property's mean and interval as they will be printed. `codes` are the recipes' settings."""
        return {name: posterior.printed() for name, posterior in self.posteriors(recipes, codes).items()}

    def unfamiliar_counts(self, recipes: Recipes, codes: Floats) -> Ints:
        """How often a regressor marks an input of each recipe as unfamiliar."""
        experiments, regressors = self._experiments(recipes, codes), self.predictor.regressors.values()
        rows = [row for regressor in regressors for row, _ in regressor.unfamiliar(experiments)]
        return np.bincount(rows, minlength=len(recipes))

    def add_predictions(self, recipes: Recipes, covariates: Floats) -> Recipes:
        """The recipes as records, with the very predictions that they were tested by."""
        names = self.constraints.predictable
        regressors = self.predictor.regressors
        columns = covariates[:, len(self.setting_ranges) :][:, : len(names) * len(ENDS)]
        ends = columns.reshape(len(recipes), len(names), len(ENDS))
        experiments = self._experiments(recipes, covariates)
        printed = {name: ends[:, names.index(name)] for name in regressors}
        unfamiliar = (pair for regressor in regressors.values() for pair in regressor.unfamiliar(experiments))
        cut_off = (
            (row, f"{name}.high")
            for name, regressor in regressors.items()
            for row in regressor.cut_off(experiments, printed[name][:, 2])
        )
        return with_predictions(recipes, printed, unfamiliar, cut_off)
