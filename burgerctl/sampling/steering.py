"""A pilot run that plans how a brief is sampled: by plain rejection if that is quick, and otherwise steered.

Steering is importance sampling. It draws from a tilted model, and keeps each candidate that obeys with a
chance in proportion to its weight. The result is the model's own conditional distribution, except for the
heaviest candidates, whose weights are truncated, and for any that had to be moved inside a bound.

A *hit* is a candidate that obeys, and a plan's *yield* is the share of candidates that it keeps.
"""

import logging
import math
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from burgerctl.brief.repair import inequalities_of
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.rare_events import LatentNoise, Tilt, effective_sample_size
from burgerctl.sampling.candidates import Candidates, describe_obstacle, draw, draw_amounts, draw_lists
from burgerctl.sampling.plan import PILOT, SamplingPlan

log = logging.getLogger(__name__)

_MIN_HITS = 20
_TARGET_YIELD = 0.003
"""The yield that a plan should reach. A thousand recipes then take seconds."""
_MIN_REJECTION_YIELD = 4e-4
"""Plain rejection is exact, so it is preferred while a thousand recipes take under a minute."""
_TARGET_HIT_RATE = 0.03
"""The share of steered candidates that should obey, so that their weights have something to choose from."""
_MIN_CHANCE = 1e-6
"""A brief is beyond the model if fewer recipes even come near it, and most of those must be moved."""
_TILT_POWERS = (0.3, 0.45, 0.6, 0.8, 1.0)
_CUT_WEIGHT = 0.01
"""The share of all weight that truncation removes, unless the yield needs more."""
_ROUNDS = 12
_ELITE_QUANTILE = 0.1
_MOVE_LIMITS = (0.0, 0.01, 0.03, 0.1, 0.25, 1.0, 3.0)


def _concatenated(blocks: list[Candidates], field: str) -> Floats:
    return np.concatenate([getattr(block, field) for block in blocks])


def _log_mean(log_weights: Floats, count: int) -> float:
    """The log of the weights' sum divided by `count`."""
    return float(np.logaddexp.reduce(log_weights)) - math.log(count)


def _truncate_weights(log_weights: Floats, candidates: int) -> tuple[float, float, float]:
    """Choose the cap on the hits' log weights, out of so many candidates.

    It returns the cap, the yield under it, and the share of the weight that it removes.
    """
    log_weights = np.sort(log_weights)[::-1]
    weights = np.exp((log_weights - log_weights[0]).clip(-600))
    # With the k-th weight as the cap, the first k are always kept.
    ranks = np.arange(len(log_weights))
    tail_sums = weights[::-1].cumsum()[::-1]
    yields = (ranks + tail_sums / weights) / candidates
    removed = 1 - (ranks * weights + tail_sums) / weights.sum()
    k_by_weight = int(removed.searchsorted(_CUT_WEIGHT, "right")) - 1
    k_by_yield = int(yields.searchsorted(min(_TARGET_YIELD, 0.5 * yields[-1])))
    k = max(k_by_weight, k_by_yield, 0)
    return float(log_weights[k]), float(yields[k]), float(removed[k])


def _expected_scale(plan: SamplingPlan) -> float:
    """The brief's total over the median one of the originals; or of samples, if it also fixes an amount."""
    total = plan.constraints.total
    if total is None or plan.scales_formulas:
        return 1.0
    if plan.variation is None and np.isnan(plan.constraints.fixed).all():
        return 1.0

    def unfixed_samples(key: int) -> Recipes:
        list_stream, amount_stream = plan.streams(key)
        lists, _ = draw_lists(plan, list_stream, plan.pilot_rows)
        return draw_amounts(plan, lists.with_amounts(lists.amounts * np.nan), amount_stream).to_host()

    recipes = plan.variation.originals.recipes if plan.variation else next(plan.run(unfixed_samples, [PILOT]))
    median = float(
        np.median(recipes.sum_rows(np.nan_to_num(total.weights[recipes.indices] * recipes.amounts)))
    )
    return total.low / median if median > 0 else 1.0


def steered(plan: SamplingPlan) -> SamplingPlan:
    """The plan with the way of drawing and keeping candidates that a pilot run finds best."""
    return PilotRun(replace(plan, scale=_expected_scale(plan))).best_plan() if plan.may_reject else plan


