"""Groups of ingredients that stand in for each other, which a recipe seldom lacks."""

import numpy as np
import pytest

import burgerctl as api
from burgerctl.data.recipes import Recipes
from burgerctl.engine.fast.alternatives import find_alternatives

PATTIES = (
    "beef turkey chicken pork lamb fish buffalo bean tofu portobello mushroom lentil chickpea sausage quinoa"
)


def test_a_group_is_found_among_independent_ingredients():
    rng = np.random.default_rng(0)
    masks = rng.random((1500, 30)) < 0.2
    names, no_staples = [f"part {k}" for k in range(30)], np.zeros(30, bool)
    assert not len(find_alternatives(Recipes.from_masks(names, masks), no_staples, 4))
    masks[:, :5] = np.eye(5, dtype=bool)[rng.choice(5, 1500, p=[0.5, 0.2, 0.15, 0.1, 0.05])]
    (group,) = find_alternatives(Recipes.from_masks(names, masks), no_staples, 4)
    assert np.flatnonzero(group).tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(("diet", "most"), [(None, 0.035), ("vegan", 0.2)])
def test_a_burger_has_a_patty(burger, diet, most):
    samples = api.sample(30_000 if diet is None else 4000, model=burger, brief=api.Brief(diet=diet), seed=1)
    patties = samples.dense()[:, np.isin(samples.names, PATTIES.split())].sum(1)
    assert np.mean(patties < 40) <= most
