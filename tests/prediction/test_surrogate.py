"""The regressors and the acquisition, against scikit-learn, closed forms and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal, norm
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from burgerctl.prediction.mathematics import gaussian_process, improvement
from burgerctl.prediction.mathematics.calibration import conformal_quantile
from burgerctl.prediction.mathematics.cross_validation import assign_folds, cross_validate
from burgerctl.prediction.mathematics.ensemble import stacking_weights
from burgerctl.prediction.mathematics.trees import Trees

RNG = np.random.default_rng(0)
X, NEW = RNG.normal(size=(2, 60, 3))
Y = np.sin(X[:, 0]) + X[:, 1] + 0.1 * RNG.normal(size=60)
KERNEL = gaussian_process.Kernel(np.array([1.0, 2.0, 5.0]), np.array([0.8, 0.2, 0.05, 0.03]))


def test_the_evidence_is_the_normal_density_and_its_gradient_is_right():
    groups, logs = np.arange(60) // 3, np.log(np.r_[KERNEL.variances, KERNEL.lengths])
    value, gradient = gaussian_process.negative_log_likelihood(logs, X, Y, groups)
    covariance = KERNEL(X, X) + 0.0501 * np.eye(60) + 0.03 * (groups[:, None] == groups)
    assert value == pytest.approx(-multivariate_normal(cov=covariance).logpdf(Y) - 30 * np.log(2 * np.pi))
    numeric = approx_fprime(
        logs, lambda at: gaussian_process.negative_log_likelihood(at, X, Y, groups)[0], 1e-6
    )
    np.testing.assert_allclose(gradient, numeric, atol=1e-3)


@pytest.mark.parametrize(("centres", "tolerance"), [(1500, 1e-6), (58, 0.05)])
def test_the_process_predicts_as_scikit_learn_does(monkeypatch, centres, tolerance):
    monkeypatch.setattr(gaussian_process, "_MAX_CENTRES", centres)
    kernel = 0.8 * kernels.Matern(KERNEL.lengths, nu=2.5) + 0.2 * kernels.DotProduct(0, "fixed")
    mean, spread = GaussianProcessRegressor(kernel, alpha=0.0801, optimizer=None).fit(X, Y).predict(NEW, True)
    ours = gaussian_process.GaussianProcess.fit(
        KERNEL, X, Y, np.arange(60), np.random.default_rng(0)
    ).predict(NEW)
    np.testing.assert_allclose(ours, [mean, spread**2], atol=tolerance)


def test_stored_trees_predict_as_those_they_came_from_and_a_loop_is_found():
    forest = ExtraTreesRegressor(10, random_state=0).fit(X, Y)
    trees, rows = Trees.of(forest.estimators_), np.r_[X, NEW]
    np.testing.assert_allclose(trees.predict(rows).mean(0), forest.predict(rows), atol=1e-6)
    assert trees.is_sound(3)
    assert not trees.is_sound(2)
    assert not replace(trees, left=0 * trees.left).is_sound(3)


def test_weights_go_to_the_member_that_knows():
    truth, noise = np.random.default_rng(1).normal(size=(2, 2000))
    np.testing.assert_allclose(stacking_weights(np.array([truth + noise, truth]), truth), [0, 1], atol=0.02)


def test_the_interval_is_the_conformal_quantile_and_a_group_keeps_to_one_fold():
    assert conformal_quantile(np.arange(1.0, 20), 0.9) == 18
    assert conformal_quantile(np.ones(4), 0.9) == pytest.approx(2.132, abs=1e-3)
    folds = assign_folds(np.arange(100) // 4, 0).reshape(25, 4)
    assert (folds == folds[:, :1]).all()
    assert np.bincount(folds[:, 0]).tolist() == [5] * 5


def test_with_one_goal_the_gain_is_the_expected_improvement():
    means, spreads = np.array([0.5, 1.0, 1.4]), np.array([0.5, 0.2, 0.3])
    utilities = means + spreads * improvement.stratified_normals(np.random.default_rng(0))
    gains = np.exp(
        improvement.Incumbents.of(np.ones((improvement.DRAWS, 1)), 1).log_expected_improvement(utilities)
    )
    z = (means - 1) / spreads
    np.testing.assert_allclose(gains, spreads * (z * norm.cdf(z) + norm.pdf(z)), rtol=0.02)


def test_with_two_goals_the_gain_is_the_area_that_is_added():
    rays = improvement.directions(2)
    known, new = (
        np.array(p, float).T[:, None] for p in ([[1, 0.2], [0.2, 1]], [[0.6, 0.6], [1, 1], [0.1, 0.1]])
    )
    incumbents, utilities = (
        improvement.Incumbents.of(improvement.scalarise(known, rays), 1),
        improvement.scalarise(new, rays),
    )
    np.testing.assert_allclose(
        np.exp(incumbents.log_expected_improvement(utilities)) * np.pi / 4, [0.16, 0.64, 0], atol=1e-3
    )
    incumbents = incumbents.including(utilities[:, 0])
    np.testing.assert_allclose(
        np.exp(incumbents.log_expected_improvement(utilities)) * np.pi / 4, [0, 0.48, 0], atol=1e-3
    )


def test_rows_that_huddle_together_get_the_length_scales_of_the_search_space():
    corners = np.array([[0.0, 0], [0, 2], [2, 0], [2, 2]])
    assert gaussian_process.typical_distance(corners) == pytest.approx(np.sqrt((0 + 4 + 4 + 8) / 4))
    firm = gaussian_process.KernelPrior(log_common_length_std=1e-3, log_length_std=1e-3, distance=2)
    kernel, _ = gaussian_process.fit_hyperparameters(X / 100, Y, np.arange(60), 20, prior=firm)
    np.testing.assert_allclose(kernel.lengths, 2, rtol=0.01)


def test_cross_validation_predicts_each_row_by_the_other_folds_alone():
    values, folds = np.array([1.0, 2, 4, 8, 16]), np.array([7, 0, 7, 3, 0])
    total, (others, own) = cross_validate(
        lambda rows: values[rows].sum(), lambda total, rows: [np.full(rows.sum(), total), values[rows]], folds
    )
    assert total == 31
    assert others.tolist() == [26, 13, 26, 23, 13]
    assert own.tolist() == values.tolist()
