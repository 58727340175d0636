"""Candidates from a diffusion model: its samples, drawn freely and to the brief."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from burgerctl.brief.request import Brief
from burgerctl.data.names import positions
from burgerctl.data.recipes import Recipes
from burgerctl.formats.conversion import formulas_at
from burgerctl.formats.records.basis import UnitConverter
from burgerctl.models.model import Model
from burgerctl.optimisation.generators.interface import SearchContext
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.pool import Origin, Proposal
from burgerctl.optimisation.space.search_space import SearchSpace
from burgerctl.sampling.planning import plan_sampling
from burgerctl.sampling.stream import stretch

_PAPER_METHOD_SAMPLES = 128


class DiffusionGenerator:
    """The model may know other ingredients than the table, so it is told only the plainest of the brief."""

    def __init__(self, model: Model, brief: Brief, threads: int) -> None:
        self._model = copy(model)
        self._model.predictor = None  # The measurements of the campaign are more recent.
        self._brief = brief
        self._threads = threads

    def _sample(self, brief: Brief, count: int, rng: Generator) -> Recipes:
        brief = replace(brief, patterns=False)  # The search space has its own.
        plan = plan_sampling(self._model, brief, int(rng.integers(2**62)), threads=self._threads)
        recipes = Recipes.join(stretch(plan, 0, count, lambda recipes: recipes))
        unit = {"unit": self._model.unit} if self._model.unit else {}
        recipes = recipes.with_keys({"settings": record.get("settings", {}), **unit} for record in recipes)
        # In formula units, the sums of some samples could pass for the scale of the whole campaign.
        return formulas_at(recipes, 100) if self._model.has_sites else recipes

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

    def propose(self, context: SearchContext) -> Iterator[Proposal]:
        """The free samples are candidates already, so more are drawn only if the brief would change them."""
        if self._model.method != "fast":
            return
        space = context.problem.space
        brief = replace(
            self._ingredient_brief(space), targets=dict(self._brief.targets), guidance=self._brief.guidance
        )
        if brief != Brief():
            samples = self._sample(brief, context.policy.diffusion_samples, context.rng)
            samples = formulas_at(
                UnitConverter(space.unit, space.total, space.names)(samples), space.total or 100
            )
            yield Proposal(context.variation.repair(space.experiments(samples)), Origin.sampled)
