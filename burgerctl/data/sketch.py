"""A bounded sample of any number of recipes, which is the same however they are ordered or split."""

from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Ints, Recipes

SKETCH_SIZE = 30_000


class Sketch(NamedTuple):
    """A bottom-k sketch: the different recipes that have the least hashes, in that order, and their counts.

    It is the whole of a table that has no more different recipes than its size.
    """

    recipes: Recipes
    counts: Ints

    @classmethod
    def of(cls, recipes: Recipes, counts: Ints | None = None, size: int = SKETCH_SIZE) -> "Sketch":
        """`counts` says how often each recipe occurs, if not once."""
        _, rows, kinds = np.unique(recipes.hashes(), return_index=True, return_inverse=True)
        plain = Recipes(recipes.names, recipes.offsets, recipes.indices, recipes.amounts)
        return cls(plain.take(rows[:size]), np.bincount(kinds, counts)[:size].astype(np.int64))

    def merged(self, other: "Sketch") -> "Sketch":
        return Sketch.of(Recipes.join([self.recipes, other.recipes]), np.append(self.counts, other.counts))
