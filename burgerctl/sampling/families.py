"""The two ways to say which family a recipe is of. Each gives a key, which relatives share."""

import numpy as np

from burgerctl.data.recipes import Bools, Ints, Recipes
from burgerctl.engine.sites.tokens import site_hashes
from burgerctl.laws.sites import find_sites, vacancy_marks
from burgerctl.laws.valences import ANIONS


def _largest(recipes: Recipes, among: Bools) -> Ints:
    """The position, counted from 1, of the ingredient with the largest of the marked amounts, or 0."""
    is_largest = recipes.least(-recipes.amounts * among) & among
    return recipes.sum_rows((recipes.indices + 1) * is_largest)


def _are_anions(recipes: Recipes) -> Bools:
    return recipes.look_up(np.isin(recipes.names, list(ANIONS)))


def main_ingredients(recipes: Recipes) -> Ints:
    """The ingredient that there is most of. Anions are passed over, or all oxides would be one family."""
    return _largest(recipes, ~_are_anions(recipes))


def site_families(formulas: Recipes) -> Ints:
    """The sizes of a compound's sites, with its main anion: YBa2Cu3O6.9 is an oxide with sites of 1, 2 and 3.

    Anions and mobile ions leave vacancies, so the sizes of their sites say little, and are left out.
    """
    sites = find_sites(formulas)
    sizes = sites.sizes.round()
    is_host = sites.hosts == np.arange(len(sizes))
    is_counted = is_host & (sizes > 0) & ~formulas.look_up(vacancy_marks(formulas.names))
    shapes = formulas.sum_rows(site_hashes(sizes, np.zeros_like(is_host)) * is_counted).astype(np.int64)
    return shapes * (len(formulas.names) + 1) + _largest(formulas, _are_anions(formulas))
