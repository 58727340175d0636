"""A trial run that plans how a brief is sampled: by plain rejection if that is quick, and otherwise steered.

A steered plan draws from a tilted model, and keeps each candidate that obeys with a chance in proportion to
its weight. That is the model's own conditional distribution, but for the heaviest candidates, whose weights
are cut, and for any that had to be moved inside a bound.
"""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.design.sampling.candidates import Candidates, CandidateSampler, SamplingPlan, Streams, obstacle
from burgerctl.design.sampling.postprocessing import rules_of
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.tilting import LatentNoise, Tilt, effective_number

log = logging.getLogger(__name__)

Run = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
_FEWEST_HITS = 20
_LEAST_YIELD = 0.003
"""The share of candidates that a plan should keep: a thousand recipes then take seconds."""
_BEARABLE_YIELD = 4e-4
"""Plain rejection is exact, so it is preferred while a thousand recipes take under a minute."""
_ENOUGH_HITS = 0.03
"""The share of steered candidates that should obey, so that their weights have something to choose from."""
_RARE = 1e-6
"""A brief that fewer recipes even come near, and that most meet only when moved, is beyond the model."""
_POWERS = (0.3, 0.45, 0.6, 0.8, 1.0)
_CUT_WEIGHT = 0.01
"""The share of all weight that a ceiling cuts off, unless the yield needs more."""
_ROUNDS = 12
_SMALL_ROUND = 60
_ELITE = 0.1
_REACHES = (0.0, 0.01, 0.03, 0.1, 0.25, 1.0, 3.0)


def _joined(drafts: list[Candidates], field: str) -> Floats:
    return np.concatenate([getattr(block, field) for block in drafts])


def _log_mean(logs: Floats, count: int) -> float:
    return float(np.logaddexp.reduce(logs)) - math.log(count)


def _ceiling(logs: Floats, candidates: int) -> tuple[float, float, float]:
    """For the log weights of those that obey: the ceiling, the shares of candidates kept and weight cut."""
    logs = np.sort(logs)[::-1]
    weights = np.exp((logs - logs[0]).clip(-600))
    # With the k-th weight as the ceiling, the first k are always kept.
    ranks, lighter = np.arange(len(logs)), weights[::-1].cumsum()[::-1]
    kept, cut = (ranks + lighter / weights) / candidates, 1 - (ranks * weights + lighter) / weights.sum()
    k = max(
        int(cut.searchsorted(_CUT_WEIGHT, "right")) - 1,
        int(kept.searchsorted(min(_LEAST_YIELD, 0.5 * kept[-1]))),
        0,
    )
    return float(logs[k]), float(kept[k]), float(cut[k])


