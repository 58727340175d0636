"""`discover --model`: the probability that one sample has a target's ingredients, and its amounts too."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from burgerctl.analysis import discovery_cost
from burgerctl.brief.request import Brief
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes, Record
from burgerctl.engine.fast import rare_events
from burgerctl.engine.fast.likelihood import log_likelihood_draws
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.normal_scores import normal_cdf
from burgerctl.machine.workers import stream
from burgerctl.models.model import Model
from burgerctl.processes.discovery.exact import SimulationOptions
from burgerctl.processes.discovery.targets import target_fields
from burgerctl.processes.problem import rescaled
from burgerctl.sampling.candidates import draw, draw_amounts, finish
from burgerctl.sampling.plan import BLOCK, PILOT, SamplingPlan
from burgerctl.sampling.planning import plan_sampling
from burgerctl.sampling.stream import stretch

_ORDER_GROUPS = 4096
"""The likelihood is averaged over this many groups of four orders, which within a group are not independent.
"""
_RUNS = 8
_T_QUANTILE = 2.365
"""The 97.5% point of Student's t with _RUNS - 1 degrees of freedom."""
_DEFAULT_SAMPLES = 2000
_COUNTED_FORMULAS = 16_384


@dataclass(frozen=True)
class TargetBox:
    """One target, and the half-width of the box around each amount; NaN for an amount that it leaves open."""

    target: Recipes
    half_widths: Floats
    proportions: bool

    @property
    def has_amounts(self) -> bool:
        return not np.isnan(self.target.amounts).all()

    def scaled_distances(self, amounts: Floats) -> Floats:
        """Return each sample's largest error in half-widths, so that 1 or less is inside the box.

        `amounts` is (samples, the target's ingredients).
        """
        specified = ~np.isnan(self.target.amounts)
        amounts, centre = amounts[:, specified], self.target.amounts[specified]
        if self.proportions:
            amounts = amounts * (centre.sum() / amounts.sum(1, keepdims=True))
        return (np.abs(amounts - centre) / self.half_widths[specified]).max(1, initial=0)


def discover(
    model: Model,
    targets: Recipes,
    data: Recipes | None,
    scales: Mapping[str, float],
    tolerance: float,
    proportions: bool,
    simulation: SimulationOptions,
) -> list[Record]:
    """Return a result for each target.

    A fast model's probabilities are estimated from its likelihood. For another model, or if a number of
    samples is given, samples are drawn and the hits counted.
    """
    simulation.on_start()
    scale = rescaled(np.full(len(model.ingredients), np.nan), model.ingredients, scales)
    boxes = []
    for target in targets.over(model.ingredients).parts(1):
        target_scale = np.where(np.isnan(scale[target.indices]), target.amounts, scale[target.indices])
        boxes.append(TargetBox(target, tolerance * target_scale, proportions))
    # A stage of sites declines some lists, and so has a say in their chances.
    needs_amounts = model.has_sites or any(box.has_amounts for box in boxes)
    if simulation.n is None and (model.is_fast if needs_amounts else model.method == "fast"):
        estimate = partial(_estimated, model, simulation.seed)
        if model.has_sites:
            model = model.on("cpu")
            plan = plan_sampling(model, Brief(), simulation.seed, threads=simulation.threads)
            estimate = partial(_estimated_formula, plan, _kept_share(plan))
        outcomes = list(model.run(estimate, boxes, simulation.threads))
    else:
        outcomes = _simulated(model, boxes, needs_amounts, simulation)
    known = None if data is None else data.over(model.ingredients, drop_unknown=True)
    results = [
        record | {"beta": None, "distance": None if known is None else _distance(box, known)} | outcome
        for record, box, outcome in zip(target_fields(targets), boxes, outcomes)
    ]
    return discovery_cost.add_slopes(results)


def _distance(box: TargetBox, data: Recipes) -> float:
    """Return the distance from the target to the nearest recipe of the data.

    It is Hamming's between ingredient lists, and Euclid's between amounts, each scaled to at most 1.
    """
    target = box.target
    if not (target.has_amounts and data.has_amounts):
        shared = data.sum_rows(np.isin(data.indices, target.indices))
        return float((data.sizes + len(target.indices) - 2 * shared).min())
    centre = target.dense()[0]
    if box.proportions:
        data = data.with_amounts(data.amounts * centre.sum() / data.sum_rows(data.amounts)[data.rows])
    scale = centre.copy()
    np.maximum.at(scale, data.indices, data.amounts)
    scale[scale == 0] = 1
    point = centre / scale
    entries = data.amounts / scale[data.indices]
    squared = point @ point + data.sum_rows(entries * (entries - 2 * point[data.indices]))
    return round(math.sqrt(max(0, squared.min())), 6)


def _with_error(name: str, probability: float, relative_error: float) -> Record:
    """Return an event's fields, with an interval that is symmetric in the log, as a product's error is."""
    low = probability * math.exp(-relative_error)
    high = min(1.0, probability * math.exp(relative_error))
    return discovery_cost.probability_fields(name, probability, (low, high))


def _list_probability(model: Model, box: TargetBox, seed: int) -> tuple[float, float]:
    """The chance that the mask draws the target's list, and the relative half-width of its 95% interval."""
    (log_draws,) = log_likelihood_draws(model.fast_mask("likelihood"), box.target, 2 * _ORDER_GROUPS, seed)
    p_mask, mask_error = 0.0, 0.0
    if np.isfinite(log_draws.max()):
        draws = np.exp(log_draws - log_draws.max()).reshape(_ORDER_GROUPS, -1).mean(1)
        p_mask = min(1.0, float(draws.mean()) * math.exp(log_draws.max()))
        mask_error = 1.96 * float(draws.std() / draws.mean()) / math.sqrt(_ORDER_GROUPS)
    return p_mask, mask_error


