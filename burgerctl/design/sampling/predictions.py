"""Predictions in a brief: clauses on measured properties, and the band that holds a --target to its value."""

import logging
from dataclasses import replace

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import find, fold
from burgerctl.data.predictions import ENDS, with_predictions
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.design.brief.bounds import LinearClause
from burgerctl.design.brief.constraints import Constraints
from burgerctl.design.brief.request import Brief
from burgerctl.formats.tables.cells.units import factor, unit_named
from burgerctl.models.model import Model
from burgerctl.models.prediction.notes import warn_if_uninformative

log = logging.getLogger(__name__)

_MIN_R2 = 0.3
"""Where guidance can reach a target, a worse predictor is not used: it would only reject at random."""
_BAND = 0.1
"""The half-width of a target's band, in standard deviations of the property."""


def predictable_properties(model: Model, brief: Brief) -> list[str]:
    """The properties that the model's predictor knows. It is loaded only for a brief that might need it."""
    return list(model.predictor.regressors) if (brief.where or brief.targets) and model.predictor else []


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


def with_target_bands(constraints: Constraints, model: Model, brief: Brief) -> Constraints:
    """The constraints, with a narrow band added on the predicted mean of each target."""
    targets = {fold(name): value for name, value in brief.targets.items()}
    bands = []
    for k, name in enumerate(constraints.predictable):
        assert model.predictor is not None
        header = model.predictor.regressors[name].header
        is_guided = fold(name) in map(fold, model.conditions)
        target = targets.get(fold(name))
        if target is None or (is_guided and header.accuracy.skill < _MIN_R2):
            continue
        if not header.least <= target <= header.most and is_guided:
            continue  # the model has warned of it
        picks_mean = np.eye(constraints.width)[len(model.setting_ranges) + len(ENDS) * k]
        half_width = _BAND * header.deviation / float(header.scale.slope(np.array(target, float)))
        low, high = target - half_width, target + half_width
        text = f"--target {name}={target:g}"
        bands.append(
            LinearClause(text, np.zeros(len(constraints.fixed)), low, high, covariate_weights=picks_mean)
        )
        log.info("%s keeps to recipes whose prediction is within %.3g of it", text, half_width)
    return replace(constraints, bounds=(*constraints.bounds, *bands))


class SamplePredictor:
    """Predicts, for a model's samples, the properties that the brief's bounds need."""

    def __init__(self, model: Model, constraints: Constraints) -> None:
        assert model.predictor is not None
        self.predictor = model.predictor.only(constraints.predicted)
        self.setting_ranges = model.setting_ranges
        self.constraints = constraints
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
                *(regressor.name, regressor.accuracy.mae, regressor.name),
            )
            warn_if_uninformative(regressor, "a bound on it means little")

    def _experiments(self, recipes: Recipes, covariates: Floats) -> Experiments:
        converted = recipes.with_amounts(recipes.amounts * self.scale)
        return Experiments(converted, tuple(self.setting_ranges), covariates[:, : len(self.setting_ranges)])

    def predict(self, recipes: Recipes, codes: Floats) -> dict[str, Floats]:
        """Each property's mean and interval as they will be printed. `codes` are the recipes' settings."""
        posteriors = self.predictor.posteriors(self._experiments(recipes, codes))
        return {name: posterior.printed() for name, posterior in posteriors.items()}

    def add_predictions(self, recipes: Recipes, covariates: Floats) -> Recipes:
        """The recipes as records, with the very predictions that they were tested by."""
        names = self.constraints.predictable
        regressors = self.predictor.regressors
        columns = covariates[:, len(self.setting_ranges) :][:, : len(names) * len(ENDS)]
        ends = columns.reshape(len(recipes), len(names), len(ENDS))
        experiments = self._experiments(recipes, covariates)
        unfamiliar = (
            pair for r in regressors.values() for pair in r.features.extrapolation(experiments).unfamiliar
        )
        return with_predictions(
            recipes, {name: ends[:, names.index(name)] for name in regressors}, unfamiliar
        )
