"""Recipes from a known law, at any size. Each keeps to one family of twenty ingredients.

Some families and some members are commoner than others. A recipe has 3 to 12 ingredients, whose log amounts
share one factor, so that any two have a correlation of a half.
"""

import numpy as np

from burgerctl.data.digits import significant
from burgerctl.data.recipes import Recipes

MEMBERS = 20
CORRELATION = 0.5


def _mean_log_amounts(ingredients):
    return np.random.default_rng(0).uniform(0, 5, ingredients)


def made_up(rows, ingredients, seed):
    """Draw so many recipes over so many ingredients."""
    rng = np.random.default_rng(seed)
    count = ingredients // MEMBERS
    shares = 1 / np.sqrt(np.arange(1, count + 1))
    family = rng.choice(count, rows, p=shares / shares.sum())
    sizes = 3 + rng.binomial(9, 0.45, rows)
    ranks = (rng.exponential(size=(rows, MEMBERS)) * np.arange(2, MEMBERS + 2)).argsort(1).argsort(1)
    row, member = np.nonzero(ranks < sizes[:, None])
    indices = family[row] * MEMBERS + member
    shared = rng.normal(size=rows)[row]
    independent = rng.normal(size=len(row))
    scores = CORRELATION**0.5 * shared + (1 - CORRELATION) ** 0.5 * independent
    amounts = significant(np.exp(_mean_log_amounts(ingredients)[indices] + 0.4 * scores))
    names = tuple(f"part {i:04}" for i in range(ingredients))
    return Recipes(names, np.r_[0, sizes.cumsum()], indices, amounts, np.arange(rows))


def judged(samples, ingredients):
    """The share within one family, and the correlation of each recipe's first two log amounts."""
    indices = np.array([int(name.split()[1]) for name in samples.names])[samples.indices]
    first, families = samples.offsets[:-1], indices // MEMBERS
    scores = np.log(samples.amounts) - _mean_log_amounts(ingredients)[indices]
    pure = samples.sum_rows(families != families[first][samples.rows]) == 0
    return float(pure.mean()), float(np.corrcoef(scores[first], scores[first + 1])[0, 1])
