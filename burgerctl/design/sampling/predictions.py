"""Predictions in a brief: clauses on measured properties, and a --target that keeps to its value."""

import logging
from dataclasses import replace

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import find, fold
from burgerctl.data.predictions import ENDS, with_predictions
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.design.brief.bounds import LinearClause
from burgerctl.design.brief.constraints import Constraints
from burgerctl.design.brief.request import Brief
from burgerctl.formats.tables.cells.units import factor, unit_named
from burgerctl.models.model import Model
from burgerctl.models.prediction.features import Trials
from burgerctl.models.prediction.predictor import printed
from burgerctl.models.prediction.training import say_if_useless

log = logging.getLogger(__name__)

_LEAST_R2 = 0.3
"""A worse predictor would only narrow the samples at random, where the model has a pull of its own."""
_BAND = 0.1
"""Of the property's standard deviation, on either side of a target."""


def predictable(model: Model, brief: Brief) -> list[str]:
    """The predictor is loaded only for a brief that might need it."""
    return list(model.predictor.regressors) if (brief.where or brief.targets) and model.predictor else []


def pulled(model: Model, brief: Brief) -> dict[str, float]:
    """The targets that are left to the networks: all but those that only the predictor knows."""
    if not (known := predictable(model, brief)):
        return dict(brief.targets)
    for name in brief.targets:
        find(name, list({fold(n): n for n in (*known, *model.conditions)}.values()), "target")
    if not np.isfinite(list(brief.targets.values())).all():
        raise UsageError("--target needs finite numbers")
    return {name: x for name, x in brief.targets.items() if fold(name) in map(fold, model.conditions)}


def held_to_targets(constraints: Constraints, model: Model, brief: Brief) -> Constraints:
    """With a narrow band on the predicted mean of each target."""
    bands, targets = [], {fold(name): value for name, value in brief.targets.items()}
    for at, name in enumerate(constraints.predictable):
        assert model.predictor is not None
        learned, is_pulled = (
            model.predictor.regressors[name].learned,
            fold(name) in map(fold, model.conditions),
        )
        if (target := targets.get(fold(name))) is None or (is_pulled and learned.accuracy.r2 < _LEAST_R2):
            continue
        if not learned.least <= target <= learned.most and is_pulled:
            continue  # the model has warned of it
        row, half = (
            np.eye(constraints.width)[len(model.setting_ranges) + len(ENDS) * at],
            _BAND * learned.deviation,
        )
        text = f"--target {name}={target:g}"
        bands.append(
            LinearClause(
                text, np.zeros(len(constraints.fixed)), target - half, target + half, covariate_weights=row
            )
        )
        log.info("%s keeps to recipes whose prediction is within %.3g of it", text, half)
    return replace(constraints, bounds=(*constraints.bounds, *bands))


class SamplePredictor:
    def __init__(self, model: Model, constraints: Constraints) -> None:
        assert model.predictor is not None
        self.predictor, self.setting_ranges, self.constraints = (
            model.predictor.only(constraints.predicted),
            model.setting_ranges,
            constraints,
        )
        self.scale = factor(unit_named(model.unit), unit_named(self.predictor.unit)) or 1.0
        for setting_range in self.predictor.setting_ranges(needed=True):
            if fold(setting_range.name) not in map(fold, model.settings):
                raise BurgerctlError(
                    f"the predictions depend on the setting {quote(setting_range.name)}, which this model's "
                    "samples lack; run train-score on the same data, or "
                    "pipe them to `burgerctl predict --set`"
                )
        for regressor in self.predictor.regressors.values():
            log.info(
                "%s is predicted, not measured, and off by %.3g on average; "
                "%s.low and .high are the ends of its 90%% interval",
                *(regressor.name, regressor.learned.accuracy.mae, regressor.name),
            )
            say_if_useless(regressor, "a bound on it means little")

    def _trials(self, recipes: Recipes, covariates: Floats) -> Trials:
        return Trials.coded(
            recipes.with_amounts(recipes.amounts * self.scale), self.setting_ranges, covariates
        )

    def printed(self, recipes: Recipes, codes: Floats) -> dict[str, Floats]:
        return {
            name: printed(f) for name, f in self.predictor.forecasts(self._trials(recipes, codes)).items()
        }

    def told(self, recipes: Recipes, covariates: Floats) -> Recipes:
        """The records with the very predictions that they were tested by."""
        names, regressors = self.constraints.predictable, self.predictor.regressors
        ends = covariates[:, len(self.setting_ranges) :][:, : len(names) * len(ENDS)].reshape(
            len(recipes), len(names), len(ENDS)
        )
        trials = self._trials(recipes, covariates)
        unfamiliar = (pair for r in regressors.values() for pair in r.features.strangeness(trials).found)
        return with_predictions(
            recipes, {name: ends[:, names.index(name)] for name in regressors}, unfamiliar
        )
