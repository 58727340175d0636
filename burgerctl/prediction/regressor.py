"""The surrogate model of one measured property, learned from the rows that have it."""

import math
from collections.abc import Callable
from dataclasses import fields
from typing import NamedTuple

import msgspec
import numpy as np

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Arrays, Floats, Recipes
from burgerctl.formats.stored import container
from burgerctl.formats.stored.predictor_file import PropertyHeader
from burgerctl.prediction.combinations import TriedCombinations
from burgerctl.prediction.conformal import ConformalSurrogate, validated
from burgerctl.prediction.features import Features, with_intercept
from burgerctl.prediction.mathematics.blend import (
    PRIOR_WEIGHTS,
    Blend,
    BlendValidation,
    blend,
    prior_blends,
    validate_blend,
)
from burgerctl.prediction.mathematics.calibration import conformal_quantile, error_scale
from burgerctl.prediction.mathematics.cross_validation import HeldOutPredictions, Prediction
from burgerctl.prediction.mathematics.ensemble import DesignMatrix, Ensemble, Members, TrainingSet
from burgerctl.prediction.mathematics.gaussian_process import GaussianProcess, typical_distance
from burgerctl.prediction.mathematics.kernels import compiled
from burgerctl.prediction.mathematics.trees import Trees
from burgerctl.prediction.measurements import Measurements
from burgerctl.prediction.surrogate import FitOptions, Validation, header_of


class DescriptorView(NamedTuple):
    """The ensemble that sees the descriptors, and its blends with the one that sees the amounts."""

    ensemble: Ensemble
    seen: Blend
    unseen: Blend


def _training_sets(features: Features, measurements: Measurements, options: FitOptions) -> list[TrainingSet]:
    """That of the amounts, and that of any descriptors. A search has no trees, and a prior of its own."""
    size, experiments = options.size.for_rows(len(measurements)), Experiments.of(measurements.recipes)
    in_sight = measurements.domain.sample if measurements.domain else experiments
    encodings: list[Callable[[Experiments], DesignMatrix]] = [features.design_matrix]
    if features.encoders:
        encodings.append(features.descriptor_matrix)
    training_sets = []
    for encode in encodings:
        design = encode(experiments)
        if options.prior is not None:
            distance = typical_distance(encode(in_sight).kernel_inputs)
            design = design._replace(prior=options.prior._replace(distance=distance))
            size = size._replace(extra_trees=0, boosted_trees=0)
        training_sets.append(
            TrainingSet(design, measurements.targets, measurements.groups, size, options.seed)
        )
    return training_sets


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
        header, is_search = header_of(measurements, None, cls.method), options.prior is not None
        if options.validate and (reason := measurements.why_unlearnable):
            raise BurgerctlError(reason)
        if is_search:
            header = msgspec.structs.replace(header, inputs=with_intercept(header.inputs))
        features = Features(header.inputs)
        views = _training_sets(features, measurements, options)
        if is_search and not options.validate:
            every_row, one = np.ones(len(measurements), bool), np.ones(1)
            plain, *described = (Ensemble(view.fit(every_row), weights=one, scores=one) for view in views)
            if not described:
                return cls(header, plain, is_quick=True)
            header = msgspec.structs.replace(header, descriptor_weights=PRIOR_WEIGHTS)
            return cls(header, plain, DescriptorView(described[0], *prior_blends(one)), is_quick=True)

        fits, folds = [Ensemble.fit(view, options.run) for view in views], views[0].folds
        ensemble, held_out = fits[0]
        if not features.encoders:
            header, validation = validated(
                header, measurements, folds, held_out.prediction.mean, held_out.half_widths
            )
            return cls(header, ensemble, None, validation)
        if is_search:  # Its weights stay at the prior, so that cross-validation does not move its means.
            blended = blend(held_out.prediction, fits[1][1].prediction, PRIOR_WEIGHTS[0])
            _, half_widths, scores = HeldOutPredictions.of(blended, measurements.targets, folds)
            blends = BlendValidation(*prior_blends(scores), blended.mean, half_widths)
        else:
            present = features.described_parts(Experiments.of(measurements.recipes))
            blends = validate_blend(views, fits, present, options.run)
        header, validation = validated(header, measurements, folds, blends.means, blends.half_widths)
        header = msgspec.structs.replace(
            header,
            accuracy=msgspec.structs.replace(
                header.accuracy, unseen_r2=blends.unseen_r2, unseen_coverage=blends.unseen_coverage
            ),
            descriptor_weights=(blends.seen.weight, blends.unseen.weight),
        )
        return cls(header, ensemble, DescriptorView(fits[1][0], blends.seen, blends.unseen), validation)

    def _predict(
        self, experiments: Experiments, confidence: float, within_ranges: bool = False
    ) -> tuple[Prediction, Floats, Floats]:
        prediction = self.ensemble.predict(self.features.design_matrix(experiments, within_ranges).x)
        kinds, scores = np.zeros(len(experiments), np.int64), [self.ensemble.scores]
        if self.view is not None:
            kinds = self.features.has_unseen(experiments).astype(np.int64)
            blends = self.view.seen, self.view.unseen
            weights, scores = [each.weight for each in blends], [each.scores for each in blends]
            described = self.view.ensemble.predict(self.features.descriptor_matrix(experiments).x)
            prediction = blend(prediction, described, np.array(weights)[kinds])
        factors = np.array([(conformal_quantile(each, confidence), error_scale(each)) for each in scores])
        return prediction, factors[kinds, 0], factors[kinds, 1]

    def correlations(self, experiments: Experiments) -> Floats:
        design = self.features.design_matrix(experiments)
        by_amounts = self.ensemble.members.process.correlations(design.kernel_inputs)
        if self.view is None:
            return by_amounts
        process = self.view.ensemble.members.process
        return (by_amounts + process.correlations(self.features.descriptor_matrix(experiments).x)) / 2

    def coordinates(self, experiments: Experiments) -> Floats:
        """Between near points, the Matérn kernel gives the variance (5/3) v₀ |(a − b) / lengths|²."""
        process, design = self.ensemble.members.process, self.features.design_matrix(experiments)
        factor = math.sqrt(5 / 3 * process.variances[0] / process.noise_variance)
        return design.kernel_inputs * (factor / process.lengths)

    def save(self) -> Arrays:
        arrays = _arrays_of(self.ensemble)
        if self.tried is not None:
            arrays["tried"] = self.tried.limits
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
        if "tried" in arrays:
            regressor.tried = TriedCombinations(regressor.features, arrays["tried"])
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