class PilotRun:
    def __init__(self, drafter: CandidateSampler, run: Run, streams: Callable[..., Streams]) -> None:
        self.drafter, self.run, self.streams = drafter, run, streams
        self._plain: list[Candidates] = []
        self._log_given = 0.0
        """The log chance of what the lists are conditioned on, which the weights include."""

    def plan(self) -> tuple[SamplingPlan, int]:
        """And the recipes that a block gives: so few that one round of candidates nearly always has them."""
        drafter, rows = self.drafter, self.drafter.rows
        if not drafter.may_reject:
            return SamplingPlan(), rows
        list(self.run(drafter.learn_scale, [self.streams()]))
        plan, share = self._plainly(enough=16_000 if drafter.can_tilt else math.inf)
        # A conditioned list is picked from several, and costs as much more.
        worth = share / (3 if drafter.conditioned else 1)
        if worth < _LEAST_YIELD and (steered := self._steered())[1] > worth:
            plan, share = steered
        if not share:
            raise BurgerctlError(f"the brief is almost never met: {obstacle(self._plain)}")
        if plan.reach > 0.03:
            log.info("amounts are moved to obey the brief, by up to %.0f%%", 100 * math.expm1(plan.reach))
        if share < _BEARABLE_YIELD:
            log.warning("this will be slow: %s", obstacle(self._plain))
        mean = share * rows
        if mean < _SMALL_ROUND:  # several rounds then share the one that is left half used
            return plan, max(4, int(3 * mean))
        return plan, int(mean - 2 * math.sqrt(2 * mean * (1 - share)))

    def _blocks(self, plan: SamplingPlan, enough: float) -> list[Candidates]:
        def work(block: int) -> Candidates:
            return self.drafter.draft([self.streams(block)], plan)[0]

        drafts, hits = [], 0
        # The first block is nearly always enough, so no worker runs ahead of it.
        for block in chain(self.run(work, [0]), self.run(work, range(1, self.drafter.patience))):
            drafts.append(block)
            hits += int(block.passed.sum())
            if hits >= 2 * _FEWEST_HITS or len(drafts) * self.drafter.rows >= enough:
                break
        return drafts

    def _plainly(self, enough: float) -> tuple[SamplingPlan, float]:
        self._plain = self._blocks(SamplingPlan(), enough)
        return self._settle(self._plain, None)

    def _settle(self, drafts: list[Candidates], tilt: Tilt | None) -> tuple[SamplingPlan, float]:
        """The plan that moves these candidates least and still keeps enough, and the share that it keeps."""
        passed, moved, logs = (_joined(drafts, field) for field in ("passed", "moved", "log_weights"))
        reaches = [reach for reach in _REACHES if reach <= self.drafter.farthest]
        hits = [np.flatnonzero((passed > 0) & (moved <= reach)) for reach in reaches]
        wanted = min(_ENOUGH_HITS * len(passed), len(hits[-1]) / 2)
        reach, rows = next(option for option in zip(reaches, hits) if len(option[1]) >= wanted)
        if len(rows) < _FEWEST_HITS:
            return SamplingPlan(), 0.0
        if tilt is None and not self.drafter.is_weighted:
            return SamplingPlan(None, reach), len(rows) / len(passed)
        chance = math.exp(min(0, _log_mean(logs[rows], len(logs)) - self._log_given))
        if tilt is not None and chance < _RARE and np.mean(moved[rows] > 0) > 0.5:
            return SamplingPlan(), 0.0
        is_plain = not (reach or self.drafter.is_weighted or self.drafter.conditioned)
        if tilt is not None and is_plain and chance >= _BEARABLE_YIELD:
            return SamplingPlan(), chance
        ceiling, share, cut = _ceiling(logs[rows], len(passed))
        if tilt is not None and cut > 0.5:
            log.info("so few recipes obey the brief that these follow the model only roughly")
        return SamplingPlan(tilt, reach, ceiling), share

    def _fitted(self) -> Tilt:
        """Round by round, towards the candidates that come nearest to obeying."""
        drafter, mask = self.drafter, self.drafter.model.fast_mask("a brief")
        proposal = partial(conditioning.size_proposal, mask, drafter.given, drafter.mask_aim)
        (sizes,) = self.run(proposal, self.streams(_ROUNDS, 0, 0)[:1])
        tilt, bars = Tilt.none(len(mask.names), sizes), []
        for number in range(_ROUNDS):
            drafts = self._round(number, tilt, 0.0)
            if not number:
                self._log_given = _log_mean(logs := _joined(drafts, "log_weights"), len(logs))
            gaps = np.concatenate([self._gaps(block) for block in drafts])
            bars.append(float(np.quantile(gaps, _ELITE)))
            weights = _tempered(_joined(drafts, "log_weights"), _elite(gaps, bars[-1]))
            noises = LatentNoise.join([block.noises for block in drafts if block.noises])
            tilt = tilt.towards(
                Recipes.join(d.recipes for d in drafts), noises, weights, int(mask.staples.sum())
            )
            if bars.count(0) == 2 or (number >= 5 and bars[-1] > 0.9 * bars[-4]):
                break
        return tilt

    def _steered(self) -> tuple[SamplingPlan, float]:
        drafter = self.drafter
        if not drafter.can_tilt:
            return self._settle(self._blocks(SamplingPlan(reach=drafter.farthest), math.inf), None)
        tilt = self._fitted()
        # The fitted tilt hits most often, but slights the less usual ways to obey. A gentler one is fairer.
        for number, power in enumerate(_POWERS, _ROUNDS):
            drafts = self._round(number, gentle := tilt.softened(power), drafter.farthest)
            if np.mean(_joined(drafts, "passed") * (_joined(drafts, "moved") == 0)) >= _ENOUGH_HITS:
                break
        return self._settle(drafts + self._round(_ROUNDS + len(_POWERS), gentle, drafter.farthest), gentle)

    def _round(self, number: int, tilt: Tilt, reach: float) -> list[Candidates]:
        """In a fixed number of jobs, so that the threads change nothing."""
        rows = min(self.drafter.rows, 2048)
        jobs = [self.streams(number, job) for job in range(min(8192 // rows, 16))]
        return list(self.run(lambda streams: self.drafter.tilted(streams, tilt, reach, rows), jobs))

    def _gaps(self, drafts: Candidates) -> Floats:
        """How far each candidate is from obeying, each bound in units of how much it varies by itself."""
        gaps = 0.05 * np.sum([~met for met in drafts.satisfied.values()], 0)
        ours, plain = _weighed(drafts), _weighed(self._plain[0])
        for bound in self.drafter.constraints.bounds:
            usual_rules = rules_of(bound, plain, self._plain[0].covariates)
            for rule, usual in zip(rules_of(bound, ours, drafts.covariates), usual_rules):
                if bound.strict:
                    gaps += ~bound.holds(ours, drafts.covariates)
                elif bound.on_lists_alone and bound.counts is not None:
                    gaps += np.maximum(-rule.offsets, 0) / np.abs(bound.counts).max()
                elif not bound.weights.any():
                    gaps += np.maximum(-rule.offsets, 0) / (usual.offsets.std() + 1e-300)
                else:
                    gaps += np.maximum(rule.shortfall(ours), 0) / np.clip(
                        usual.shortfall(plain).std(), 0.05, 1
                    )
        return gaps * ~drafts.passed


def _weighed(drafts: Candidates) -> Recipes:
    return drafts.recipes.with_amounts(np.nan_to_num(drafts.recipes.amounts))


def _elite(gaps: Floats, bar: float) -> Floats:
    """Where many tie at the bar, as counts do, those below it are preferred if there are enough."""
    return (gaps < bar if np.count_nonzero(gaps < bar) >= 50 else gaps <= bar).astype(float)


def _tempered(logs: Floats, chosen: Floats) -> Floats:
    """The chosen candidates' weights, flattened until enough of them count."""
    logs = np.where(chosen > 0, logs - logs[chosen > 0].max(), -np.inf).clip(-1e4)
    for power in (1, 0.7, 0.5, 0.35, 0.2, 0.1, 0.03):
        if effective_number(weights := np.exp(power * logs) * chosen) >= min(100, 0.3 * chosen.sum()):
            break
    return weights
