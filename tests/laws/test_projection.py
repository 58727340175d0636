"""The one projection, the one scaling to a total and the one Pareto routine, against known answers."""

import numpy as np
import pytest

from burgerctl.data.pareto import best_first, non_dominated
from burgerctl.data.recipes import Recipes
from burgerctl.laws.projection import Equation, Inequality, project
from burgerctl.laws.ratios import RatioLaws
from burgerctl.laws.total import scale_to_total


def recipes_of(table):
    table = np.array(table, float)
    return Recipes.from_masks([f"x{i}" for i in range(table.shape[1])], table > 0, table)


def test_equations_and_many_inequalities_are_met_together():
    table = np.random.default_rng(0).lognormal(0, 0.4, (300, 12))
    recipes, ones, is_first_four = recipes_of(table), np.ones(300), np.arange(12) < 4
    equations = [
        Equation(np.ones(table.size), 12 * ones),
        Equation(recipes.look_up(is_first_four), 4.2 * ones),
    ]
    floors = [Inequality(row, -0.8 * ones) for row in np.eye(12)]
    caps = [Inequality(-row, 1.2 * ones) for row in np.eye(12)]
    moved = project(recipes, np.ones(table.size), equations, floors + caps, 1e-3).reshape(table.shape)
    np.testing.assert_allclose(moved.sum(1), 12, rtol=1e-9)
    np.testing.assert_allclose(moved[:, :4].sum(1), 4.2, rtol=1e-9)
    assert ((moved >= 0.8) & (moved <= 1.2)).all(1).mean() > 0.95


def test_an_inequality_that_cannot_be_met_spoils_neither_the_others_nor_the_total():
    recipes = recipes_of([[5, 2, 3]])
    stuck, other = (
        Inequality(np.array([-1.0, 0, 0]), np.ones(1)),
        Inequality(np.array([0, 1.0, -1]), np.zeros(1)),
    )
    total = Equation(np.ones(3), np.array([10.0]))
    moved = project(recipes, np.array([0, 1.0, 1]), [total], [stuck, other], 1e-3)
    assert moved[0] == 5
    assert moved[1] > moved[2]
    assert moved.sum() == pytest.approx(10, rel=1e-9)


@pytest.mark.parametrize("keeps_sum", [False, True])
def test_ratios_are_imposed_only_on_the_recipes_that_hold_both_sides_and_leave_the_range(keeps_sum):
    rng, laws = np.random.default_rng(0), RatioLaws(4)
    laws["above"][0, 0] = laws["below"][0, [1, 2]] = 1
    laws["ranges"][0] = 0.3, 0.6
    table = rng.lognormal(0, 0.5, (500, 4)) * (rng.random((500, 4)) < 0.7)
    recipes = recipes_of(table)
    moved = recipes.dense(laws.impose(recipes, np.ones(len(recipes.amounts)), keeps_sum))
    applies = (table[:, 0] > 0) & table[:, 1:3].any(1)
    before, after = (each[applies, 0] / each[applies, 1:3].sum(1) for each in (table, moved))
    has_moved = (moved != table).any(1)
    assert ((after >= 0.3) & (after <= 0.6)).all()
    assert (has_moved[applies] == ((before < 0.3) | (before > 0.6))).all()
    assert not has_moved[~applies].any()
    assert np.allclose(moved.sum(1), table.sum(1), rtol=1e-9) == keeps_sum


def test_only_movable_amounts_are_scaled_and_only_if_they_can_reach_the_total():
    recipes = recipes_of([[4, 1, 2], [12, 1, 2], [4, 0, 0]])
    scaled = scale_to_total(recipes, recipes.indices > 0, 10.0)
    assert scaled.dense().tolist() == [[4, 2, 4], [12, 1, 2], [4, 0, 0]]


def test_the_front_comes_first_and_equals_count_once_if_asked():
    scores = np.array([[0, 0], [1, 3], [2, 1], [3, 2], [1, 3], [0, 2]], float)
    assert non_dominated(scores).tolist() == [3, 1, 4]
    assert non_dominated(scores, with_equals=False).tolist() == [3, 1]
    assert best_first(scores).tolist() == [3, 1, 4, 2, 5, 0]
