"""Candidates from a diffusion model: its samples, and then its variations on the most promising."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from burgerctl.data.names import fold, positions
from burgerctl.data.recipes import Recipes
from burgerctl.design.brief.request import Brief
from burgerctl.design.sampling.sampler import Sampler
from burgerctl.design.suggestion.question import Question
from burgerctl.design.suggestion.request import Goal
from burgerctl.formats.conversion import UnitConverter
from burgerctl.models.model import Model


class Drawer:
    """The model may know other ingredients than the table, so it is told only the plainest of the brief."""

    def __init__(self, model: Model, unit: str, rng: Generator, threads: int) -> None:
        self.model, self.rng, self.threads, self._converter = copy(model), rng, threads, UnitConverter(unit)
        self.model.predictor = None  # what is measured by now says more
        self.is_fast, self._brief = model.method == "fast", Brief()

    def _sample(self, brief: Brief, count: int) -> Recipes:
        sampler = Sampler(self.model, brief, int(self.rng.integers(2**62)), threads=self.threads)
        recipes = Recipes.join(sampler.stretch(0, count, lambda recipes: recipes))
        keys = ({"settings": r.get("settings", {}), "unit": self.model.unit} for r in recipes)
        recipes = self._converter(recipes.with_keys(keys)) if self.model.unit else recipes
        return recipes.with_keys({"settings": record.get("settings", {})} for record in recipes)

    def free(self) -> Recipes:
        return self._sample(Brief(), 2048 if self.is_fast else 128)

    def aimed(self, question: Question, brief: Brief, bests: Sequence[tuple[Goal, float]]) -> Recipes | None:
        """With the brief's ingredients, and pulled to the best values of the goals it was trained with."""
        if not self.is_fast:
            return None
        names, constraints, mask = (
            self.model.ingredients,
            question.constraints,
            self.model.fast_mask("suggest"),
        )
        places = np.array(positions(names, question.names))
        required, banned = constraints.required[places], constraints.banned[places] & ~mask.staples
        sizes = np.flatnonzero(mask.size_chances(None)) + mask.staples.sum()
        if (((required | mask.staples).sum() <= sizes) & (sizes <= (~banned).sum())).any():
            lists = ([names[i] for i in np.flatnonzero(chosen)] for chosen in (required, banned))
            self._brief = Brief(require=next(lists), exclude=next(lists))
        ranges = {fold(c.name): c for c in self.model.condition_ranges}
        targets = {
            known.name: float(np.clip(best, known.low, known.high))
            for goal, best in bests
            if (known := ranges.get(fold(goal.name)))
        }
        aimed = replace(self._brief, targets=targets | dict(brief.targets), guidance=brief.guidance)
        return None if aimed == Brief() else self._sample(aimed, 2048)

    def near(self, recipes: Recipes) -> Recipes | None:
        originals = recipes.over(self.model.ingredients, drop_unknown=True)
        originals = originals.take(np.flatnonzero(originals.sizes))
        if not self.is_fast or not len(originals):
            return None
        originals = originals.with_keys([{"unit": self._converter.unit or self.model.unit}] * len(originals))
        return self._sample(replace(self._brief, near=originals), 512)
