"""Whether a recipe is like the model's own samples, which keeps a goal from bending it out of shape.

One round of noising and denoising gives a recipe that the model might make. But selection keeps the oddest of
each round, and six rounds compound that. So the search is confined to the ranges of the first round's plain
samples, which obey the same brief.
"""

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.engine.fast.likelihood import log_likelihood
from burgerctl.sampling.plan import SamplingPlan
from burgerctl.sampling.spacing import shares_of

_MIN_ADMITTED = 0.25
"""A long recipe has many ranges to miss, so they are widened until this share of the samples is inside."""
_NARROWINGS = np.array([1, 0.4, 0.1, 0.02, 0])
_ROUNDING = 1e-3


class _Ranges:
    """For each key, the ranges that leave out each of these `tails` of its values at both ends."""

    def __init__(self, keys: Ints, values: Floats, key_count: int, tails: Floats) -> None:
        order = np.lexsort((values, keys))
        counts = np.bincount(keys, minlength=key_count)
        starts, left_out = counts.cumsum() - counts, (tails[:, None] * counts).astype(int)
        ends = values[order].take([starts + left_out, starts + counts - 1 - left_out], mode="clip")
        self.low, self.high = np.where(counts > 0, ends, np.nan)

    def hold(self, keys: Ints, values: Floats) -> Bools:
        """Marks, for each of the tails, the values that are in their key's range."""
        slack = _ROUNDING * np.abs(values)
        return (self.low[:, keys] <= values + slack) & (values - slack <= self.high[:, keys])


class Plausibility:
    """The usual amount and share of each ingredient, the usual total, and the usual likelihood of a list."""

    def __init__(self, plan: SamplingPlan, samples: Recipes, tail: float) -> None:
        self._plan, count, tails = plan, len(samples.names), tail * _NARROWINGS
        self._amounts = _Ranges(samples.indices, samples.amounts, count, tails)
        self._shares = _Ranges(samples.indices, shares_of(samples).amounts, count, tails)
        self._totals = _Ranges(np.zeros(len(samples), int), samples.sum_rows(samples.amounts), 1, tails)
        # A long list is always unlikely, so each is compared with those of its size.
        self._lists = _Ranges(samples.sizes, self._log_likelihoods(samples), count + 1, tails)
        is_enough = self._admitted(samples).mean(1) >= _MIN_ADMITTED
        self._narrowing = int(is_enough.argmax())

    def _log_likelihoods(self, recipes: Recipes) -> Floats:
        mask = self._plan.model.fast_mask("a goal")
        parts = self._plan.run(lambda part: log_likelihood(mask, part), recipes.parts(2048))
        return np.concatenate([np.zeros(0), *parts])

    def _admitted(self, recipes: Recipes) -> Bools:
        """Of shape (tails, recipes)."""
        is_usual = self._amounts.hold(recipes.indices, recipes.amounts)
        is_usual &= self._shares.hold(recipes.indices, shares_of(recipes).amounts)
        has_usual_total = self._totals.hold(np.zeros(len(recipes), int), recipes.sum_rows(recipes.amounts))
        has_likely_list = self._log_likelihoods(recipes) >= self._lists.low[:, recipes.sizes]
        return (recipes.sum_rows(~is_usual.T).T == 0) & has_usual_total & has_likely_list

    def admits(self, recipes: Recipes) -> Bools:
        return self._admitted(recipes)[self._narrowing]
