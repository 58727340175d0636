"""Recipes from a known law, at any size. Each keeps to one family of twenty ingredients.

Some families and some members are commoner than others. A recipe has 3 to 12 ingredients, whose log amounts
share one factor, so that any two have a correlation of a half.
"""

import numpy as np

from burgerctl.data.digits import significant
from burgerctl.data.recipes import Recipes

MEMBERS = 20
CORRELATION = 0.5


def _typical(ingredients):
    return np.random.default_rng(0).uniform(0, 5, ingredients)


def made_up(rows, ingredients, seed):
    rng, count = np.random.default_rng(seed), ingredients // MEMBERS
    shares = 1 / np.sqrt(np.arange(1, count + 1))
    family, sizes = rng.choice(count, rows, p=shares / shares.sum()), 3 + rng.binomial(9, 0.45, rows)
    ranks = (rng.exponential(size=(rows, MEMBERS)) * np.arange(2, MEMBERS + 2)).argsort(1).argsort(1)
    row, member = np.nonzero(ranks < sizes[:, None])
    indices = family[row] * MEMBERS + member
    scores = CORRELATION**0.5 * rng.normal(size=rows)[row] + (1 - CORRELATION) ** 0.5 * rng.normal(
        size=len(row)
    )
    amounts = significant(np.exp(_typical(ingredients)[indices] + 0.4 * scores))
    names = tuple(f"part {i:04}" for i in range(ingredients))
    return Recipes(names, np.r_[0, sizes.cumsum()], indices, amounts, np.arange(rows))


def judged(samples, ingredients):
    """The share within one family, and the correlation of each recipe's first two log amounts."""
    indices = np.array([int(name.split()[1]) for name in samples.names])[samples.indices]
    first, families = samples.offsets[:-1], indices // MEMBERS
    scores = np.log(samples.amounts) - _typical(ingredients)[indices]
    pure = samples.sum_rows(families != families[first][samples.rows]) == 0
    return float(pure.mean()), float(np.corrcoef(scores[first], scores[first + 1])[0, 1])
