"""A Gaussian process with a Matérn 5/2 kernel and a linear trend, and its summary at inducing points.

The rows of one group, such as a mix at several ages, share an error of their own. Without it the length
scales would shrink until each mix explained itself, and nothing would carry over to a new mix.

The exact posterior's variance dips at every row, and so would any faithful copy's. So only the mean is
copied. The variance is that of measurements at the inducing points, and says nothing more than they do.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Floats, Ints

_MAX_CENTRES = 1500
RANK = 256
"""The data lowers the variance in this many directions. Leaving out the rest only widens the intervals."""
_MIN_NOISE = 1e-4
_CHUNK_ROWS = 1000
_ROWS_A_GROUP = 10
_BLOCK_VARIANCE, _LOG_BLOCK_VARIANCE_STD = 0.15, 1.5
_NEIGHBOURS, _PARTNERS = 6, 3
_PARTNERS_SHARE = 0.4, 0.7
_JITTER = 0.2
"""The noise on a blend, relative to how far its rows differ in each column."""
_POINTS_A_ROW, _MAX_POINTS = 3, 2000
_CLEARANCE = 0.4
"""No point is nearer to a row than this share of the way to the next row."""
_RIDGE = 0.01


def _distances(a: Floats, b: Floats) -> Floats:
    """The Euclidean distances between rows, times √5, from a single matrix product."""
    left = np.c_[-10 * a, 5 * (a**2).sum(1), np.ones(len(a))]
    right = np.c_[b, np.ones(len(b)), 5 * (b**2).sum(1)]
    squares = left @ right.T
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


class Kernel(NamedTuple):
    """k(a, b) = v₀ (1 + r + r²/3) exp(−r) + v₁ a · b, with r = √5 |(a − b) / lengths|.

    The four `variances` are those of the Matérn part, the trend, a row's own error and a group's error.
    Each of the `block_variances` is that of a random effect, which the rows of one level of a block share.
    """

    lengths: Floats
    variances: Floats
    block_variances: Floats = np.zeros(0)

    def __call__(self, a: Floats, b: Floats) -> Floats:
        r = _distances(a / self.lengths, b / self.lengths)
        covariance = r * (self.variances[0] / 3)
        covariance += self.variances[0]
        covariance *= r
        covariance += self.variances[0]
        covariance *= np.exp(np.negative(r, out=r), out=r)
        covariance += np.matmul(self.variances[1] * a, b.T, out=r)
        return covariance

    @property
    def noise_variance(self) -> float:
        """That of a row's own error."""
        return float(self.variances[2]) + _MIN_NOISE

    def diagonal(self, x: Floats) -> Floats:
        return self.variances[0] + self.variances[1] * (x**2).sum(1)

    def of_measurements(self, x: Floats, groups: Ints, noise: Floats | float) -> Floats:
        """The covariance of measured rows, which includes their errors."""
        errors = self.variances[3] * (groups[:, None] == groups)
        errors.flat[:: len(x) + 1] += self.noise_variance + noise
        return self(x, x) + errors


class KernelPrior(NamedTuple):
    """Log-normal priors on a kernel's four variances and on its length scales.

    The length scales lie around a common one, whose median is the typical distance between two points.
    """

    variances: tuple[float, ...] = 0.7, 0.1, 0.05, 0.02
    log_variance_stds: tuple[float, ...] = 1.5, 1.5, 1.5, 1.5
    log_common_length_std: float = 1.0
    log_length_std: float = 0.8
    distance: float = 0.0
    """The typical distance between points of the search space. The fitted rows' own counts if larger."""


def typical_distance(x: Floats) -> float:
    """The root mean square distance between two rows."""
    return float(np.sqrt(2 * x.var(0).sum()))


