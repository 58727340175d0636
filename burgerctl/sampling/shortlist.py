"""`sample --maximize`: a varied shortlist of the best recipes, by repeated noising and denoising.

The first round is sampled from the model. Each later one noises a varied elite of all candidates so far part
of the way, and reverses it, so every candidate is one that the model made, under the brief and the laws.
Candidates are judged by a cautious prediction, and the elite keeps several families alive.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.pareto import best_first, non_dominated
from burgerctl.data.recipes import Bools, Floats, Hashes, Ints, Recipes
from burgerctl.machine.workers import stream
from burgerctl.sampling.candidates import Candidates, draw, to_recipes
from burgerctl.sampling.families import main_ingredients, site_families
from burgerctl.sampling.goals import GoalScorer
from burgerctl.sampling.plan import SEARCH, Originals, SamplingPlan
from burgerctl.sampling.plausibility import Plausibility
from burgerctl.sampling.spacing import Quota, ShareIndex, Spacing, shares_of, trace_share
from burgerctl.sampling.stream import block_size, draw_round
from burgerctl.sampling.variations import NoisedVariation

log = logging.getLogger(__name__)

_MAX_FIRST_BLOCKS = 64
_TRADE_OFFS = 24
"""The weightings of several goals that the search follows at once."""


@dataclass(frozen=True)
class SearchSettings:
    """The tuned numbers of the search, which `make bench-matter` varies under `ablations` and `sums`."""

    first_candidates: int = 16_384
    later_candidates: int = 8192
    unguided: float = 0.25
    """The share of each round that is not guided to the goals."""
    levels: tuple[float, ...] = (0.5, 0.4, 0.3, 0.3, 0.2, 0.2)
    """The level of noise in each later round."""
    elite: int = 300
    list_share: float = 0.05
    """One list of ingredients gets at most this share of the elite and the results, if there are others."""
    caution: float = 0.4
    """A prediction counts as its mean, moved by this share of the way to the worse end of its interval."""
    family_places: float = 1 / 3
    """The share of the elite that is dealt out among families. The rest goes by merit alone."""
    families: int = 5
    """Those places go to at least this many families, if there are so many."""
    near: float = 0.25
    """A shortfall is small up to this share of the best result's lead over the first round's median."""
    tail: float = 0.05
    """The share of the model's samples, at either end of a range, that a summed goal must keep out of."""


class _Scored(NamedTuple):
    """Candidates with their `GoalValues`, and the keys by which a shortlist is varied."""

    candidates: Candidates
    expected: Floats
    cautious: Floats
    worst: Floats
    has_new_list: Bools
    systems: Hashes
    """Each list of ingredients without its traces."""
    families: Ints
    """Of shape (recipes, 2): the family by its main ingredient, and by its sites."""

    @classmethod
    def join(cls, parts: Sequence["_Scored"]) -> "_Scored":
        candidates, *arrays = zip(*parts)
        return cls(Candidates.join(candidates), *map(np.concatenate, arrays))


