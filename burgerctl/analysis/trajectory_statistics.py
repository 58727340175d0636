"""What many trajectories say about each step, in memory that does not grow with their number."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import entr

from burgerctl.data.recipes import Floats, Record

TABULATED = 10
"""Up to this many ingredients, every mask is counted."""
_KEPT_CELLS = 6_000_000
_BIN = 0.05
_BINS = 320


class TrajectoryStatistics:
    """`coordinates` maps one step's amounts to the space that they diffuse in."""

    def __init__(self, names: tuple[str, ...], space: str, coordinates: Callable[[Floats], Floats]) -> None:
        self.names, self.space, self.coordinates = names, space, coordinates
        self.steps: list[int] = []
        self.count = 0

    def add(self, steps: list[int], states: Floats) -> None:
        (times, rows, n), present = states.shape, states != 0
        if not self.count:
            self.steps, self.paths = steps, np.zeros((times, 0, n), np.float32)
            self._present, self._masks = (
                np.zeros((times, n)),
                np.zeros((times, 2**n if n <= TABULATED else 0)),
            )
            self._histogram = np.zeros((times, n if self.space != "mask" else 0, _BINS), np.int32)
        self.count += rows
        self._present += present.sum(1)
        if (room := min(4000, _KEPT_CELLS // (times * n)) - self.paths.shape[1]) > 0:
            self.paths = np.concatenate([self.paths, states[:, :room].astype(np.float32)], 1)
        if self._masks.size:
            np.add.at(self._masks, (np.arange(times)[:, None], present @ 2 ** np.arange(n)[::-1]), 1)
        for histogram, state in zip(self._histogram, states if self.space != "mask" else ()):
            points = self.coordinates(state)
            known = ~np.isnan(points)
            bins = np.rint(points[known] / _BIN + _BINS // 2).clip(0, _BINS - 1).astype(int)
            np.add.at(histogram, (np.nonzero(known)[1], bins), 1)

    @property
    def prevalence(self) -> Floats:
        return self._present / self.count

    @property
    def distribution(self) -> Floats | None:
        return self._masks / self.count if self._masks.size else None

    def mask_entropy(self) -> Floats:
        """Of the counted masks; with many ingredients, the sum of their own entropies, an upper bound."""
        if self.distribution is not None:
            return entr(self.distribution).sum(1)
        return (entr(self.prevalence) + entr(1 - self.prevalence)).sum(1)

    def amount_entropies(self) -> Floats:
        """(steps, ingredients): of each ingredient's histogram, in bins of 0.05."""
        return np.array([entr(h / np.maximum(h.sum(1, keepdims=True), 1)).sum(1) for h in self._histogram])

    def amount_entropy(self) -> Floats:
        """The mean over ingredients, each weighted by how often it has an amount."""
        weights = self._histogram.sum(2)
        return (self.amount_entropies() * weights).sum(1) / np.maximum(weights.sum(1), 1)

    def records(self) -> Iterator[Record]:
        if not self.count:
            return
        columns = {"entropy": self.amount_entropy() if self.space == "weights" else self.mask_entropy()}
        if self.space == "both":
            columns["amount_entropy"] = self.amount_entropy()
        columns["mean_ingredients"] = self.prevalence.sum(1)
        for t, step in enumerate(self.steps):
            yield {"step": step} | {key: round(float(column[t]), 6) for key, column in columns.items()}
