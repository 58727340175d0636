"""The surrogate model of one measured property, learned from the rows that have it."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from typing import NamedTuple

import msgspec
import numpy as np

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Arrays, Floats, Recipes
from burgerctl.formats.stored import container
from burgerctl.formats.stored.predictor_file import Accuracy, PropertyHeader
from burgerctl.prediction.accuracy import validated, with_unseen
from burgerctl.prediction.conformal import ConformalSurrogate
from burgerctl.prediction.features import Features, with_intercept
from burgerctl.prediction.mathematics.blend import PRIOR_WEIGHTS, Blend, blend, validate_blend
from burgerctl.prediction.mathematics.calibration import conformal_quantile, error_scale
from burgerctl.prediction.mathematics.ensemble import (
    DesignMatrix,
    Ensemble,
    Members,
    Prediction,
    assign_folds,
)
from burgerctl.prediction.mathematics.gaussian_process import GaussianProcess, KernelPrior, typical_distance
from burgerctl.prediction.mathematics.kernels import compiled
from burgerctl.prediction.mathematics.trees import Trees
from burgerctl.prediction.measurements import Measurements
from burgerctl.prediction.surrogate import (
    FitOptions,
    Validation,
    header_of,
)


class DescriptorView(NamedTuple):
    """The ensemble that sees the descriptors, and its blends with the one that sees the amounts."""

    ensemble: Ensemble
    seen: Blend
    unseen: Blend


class Regressor(ConformalSurrogate):
    """A stacked ensemble, with conformal intervals."""

    method = "ensemble"

    def __init__(
        self,
        header: PropertyHeader,
        ensemble: Ensemble,
        view: DescriptorView | None = None,
        validation: Validation | None = None,
        is_quick: bool = False,
    ) -> None:
        super().__init__(header, validation, is_quick)
        self.ensemble, self.view = ensemble, view

    @classmethod
    def fit(cls, measurements: Measurements, options: FitOptions) -> "Regressor":
        header = header_of(measurements, Accuracy(r2=0, mae=0, coverage=0, n=len(measurements)), cls.method)
        if options.validate and (reason := measurements.why_unlearnable):
            raise BurgerctlError(reason)
        if options.prior is not None:
            return cls._fit_for_search(measurements, header, options, options.prior)
        targets = measurements.targets
        features, experiments = Features(measurements.schema), Experiments.of(measurements.recipes)
        learned = targets, measurements.groups, options.size, options.seed, options.run
        design = features.design_matrix(experiments)
        ensemble, held_out = Ensemble.fit(design, *learned)
        folds = assign_folds(measurements.groups, options.seed)
        if not features.encoders:
            header, validation = validated(
                header, measurements, folds, held_out.prediction.mean, held_out.half_widths
            )
            return cls(header, ensemble, None, validation)
        described = features.descriptor_matrix(experiments)
        views = (design, ensemble, held_out), (described, *Ensemble.fit(described, *learned))
        blends = validate_blend(views, features.described_parts(experiments), *learned)
        header, validation = validated(header, measurements, folds, blends.means, blends.half_widths)
        header = msgspec.structs.replace(
            header,
            accuracy=with_unseen(header.accuracy, targets, blends),
            descriptor_weights=(blends.seen.weight, blends.unseen.weight),
        )
        return cls(header, ensemble, DescriptorView(views[1][1], blends.seen, blends.unseen), validation)

    @classmethod
    def _fit_for_search(
        cls, measurements: Measurements, header: PropertyHeader, options: FitOptions, prior: KernelPrior
    ) -> "Regressor":
        targets, groups = measurements.targets, measurements.groups
        header = msgspec.structs.replace(
            header,
            inputs=with_intercept(header.inputs),
            descriptor_weights=PRIOR_WEIGHTS if header.inputs.descriptors else None,
        )
        features, experiments = Features(header.inputs), Experiments.of(measurements.recipes)
        in_sight = measurements.domain.sample if measurements.domain else experiments
        designs = []
        encodings: list[Callable[[Experiments], DesignMatrix]] = [features.design_matrix]
        for encode in [*encodings, features.descriptor_matrix] if features.encoders else encodings:
            design = encode(experiments)
            distance = typical_distance(encode(in_sight).x[:, : design.kernel_columns])
            designs.append(design._replace(prior=prior._replace(distance=distance)))
        folds = assign_folds(groups, options.seed)

        def fit_without(fold: int) -> list[Ensemble]:
            rows = np.flatnonzero(folds != fold)
            learned = targets.take(rows), groups[rows], options.size, options.seed
            return [Ensemble.of_one_process(design.take(rows), *learned) for design in designs]

        def joined(
            ensembles: list[Ensemble], scores: Floats, validation: Validation | None = None
        ) -> "Regressor":
            plain, *described = (replace(ensemble, scores=scores) for ensemble in ensembles)
            blends = (Blend(weight, scores) for weight in PRIOR_WEIGHTS)
            view = DescriptorView(described[0], *blends) if described else None
            return cls(header, plain, view, validation, is_quick=validation is None)

        if not options.validate:
            return joined(fit_without(-1), np.ones(1))
        whole, *by_fold = options.run(fit_without, range(-1, folds.max() + 1))
        models = [joined(ensembles, np.ones(1)) for ensembles in by_fold]
        header, scores, validation = cls._calibrated(header, measurements, folds, models)
        return joined(whole, scores, validation)

    def _predict(
        self, experiments: Experiments, confidence: float, within_ranges: bool = False
    ) -> tuple[Prediction, Floats, Floats]:
        prediction = self.ensemble.predict(self.features.design_matrix(experiments, within_ranges).x)
        kinds, scores = np.zeros(len(experiments), np.int64), [self.ensemble.scores]
        if self.view is not None:
            kinds = self.features.has_unseen(experiments).astype(np.int64)
            weights, scores = (
                [self.view.seen.weight, self.view.unseen.weight],
                [self.view.seen.scores, self.view.unseen.scores],
            )
            described = self.view.ensemble.predict(self.features.descriptor_matrix(experiments).x)
            prediction = blend(prediction, described, np.array(weights)[kinds])
        factors = np.array([(conformal_quantile(each, confidence), error_scale(each)) for each in scores])
        return prediction, factors[kinds, 0], factors[kinds, 1]

    def correlations(self, experiments: Experiments) -> Floats:
        design = self.features.design_matrix(experiments)
        by_amounts = self.ensemble.members.process.correlations(design.x[:, : design.kernel_columns])
        if self.view is None:
            return by_amounts
        process = self.view.ensemble.members.process
        return (by_amounts + process.correlations(self.features.descriptor_matrix(experiments).x)) / 2

    def coordinates(self, experiments: Experiments) -> Floats:
        """Between near points, the Matérn kernel gives the variance (5/3) v₀ |(a − b) / lengths|²."""
        process, design = self.ensemble.members.process, self.features.design_matrix(experiments)
        factor = math.sqrt(5 / 3 * process.variances[0] / process.noise_variance)
        return design.x[:, : design.kernel_columns] * (factor / process.lengths)

    def save(self) -> Arrays:
        arrays = _arrays_of(self.ensemble)
        if self.view is not None:
            arrays |= container.prefixed("descriptors/", _arrays_of(self.view.ensemble))
            arrays |= {"blend/seen": self.view.seen.scores, "blend/unseen": self.view.unseen.scores}
        return arrays

    @classmethod
    def load(cls, header: PropertyHeader, arrays: Arrays) -> "Regressor":
        features = Features(header.inputs)
        probe = Experiments.of(Recipes.from_masks(features.names, np.zeros((1, len(features.names)), bool)))
        view = None
        if header.descriptor_weights is not None:
            described = _ensemble_of(
                container.under("descriptors/", arrays), features.descriptor_matrix(probe)
            )
            scores = _scores_of(arrays["blend/seen"]), _scores_of(arrays["blend/unseen"])
            view = DescriptorView(described, *map(Blend, header.descriptor_weights, scores))
        regressor = cls(header, _ensemble_of(arrays, features.design_matrix(probe)), view)
        regressor.posterior(probe)
        return regressor


def _arrays_of(ensemble: Ensemble) -> Arrays:
    arrays = {"weights": ensemble.weights, "errors": ensemble.scores}
    for name, member in vars(ensemble.members).items():
        if member is not None:
            arrays |= {f"{name}/{field.name}": getattr(member, field.name) for field in fields(member)}
    return arrays


def _ensemble_of(arrays: Arrays, design: DesignMatrix) -> Ensemble:
    process, extra, boosted = (container.under(f"{field.name}/", arrays) for field in fields(Members))
    members = Members(
        GaussianProcess(**process), Trees(**extra) if extra else None, Trees(**boosted) if boosted else None
    )
    if not all(trees.is_sound(design.x.shape[1]) for trees in (members.extra, members.boosted) if trees):
        raise ValueError("a tree is broken")
    if not members.process.is_sound(design.kernel_columns):
        raise ValueError("its Gaussian process is broken")
    weights = arrays["weights"]
    if (
        weights.shape != (1 + sum(map(bool, (extra, boosted))),)
        or weights.min() < 0
        or abs(weights.sum() - 1) > 1e-6
    ):
        raise ValueError("its members' weights are broken")
    return Ensemble(compiled(members), weights, _scores_of(arrays["errors"]))


def _scores_of(scores: Floats) -> Floats:
    if scores.ndim != 1 or not len(scores) or (np.diff(scores, prepend=0) < 0).any() or scores[-1] > 1e9:
        raise ValueError("its held-out errors are broken")
    return scores
