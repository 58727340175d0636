"""Measured properties as network input. An unknown one is all zeros, which is also "no target"."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Floats
from burgerctl.engine.stage import FittedStatistics, GuidanceTarget

_KNOTS = 65
_BUMPS = np.linspace(-2, 2, 5)
FEATURES = 2 + len(_BUMPS)


Made = TypeVar("Made")


class GuidanceCache(Generic[Made]):
    """Keeps what was made for no aim, and for the latest one."""

    def __init__(self) -> None:
        self._made: dict[bool, tuple[GuidanceTarget | None, Made]] = {}

    def get(self, aim: GuidanceTarget | None, make: Callable[[GuidanceTarget | None], Made]) -> Made:
        kept = self._made.get(aim is None)
        if kept is None or kept[0] is not aim:
            kept = self._made[aim is None] = aim, make(aim)
        return kept[1]

    def clear(self) -> None:
        self._made.clear()


class Conditions(FittedStatistics):
    def __init__(self, count: int) -> None:
        super().__init__(quantiles=(count, _KNOTS))
        # One spare column of zeros keeps the layers that read these well-formed without conditions.
        self.width = max(1, count * FEATURES)
        self.count = count

    def fit(self, measured: Floats) -> None:
        for row, values in zip(self["quantiles"], measured.T):
            row[:] = np.nanquantile(values, np.linspace(0, 1, _KNOTS))

    def features(self, values: Floats) -> Floats:
        """(rows, width). Position is half rank and half value, so that skewed properties spread out too."""
        features = np.zeros((len(values), self.width))
        for c, (quantiles, column) in enumerate(zip(self["quantiles"], values.T)):
            knots, first, ties = np.unique(quantiles, return_index=True, return_counts=True)
            rank = np.interp(column, knots, (first + (ties - 1) / 2) / (_KNOTS - 1))
            standard = np.clip((column - quantiles.mean()) / quantiles.std(), -4, 4)
            z = ((rank - 0.5) * 12**0.5 + standard)[:, None] / 2
            block = np.hstack([np.ones_like(z), z, np.exp(-((z - _BUMPS) ** 2))])
            features[:, c * FEATURES : (c + 1) * FEATURES] = np.where(np.isnan(z), 0, block)
        return features

    def thinned(self, measured: Floats, rng: Generator) -> Floats:
        """Features with properties hidden at random, so that one network learns every subset of targets."""
        hidden = (rng.random((len(measured), 1)) < 0.2) | (rng.random(measured.shape) < 0.1)
        return self.features(np.where(hidden, np.nan, measured))

    def blend(self, aim: GuidanceTarget | None) -> list[tuple[float, Floats]]:
        """Classifier-free guidance as (weight, features) terms: g × aimed + (1 - g) × plain."""
        plain = np.zeros((1, self.width))
        if aim is None or np.isnan(aim.values).all():
            return [(1.0, plain)]
        terms = [(aim.guidance, self.features(aim.values[None])), (1 - aim.guidance, plain)]
        return [(weight, features) for weight, features in terms if weight]
