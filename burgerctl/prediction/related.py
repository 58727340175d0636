"""Learning from related campaigns: how closely results follow theirs, and a surrogate with their prior.

The results are taken to be y = μ + A (ρ g + √(1 − ρ²) f) + noise, where g is a related campaign's
standardised prediction and f an independent Gaussian process. A grid over ρ and A is weighted by its
evidence.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import msgspec
import numpy as np

from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.experiments import Experiments, ExperimentTable, RelatedCampaign
from burgerctl.data.names import fold
from burgerctl.data.recipes import Arrays, Floats
from burgerctl.data.scales import LINEAR
from burgerctl.formats.stored import container
from burgerctl.formats.stored.predictor_file import PropertyHeader
from burgerctl.prediction.features import Domain, Features
from burgerctl.prediction.mathematics.calibration import r_squared
from burgerctl.prediction.mathematics.ensemble import EnsembleSize
from burgerctl.prediction.mathematics.gaussian_process import Kernel, KernelPrior, typical_distance
from burgerctl.prediction.measurements import Measurements, ResultOptions
from burgerctl.prediction.regressor import Regressor
from burgerctl.prediction.screening import screened
from burgerctl.prediction.surrogate import (
    DEFAULT_CONFIDENCE,
    FitOptions,
    Posterior,
    Surrogate,
    Validation,
    header_of,
)

_CORRELATIONS = np.array([-0.6, 0.0, 0.5, 0.8, 0.95])
_PRIOR = np.array([0.03, 0.22, 0.2, 0.25, 0.3])
_AMPLITUDES = np.geomspace(0.6, 6, 12)
"""In standard deviations of the results so far, which a few similar rows understate."""
_ERROR_OF_G, _NOISE = 0.1, 0.05
_MEAN_VARIANCE = 100.0
_SIZE = EnsembleSize(extra_trees=0, boosted_trees=0, kernel_rows=300, kernel_evaluations=25, centres=600)
_MAX_ROWS = 2000
_COMPARED_ROWS = 300


def relatedness(y: Floats, predictions: Floats, correlations: Floats) -> tuple[Floats, Floats]:
    """The posterior mean of each campaign's slope A ρ, and of its ρ by itself.

    `y` is standardised, `predictions` has a row for each campaign, and `correlations` are those of f. The
    campaigns compete for one slope, since two that are alike must not count twice.
    """
    log_weights = np.zeros((len(predictions), len(_CORRELATIONS), len(_AMPLITUDES)))
    for column, rho in enumerate(_CORRELATIONS):
        own = 1 - (1 - _ERROR_OF_G) * rho**2
        lower = np.linalg.cholesky(own * correlations + _NOISE * np.eye(len(y)) + _MEAN_VARIANCE)
        white_y, *white_predictions = np.linalg.solve(lower, np.vstack([y, predictions]).T).T
        for row, white in enumerate(white_predictions):
            misfits = ((white_y / _AMPLITUDES[:, None] - rho * white) ** 2).sum(1)
            log_volumes = np.log(lower.diagonal()).sum() + (len(y) - 1) * np.log(_AMPLITUDES)
            log_weights[row, column] = np.log(_PRIOR[column]) - misfits / 2 - log_volumes
    by_itself = np.exp(log_weights - log_weights.max((1, 2), keepdims=True)).sum(2)
    weights = np.exp(log_weights - log_weights.max())
    slopes = (weights * np.outer(_CORRELATIONS, _AMPLITUDES)).sum((1, 2)) / weights.sum()
    return slopes, by_itself @ _CORRELATIONS / by_itself.sum(1)


def standardised_means(model: Surrogate, experiments: Experiments) -> Floats:
    header = model.header
    return (header.scale.forward(model.posterior(experiments).mean) - header.mean) / header.deviation


@dataclass
class RelatedModels:
    """A baseline: the campaigns' models, and the slope of the results on each one's standardised means."""

    models: Sequence[Surrogate]
    slopes: Floats
    correlations: Mapping[str, float] = field(default_factory=dict)

    def __call__(self, experiments: Experiments) -> Floats:
        return self.slopes @ np.array([standardised_means(model, experiments) for model in self.models])


class Transfer(Surrogate):
    method = "transfer"

    def __init__(
        self,
        header: PropertyHeader,
        residual: Surrogate,
        baseline: RelatedModels,
        validation: Validation | None = None,
    ) -> None:
        super().__init__(header, validation)
        self.residual, self.baseline = residual, baseline

    @classmethod
    def fit(cls, measurements: Measurements, options: FitOptions) -> "Transfer":
        baseline, scale = measurements.baseline, measurements.scale
        assert isinstance(baseline, RelatedModels)
        residual = Regressor.fit(measurements.residuals(), options)
        accuracy, validation = residual.accuracy, None
        if residual.validation is not None:
            scaled = residual.validation.predicted + baseline(Experiments.of(measurements.recipes))
            validation = Validation(measurements, scale.inverse(scaled).clip(*measurements.bounds))
            accuracy = msgspec.structs.replace(
                accuracy,
                r2=r_squared(measurements.values, validation.predicted),
                mae=float(np.abs(measurements.values - validation.predicted).mean()),
                error_factor=scale.mean_factor(measurements.values, validation.predicted),
                scaled_r2=None if scale == LINEAR else r_squared(scale.forward(measurements.values), scaled),
                coverage_by_fifth=(),
                unseen_r2=None,
            )
        parts = residual.header, *(model.header for model in baseline.models)
        header = msgspec.structs.replace(header_of(measurements, accuracy, cls.method), parts=parts)
        return cls(header, residual, baseline, validation)

    def posterior(self, experiments: Experiments, confidence: float = DEFAULT_CONFIDENCE) -> Posterior:
        posterior, offsets = self.residual.posterior(experiments, confidence), self.baseline(experiments)
        scale = self.header.scale
        ends = scale.inverse(np.array(posterior[:3]) + offsets)
        cut_off = np.flatnonzero(ends[2] > self.bounds[1]).tolist() if scale.kind == "log" else []
        mean, low, high = ends.clip(*self.bounds)
        return posterior._replace(mean=mean, low=low, high=high, scale=scale, kind=self.kind, cut_off=cut_off)

    def untried(self, experiments: Experiments) -> list[tuple[int, str]]:
        return self.residual.untried(experiments)

    def correlations(self, experiments: Experiments) -> Floats:
        return self.residual.correlations(experiments)

    def coordinates(self, experiments: Experiments) -> Floats:
        return self.residual.coordinates(experiments)

    def save(self) -> Arrays:
        arrays = {"slopes": self.baseline.slopes}
        for number, part in enumerate((self.residual, *self.baseline.models)):
            arrays |= container.prefixed(f"parts/{number}/", part.save())
        return arrays

    @classmethod
    def load(cls, header: PropertyHeader, arrays: Arrays) -> "Transfer":
        residual, *models = (
            Regressor.load(part, container.under(f"parts/{number}/", arrays))
            for number, part in enumerate(header.parts)
        )
        if arrays["slopes"].shape != (len(models),):
            raise ValueError("the slopes of its related campaigns are broken")
        return cls(header, residual, RelatedModels(models, arrays["slopes"]))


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
    if not names:
        return
    inputs = set(map(fold, (*table.recipes.used_names(), *table.recipes.setting_names())))
    for related in table.related:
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
    own = features.design_matrix(rows).kernel_inputs
    in_sight = features.design_matrix(domain.sample).kernel_inputs if domain else own
    length = max(typical_distance(own), typical_distance(in_sight), 0.1)
    kernel = Kernel(np.full(own.shape[1], length), np.array([1.0, 0, 0, 0]))
    predictions = np.array([standardised_means(model, rows) for model in models.values()])
    slopes, correlations = relatedness(sample.targets.y, predictions, kernel(own, own))
    baseline = RelatedModels(
        list(models.values()), slopes * sample.standardisation[1], dict(zip(models, correlations.tolist()))
    )
    return replace(measurements, baseline=baseline)
