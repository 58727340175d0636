"""`discover --model`: the chance that one sample has a target's ingredients, and its amounts too."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from burgerctl.analysis import discovery_cost
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes, Record
from burgerctl.design.brief.request import Brief
from burgerctl.design.sampling.sampler import Sampler
from burgerctl.engine.fast import rare_amounts
from burgerctl.engine.fast.likelihood import log_likelihood_draws
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.fast.normal_scores import normal_cdf
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.streams import stream
from burgerctl.models.model import Model
from burgerctl.processes.discovery.exact import SimulationOptions
from burgerctl.processes.discovery.targets import described
from burgerctl.processes.problem import rescaled

_GROUPS = 4096
"""Of four orders each, which are not independent."""
_RUNS = 8
_STUDENT = 2.365
"""The 97.5% point of Student's t with _RUNS - 1 degrees of freedom."""
_COUNTED = 2000


@dataclass(frozen=True)
class TargetBox:
    """One target, and how far each of its amounts may be missed; NaN for an amount that it leaves open."""

    target: Recipes
    reach: Floats
    proportions: bool

    @property
    def weighed(self) -> bool:
        return not np.isnan(self.target.amounts).all()

    def gaps(self, amounts: Floats) -> Floats:
        """Of (samples, the target's ingredients) amounts: the worst miss, as a multiple of its reach."""
        given = ~np.isnan(self.target.amounts)
        amounts, wanted = amounts[:, given], self.target.amounts[given]
        if self.proportions:
            amounts = amounts * (wanted.sum() / amounts.sum(1, keepdims=True))
        return (np.abs(amounts - wanted) / self.reach[given]).max(1, initial=0)


def discover(
    model: Model,
    targets: Recipes,
    data: Recipes | None,
    scales: Mapping[str, float],
    tolerance: float,
    proportions: bool,
    effort: SimulationOptions,
) -> list[Record]:
    effort.starting()
    scale = rescaled(np.full(len(model.ingredients), np.nan), model.ingredients, scales)
    boxes = [
        TargetBox(
            t, tolerance * np.where(np.isnan(scale[t.indices]), t.amounts, scale[t.indices]), proportions
        )
        for t in targets.over(model.ingredients).parts(1)
    ]
    weighed = any(box.weighed for box in boxes)
    if (
        effort.n is None
        and isinstance(model.mask, FastMask)
        and (not weighed or isinstance(model.score, FastScore))
    ):
        found = list(model.run(lambda box: _estimated(model, box, effort.seed), boxes, effort.threads))
    else:
        found = _counted(model, boxes, weighed, effort)
    known = None if data is None else data.over(model.ingredients, drop_unknown=True)
    return discovery_cost.add_slopes(
        [
            head | {"beta": None, "distance": None if known is None else _distance(box, known)} | result
            for head, box, result in zip(described(targets), boxes, found)
        ]
    )


def _distance(box: TargetBox, data: Recipes) -> float:
    """To the nearest recipe: Hamming's between lists; Euclid's between amounts, each scaled to at most 1."""
    target = box.target
    if not (target.has_amounts and data.has_amounts):
        shared = data.sum_rows(np.isin(data.indices, target.indices))
        return float((data.sizes + len(target.indices) - 2 * shared).min())
    wanted = target.dense()[0]
    if box.proportions:
        data = data.with_amounts(data.amounts * wanted.sum() / data.sum_rows(data.amounts)[data.rows])
    scale = wanted.copy()
    np.maximum.at(scale, data.indices, data.amounts)
    scale[scale == 0] = 1
    ours, theirs = wanted / scale, data.amounts / scale[data.indices]
    squared = ours @ ours + data.sum_rows(theirs * (theirs - 2 * ours[data.indices]))
    return round(math.sqrt(max(0, squared.min())), 6)


def _with_error(name: str, chance: float, relative: float) -> Record:
    """An interval that is symmetric in the logarithm, as the error of a product is."""
    return discovery_cost.event(
        name, chance, (chance * math.exp(-relative), min(1.0, chance * math.exp(relative)))
    )


def _estimated(model: Model, box: TargetBox, seed: int) -> Record:
    (logs,) = log_likelihood_draws(model.fast_mask("likelihood"), box.target, 2 * _GROUPS, seed)
    mask, doubt = 0.0, 0.0
    if np.isfinite(logs.max()):
        draws = np.exp(logs - logs.max()).reshape(_GROUPS, -1).mean(1)
        mask = min(1.0, float(draws.mean()) * math.exp(logs.max()))
        doubt = 1.96 * float(draws.std() / draws.mean()) / math.sqrt(_GROUPS)
    result = _with_error("mask", mask, doubt)
    if box.weighed:
        runs, reached = np.array(
            [_amounts(model, box, seed, run) for run in range(_RUNS)] if mask else [(0, 0)]
        ).T
        if runs.any():
            spread = _STUDENT * float(runs.std(ddof=1) / runs.mean()) / math.sqrt(_RUNS)
            result |= _with_error("end", mask * float(runs.mean()), math.hypot(doubt, spread))
        else:
            result |= discovery_cost.event(
                "end", 0.0, (0.0, mask * float(reached.max()) * 3 / rare_amounts.PARTICLES)
            )
    return result | {"method": "likelihood"}


def _amounts(model: Model, box: TargetBox, seed: int, run: int) -> tuple[float, float]:
    stage, size = model.score, len(box.target.indices)
    assert isinstance(stage, FastScore)
    lists = box.target.with_amounts(np.full(size, np.nan)).take(np.zeros(rare_amounts.PARTICLES, np.int64))

    def gaps(noise: Floats) -> Floats:
        scores = stage.integrate(lists, noise[:, :size].flatten(), None)
        return box.gaps(stage.finish(lists, scores, normal_cdf(noise[:, size])).amounts.reshape(-1, size))

    return rare_amounts.chance_within(gaps, size + 1, stream(seed, run))


def _counted(model: Model, boxes: list[TargetBox], weighed: bool, effort: SimulationOptions) -> list[Record]:
    def count(samples: Recipes) -> tuple[Ints, int]:
        hashes, hits = samples.list_hashes(), []
        for box in boxes:
            same = samples.take(np.flatnonzero(hashes == box.target.list_hashes()[0]))
            near: Bools | list[bool] = (
                box.gaps(same.amounts.reshape(len(same), -1)) <= 1 if len(same) and box.weighed else []
            )
            hits.append([len(same), np.count_nonzero(near)])
        return np.array(hits), len(samples)

    sampler = Sampler(model, Brief(), effort.seed, masks_only=not weighed, threads=effort.threads)
    start, stop = effort.shard.span(effort.n or _COUNTED)
    hits, n = np.zeros((len(boxes), 2), np.int64), 0
    for found, size in sampler.stretch(start, stop, count):
        hits, n = hits + found, n + size
        effort.advance(n, stop - start)
    return [
        discovery_cost.counted("mask", mask, n)
        | (discovery_cost.counted("end", end, n) if box.weighed else {})
        | {"method": "simulated", "n": n}
        for box, (mask, end) in zip(boxes, hits.tolist())
    ]
