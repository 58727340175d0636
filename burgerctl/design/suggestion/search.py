"""Filling the pool: the user's own recipes, a model's, and variations that climb towards the goals."""

import numpy as np
from numpy.random import Generator

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Recipes
from burgerctl.design.brief.request import Brief
from burgerctl.design.sampling.variations import DEFAULT_LEVEL
from burgerctl.design.suggestion.drawing import Drawer
from burgerctl.design.suggestion.experiments import Experiments
from burgerctl.design.suggestion.habits import Habits
from burgerctl.design.suggestion.mutation import Mutator
from burgerctl.design.suggestion.pool import Family, Pool
from burgerctl.design.suggestion.question import Question

_ROUNDS = 3
_OFFSPRING = 1000
_PARENTS = 48
_PATIENCE = 12


class Search:
    def __init__(self, question: Question, known: Experiments, pool: Pool, n: int, rng: Generator) -> None:
        self.question, self.known, self.pool, self.n, self.rng = question, known.bare(), pool, n, rng
        self.mutator = Mutator(question, Habits(self.known.recipes, rng), rng)
        self.offspring = max(_OFFSPRING, 8 * n)

    def offer(self, recipes: Recipes | None, family: Family) -> None:
        if recipes is not None and len(recipes):
            self.pool.add(self.mutator.conform(self.question.experiments(recipes)), family)

    def _vary(self, parents: Experiments, boldness: float = 1.0) -> None:
        self.pool.add(self.mutator.vary(parents, self.offspring, boldness), Family.varied)

    def _insist(self, parents: Experiments, boldness: float) -> None:
        for _ in range(_PATIENCE):
            self._vary(parents.take(self.rng.permutation(len(parents))), boldness)
            if len(self.pool.all) >= 8 * self.n:
                return
        met, tried = self.mutator.met, self.mutator.tried
        if not len(self.pool.all) and met and met[rarest := min(met, key=met.__getitem__)] < tried:
            raise BurgerctlError(
                f"no new variation on the data meets the brief: the obstacle is {rarest}, which held in "
                f"{met[rarest]:,} of {tried:,}"
            )

    def around(self, originals: Recipes, level: float | None) -> None:
        """For --near: one step from these, and no further."""
        boldness = (DEFAULT_LEVEL if level is None else level) / DEFAULT_LEVEL / 2
        for _ in range(_ROUNDS):
            self._insist(self.question.experiments(originals).bare(), boldness)

    def draw(self, drawer: Drawer, brief: Brief) -> None:
        pool, goals, outlook = self.pool, self.question.goals, self.pool.outlook
        merits = np.nanmax(outlook.merits, 1).tolist() if outlook else []
        bests = [(goal, goal.sign * best if goal.sign else goal.target) for goal, best in zip(goals, merits)]
        self.offer(drawer.aimed(self.question, brief, bests), Family.drawn)
        for _ in range(_ROUNDS if outlook else 0):
            leaders = pool.all.take(pool.best(_PARENTS, Family.listed, Family.drawn))
            self.offer(drawer.near(leaders.bare().recipes), Family.drawn)

    def climb(self) -> None:
        pool, outlook = self.pool, self.pool.outlook
        self._insist(self.known, 1.5)
        if outlook is None:
            return
        self._vary(outlook.seen.bare().take(np.argsort(-outlook.standing(), kind="stable")[:_PARENTS]))
        for _ in range(_ROUNDS if len(pool.all) else 0):
            self._vary(pool.all.take(pool.best(_PARENTS, *Family)).bare())
