"""A Gaussian process at inducing points, so that it can be stored without the rows that it learned from.

The exact posterior's variance dips at every row, and so would any faithful copy's. So only the mean is
copied. The variance is that of measurements at the inducing points, and says nothing more than they do.
"""

import hashlib
import math

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Floats, Ints
from burgerctl.engine.surrogate.gaussian_process import RANK, GaussianProcess

_NEIGHBOURS, _PARTNERS = 6, 3
_PARTNERS_SHARE = 0.4, 0.7
_JITTER = 0.2
"""The noise on a blend, relative to how far its rows differ in each column."""
_POINTS_A_ROW, _MAX_POINTS = 3, 2000
_CLEARANCE = 0.4
"""No point is nearer to a row than this share of the way to the next row."""
_RIDGE = 0.01


def _blends(rows: Floats, neighbours: Ints, rng: Generator) -> Floats:
    """Mix each row with some of its neighbours in random shares, and add noise."""
    steps = rows[rng.permuted(neighbours, axis=1)[:, :_PARTNERS]] - rows[:, None]
    shares = rng.dirichlet([2] * steps.shape[1], len(rows)) * rng.uniform(*_PARTNERS_SHARE, (len(rows), 1))
    noise = _JITTER * np.sqrt((steps**2).mean(1)) * rng.standard_normal(rows.shape)
    return rows + np.einsum("rp,rpc->rc", shares, steps) + noise


def inducing_points(rows: Floats, lengths: Floats) -> Floats:
    """Blends of distinct rows that are near by these length scales, in random order."""
    from scipy.spatial.distance import cdist

    # The model's seed is stored, and would give the shares away. This one needs the table.
    rng = np.random.default_rng(list(hashlib.sha256(rows.tobytes()).digest()))
    neighbours = np.argsort(cdist(rows / lengths, rows / lengths), kind="stable")[:, 1 : _NEIGHBOURS + 1]
    count = min(_POINTS_A_ROW * len(rows), _MAX_POINTS)
    points = np.vstack([_blends(rows, neighbours, rng) for _ in range(math.ceil(2 * count / len(rows)))])
    spacings = np.partition(cdist(rows, rows), 1, axis=1)[:, 1]
    clearances = (cdist(points, rows) / spacings).min(1)
    # Between two rows on a line there is little room, so a third of the points may always stay.
    is_clear = clearances >= min(_CLEARANCE, np.quantile(clearances, 2 / 3))
    # The earlier rounds come first, so that every row has its points before any has more.
    rounds = np.flatnonzero(is_clear) // len(rows)
    return rng.permutation(points[is_clear][np.argsort(rounds + rng.random(len(rounds)))[:count]])


def at_inducing_points(process: GaussianProcess, measurements: int) -> GaussianProcess:
    """Nearly the same posterior of so many measurements, with inducing points in place of their rows."""
    rows, kernel = np.unique(process.centres, axis=0), process.kernel
    if len(rows) < 2:
        return process
    points = inducing_points(rows, process.lengths)
    probes = np.vstack([rows, points])
    values, vectors = np.linalg.eigh(kernel(points, points))
    kept = values > 1e-8 * values[-1]
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    basis = kernel(probes, points) @ whitening
    gram = basis.T @ basis + _RIDGE * process.noise_variance * np.eye(kept.sum())
    means = kernel(probes, process.centres) @ process.weights
    weights = whitening @ np.linalg.solve(gram, means @ basis)
    noise_variance = process.noise_variance * len(points) / measurements
    gains = vectors / np.sqrt(values.clip(0) + noise_variance)
    return GaussianProcess(process.lengths, process.variances, points, weights, gains[:, -RANK:])
