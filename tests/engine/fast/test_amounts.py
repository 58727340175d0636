import math

import numpy as np
import pytest
import torch
from scipy.stats import norm

from burgerctl.data.recipes import Recipes
from burgerctl.engine.fast.rare_events import chance_within
from burgerctl.engine.fast.score import signal
from burgerctl.engine.fast.ties import TiedAmounts
from burgerctl.engine.fast.whitening import Whitening
from burgerctl.engine.normal_scores import NormalScores
from burgerctl.engine.ornstein_uhlenbeck import probability_flow
from burgerctl.laws.budget import Budget
from burgerctl.laws.projection import Equation, Inequality, project
from burgerctl.machine.workers import stream
from tests.benchmarks import families


def dense(table):
    return Recipes.from_masks([f"i{i}" for i in range(table.shape[1])], table > 0, table)


def test_the_flow_solver_is_of_second_order_on_a_gaussian():
    def flow(w, mu):  # data N(0, 1/4)
        return w * mu * -0.75 / (1 - 0.75 * mu**2)

    errors = [
        abs(float(list(probability_flow(flow, torch.ones(1).double(), signal(1, n)))[-1]) - 0.5)
        for n in (32, 64)
    ]
    assert errors[0] < 2e-3
    assert errors[0] / errors[1] > 3.5


def test_normal_scores_are_normal_keep_ties_and_invert():
    rng = stream(0)
    amounts = np.where(rng.random(4000) < 0.4, 3.167, rng.lognormal(1, 1, 4000))
    recipes, scores = dense(np.column_stack([amounts, rng.random(4000) + 1])), NormalScores(2)
    scores.fit(recipes)
    z, tied = scores.encode(recipes, rng)
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.04)
    assert np.array_equal(tied, recipes.amounts == 3.167)
    assert np.isclose(scores.decode(recipes.indices, z)[0], recipes.amounts, rtol=1e-3)[np.abs(z) < 3].all()


def test_calibration_makes_no_tie_however_it_bends_the_scores():
    scores = NormalScores(1)
    scores.fit(dense(stream(0).lognormal(1, 1, (500, 1))))
    scores.warp(np.array([-0.5, 0.5]), np.array([[1.0, -1.0]]))
    z = np.linspace(-3, 3, 1000)
    amounts, tied = scores.decode(np.zeros(1000, int), z, calibrated=True)
    assert not tied.any()
    assert (np.diff(amounts) > 0).all()


def test_a_hidden_budget_is_found_and_imposed_and_none_is_invented():
    rng, prices = stream(0), np.array([9, 4, 0.5, 2])
    loose = rng.lognormal(0, 0.5, (500, 4))
    lawful, untied = dense(loose * (100 / (loose @ prices))[:, None]), np.zeros(2000, bool)
    budget, none = Budget(4), Budget(4)
    budget.fit(lawful, untied, rng)
    none.fit(dense(loose), untied, rng)
    assert not none.exists
    # A price for ties that were never seen must be the ingredient's own, not zero.
    assert budget["weights"] == pytest.approx(np.tile(prices / 100, (2, 1)), rel=1e-3)
    drafted = dense(rng.permuted(lawful.dense(), axis=0))
    assert budget.impose(drafted, untied, ~untied, rng.random(500)).reshape(-1, 4) @ prices == pytest.approx(
        100, rel=0.01
    )


def test_subset_simulation_finds_a_known_tiny_chance():
    def gap(noise):
        return np.abs(noise - 1.5).max(1) / 0.1

    runs = [chance_within(gap, 7, stream(run))[0] for run in range(24)]
    exact = (norm.cdf(1.6) - norm.cdf(1.4)) ** 7
    assert exact < 1e-11
    assert abs(math.log(np.mean(runs) / exact)) < 0.3


def test_whitening_is_undone_and_takes_out_a_tight_correlation():
    rng = np.random.default_rng(0)
    scores = rng.multivariate_normal(np.zeros(3), [[1, 0.94, 0], [0.94, 1, 0], [0, 0, 1]], 2000)
    recipes = Recipes.from_masks("abc", rng.random((2000, 3)) < 0.8, scores)
    (whitening := Whitening(3)).fit(recipes, recipes.amounts)
    known = rng.random(len(recipes.indices)) < 0.3
    white = whitening.whiten(recipes, recipes.amounts, known)
    np.testing.assert_allclose(whitening.colour(recipes, white, known), recipes.amounts, atol=1e-9)
    np.testing.assert_allclose(whitening.whiten(recipes.keep(known), recipes.amounts[known]), white[known])
    table = recipes.dense(whitening.whiten(recipes, recipes.amounts))
    np.testing.assert_allclose(np.cov(table[table.all(1)].T), np.eye(3), atol=0.12)