def rows_to_fit(groups: Ints, size: int, rng: Generator) -> Ints:
    """Up to `size` rows of whole groups at random. Of a large group, as a panel's scores, a sample counts."""
    order = np.argsort(rng.permutation(groups.max() + 1)[groups], kind="stable")
    most = max(_ROWS_A_GROUP, size // len(np.unique(groups)))
    if len(groups) <= size or np.bincount(groups).max() <= most:
        return order[:size]
    ranks = np.zeros(len(groups), np.int64)
    shuffled = np.lexsort((rng.random(len(groups)), groups))
    ranks[shuffled] = np.arange(len(groups)) - np.searchsorted(groups[shuffled], groups[shuffled])
    return order[ranks[order] < most][:size]


def negative_log_likelihood(
    log_parameters: Floats,
    x: Floats,
    y: Floats,
    groups: Ints,
    noise: Floats | float = 0.0,
    blocks: Sequence[Ints] = (),
) -> tuple[float, Floats]:
    """The negative log marginal likelihood, and its gradient in the logs of the variances and the lengths.

    With α = K⁻¹ y, the derivative in a parameter θ is ½ Σ (K⁻¹ − α αᵀ) ∘ ∂K/∂θ. `noise` is the variance
    that is known of each row's error, which adds to the fitted one. The `blocks` give each row's level, or
    -1, and their variances are the last parameters.
    """
    from scipy.linalg import lapack

    variances = np.exp(log_parameters[:4])
    log_lengths, log_block_variances = np.split(log_parameters[4:], [x.shape[1]])
    effects = [
        variance * ((levels[:, None] == levels) & (levels >= 0))
        for variance, levels in zip(np.exp(log_block_variances), blocks)
    ]
    scaled = x / np.exp(log_lengths)
    r = _distances(scaled, scaled)
    trend = x @ x.T
    same_group = groups[:, None] == groups
    decay = variances[0] * np.exp(-r)
    slope = (1 + r) * decay
    matern = slope + r * r * decay / 3
    covariance = sum(effects, matern + variances[1] * trend + variances[3] * same_group)
    covariance.flat[:: len(y) + 1] += variances[2] + _MIN_NOISE + noise

    lower, _ = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    half_log_determinant = np.log(lower.diagonal()).sum()
    alpha = lapack.dpotrs(lower, y, lower=True)[0]
    value = float(y @ alpha / 2 + half_log_determinant)

    inverse_triangle, _ = lapack.dpotri(lower, lower=True, overwrite_c=True)
    residual = inverse_triangle + inverse_triangle.T - np.outer(alpha, alpha)
    residual.flat[:: len(y) + 1] -= inverse_triangle.diagonal()
    traces = [
        np.vdot(residual, matern),
        np.vdot(residual, trend),
        residual.trace(),
        residual[same_group].sum(),
    ]
    by_variance = np.array(traces) * np.r_[1, variances[1:]] / 2
    slope *= residual
    by_length = 5 / 3 * (slope.sum(1) @ scaled**2 - (scaled * (slope @ scaled)).sum(0))
    return value, np.r_[by_variance, by_length, [np.vdot(residual, effect) / 2 for effect in effects]]


class KernelFit(NamedTuple):
    """`loss` is the kernel's negative log posterior density, up to a constant."""

    kernel: Kernel
    loss: float


def fit_hyperparameters(
    x: Floats,
    y: Floats,
    groups: Ints,
    evaluations: int,
    noise: Floats | float = 0.0,
    prior: KernelPrior = KernelPrior(),
    blocks: Sequence[Ints] = (),
) -> KernelFit:
    """The kernel of highest posterior density.

    The length scales share a prior around their common mean, which keeps many columns from overfitting a
    few rows. Where there are many columns, the prior is tighter for one that few rows use, since such a
    column could otherwise explain its own rows.
    """
    from scipy.optimize import minimize

    prior_log_length = np.log(max(typical_distance(x), prior.distance, 0.1))
    variance_stds, common_std = np.array(prior.log_variance_stds), prior.log_common_length_std
    uses = np.count_nonzero(x > x.min(0), axis=0)
    length_stds = prior.log_length_std * uses**2 / (uses**2 + (x.shape[1] / 8) ** 2)

    end = 5 + x.shape[1]

    def log_parameters(z: Floats) -> Floats:
        """`z` is standard normal under the prior: four variances, the common length, each length, blocks."""
        log_lengths = prior_log_length + (common_std * z[4] + length_stds * z[5:end])
        of_blocks = np.log(_BLOCK_VARIANCE) + _LOG_BLOCK_VARIANCE_STD * z[end:]
        return np.r_[np.log(prior.variances) + variance_stds * z[:4], log_lengths, of_blocks]

    def objective(z: Floats) -> tuple[float, Floats]:
        value, gradient = negative_log_likelihood(log_parameters(z), x, y, groups, noise, blocks)
        by_variance, by_length, by_block = np.split(gradient, [4, end - 1])
        by_z = np.r_[
            variance_stds * by_variance,
            common_std * by_length.sum(),
            length_stds * by_length,
            _LOG_BLOCK_VARIANCE_STD * by_block,
        ]
        return value + float(z @ z) / 2, by_z + z

    start = np.zeros(end + len(blocks))
    options = {"maxfun": evaluations, "ftol": 1e-5}
    result = minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=[(-5, 5)] * len(start), options=options
    )
    variances, lengths, block_variances = np.split(np.exp(log_parameters(result.x)), [4, end - 1])
    return KernelFit(Kernel(lengths, variances, block_variances), float(result.fun))