def _kept_share(plan: SamplingPlan) -> float:
    """The share of a model's formulas that are neither declined nor against a law."""

    def work(block: int) -> float:
        return float(draw(plan, plan.streams(PILOT, block), plan.pilot_rows).to_host().passed.mean())

    return float(np.mean(list(plan.run(work, range(-(-_COUNTED_FORMULAS // plan.pilot_rows))))))


def _estimated_formula(plan: SamplingPlan, kept_share: float, box: TargetBox) -> Record:
    """For a model of sites, whose counts are so few that the list's own are simply drawn and counted.

    Formulas that are turned down are drawn again, which raises the chance of each of the others.
    """
    p_list, list_error = _list_probability(plan.model, box, plan.seed)
    bare = box.target.with_amounts(box.target.amounts * np.nan)
    lists = bare.take(np.zeros(_COUNTED_FORMULAS, np.int64))
    _, rng = plan.streams(BLOCK)
    drawn = finish(plan, lists, draw_amounts(plan, lists, rng), rng, np.zeros(len(lists))).to_host()
    events = {"mask": drawn.passed}
    if box.has_amounts:
        is_in_box = box.scaled_distances(drawn.recipes.amounts.reshape(len(lists), -1)) <= 1
        events["end"] = drawn.passed & is_in_box
    p_each = p_list / kept_share / len(lists)
    result: Record = {}
    for name, is_hit in events.items():
        if hits := int(is_hit.sum()):
            error = 1.96 * math.sqrt(1 / hits + (1 / kept_share - 2) / len(lists))
            result |= _with_error(name, min(1.0, p_each * hits), math.hypot(list_error, error))
        else:  # the rule of three
            result |= discovery_cost.probability_fields(name, 0.0, (0.0, 3 * p_each))
    return result | {"method": "likelihood"}


def _estimated(model: Model, seed: int, box: TargetBox) -> Record:
    """Estimate p_mask from the likelihood, and p_end as p_mask times the probability of the amounts' box."""
    p_mask, mask_error = _list_probability(model, box, seed)
    result = _with_error("mask", p_mask, mask_error)
    if box.has_amounts:
        runs = [_box_probability(model, box, seed, run) for run in range(_RUNS)] if p_mask else [(0, 0)]
        estimates, smallest_boxes = np.array(runs).T
        if estimates.any():
            amount_error = _T_QUANTILE * float(estimates.std(ddof=1) / estimates.mean()) / math.sqrt(_RUNS)
            p_end = p_mask * float(estimates.mean())
            result |= _with_error("end", p_end, math.hypot(mask_error, amount_error))
        else:
            # No particle hit, so the rule of three bounds the probability within the smallest box reached.
            upper = p_mask * float(smallest_boxes.max()) * 3 / rare_events.PARTICLES
            result |= discovery_cost.probability_fields("end", 0.0, (0.0, upper))
    return result | {"method": "likelihood"}


def _box_probability(model: Model, box: TargetBox, seed: int, run: int) -> tuple[float, float]:
    """Run one subset simulation. Return the probability of the box, and of the smallest box reached."""
    stage = cast(FastScore, model.score)
    size = len(box.target.indices)
    lists = box.target.with_amounts(np.full(size, np.nan)).take(np.zeros(rare_events.PARTICLES, np.int64))

    def scaled_distances(noise: Floats) -> Floats:
        scores = stage.integrate(lists, noise[:, :size].flatten(), None)
        samples = stage.finish(lists, scores, normal_cdf(noise[:, size]))
        return box.scaled_distances(samples.amounts.reshape(-1, size))

    return rare_events.chance_within(scaled_distances, size + 1, stream(seed, run))


def _simulated(
    model: Model, boxes: list[TargetBox], needs_amounts: bool, simulation: SimulationOptions
) -> list[Record]:
    """Draw this shard's samples, and count those that have each target's list, and those in its box."""

    def count(samples: Recipes) -> tuple[Ints, int]:
        hashes = samples.list_hashes()
        hits = []
        for box in boxes:
            same_list = samples.take(np.flatnonzero(hashes == box.target.list_hashes()[0]))
            in_box: Bools | list[bool] = []
            if len(same_list) and box.has_amounts:
                in_box = box.scaled_distances(same_list.amounts.reshape(len(same_list), -1)) <= 1
            hits.append([len(same_list), np.count_nonzero(in_box)])
        return np.array(hits), len(samples)

    plan = plan_sampling(
        model, Brief(), simulation.seed, masks_only=not needs_amounts, threads=simulation.threads
    )
    start, stop = simulation.shard.span(simulation.n or _DEFAULT_SAMPLES)
    hits = np.zeros((len(boxes), 2), np.int64)
    n = 0
    for block_hits, size in stretch(plan, start, stop, count):
        hits = hits + block_hits
        n += size
        simulation.on_progress(n, stop - start)
    return [
        discovery_cost.hit_count_fields("mask", mask, n)
        | (discovery_cost.hit_count_fields("end", end, n) if box.has_amounts else {})
        | {"method": "simulated", "n": n}
        for box, (mask, end) in zip(boxes, hits.tolist())
    ]
