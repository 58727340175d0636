"""The mixed model, against a Gaussian process on the rows themselves."""

import numpy as np
import pytest
from scipy import optimize, stats

from burgerctl.prediction.mathematics.calibration import factors_at, width_factors
from burgerctl.prediction.mathematics.gaussian_process import Kernel, negative_log_likelihood
from burgerctl.prediction.mathematics.mixed_model import Readings, solve

RNG = np.random.default_rng(0)
X, EXPERIMENTS, LEVELS = RNG.random((6, 2)), RNG.integers(5, size=30), RNG.integers(3, size=30)
Y = RNG.standard_normal(30)
KERNEL = Kernel(np.array([0.5, 1.0]), np.array([0.8, 0.2, 0.1, 0.05]), np.array([0.4]))


def test_the_solution_is_that_of_the_rows_covariance():
    noise = RNG.uniform(0, 0.2, 30)
    solution = solve(KERNEL, X, np.arange(6), Readings(Y, noise, EXPERIMENTS, [LEVELS]), [3])
    of_rows = KERNEL.of_measurements(X[EXPERIMENTS], EXPERIMENTS, noise) + 0.4 * (LEVELS[:, None] == LEVELS)
    shares = np.bincount(LEVELS) / 30
    prior = KERNEL(X, X) + 0.05 * np.eye(6)
    cross = prior[:, EXPERIMENTS] + 0.4 * shares[LEVELS]
    gain = cross @ np.linalg.inv(of_rows)
    assert solution.mean[:6] == pytest.approx(gain @ Y, abs=1e-5)
    assert solution.variances[:6] == pytest.approx(
        (prior + 0.4 * shares @ shares - gain @ cross.T).diagonal(), abs=1e-5
    )
    density = stats.multivariate_normal(cov=of_rows).logpdf(Y)
    assert solution.log_evidence - 15 * np.log(2 * np.pi) == pytest.approx(density, abs=1e-3)


def test_the_gradient_in_a_block_s_variance_is_right():
    logs = np.log(np.r_[KERNEL.variances, KERNEL.lengths, 0.4])

    def loss(at):
        return negative_log_likelihood(at, X[EXPERIMENTS], Y, EXPERIMENTS, 0.0, [LEVELS])

    assert loss(logs)[1] == pytest.approx(
        optimize.approx_fprime(logs, lambda at: loss(at)[0], 1e-6), abs=1e-3
    )


def test_an_interval_widens_where_the_errors_do():
    predicted = RNG.random(3000)
    errors = np.abs(RNG.standard_normal(3000)) * np.where(predicted > 0.8, 3, 1)
    is_covered = errors <= factors_at(predicted, width_factors(predicted[::2], errors[::2]))
    assert is_covered[1::2][predicted[1::2] > 0.9].mean() > 0.85
    assert is_covered[1::2].mean() == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("side", [1, -1])
def test_an_interval_holds_beyond_the_last_knot(side):
    """Errors grow with the prediction, whose long tail lies past the middle of the last knot's rows."""
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(20):
        size = rng.exponential(size=5000)
        errors = np.abs(rng.standard_normal(5000)) * (0.5 + size)
        factors = factors_at(side * size, width_factors(side * size[:800], errors[:800]))
        covered += (errors <= factors)[800:][size[800:] > 4].tolist()
    assert np.mean(covered) == pytest.approx(0.9, abs=0.04)
