"""`sample --maximize`: a varied shortlist of the best recipes, by repeated noising and denoising.

The first round is sampled from the model. Each later one noises a varied elite of all candidates so far part
of the way, and reverses it, so every candidate is one that the model made, under the brief and the laws.
Candidates are judged by a cautious prediction.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.pareto import best_first
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.machine.workers import stream
from burgerctl.sampling.candidates import Candidates, draw, to_recipes
from burgerctl.sampling.goals import GoalScorer
from burgerctl.sampling.plan import SEARCH, Originals, SamplingPlan
from burgerctl.sampling.spacing import ShareIndex, Spacing
from burgerctl.sampling.stream import block_size, draw_round
from burgerctl.sampling.variations import NoisedVariation

log = logging.getLogger(__name__)

_MAX_FIRST_BLOCKS = 64
_TRADE_OFFS = 24
"""The weightings of several goals that the search follows at once."""


@dataclass(frozen=True)
class SearchSettings:
    """The tuned numbers of the search. `make bench-matter ONLY=ablations` varies each."""

    first_candidates: int = 16_384
    later_candidates: int = 8192
    levels: tuple[float, ...] = (0.5, 0.4, 0.3, 0.3, 0.2, 0.2)
    """The level of noise in each later round."""
    elite: int = 300
    list_share: float = 0.05
    """One list of ingredients gets at most this share of the elite and the results, if there are others."""
    caution: float = 0.4
    """A prediction counts as its mean, moved by this share of the way to the worse end of its interval."""


class _Scored(NamedTuple):
    """Candidates with their (recipes, goals) values, in which higher is better."""

    candidates: Candidates
    expected: Floats
    cautious: Floats

    @classmethod
    def join(cls, parts: Sequence["_Scored"]) -> "_Scored":
        candidates, expected, cautious = zip(*parts)
        return cls(Candidates.join(candidates), np.concatenate(expected), np.concatenate(cautious))


def _order_of_merit(values: Floats) -> Ints:
    """The rows, best first. Several goals take turns along their front, by Chebyshev's scalarisation."""
    if values.shape[1] == 1:
        return np.argsort(-values[:, 0], kind="stable")
    shortfalls = (values.max(0) - values) / (values.max(0) - np.quantile(values, 0.05, axis=0) + 1e-300)
    goals = values.shape[1]
    weightings = np.vstack([np.eye(goals), stream(0).dirichlet(np.ones(goals), _TRADE_OFFS)])
    costs = ((shortfalls * weights).max(1) + 0.01 * shortfalls.sum(1) for weights in weightings)
    in_turns = np.column_stack([np.argsort(cost, kind="stable") for cost in costs]).ravel()
    return in_turns[np.sort(np.unique(in_turns, return_index=True)[1])]


class ShortlistSearch:
    """The search for the goals of a scorer."""

    def __init__(
        self,
        plan: SamplingPlan,
        scorer: GoalScorer,
        spacing: Spacing,
        settings: SearchSettings = SearchSettings(),
    ) -> None:
        plan.model.fast_mask("--maximize and --minimize")
        self.plan, self.scorer, self.spacing, self.settings = plan, scorer, spacing, settings
        self.scored = 0
        """The number of candidates that were given to the predictor."""

    def _score(self, candidates: Candidates) -> Iterator[_Scored]:
        def work(part: Candidates) -> _Scored:
            return _Scored(part, *self.scorer.values(part, self.settings.caution))

        count = len(candidates.recipes)
        self.scored += count
        parts = (
            candidates.take(np.arange(start, min(count, start + 2048))) for start in range(0, count, 2048)
        )
        return self.plan.run(work, parts)

    def _first_round(self, count: int) -> Candidates:
        """Up to so many candidates that obey. A brief that is seldom met gives fewer."""
        plan, rows = self.plan, self.plan.block_rows
        blocks = range(min(-(-count // block_size(plan)), max(_MAX_FIRST_BLOCKS, 2 * count // rows)))
        joined = Candidates.join(list(plan.run(lambda block: draw_round(plan, block, 0, rows)[1], blocks)))
        if not len(joined.recipes):
            raise BurgerctlError("the brief is almost never met")
        return joined.part(0, count)

    def _elite(self, pool: _Scored, size: int) -> Originals:
        recipes = pool.candidates.recipes
        rows = self._best(pool, size)
        if len(rows) < size // 4:  # Little is new so far, so the known recipes' neighbours are varied too.
            rows = np.union1d(rows, _order_of_merit(pool.cautious)[: size // 4])
        settings = pool.candidates.covariates[rows, : len(self.plan.model.setting_ranges)]
        return Originals(recipes.take(rows), settings, rows.tolist())

    def _best(self, pool: _Scored, count: int) -> Ints:
        """The best candidates that are new and far enough apart. A table of few lists must repeat them."""
        recipes = pool.candidates.recipes
        allowed = self.spacing.have_new_lists(recipes)
        order = allowed[_order_of_merit(pool.cautious[allowed])] if len(allowed) else allowed
        taken, most = ShareIndex.empty(len(recipes.names)), max(2, self.settings.list_share * count)
        varied = self.spacing.choose(recipes, order.tolist(), count, taken, most)
        others = order[~np.isin(order, varied)].tolist()
        return np.r_[varied, self.spacing.choose(recipes, others, count - len(varied), taken)]

    def _variations(self, elite: Originals, round_number: int, level: float, count: int) -> Candidates:
        variation = NoisedVariation(elite, level, keeps_size=False)
        plan = replace(self.plan, variation=variation, max_move=self.plan.move_limit)

        def work(block: int) -> Candidates:
            drawn = draw(plan, plan.streams(SEARCH, round_number, block), plan.block_rows)
            return replace(drawn.take(np.flatnonzero(drawn.passed)), origins=None)

        return Candidates.join(list(plan.run(work, range(-(-count // plan.block_rows)))))

    def run(self, n: int) -> Recipes:
        """The n best recipes that are far enough apart, best first."""
        settings = self.settings
        scale = max(1, n / settings.elite)
        # Variations on given recipes must stay near those, so they are only screened.
        levels = settings.levels if self.plan.variation is None else ()
        first = self._first_round(int(scale * settings.first_candidates * (1 if levels else 2)))
        if levels:
            log.info("searching in %d rounds of noising and denoising", len(levels))
        parts = list(self._score(first))
        for number, level in enumerate(levels):
            elite = self._elite(_Scored.join(parts), int(scale * settings.elite))
            varied = self._variations(elite, number, level, int(scale * settings.later_candidates))
            parts += self._score(varied)
        pool = _Scored.join(parts)
        rows = self._best(pool, n)
        if not len(rows):
            raise BurgerctlError("no candidate is new enough; lower --min-distance, or drop --new-lists")
        chosen = pool.candidates.take(rows[best_first(pool.expected[rows])])
        return self.scorer.with_values(to_recipes(self.plan, chosen), chosen)