def test_a_projection_meets_its_rules_keeps_the_total_and_leaves_the_rest():
    table = np.random.default_rng(0).lognormal(0, 0.3, (500, 4))
    recipes, zeros = Recipes.from_masks("abcd", table > 0, table), np.zeros(500)
    rules = [Inequality(np.array([1.0, -0.9, 0, 0]), zeros), Inequality(np.array([-1.0, 1.1, 0, 0]), zeros)]
    total = Equation(np.ones(2000), table.sum(1))
    moved = project(recipes, 1.0 * (recipes.indices != 3), [total], rules, 1e-3).reshape(500, 4)
    before, after = table[:, 0] / table[:, 1], moved[:, 0] / moved[:, 1]
    inside = (before > 0.91) & (before < 1.09)
    assert ((after >= 0.9) & (after <= 1.1)).all()
    np.testing.assert_allclose(moved.sum(1), table.sum(1))
    np.testing.assert_allclose(moved[inside], table[inside], rtol=1e-14)
    assert (moved[:, 3] == table[:, 3]).all()


def test_ties_that_come_together_do_so_in_samples_and_the_other_amounts_keep_their_law():
    rng = stream(0)
    table, to_taste = rng.lognormal(0, 1, (3000, 3)), rng.random(3000) < 0.4
    table[to_taste, :2], table[rng.random(3000) < 0.3, 2] = (1.5, 0.5), 1
    real, normal, ties = dense(table), NormalScores(3), TiedAmounts(3)
    normal.fit(real)
    masks, scores = (
        dense(np.ones((40_000, 3))).with_amounts(np.full(120_000, np.nan)),
        rng.standard_normal(120_000),
    )
    ties.fit(real, masks, scores, normal)
    amounts, tied = (
        x.reshape(-1, 3) for x in normal.decode(masks.indices, ties.regroup(masks, scores), True)
    )
    assert ties["places"][2] == 0
    assert tied.mean(0) == pytest.approx([0.4, 0.4, 0.3], abs=0.03)
    assert (tied[:, 0] == tied[:, 1]).mean() > 0.98
    loose = np.log(amounts[~tied[:, 1], 1])
    assert np.quantile(loose, [0.1, 0.5, 0.9]) == pytest.approx([-1.28, 0, 1.28], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("lawful", [True, False])
def test_a_wide_tables_budget_is_found_by_iteration(lawful):
    recipes, prices = families.made_up(3000, 600, 0), stream(0).uniform(0.5, 2, 600)
    costs = recipes.sum_rows(prices[recipes.indices] * recipes.amounts)
    budget = Budget(600)
    scaled = recipes.with_amounts(recipes.amounts / (costs[recipes.rows] if lawful else 1))
    budget.fit(scaled, np.zeros(len(recipes.indices), bool), stream(1))
    assert budget.exists == lawful
    assert not lawful or np.median(abs(budget["weights"][0] / prices - 1)) < 1e-3


def test_a_correlation_that_all_amounts_share_is_taken_out_and_put_back():
    recipes, whitening, rng = families.made_up(4000, 100, 0), Whitening(100), stream(0)
    white, first = rng.standard_normal(len(recipes.rows)), rng.random(len(recipes.rows)) < 0.3
    whitening.fit_shared(recipes, white)
    assert whitening.colour(recipes, white) is white
    whitening.fit_shared(recipes, 0.8 * rng.standard_normal(len(recipes))[recipes.rows] + 0.6 * white)
    (shared,), size = whitening["shared"], recipes.sizes[0]
    assert shared == pytest.approx(0.64, abs=0.04)
    factor = np.linalg.cholesky(shared + (1 - shared) * np.eye(size))
    np.testing.assert_allclose(whitening.colour(recipes, white)[:size], factor @ white[:size])
    scores = whitening.colour(recipes, white, first)
    np.testing.assert_allclose(whitening.whiten(recipes, scores, first), white, atol=1e-12)
    np.testing.assert_allclose(whitening.whiten(recipes.keep(first), scores[first]), white[first], atol=1e-12)
