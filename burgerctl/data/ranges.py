"""The range of each ingredient's amounts in a table, and what may be kept of a rare ingredient's."""

from dataclasses import dataclass

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes

FEWEST_RECIPES = 3
"""The different recipes that a stored statistic of an ingredient must rest on."""
HIDDEN_LOG_STD = 0.2
"""The standard deviation of a log amount that is known only to lie between two powers of two."""
_FEWEST_TO_HIDE_AMONG = 10


def are_rare(recipes: Recipes) -> Bools:
    """Marks the ingredients that fewer different recipes hold."""
    return recipes.distinct().counts() < FEWEST_RECIPES


def next_power_of_two(amounts: Floats) -> Floats:
    """The least power of two above each amount, and zero for zero."""
    return np.where(amounts > 0, np.ldexp(1.0, np.frexp(amounts)[1]), amounts)


def are_hidden(recipes: Recipes) -> Bools:
    """Marks the ingredients of whose amounts a generator keeps only the size.

    A table that repeats a handful of recipes has none, since to sample from it is to give those recipes.
    """
    return are_rare(recipes) & (len(np.unique(recipes.hashes())) >= _FEWEST_TO_HIDE_AMONG)


def coarsened(recipes: Recipes) -> Recipes:
    """The recipes, with each hidden amount put midway between the powers of two around it, on a log scale."""
    is_hidden = are_hidden(recipes)[recipes.indices]
    return recipes.with_amounts(
        np.where(is_hidden, next_power_of_two(recipes.amounts) / 2**0.5, recipes.amounts)
    )


@dataclass(frozen=True)
class AmountRanges:
    """Each array has an entry for each ingredient. One that no recipe holds has zeros."""

    counts: Ints
    is_in_all: Bools
    least_present: Floats
    """The smallest amount among the recipes that hold the ingredient."""
    most: Floats
    mean: Floats

    @classmethod
    def of(cls, recipes: Recipes) -> "AmountRanges":
        counts = recipes.counts()
        least = np.where(counts > 0, np.inf, 0)
        most = np.zeros(len(counts))
        np.minimum.at(least, recipes.indices, recipes.amounts)
        np.maximum.at(most, recipes.indices, recipes.amounts)
        mean = np.bincount(recipes.indices, recipes.amounts, len(counts)) / max(1, len(recipes))
        return cls(counts, counts == len(recipes), least, most, mean)

    @property
    def least(self) -> Floats:
        """The smallest amount, which is 0 if some recipe lacks the ingredient."""
        return np.where(self.is_in_all, self.least_present, 0)
