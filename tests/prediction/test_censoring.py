"""Censoring, leave-one-out predictions and calibration, against brute force."""

import numpy as np
import pytest
from scipy import stats

from burgerctl.data.scales import Scale
from burgerctl.prediction.mathematics.calibration import fit_platt
from burgerctl.prediction.mathematics.censoring import Targets, as_gaussian, truncated_moments
from burgerctl.prediction.mathematics.gaussian_process import GaussianProcess, Kernel, leave_one_out

KERNEL = Kernel(np.array([0.7]), np.array([1.0, 0.2, 0.05, 0.0]))
X = np.linspace(-1, 1, 5)[:, None]
GROUPS = np.arange(5)


@pytest.mark.parametrize("side", [1, -1])
def test_truncated_moments_are_scipy_s(side):
    mean, variance = truncated_moments(*np.array([[0.3], [4.0], [1.5], [side]]))
    ends = (0.6, np.inf) if side > 0 else (-np.inf, 0.6)
    assert np.allclose([mean[0], variance[0]], stats.truncnorm.stats(*ends, loc=0.3, scale=2))


def test_leaving_one_out_is_refitting_without_it():
    y, noise = np.sin(3 * X[:, 0]), np.array([0, 0.3, 0, 0.1, 0])
    means, variances = leave_one_out(KERNEL, X, y, GROUPS, noise)
    for row in range(5):
        kept = row != GROUPS
        process = GaussianProcess.fit(KERNEL, X[kept], y[kept], GROUPS[kept], None, noise[kept])
        (mean,), (variance,) = process.predict(X[[row]])
        assert np.allclose([mean, variance + process.noise_variance], [means[row], variances[row]])


def test_censored_rows_get_the_means_of_rejection_sampling():
    targets = Targets(np.array([-0.5, 0, 0.4, 0.5, 0.5]), np.array([-1.0, 0, 0, 1, 1]), np.zeros(5))
    covariance, exact = KERNEL.of_measurements(X, GROUPS, 0.0), targets.sides == 0
    gain = covariance[:, exact] @ np.linalg.inv(covariance[np.ix_(exact, exact)])
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(5), covariance, 200_000)
    draws += (targets.y[exact] - draws[:, exact]) @ gain.T
    accepted = draws[np.all(targets.sides * (draws - targets.y) >= 0, 1)]
    assert np.allclose(as_gaussian(KERNEL, X, targets, GROUPS).imputed, accepted.mean(0), atol=0.02)


def test_calibration_recovers_a_known_logistic_curve():
    rng = np.random.default_rng(0)
    scores = rng.random(20_000)
    outcomes = rng.random(len(scores)) < 1 / (1 + np.exp(-3 * (scores - 0.5) + 1))
    assert np.allclose(fit_platt(scores, outcomes), [3, -1], atol=0.15)


@pytest.mark.parametrize("scale", [Scale(), Scale("log"), Scale("log", 0.1), Scale("logit", 0.01)])
def test_a_scale_has_its_inverse_and_its_slope(scale):
    values = np.linspace(0.02, 0.98, 9)
    assert np.allclose(scale.inverse(scale.forward(values)), values)
    assert np.allclose(
        (scale.forward(values + 1e-7) - scale.forward(values)) / 1e-7, scale.slope(values), 1e-4
    )
