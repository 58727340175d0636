"""Candidates from a diffusion model: its samples, and then its variations on the most promising."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from burgerctl.data.names import fold, positions
from burgerctl.data.recipes import Recipes
from burgerctl.design.brief.request import Brief
from burgerctl.design.optimisation.generators.interface import SearchContext
from burgerctl.design.optimisation.policy import Policy
from burgerctl.design.optimisation.pool import Origin, Proposal
from burgerctl.design.optimisation.space.search_space import SearchSpace
from burgerctl.design.sampling.sampler import Sampler
from burgerctl.formats.conversion import UnitConverter
from burgerctl.models.model import Model

_PAPER_METHOD_SAMPLES = 128


class DiffusionGenerator:
    """The model may know other ingredients than the table, so it is told only the plainest of the brief."""

    def __init__(self, model: Model, brief: Brief, unit: str, threads: int) -> None:
        self._model = copy(model)
        self._model.predictor = None  # The measurements of the campaign are more recent.
        self._brief = brief
        self._converter = UnitConverter(unit)
        self._threads = threads

    def _sample(self, brief: Brief, count: int, rng: Generator) -> Recipes:
        brief = replace(brief, patterns=False)  # The search space has its own.
        sampler = Sampler(self._model, brief, int(rng.integers(2**62)), threads=self._threads)
        recipes = Recipes.join(sampler.stretch(0, count, lambda recipes: recipes))
        if unit := self._model.unit:
            keys = ({"settings": record.get("settings", {}), "unit": unit} for record in recipes)
            recipes = self._converter(recipes.with_keys(keys))
        return recipes.with_keys({"settings": record.get("settings", {})} for record in recipes)

    def free_samples(self, policy: Policy, rng: Generator) -> Recipes:
        """Samples without a brief, which show the search space what the model can make."""
        count = policy.diffusion_samples if self._model.method == "fast" else _PAPER_METHOD_SAMPLES
        return self._sample(Brief(), count, rng)

    def _ingredient_brief(self, space: SearchSpace) -> Brief:
        """The required and the banned ingredients, if the model can make any recipe with them."""
        names, mask = self._model.ingredients, self._model.fast_mask("suggest")
        columns = np.array(positions(names, space.names))
        required = space.constraints.required[columns]
        banned = space.constraints.banned[columns] & ~mask.staples
        sizes = np.flatnonzero(mask.size_chances(None)) + mask.staples.sum()
        if not (((required | mask.staples).sum() <= sizes) & (sizes <= (~banned).sum())).any():
            return Brief()
        return Brief(
            require=[names[i] for i in np.flatnonzero(required)],
            exclude=[names[i] for i in np.flatnonzero(banned)],
        )

    def _targets(self, context: SearchContext) -> dict[str, float]:
        """The best value so far of each objective that the model was trained to be guided by."""
        if context.model is None:
            return {}
        conditions = {fold(condition.name): condition for condition in self._model.condition_ranges}
        best_utilities = np.nanmax(context.model.observations.utilities, 1).tolist()
        targets = {}
        for objective, utility in zip(context.problem.objectives, best_utilities):
            goal = objective.goal
            if condition := conditions.get(fold(goal.name)):
                results = context.campaign.results.get(objective.measured or "")
                best = np.array(goal.sign * utility if goal.sign else goal.target)
                best = results.scale.inverse(best) if results and goal.sign else best
                targets[condition.name] = float(np.clip(best, condition.low, condition.high))
        return targets

    def _proposal(self, context: SearchContext, brief: Brief, count: int) -> Proposal:
        samples = context.problem.space.experiments(self._sample(brief, count, context.rng))
        return Proposal(context.variation.repair(samples), Origin.sampled)

    def propose(self, context: SearchContext) -> Iterator[Proposal]:
        if self._model.method != "fast":
            return
        policy, pool = context.policy, context.pool
        plain = self._ingredient_brief(context.problem.space)
        targets = self._targets(context) | dict(self._brief.targets)
        guided = replace(plain, targets=targets, guidance=self._brief.guidance)
        if guided != Brief():
            yield self._proposal(context, guided, policy.diffusion_samples)
        for _ in range(policy.generations if context.model else 0):
            best = pool.candidates.take(pool.best(policy.parents, [Origin.listed, Origin.sampled]))
            originals = best.without_records().recipes.over(self._model.ingredients, drop_unknown=True)
            originals = originals.take(np.flatnonzero(originals.sizes))
            if len(originals):
                originals = originals.with_keys(
                    [{"unit": self._converter.unit or self._model.unit}] * len(originals)
                )
                yield self._proposal(context, replace(plain, near=originals), policy.diffusion_variations)
