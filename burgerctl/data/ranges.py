"""The range of each ingredient's amounts in a table."""

from dataclasses import dataclass

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes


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