def leave_one_out(kernel: Kernel, x: Floats, y: Floats, groups: Ints, noise: Floats) -> tuple[Floats, Floats]:
    """Each row's mean and variance given the other rows, without its own known `noise`.

    They follow from the diagonal of K⁻¹ (Rasmussen and Williams, equation 5.12). A large table is split into
    random chunks, and a row is predicted from its own.
    """
    from scipy.linalg import lapack

    chunk_rows = _CHUNK_ROWS if len(y) <= 3 * _CHUNK_ROWS else _CHUNK_ROWS // 4
    means, variances = np.zeros((2, len(y)))
    order = np.argsort(np.random.default_rng(0).permutation(groups.max() + 1)[groups], kind="stable")
    for rows in np.array_split(order, -(-len(y) // chunk_rows)):
        lower, _ = lapack.dpotrf(kernel.of_measurements(x[rows], groups[rows], noise[rows]), lower=True)
        alpha = lapack.dpotrs(lower, y[rows], lower=True)[0]
        precisions = lapack.dpotri(lower, lower=True)[0].diagonal()
        means[rows] = y[rows] - alpha / precisions
        variances[rows] = 1 / precisions - noise[rows]
    return means, variances.clip(_MIN_NOISE)


@dataclass(frozen=True)
class GaussianProcess:
    """A fitted process. Its fields are stored under these names.

    With k the kernel between a point and the `centres`, the posterior mean is k · weights, and the
    posterior variance is the prior's less |k · gains|².
    """

    lengths: Floats
    variances: Floats
    centres: Floats
    weights: Floats
    gains: Floats
    chunk_rows: ClassVar[int] = 128
    """So many rows are predicted at once, which keeps the work in the processor's cache."""

    @classmethod
    def fit(
        cls,
        kernel: Kernel,
        x: Floats,
        y: Floats,
        groups: Ints,
        rng: Generator,
        noise: Floats | float = 0.0,
        centres: int | None = None,
    ) -> "GaussianProcess":
        """The posterior is exact up to `centres` rows, or 1,500, and is projected on that many beyond."""
        if len(x) > (centres := centres or _MAX_CENTRES):
            return cls._projected(kernel, x, y, x[rng.choice(len(x), centres, replace=False)], noise)
        values, vectors = np.linalg.eigh(kernel.of_measurements(x, groups, noise))
        weights = vectors @ (y @ vectors / values)
        return cls(kernel.lengths, kernel.variances, x, weights, (vectors / np.sqrt(values))[:, -RANK:])

    @classmethod
    def _projected(
        cls, kernel: Kernel, x: Floats, y: Floats, centres: Floats, noise: Floats | float
    ) -> "GaussianProcess":
        """Seeger's projected process, which is a ridge regression on the whitened kernel of the centres."""
        fitted_noise = kernel.variances[2:].sum() + _MIN_NOISE
        row_weights = np.broadcast_to(np.sqrt(fitted_noise / (fitted_noise + noise)), len(x))
        y = y * row_weights
        values, vectors = np.linalg.eigh(kernel(centres, centres))
        kept = values > 1e-8 * values[-1]
        whitening = vectors[:, kept] / np.sqrt(values[kept])
        gram = np.zeros((kept.sum(), kept.sum()))
        moments = np.zeros(kept.sum())
        for start in range(0, len(x), 2048):
            basis = kernel(x[start : start + 2048], centres) @ whitening
            basis *= row_weights[start : start + 2048, None]
            gram += basis.T @ basis
            moments += y[start : start + 2048] @ basis
        values, vectors = np.linalg.eigh(gram)
        to_centres = whitening @ vectors
        regularised = values.clip(0) + fitted_noise
        weights = to_centres @ (moments @ vectors / regularised)
        gains = to_centres * np.sqrt(values.clip(0) / regularised)
        return cls(kernel.lengths, kernel.variances, centres, weights, gains[:, -RANK:])

    def is_sound(self, width: int) -> bool:
        """Whether the arrays fit each other and so many inputs, and hold what a fit could have given."""
        count = len(self.weights)
        shapes = self.lengths.shape, self.variances.shape, self.centres.shape, self.weights.shape
        if shapes != ((width,), (4,), (count, width), (count,)) or self.gains.shape[:-1] != (count,):
            return False
        arrays = self.lengths, self.variances, self.centres, self.weights, self.gains
        is_moderate = all(a.dtype.kind == "f" and (np.abs(a) < 1e9).all() for a in arrays)
        return bool(
            is_moderate and self.gains.size and (self.lengths > 1e-9).all() and (self.variances > 0).all()
        )

    @property
    def kernel(self) -> Kernel:
        return Kernel(self.lengths, self.variances)

    @property
    def noise_variance(self) -> float:
        return float(self.variances[2:].sum()) + _MIN_NOISE

    def with_added_noise(self, variance: float) -> "GaussianProcess":
        """The same posterior, whose new measurements are so much noisier."""
        return replace(self, variances=self.variances + np.array([0, 0, variance, 0]))

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The posterior mean, and the posterior variance without the noise."""
        cross = self.kernel(x, self.centres)
        variance = self.kernel.diagonal(x) - ((cross @ self.gains) ** 2).sum(1)
        return cross @ self.weights, variance.clip(0)

    def correlations(self, x: Floats) -> Floats:
        """The posterior correlations between these points."""
        explained = self.kernel(x, self.centres) @ self.gains
        jitter = 1e-6 * self.variances[0] * np.eye(len(x))
        covariance = self.kernel(x, x) - explained @ explained.T + jitter
        stds = np.sqrt(covariance.diagonal())
        return covariance / np.outer(stds, stds)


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


def _matching_weights(covariance: Floats, cross: Floats, means: Floats, ridge: float) -> Floats:
    """The weights of the points whose kernel best gives these means, at the points and then at the rows.

    This is a ridge regression on the kernel whitened by L, where L Lᵀ is the points' `covariance`. Their
    own features are then the rows of L. `cross` is the kernel between the points and the rows.
    """
    from scipy import linalg

    count = len(covariance)
    lower = linalg.cholesky(covariance + 1e-8 * covariance.trace() * np.eye(count), lower=True)
    of_rows = linalg.solve_triangular(lower, cross, lower=True)
    gram = linalg.lapack.dlauum(lower, lower=True)[0] + of_rows @ of_rows.T
    gram.flat[:: count + 1] += ridge
    moments = means[:count] @ lower + of_rows @ means[count:]
    whitened = linalg.cho_solve(linalg.cho_factor(gram, lower=True), moments)
    return np.asarray(linalg.solve_triangular(lower, whitened, lower=True, trans="T"))


def _leading_gains(covariance: Floats, noise_variance: float) -> Floats:
    """The gains of measurements at points in random order, in nearly their covariance's leading directions.

    Subspace iteration finds these in a small part of the time of all eigenvectors. Whatever it misses only
    widens the intervals.
    """
    basis = np.linalg.qr(covariance @ np.linalg.qr(covariance[:, :RANK]).Q).Q
    values, vectors = np.linalg.eigh(basis.T @ covariance @ basis)
    return basis @ (vectors / np.sqrt(values.clip(0) + noise_variance))


def at_inducing_points(process: GaussianProcess, measurements: int) -> GaussianProcess:
    """Nearly the same posterior of so many measurements, with inducing points in place of their rows."""
    rows, kernel = np.unique(process.centres, axis=0), process.kernel
    if len(rows) < 2:
        return process
    points = inducing_points(rows, process.lengths)
    covariance = kernel(points, points)
    means = kernel(np.vstack([points, rows]), process.centres) @ process.weights
    weights = _matching_weights(covariance, kernel(points, rows), means, _RIDGE * process.noise_variance)
    gains = _leading_gains(covariance, process.noise_variance * len(points) / measurements)
    return GaussianProcess(process.lengths, process.variances, points, weights, gains)
