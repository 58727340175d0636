"""Classifier-free guidance, and the features by which a network sees measured properties.

The features of an unknown property are all zero, which also stands for "no target".
"""

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.random import Generator

from burgerctl.data.fitted import FittedStatistics
from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Arrays, Floats
from burgerctl.engine.stage import GuidanceTarget, Shapes, Stage, layer_shapes

_KNOTS = 65
_BASIS_CENTRES = np.linspace(-2, 2, 5)
FEATURES = 2 + len(_BASIS_CENTRES)
GuidanceTerms = Sequence[tuple[float, Floats]]
Solver = TypeVar("Solver")


class Conditions(FittedStatistics):
    """The measured properties that a stage is conditioned on, each known by its quantiles in training."""

    def __init__(self, count: int) -> None:
        super().__init__(quantiles=(count, _KNOTS))
        # One spare column of zeros keeps the layers that read these well-formed without conditions.
        self.width = max(1, count * FEATURES)
        self.count = count

    def fit(self, measured: Floats) -> None:
        """Store the quantiles of each column of `measured` (rows, conditions), ignoring NaN."""
        for row, values in zip(self["quantiles"], measured.T):
            row[:] = np.nanquantile(values, np.linspace(0, 1, _KNOTS))

    def features(self, values: Floats) -> Floats:
        """Encode `values` (rows, conditions) as network input (rows, width).

        A value's position z is the mean of its standardised rank and its standardised value, so that skewed
        properties spread out too. Its features are 1, z, and Gaussian basis functions of z.
        """
        features = np.zeros((len(values), self.width))
        for c, (quantiles, column) in enumerate(zip(self["quantiles"], values.T)):
            knots, first, ties = np.unique(quantiles, return_index=True, return_counts=True)
            rank = np.interp(column, knots, (first + (ties - 1) / 2) / (_KNOTS - 1))
            standardised = np.clip((column - quantiles.mean()) / quantiles.std(), -4, 4)
            z = ((rank - 0.5) * 12**0.5 + standardised)[:, None] / 2
            block = np.hstack([np.ones_like(z), z, np.exp(-((z - _BASIS_CENTRES) ** 2))])
            features[:, c * FEATURES : (c + 1) * FEATURES] = np.where(np.isnan(z), 0, block)
        return features

    def features_with_dropout(self, measured: Floats, rng: Generator) -> Floats:
        """Features with properties hidden at random, so that one network learns every subset of targets."""
        all_hidden = rng.random((len(measured), 1)) < 0.2
        one_hidden = rng.random(measured.shape) < 0.1
        return self.features(np.where(all_hidden | one_hidden, np.nan, measured))

    def guidance_terms(self, target: GuidanceTarget | None) -> list[tuple[float, Floats]]:
        """The non-zero terms of g × conditional + (1 - g) × unconditional, each as (weight, features)."""
        unconditional = np.zeros((1, self.width))
        if target is None or np.isnan(target.values).all():
            return [(1.0, unconditional)]
        terms = [(target.guidance, self.features(target.values[None])), (1 - target.guidance, unconditional)]
        return [(weight, features) for weight, features in terms if weight]


class GuidedStage(Stage, Generic[Solver]):
    """A stage of the fast method. It samples by a solver, which is its network laid out for one target."""

    imposes_laws = True

    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        self.conditions = Conditions(conditions)
        self._solvers: dict[bool, tuple[GuidanceTarget | None, Solver]] = {}

    def network_shapes(self, **own: tuple[int, ...]) -> Shapes:
        """The shapes of the conditions' weights, of the hidden layers and of the network's `own` arrays."""
        width = self.config.width
        shapes = own | {"condition.weight": (width, self.conditions.width)}
        for layer in range(self.config.layers - 1):
            shapes |= layer_shapes(f"hidden.{layer}", width, width)
        return {f"network.{name}": shape for name, shape in shapes.items()}

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        self._solvers.clear()

    def build_solver(self, network: Arrays, guidance_terms: GuidanceTerms) -> Solver:
        raise NotImplementedError

    def solver(self, target: GuidanceTarget | None) -> Solver:
        """The solver for this very target object. That of the latest is kept, and that of no target."""
        entry = self._solvers.get(target is None)
        if entry is None or entry[0] is not target:
            network = {name.removeprefix("network."): array for name, array in self.weights.items()}
            entry = target, self.build_solver(network, self.conditions.guidance_terms(target))
            self._solvers[target is None] = entry
        return entry[1]

    def __getstate__(self) -> dict[str, Any]:
        """Another process builds its own solvers, since a copy of a kernel's arrays would not be aligned."""
        return vars(self) | {"_solvers": {}}
