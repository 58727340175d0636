"""More formulas for a small table to learn from, made by swapping elements as the table itself does.

From a few hundred formulas alone, a network either copies them or strays from their sites.
"""

from collections import defaultdict

import numpy as np
from numpy.random import Generator

from burgerctl.data.arrays import draw_categorical
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.engine.stage import TrainingSet
from burgerctl.laws.sites import Sites, find_sites

_SMALL_TABLE = 3000
_SUBSTITUTED_ROWS, _REAL_ROWS = 6000, 2000
"""A small table's rows are repeated to about this many, beside so many substituted ones."""
_ATTEMPTS = 2 * _SUBSTITUTED_ROWS
"""In a table of one family, many swaps give a formula that it has already."""
_SECOND_SWAP_CHANCE = 0.3


def _likeness(recipes: Recipes, sites: Sites) -> Floats:
    """How often two elements share a site, or are all that two formulas differ by."""
    places = defaultdict(list)
    elements, counts = recipes.indices.tolist(), recipes.amounts.tolist()
    for entry, (row, host) in enumerate(zip(recipes.rows.tolist(), sites.hosts.tolist())):
        others = range(recipes.offsets[row], recipes.offsets[row + 1])
        places[frozenset((elements[k], counts[k]) for k in others if k != entry), counts[entry]].append(
            elements[entry]
        )
        places[frozenset(), -1 - host].append(elements[entry])
    likeness = np.zeros((len(recipes.names), len(recipes.names)))
    for members in places.values():
        likeness[np.ix_(members, members)] += 1
    np.fill_diagonal(likeness, 1e-9)  # An element that has no like stays.
    return likeness


def substituted(formulas: Recipes, count: int, rng: Generator) -> Recipes:
    """So many of the formulas, in each of which one or two elements are swapped for their likes."""
    likeness = _likeness(formulas, find_sites(formulas))
    table, rows = formulas.take(rng.integers(len(formulas), size=count)).dense(), np.arange(count)
    for chance in (1, _SECOND_SWAP_CHANCE):
        old = draw_categorical(1.0 * (table > 0), rng.random(count))
        new = draw_categorical(likeness[old], rng.random(count))
        (swapped,) = np.nonzero((table[rows, new] == 0) & (rng.random(count) < chance))
        table[swapped, new[swapped]], table[swapped, old[swapped]] = table[swapped, old[swapped]], 0
    return Recipes.from_masks(formulas.names, table > 0, table)


def with_substitutions(corpus: TrainingSet, rng: Generator) -> TrainingSet:
    """A small corpus with substituted formulas added, whose conditions are unknown. A large one stays."""
    distinct = corpus.recipes.distinct()
    if len(distinct) >= _SMALL_TABLE:
        return corpus
    real = corpus.take(np.tile(np.arange(len(corpus)), max(1, _REAL_ROWS // len(corpus))))
    swapped = substituted(distinct, _ATTEMPTS, rng)
    new = swapped.take(np.flatnonzero(~np.isin(swapped.hashes(), distinct.hashes()))[:_SUBSTITUTED_ROWS])
    recipes = Recipes.join([real.recipes, new])
    unknown = np.full((len(new), corpus.measured.shape[1]), np.nan)
    return TrainingSet(recipes, np.vstack([real.measured, unknown]))
