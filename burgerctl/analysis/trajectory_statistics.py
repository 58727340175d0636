"""Statistics of each step over many trajectories, in memory that does not grow with their number."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from burgerctl.data.recipes import Floats, Ints, Record

MAX_TABULATED_INGREDIENTS = 10
"""Up to this many ingredients, every mask is counted."""
_MAX_PATHS, _MAX_PATH_CELLS = 4000, 6_000_000
_BIN_WIDTH = 0.05
_BINS = 320
_JOINT_INGREDIENTS = 8
_MIN_PAIRS = 20
"""Two amounts that meet in fewer trajectories count as uncorrelated."""


class BlockCounts(NamedTuple):
    """What one block adds to the statistics. Its histogram is sparse: `bin_counts` in the flat `bins`."""

    trajectories: int
    paths: Floats
    presence: Ints
    masks: Ints
    bins: Ints
    bin_counts: Ints
    pair_sums: Floats


@dataclass(frozen=True)
class BlockCounter:
    """Counts a block of states, on any worker. `coordinates` is None where there are no amounts."""

    coordinates: Callable[[Floats], Floats] | None
    commonest: Ints

    def __call__(self, states: Floats, first: int) -> BlockCounts:
        """`states` is (steps, trajectories, ingredients), and `first` the number of its first trajectory."""
        n_steps, rows, n = states.shape
        present = states != 0
        free_rows = max(0, min(_MAX_PATHS, _MAX_PATH_CELLS // (n_steps * n)) - first)
        masks = np.zeros((n_steps, 0), np.int64)
        if n <= MAX_TABULATED_INGREDIENTS:
            masks = np.array([np.bincount(row, minlength=2**n) for row in present @ 2 ** np.arange(n)[::-1]])
        bins, bin_counts = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        pair_sums = np.zeros((n_steps, 4, len(self.commonest), len(self.commonest)))
        if self.coordinates is not None:
            for step, points in enumerate(map(self.coordinates, states)):
                known = ~np.isnan(points)
                places = np.rint(points[known] / _BIN_WIDTH + _BINS // 2).clip(0, _BINS - 1).astype(int)
                histogram = np.bincount(np.nonzero(known)[1] * _BINS + places)
                (filled,) = np.nonzero(histogram)
                bins.append(step * n * _BINS + filled)
                bin_counts.append(histogram[filled])
                x, ones = np.nan_to_num(points[:, self.commonest]), known[:, self.commonest].astype(float)
                pair_sums[step] = ones.T @ ones, x.T @ ones, (x**2).T @ ones, x.T @ x
        return BlockCounts(
            trajectories=rows,
            paths=states[:, :free_rows].astype(np.float32),
            presence=present.sum(1),
            masks=masks,
            bins=np.concatenate(bins),
            bin_counts=np.concatenate(bin_counts),
            pair_sums=pair_sums,
        )


class TrajectoryStatistics:
    """Counts of ingredients, masks and amounts at each step, and the first trajectories in full.

    `coordinates` maps one step's amounts to the space that they diffuse in.
    """

    def __init__(self, names: tuple[str, ...], space: str, coordinates: Callable[[Floats], Floats]) -> None:
        self.names, self.space, self.coordinates = names, space, coordinates
        self.steps: list[int] = []
        self.count = 0

    def start(self, steps: list[int], states: Floats) -> BlockCounter:
        """Add the first block of states, which decides the `commonest`. Return the counter for the others."""
        n_steps, _, n = states.shape
        self.steps = steps
        self.paths = np.zeros((n_steps, 0, n), np.float32)
        self._presence_counts = np.zeros((n_steps, n))
        self._mask_counts = np.zeros((n_steps, 2**n if n <= MAX_TABULATED_INGREDIENTS else 0))
        self._histogram = np.zeros((n_steps, n if self.space != "mask" else 0, _BINS), np.int32)
        clean_counts = (states[np.argmin(steps)] != 0).sum(0)
        self.commonest = np.argsort(-clean_counts, kind="stable")[: min(_JOINT_INGREDIENTS, n)]
        self._pair_sums = np.zeros((n_steps, 4, len(self.commonest), len(self.commonest)))
        counter = BlockCounter(None if self.space == "mask" else self.coordinates, self.commonest)
        self.add(counter(states, 0))
        return counter

    def add(self, counts: BlockCounts) -> None:
        self.count += counts.trajectories
        if counts.paths.size:
            self.paths = np.concatenate([self.paths, counts.paths], 1)
        self._presence_counts += counts.presence
        self._mask_counts += counts.masks
        self._histogram.reshape(-1)[counts.bins] += counts.bin_counts
        self._pair_sums += counts.pair_sums

    @property
    def prevalence(self) -> Floats:
        return self._presence_counts / self.count

    @property
    def distribution(self) -> Floats | None:
        """The frequency of each mask at each step, or None if there are too many masks to count."""
        return self._mask_counts / self.count if self._mask_counts.size else None

    def mask_entropy(self) -> Floats:
        """Return the entropy of the masks at each step.

        With too many masks to count, it is the sum of the ingredients' own entropies, which is an upper
        bound.
        """
        if self.distribution is not None:
            return entr(self.distribution).sum(1)
        return (entr(self.prevalence) + entr(1 - self.prevalence)).sum(1)

    def amount_entropies(self) -> Floats:
        """Return the entropy of each ingredient's histogram, in bins of 0.05, as (steps, ingredients)."""
        return np.array([entr(h / np.maximum(h.sum(1, keepdims=True), 1)).sum(1) for h in self._histogram])

    def amount_entropy(self) -> Floats:
        """Return the mean of the ingredients' entropies, each weighted by how often it has an amount."""
        weights = self._histogram.sum(2)
        return (self.amount_entropies() * weights).sum(1) / np.maximum(weights.sum(1), 1)

    def joint_entropy(self) -> tuple[Floats, Floats]:
        """Return the entropy of a standard normal distribution with the `commonest` amounts' correlations.

        That is (k log 2πe + log det R) / 2. Each correlation comes from the trajectories that hold both
        amounts, and the bias that chance correlations give the determinant is taken off. The entropy is NaN
        where no correlation is known, and comes with its standard error, which errs on the large side.
        """
        counts, sums, squares, products = self._pair_sums.swapaxes(0, 1)
        size = len(self.commonest)
        is_known = (counts >= _MIN_PAIRS) & ~np.eye(size, dtype=bool)
        counts = np.maximum(counts, 2)
        variances = np.maximum(squares - sums**2 / counts, 1e-12)
        covariances = products - sums * sums.swapaxes(1, 2) / counts
        correlations = is_known * covariances / np.sqrt(variances * variances.swapaxes(1, 2)) + np.eye(size)
        log_determinant = np.log(np.linalg.eigvalsh(correlations).clip(1e-3)).sum(1)
        weights = is_known / (counts - 1)
        bias = -weights.sum((1, 2)) / 2
        entropy = (size * np.log(2 * np.pi * np.e) + log_determinant - bias) / 2
        # The delta method gives the first term, which vanishes without correlations, and the second remains.
        slopes = np.linalg.pinv(correlations) * (1 - correlations**2)
        variance = (slopes**2 * weights + weights**2 / 2).sum((1, 2)) / 2
        return np.where(is_known.any((1, 2)), entropy, np.nan), np.sqrt(variance)

    def realisations(self, count: int) -> list[Floats]:
        """Return the masks' frequencies (steps, masks) in so many separate ensembles of the trajectories."""
        n = len(self.names)
        mask_numbers = (self.paths != 0) @ 2 ** np.arange(n)[::-1]
        ensembles = np.array_split(mask_numbers, min(count, mask_numbers.shape[1]), axis=1)
        return [(ensemble[:, :, None] == np.arange(2**n)).mean(1) for ensemble in ensembles]

    def records(self) -> Iterator[Record]:
        """Yield the records of --entropy, one for each step."""
        if not self.count:
            return
        columns = {"entropy": self.amount_entropy() if self.space == "weights" else self.mask_entropy()}
        if self.space == "both":
            columns["amount_entropy"] = self.amount_entropy()
        columns["mean_ingredients"] = self.prevalence.sum(1)
        for t, step in enumerate(self.steps):
            yield {"step": step} | {key: round(float(column[t]), 6) for key, column in columns.items()}
