"""`sample --near --replace`: recipes in which one ingredient gives way to what is most like it."""

import logging
from dataclasses import replace

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.recipes import Recipes
from burgerctl.design.sampling.candidates import Candidates, CandidateSampler, SamplingPlan, Streams
from burgerctl.design.sampling.variations import Originals, VariationSampler
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.fast.substitution import Substitutes, substitutes

log = logging.getLogger(__name__)

_MAX_LISTS = 1000


class SubstitutionSampler(VariationSampler):
    """Draws variations that differ from their original in one ingredient.

    The substitute starts from the amount that it replaces, which is noised by `level` and denoised among the
    others. Those keep their amounts, as far as the laws and the brief allow.
    """

    def __init__(self, plain: CandidateSampler, originals: Originals, level: float, removed: int) -> None:
        name = quote(plain.model.ingredients[removed])
        (rows,) = np.nonzero(originals.recipes.sum_rows(originals.recipes.indices == removed))
        if not len(rows):
            raise BurgerctlError(f"no recipe of --near has the {name} that is to be replaced")
        if len(rows) < len(originals.recipes):
            log.warning(
                "%d recipes of --near have no %s, and are left out", len(originals.recipes) - len(rows), name
            )
        super().__init__(plain, originals.take(rows), level)
        if self.mask.staples[removed]:
            raise UsageError(f"every training recipe holds {name}, so the model knows nothing in its place")
        self.removed = removed
        lists, self._list_of_row = np.unique(self.originals.recipes.masks(), axis=0, return_inverse=True)
        if len(lists) > _MAX_LISTS:
            raise UsageError(
                f"--replace takes up to {_MAX_LISTS:,} different lists of ingredients, the limit"
            )
        allowed = ~self.constraints.banned
        answers = list(self.model.run(lambda each: substitutes(self.mask, each, removed, allowed), lists, 1))
        if None in answers:
            raise BurgerctlError(f"the model knows no ingredient that could take the place of {name} here")
        self._report([answer for answer in answers if answer is not None], name)
        self._cumulative_chances = np.array([answer.chances for answer in answers if answer]).cumsum(1)

    def _report(self, answers: list[Substitutes], name: str) -> None:
        chances = np.mean([answer.chances for answer in answers], 0)
        likeliest = (i for i in np.argsort(-chances, kind="stable")[:5].tolist() if chances[i] >= 0.01)
        choices = listing([f"{self.model.ingredients[i]} ({chances[i]:.0%})" for i in likeliest])
        weak = sum(answer.are_weak for answer in answers)
        if weak:
            log.warning(
                "the model knows no good substitute for %s%s; what it puts in merely fits the rest: %s",
                name,
                f" in {weak} of these {len(answers)} lists" if len(answers) > 1 else "",
                choices,
            )
        else:
            log.info("most like %s here: %s", name, choices)

    def draw(self, streams: Streams, plan: SamplingPlan, rows: int) -> Candidates:
        rng = streams[0]
        origins = self._draw_origins(rng, rows)
        cumulative = self._cumulative_chances[self._list_of_row.ravel()[origins]]
        added = (cumulative < (1 - rng.random((len(origins), 1))) * cumulative[:, -1:]).sum(1)
        table = self.originals.recipes.take(origins).dense()
        table[np.arange(len(origins)), added] = table[:, self.removed]
        table[:, self.removed] = 0
        swapped = Recipes.from_masks(self.mask.names, (table != 0) | self.constraints.required, table)
        recipes = lists = swapped.with_amounts(self.constraints.fixed[swapped.indices])
        if not self.masks_only:
            score = self.model.score
            assert isinstance(score, FastScore)
            is_kept = (swapped.indices != added[swapped.rows]) & (swapped.amounts > 0)
            known = swapped.with_amounts(np.where(is_kept, swapped.amounts, np.nan))
            recipes = score.vary(
                known, swapped.amounts, self.level, self.score_target, streams[1], keep_size=True
            )
            if score.total is not None:
                sums = recipes.sum_rows(recipes.amounts)
                recipes = recipes.with_amounts(recipes.amounts * score.total / sums[recipes.rows])
        settings = self.originals.settings[origins]
        candidates = self.finish(lists, recipes, streams[1], plan.max_move, np.zeros(len(origins)), settings)
        return replace(candidates, origins=origins)
