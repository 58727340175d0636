"""Whether a recipe is like the model's own samples, which keeps a goal from bending it out of shape.

One round of noising and denoising gives a recipe that the model might make. But selection keeps the oddest of
each round, and six rounds compound that. So the search is confined to the ranges of plain samples.
"""

from dataclasses import replace

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.engine.fast.likelihood import log_likelihood
from burgerctl.sampling.candidates import Candidates, draw
from burgerctl.sampling.plan import REFERENCE, SamplingPlan
from burgerctl.sampling.spacing import shares_of

_MIN_ADMITTED = 0.25
"""A long recipe has many ranges to miss, so they are widened until this share of the samples is inside."""
_TAIL_FACTORS = np.array([1, 0.4, 0.1, 0.02, 0])
_GOAL_FACTOR = 0.2
"""An ingredient that is itself a goal has tails that are this much thinner."""
_ROUNDING = 1e-3


class _Ranges:
    """For each key, the range of its values without a tail at each end. `tails` is (options, keys)."""

    def __init__(self, keys: Ints, values: Floats, tails: Floats) -> None:
        order = np.lexsort((values, keys))
        counts = np.bincount(keys, minlength=tails.shape[1])
        starts, left_out = counts.cumsum() - counts, (tails * counts).astype(int)
        ends = values[order].take([starts + left_out, starts + counts - 1 - left_out], mode="clip")
        self.low, self.high = np.where(counts > 0, ends, np.nan)

    def hold(self, keys: Ints, values: Floats) -> Bools:
        """Marks, for each option, the values that are in their key's range."""
        slack = _ROUNDING * np.abs(values)
        return (self.low[:, keys] <= values + slack) & (values - slack <= self.high[:, keys])


def _with_unbounded(plan: SamplingPlan, samples: Recipes) -> Recipes:
    """These samples, and about as many that need not meet the brief's bounds.

    Strong concrete mostly has much cement, but a strong mix with little is no odder than a weak one.
    """
    if not plan.constraints.bounds:
        return samples
    free = replace(plan, constraints=replace(plan.constraints, bounds=()), tilt=None, predictor=None)

    def work(block: int) -> Recipes:
        drawn = draw(free, free.streams(REFERENCE, block), free.block_rows)
        return drawn.recipes.take(np.flatnonzero(drawn.passed))

    unbounded = Recipes.join(free.run(work, range(-(-len(samples) // free.block_rows))))
    return Recipes.join([samples, unbounded.part(0, len(samples))])


class Plausibility:
    """The usual amount and share of each ingredient, the usual total, and the usual likelihood of a list.

    Where the brief has clauses on predictions, it is also usual that their predictor knows the inputs.
    """

    def __init__(self, plan: SamplingPlan, samples: Candidates, tail: float, is_goal: Bools) -> None:
        """The `samples` obey the brief, and `is_goal` marks the ingredients that are goals themselves."""
        self._plan = plan
        usual, tails = _with_unbounded(plan, samples.recipes), tail * _TAIL_FACTORS[:, None]
        own_tails = tails * np.where(is_goal, _GOAL_FACTOR, 1)
        self._amounts = _Ranges(usual.indices, usual.amounts, own_tails)
        self._shares = _Ranges(usual.indices, shares_of(usual).amounts, own_tails)
        self._totals = _Ranges(np.zeros(len(usual), int), usual.sum_rows(usual.amounts), tails)
        log_likelihoods, unfamiliar_counts = self._judge(samples)
        # A long list is always unlikely, so each is compared with those of its size.
        self._lists = _Ranges(samples.recipes.sizes, log_likelihoods, tails.repeat(len(is_goal) + 1, 1))
        self._most_unfamiliar = np.median(unfamiliar_counts)
        admitted_shares = self._are_usual(samples.recipes, log_likelihoods, unfamiliar_counts).mean(1)
        self._option = int((admitted_shares >= _MIN_ADMITTED).argmax())

    def _judge(self, candidates: Candidates) -> Floats:
        """Two rows: the log-likelihood of each list, and the number of its unfamiliar inputs."""
        mask, predictor = self._plan.model.fast_mask("a goal"), self._plan.predictor

        def work(part: Candidates) -> Floats:
            recipes = part.recipes
            counts = predictor.unfamiliar_counts(recipes, part.covariates) if predictor else 0
            return np.stack(np.broadcast_arrays(log_likelihood(mask, recipes), counts))

        return np.hstack([np.zeros((2, 0)), *self._plan.run(work, candidates.parts())])

    def _are_usual(self, recipes: Recipes, log_likelihoods: Floats, unfamiliar_counts: Floats) -> Bools:
        """Of shape (options, recipes)."""
        in_range = self._amounts.hold(recipes.indices, recipes.amounts)
        in_range &= self._shares.hold(recipes.indices, shares_of(recipes).amounts)
        is_usual: Bools = recipes.sum_rows(~in_range.T).T == 0
        is_usual &= self._totals.hold(np.zeros(len(recipes), int), recipes.sum_rows(recipes.amounts))
        is_usual &= log_likelihoods >= self._lists.low[:, recipes.sizes]
        return is_usual & (unfamiliar_counts <= self._most_unfamiliar)

    def admitted(self, candidates: Candidates) -> Candidates:
        is_usual = self._are_usual(candidates.recipes, *self._judge(candidates))[self._option]
        return candidates.take(np.flatnonzero(is_usual))