def _samples(plan: SamplingPlan, count: int) -> Candidates:
    """Up to so many candidates that obey. A brief that is seldom met gives fewer."""
    rows = plan.block_rows
    blocks = range(min(-(-count // block_size(plan)), max(_MAX_FIRST_BLOCKS, 2 * count // rows)))
    drawn = plan.run(lambda block: draw_round(plan, block, 0, rows)[1], blocks)
    return Candidates.join(list(drawn)).part(0, count)


def _variations(variation: NoisedVariation, round_number: int, plan: SamplingPlan, count: int) -> Candidates:
    """Those of so many variations that obey."""
    plan = replace(plan, variation=variation, max_move=plan.move_limit)

    def work(block: int) -> Candidates:
        drawn = draw(plan, plan.streams(SEARCH, round_number, block), plan.block_rows)
        return replace(drawn.take(np.flatnonzero(drawn.passed)), origins=None)

    return Candidates.join(list(plan.run(work, range(-(-count // plan.block_rows)))))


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


def _ranked(pool: _Scored) -> Ints:
    """The rows that --new-lists allows, best first."""
    (rows,) = np.nonzero(pool.has_new_list)
    return rows[_order_of_merit(pool.cautious[rows])] if len(rows) else rows


def _come_near(pool: _Scored, best: Ints, small_shortfalls: Floats) -> Bools:
    """Marks the candidates that one of the `best` beats on no goal by more than a margin.

    The margin is the interval of a difference between two predictions like the best, or the small shortfall
    if that is more. A candidate with an unfamiliar input counts with its cautious value.
    """
    expected = pool.expected[best]
    margins = np.maximum(np.sqrt(2) * np.median(expected - pool.worst[best], axis=0), small_shortfalls)
    values = np.where(pool.cautious < pool.worst, pool.cautious, pool.expected)
    is_near = np.isin(np.arange(len(values)), best)
    for weakest in expected[non_dominated(-expected, with_equals=False)]:
        is_near |= (values >= weakest - margins).all(1)
    return is_near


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

    def _score(
        self, candidates: Candidates, trace: float, plausibility: Plausibility | None
    ) -> Iterator[_Scored]:
        """Score those of the candidates that are plausible."""

        def work(part: Candidates) -> _Scored:
            recipes, shares = part.recipes, shares_of(part.recipes)
            has_new_list = np.isin(np.arange(len(recipes)), self.spacing.have_new_lists(recipes))
            systems = shares.keep(shares.amounts > trace).list_hashes()
            sites = site_families(part.formulas) if self.plan.model.has_sites else np.zeros(len(recipes), int)
            families = np.column_stack([main_ingredients(recipes), sites])
            values = self.scorer.values(part, self.settings.caution)
            return _Scored(part, *values, has_new_list, systems, families)

        if plausibility is not None:
            candidates = plausibility.admitted(candidates)
        self.scored += len(candidates.recipes)
        return self.plan.run(work, candidates.parts())

    def _draw(self, count: int, source: Callable[[SamplingPlan, int], Candidates]) -> Candidates:
        """A round of up to so many. A part is not guided to the goals, since that favours one family."""
        plan, unguided = self.plan, int(self.settings.unguided * count)
        if plan.targets_without_goals is None or not unguided:
            return source(plan, count)
        mask_target, score_target = plan.targets_without_goals
        plain = replace(plan, mask_target=mask_target, score_target=score_target)
        return Candidates.join([source(plan, count - unguided), source(plain, unguided)])

    def _elite(self, pool: _Scored, size: int, round_number: int, level: float) -> Originals:
        """The recipes to vary next. Each setting is noised too, by being left open to be drawn again."""
        settings = self.settings
        places = int(settings.family_places * size)
        system = Quota(pool.systems, max(2, settings.list_share * size))
        family = Quota(np.unique(pool.families, axis=0, return_inverse=True)[1], places / settings.families)
        passes = [(size - places, [system]), (size, [family, system]), (size, [system]), (size, [])]
        rows = self.spacing.choose(pool.candidates.recipes, _ranked(pool), passes)
        if len(rows) < size // 4:  # Little is new so far, so the known recipes' neighbours are varied too.
            rows = np.union1d(rows, _order_of_merit(pool.cautious)[: size // 4])
        codes = pool.candidates.covariates[rows, : len(self.plan.model.setting_ranges)]
        is_open = stream(self.plan.seed, SEARCH, round_number).random(codes.shape) < level
        return Originals(pool.candidates.recipes.take(rows), np.where(is_open, np.nan, codes), rows.tolist())

    def _results(self, pool: _Scored, count: int, medians: Floats) -> Ints:
        """The best candidates, of which no family has over half, nor a system many, while others come near.

        `medians` are the goals' values in the first round.
        """
        recipes, ranked = pool.candidates.recipes, _ranked(pool)
        best = self.spacing.choose(recipes, ranked, [(count, [])])
        if len(best) < 2:
            return best
        leads = pool.expected[best].max(0) - medians
        is_near = _come_near(pool, best, self.settings.near * leads)[ranked]
        by_main, by_sites = (Quota(keys, len(best) // 2) for keys in pool.families.T)
        system = Quota(pool.systems, max(2, self.settings.list_share * count))
        # Where too few come near, the quota of a system gives way first, and that of the sites last.
        subsets = product([[by_sites], []], [[by_main], []], [[system], []])
        passes = [(count, [*chain(*subset)]) for subset in subsets]
        taken = ShareIndex.empty(len(recipes.names))
        rows = self.spacing.choose(recipes, ranked[is_near], passes, taken)
        return np.r_[rows, self.spacing.choose(recipes, ranked[~is_near], [(count - len(rows), [])], taken)]

    def run(self, n: int) -> Recipes:
        """The n best recipes that are far enough apart, best first."""
        settings = self.settings
        scale = max(1, n / settings.elite)
        # Variations on given recipes must stay near those, so they are only screened.
        levels = settings.levels if self.plan.variation is None else ()
        first = self._draw(int(scale * settings.first_candidates * (1 if levels else 2)), _samples)
        if not len(first.recipes):
            raise BurgerctlError("the brief is almost never met")
        if levels:
            log.info("searching in %d rounds of noising and denoising", len(levels))
        trace, plausibility = trace_share(shares_of(first.recipes)), None
        if self.scorer.has_computed_goal:  # A sum has no interval to warn of a strange recipe.
            log.info("amounts keep to their usual ranges; a bound in --where can take them further")
            plausibility = Plausibility(self.plan, first, settings.tail, self.scorer.goal_ingredients)
        parts = list(self._score(first, trace, plausibility))
        medians = np.median(_Scored.join(parts).expected, axis=0)
        for number, level in enumerate(levels):
            elite = self._elite(_Scored.join(parts), int(scale * settings.elite), number, level)
            source = partial(_variations, NoisedVariation(elite, level, keeps_size=False), number)
            varied = self._draw(int(scale * settings.later_candidates), source)
            parts += self._score(varied, trace, plausibility)
        pool = _Scored.join(parts)
        rows = self._results(pool, n, medians)
        if not len(rows):
            raise BurgerctlError("no candidate is new enough; lower --min-distance, or drop --new-lists")
        chosen = pool.candidates.take(rows[best_first(pool.expected[rows])])
        return self.scorer.with_values(to_recipes(self.plan, chosen), chosen)