class PilotRun:
    """Tries ways of sampling a brief on a few blocks of candidates, from a `plain` plan, and picks one."""

    def __init__(self, plain: SamplingPlan) -> None:
        self.plain = plain
        self._can_tilt = plain.model.is_fast and plain.variation is None
        self._untilted: list[Candidates] = []
        self._log_condition_chance = 0.0
        """The log chance of what the lists are conditioned on, which the weights include."""

    def best_plan(self) -> SamplingPlan:
        plan = self._plainly(16_000 if self._can_tilt else math.inf)
        yield_per_cost = plan.kept_share / plan.list_cost
        if yield_per_cost < _TARGET_YIELD and (other := self._try_steering()).kept_share > yield_per_cost:
            plan = other
        if not plan.kept_share:
            raise BurgerctlError(f"the brief is almost never met: {describe_obstacle(self._untilted)}")
        if plan.max_move > 0.03:
            log.info("amounts are moved to obey the brief, by up to %.0f%%", 100 * math.expm1(plan.max_move))
        if plan.kept_share < _MIN_REJECTION_YIELD:
            log.warning("this will be slow: %s", describe_obstacle(self._untilted))
        return plan

    def _draw_blocks(self, plan: SamplingPlan, max_candidates: float) -> list[Candidates]:
        """Draw blocks until they have enough hits, or `max_candidates`, or the plan's patience ends."""

        def work(block: int) -> Candidates:
            return draw(plan, plan.streams(PILOT, block), plan.pilot_rows).to_host()

        blocks = []
        hits = 0
        # The first block is nearly always enough, so no worker runs ahead of it.
        for block in chain(plan.run(work, [0]), plan.run(work, range(1, self.plain.patience))):
            blocks.append(block)
            hits += int(block.passed.sum())
            if hits >= 2 * _MIN_HITS or len(blocks) * self.plain.pilot_rows >= max_candidates:
                break
        return blocks

    def _plainly(self, max_candidates: float) -> SamplingPlan:
        """The plan of plain rejection."""
        self._untilted = self._draw_blocks(self.plain, max_candidates)
        return self._choose_plan(self._untilted, None)

    def _choose_plan(self, blocks: list[Candidates], tilt: Tilt | None) -> SamplingPlan:
        """The plan that moves these candidates least and keeps enough. If none does, its yield is 0."""
        passed, distance_moved, log_weights = (
            _concatenated(blocks, field) for field in ("passed", "distance_moved", "log_weights")
        )
        move_limits = [limit for limit in _MOVE_LIMITS if limit <= self.plain.move_limit]
        hits_by_limit = [np.flatnonzero((passed > 0) & (distance_moved <= limit)) for limit in move_limits]
        enough = min(_TARGET_HIT_RATE * len(passed), len(hits_by_limit[-1]) / 2)
        max_move, hits = next(
            option for option in zip(move_limits, hits_by_limit) if len(option[1]) >= enough
        )
        if len(hits) < _MIN_HITS:
            return replace(self.plain, kept_share=0.0)
        if tilt is None and not self.plain.is_weighted:
            return replace(self.plain, max_move=max_move, kept_share=len(hits) / len(passed))
        # The chance that an untilted candidate obeys.
        chance = math.exp(min(0, _log_mean(log_weights[hits], len(log_weights)) - self._log_condition_chance))
        if tilt is not None and chance < _MIN_CHANCE and np.mean(distance_moved[hits] > 0) > 0.5:
            return replace(self.plain, kept_share=0.0)
        rejection_suffices = not (max_move or self.plain.is_weighted or self.plain.is_conditioned)
        if tilt is not None and rejection_suffices:
            # A tilt neglects the rarer ways to obey, so it underestimates. Near the limit, a count decides.
            if _MIN_REJECTION_YIELD / 2 <= chance < _MIN_REJECTION_YIELD:
                chance = self._plainly(math.inf).kept_share
            if chance >= _MIN_REJECTION_YIELD:
                return replace(self.plain, kept_share=chance)
        log_weight_cap, plan_yield, removed_weight = _truncate_weights(log_weights[hits], len(passed))
        if tilt is not None and removed_weight > 0.5:
            log.info("so few recipes obey the brief that these follow the model only roughly")
        return replace(
            self.plain, tilt=tilt, max_move=max_move, log_weight_cap=log_weight_cap, kept_share=plan_yield
        )

    def _fit_tilt(self) -> Tilt:
        """The cross-entropy method: each round tilts towards the elite, the candidates nearest to obeying.

        It stops once the elite has obeyed in two rounds, or when it no longer comes nearer.
        """
        plan = self.plain
        mask = plan.model.fast_mask("a brief")
        proposal = partial(conditioning.size_proposal, mask, plan.mask_condition, plan.mask_target)
        (sizes,) = plan.run(proposal, plan.streams(PILOT, _ROUNDS, 0, 0)[:1])
        tilt = Tilt.identity(len(mask.names), sizes)
        thresholds = []
        for number in range(_ROUNDS):
            blocks = self._draw_round(number, tilt, 0.0)
            log_weights = _concatenated(blocks, "log_weights")
            if not number:
                self._log_condition_chance = _log_mean(log_weights, len(log_weights))
            violations = np.concatenate([self._violations(block) for block in blocks])
            thresholds.append(float(np.quantile(violations, _ELITE_QUANTILE)))
            weights = _tempered_weights(log_weights, _elite(violations, thresholds[-1]))
            latent = LatentNoise.join([block.latent for block in blocks if block.latent])
            recipes = Recipes.join(block.recipes for block in blocks)
            tilt = tilt.updated(recipes, latent, weights, int(mask.staples.sum()))
            if thresholds.count(0) == 2 or (number >= 5 and thresholds[-1] > 0.9 * thresholds[-4]):
                break
        return tilt

    def _try_steering(self) -> SamplingPlan:
        """The plan with a tilt, or with moves alone where there can be none."""
        max_move = self.plain.move_limit
        if not self._can_tilt:
            return self._choose_plan(
                self._draw_blocks(replace(self.plain, max_move=max_move), math.inf), None
            )
        fitted = self._fit_tilt()
        # The fitted tilt hits most often, but neglects the less usual ways to obey. A softer one is fairer.
        for number, power in enumerate(_TILT_POWERS, _ROUNDS):
            tilt = fitted.softened(power)
            blocks = self._draw_round(number, tilt, max_move)
            unmoved_hits = _concatenated(blocks, "passed") * (_concatenated(blocks, "distance_moved") == 0)
            if np.mean(unmoved_hits) >= _TARGET_HIT_RATE:
                break
        blocks += self._draw_round(_ROUNDS + len(_TILT_POWERS), tilt, max_move)
        return self._choose_plan(blocks, tilt)

    def _draw_round(self, number: int, tilt: Tilt, max_move: float) -> list[Candidates]:
        """Draw a round of tilted candidates, in a fixed number of jobs so that the threads change nothing."""
        rows, plan = min(self.plain.pilot_rows, 2048), replace(self.plain, tilt=tilt, max_move=max_move)

        def work(job: int) -> Candidates:
            return draw(plan, plan.streams(PILOT, number, job), rows).to_host()

        return list(plan.run(work, range(min(8192 // rows, 16))))

    def _violations(self, candidates: Candidates) -> Floats:
        """How far each candidate is from obeying. A bound counts in units of its std in untilted samples."""
        violations = 0.05 * np.sum([~met for met in candidates.satisfied.values()], 0)
        recipes = _with_zero_for_nan(candidates)
        untilted = _with_zero_for_nan(self._untilted[0])
        for bound in self.plain.constraints.bounds:
            baselines = inequalities_of(bound, untilted, self._untilted[0].covariates)
            for inequality, baseline in zip(
                inequalities_of(bound, recipes, candidates.covariates), baselines
            ):
                if bound.strict:
                    violations += ~bound.holds(recipes, candidates.covariates)
                elif bound.on_lists_alone and bound.counts is not None:
                    violations += np.maximum(-inequality.offsets, 0) / np.abs(bound.counts).max()
                elif not bound.weights.any():
                    violations += np.maximum(-inequality.offsets, 0) / (baseline.offsets.std() + 1e-300)
                else:
                    std = np.clip(baseline.shortfall(untilted).std(), 0.05, 1)
                    violations += np.maximum(inequality.shortfall(recipes), 0) / std
        return violations * ~candidates.passed


def _with_zero_for_nan(candidates: Candidates) -> Recipes:
    return candidates.recipes.with_amounts(np.nan_to_num(candidates.recipes.amounts))


def _elite(violations: Floats, threshold: float) -> Floats:
    """Mark with 1 the candidates within the threshold.

    Where many tie at the threshold, as counts do, only those below it are taken if there are enough.
    """
    below = violations < threshold
    return (below if np.count_nonzero(below) >= 50 else violations <= threshold).astype(float)


def _tempered_weights(log_weights: Floats, elite: Floats) -> Floats:
    """The elite's weights, raised to the largest power that leaves a sufficient effective sample size."""
    log_weights = np.where(elite > 0, log_weights - log_weights[elite > 0].max(), -np.inf).clip(-1e4)
    for power in (1, 0.7, 0.5, 0.35, 0.2, 0.1, 0.03):
        weights = np.exp(power * log_weights) * elite
        if effective_sample_size(weights) >= min(100, 0.3 * elite.sum()):
            break
    return weights
