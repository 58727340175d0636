"""Tuning a trained stage on a few recipes: where it starts, and the prior that holds it near there.

The base's weights and statistics are carried over to the joint list of ingredients. Each statistic is then
mixed with that of the new recipes, as if the base had seen a few of them.
"""

from typing import Any

import numpy as np

from burgerctl.data.digits import on_grid
from burgerctl.data.names import positions
from burgerctl.data.recipes import Arrays, Bools, Floats, Ints, Recipes
from burgerctl.engine.fast.alternatives import LAST_STEPS, family_groups, wire_units
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.fast.paths import count_basis
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.guidance import FEATURES, Conditions, GuidedStage
from burgerctl.engine.learner import TrainableStage
from burgerctl.engine.normal_scores import GRID, NormalScores, normal_cdf
from burgerctl.engine.stage import Stage, TrainingSet
from burgerctl.laws.budget import Budget
from burgerctl.machine.workers import stream

_PRIOR_RECIPES = 3
"""In the sizes and in an ingredient's amounts, the base counts as this many recipes."""
BIAS_PRECISION = 0.02
NEW_PRECISION = 0.025
"""These are relative to the precision of a weight. Frequencies differ most between two families of recipes,
and nothing is known of a new ingredient or condition."""
_MIN_TRUST = 0.5


def _copy_leading(target: Floats, source: Floats) -> None:
    target[tuple(map(slice, source.shape))] = source


def _carry_conditions(
    arrays: Arrays, base: GuidedStage[Any], corpus: TrainingSet, precisions: Arrays
) -> None:
    """The base's conditions come first and keep their quantiles. New ones start without an effect."""
    known = base.conditions.count
    new = Conditions(corpus.measured.shape[1] - known)
    new.fit(corpus.measured[:, known:])
    arrays["conditions.quantiles"][:] = np.vstack([base.conditions["quantiles"], new["quantiles"]])
    weight, width = arrays["network.condition.weight"], known * FEATURES
    _copy_leading(weight, base.weights["network.condition.weight"][:, :width])
    precisions["network.condition.weight"][:, width:] = NEW_PRECISION


def _size_shares(base: FastMask, staples: int, recipes: Recipes) -> Floats:
    """The new recipes' sizes without the staples, smoothed as their number calls for, and the base's."""
    sizes = np.arange(len(recipes.names) + 1)
    seen = recipes.sizes - staples
    bandwidth = max(0.2, seen.std() * len(seen) ** -0.3)
    kernels = np.exp(-0.5 * ((sizes[:, None] - np.unique(seen)) / bandwidth) ** 2)
    kernels *= (kernels > 0.01) & ((sizes + staples > 0) & (sizes + staples < len(sizes)))[:, None]
    counts = kernels / kernels.sum(0) @ np.unique(seen, return_counts=True)[1]
    (old,) = np.nonzero(base.shares["sizes"])
    counts[old + base.staples.sum() - staples] += _PRIOR_RECIPES * base.shares["sizes"][old]
    return counts / counts.sum()


def _start_mask(arrays: Arrays, base: FastMask, places: Ints, recipes: Recipes, precisions: Arrays) -> None:
    n, old = len(recipes.names), base.weights
    is_new = ~np.isin(np.arange(n), places)
    prevalence = np.zeros(n)
    prevalence[places] = base.shares["prevalence"]
    is_staple = (prevalence == 1) & (recipes.counts() == len(recipes))
    mixed = (recipes.counts() + _PRIOR_RECIPES * prevalence) / (len(recipes) + _PRIOR_RECIPES)
    arrays["shares.prevalence"][:] = np.where(is_staple, 1, mixed)
    arrays["shares.sizes"][:] = _size_shares(base, int(is_staple.sum()), recipes)
    for name in ("network.embedding", "network.last.weight"):
        arrays[name][places, : base.config.width] = old[name]
    for name in ("network.last.bias", "network.correction"):
        arrays[name][places] = old[name]
    # A new ingredient starts as the mean of the rarest ones, and is then free to move.
    rarest = places[np.argsort(base.shares["prevalence"], kind="stable")[: max(1, len(places) // 4)]]
    for name in ("network.last.weight", "network.last.bias"):
        arrays[name][is_new] = arrays[name][rarest].mean(0)
    is_free = is_new | ((prevalence == 1) & ~is_staple)
    precisions["network.last.bias"][:] = BIAS_PRECISION
    for name in ("network.embedding", "network.last.weight", "network.last.bias"):
        precisions[name][is_free] *= NEW_PRECISION
    common = places[old["network.common"]]
    arrays["network.common"][:] = np.r_[common, np.setdiff1d(np.arange(n), common)][
        : len(arrays["network.common"])
    ]
    arrays["network.pair_correction"][places, : len(common)] = old["network.pair_correction"]
    # The features of a count depend on the number of ingredients, so their weights are fitted again.
    before, now = count_basis(len(places)), count_basis(n)[: len(places) + 1]
    conversion = (
        np.linalg.solve(now.T @ now + 1e-6 * np.eye(now.shape[1]), now.T @ before)
        if is_new.any()
        else np.eye(now.shape[1])
    )
    for name in ("network.size.weight", "network.placed.weight"):
        _copy_leading(arrays[name], old[name] @ conversion.T)
    _copy_leading(arrays["size_shift"], old["size_shift"])
    _add_group_units(arrays, recipes, is_staple, precisions)


def _add_group_units(arrays: Arrays, recipes: Recipes, staples: Bools, precisions: Arrays) -> None:
    """Give two units to each group, or single ingredient, that nearly every new recipe has a member of.

    One is active only near the end, and the other until a member is there. What they add to the members'
    logits is learned, with a prior as weak as that of a bias.
    """
    groups = family_groups(recipes, staples)
    largest_size = int(np.flatnonzero(arrays["shares.sizes"])[-1])
    last_steps = [LAST_STEPS] * len(groups) + [np.inf] * len(groups)
    wire_units(arrays, np.vstack([groups, groups]), largest_size, last_steps)
    for number, group in enumerate([*groups, *groups], 1):
        precisions["network.last.weight"][group, -number] = BIAS_PRECISION * NEW_PRECISION


def _mixed_quantiles(first: Floats, second: Floats, share: float) -> Floats:
    """The table of the distribution that is the first with this chance, and otherwise the second."""
    levels = normal_cdf(GRID)
    masses = np.gradient(levels)
    values, weights = np.r_[first, second], np.r_[share * masses, (1 - share) * masses]
    order = np.argsort(values, kind="stable")
    return np.interp(levels, (weights[order].cumsum() - weights[order] / 2) / weights.sum(), values[order])


def _mix_amounts(arrays: Arrays, base: FastScore, places: Ints, recipes: Recipes) -> None:
    used = recipes.over(recipes.used_names())
    own = NormalScores(len(used.names))
    own.fit(used)
    table = arrays["scores.table"]
    table[places] = base.scores["table"]
    for row, count, index in zip(own["table"], used.counts(), positions(used.names, recipes.names)):
        table[index] = (
            _mixed_quantiles(row, table[index], count / (count + _PRIOR_RECIPES)) if index in places else row
        )
    arrays["scores.calibrated"][:] = table
    # The spread between the scores -1 and 1 gives the variance of the log amounts.
    low, high = table[:, np.searchsorted(GRID, [-1, 1])].T
    arrays["budget.variance"][:] = (((high - low) / 2) ** 2).clip(1e-4, 1)
    steps = arrays["grid.steps"]
    steps[places] = base.steps
    has_step = steps[recipes.indices] > 0
    is_off_grid = has_step & ~on_grid(recipes.amounts, np.where(has_step, steps[recipes.indices], 1))
    steps[recipes.indices[is_off_grid]] = 0


def _carry_budget(arrays: Arrays, base: FastScore, places: Ints, recipes: Recipes) -> None:
    """The new recipes' own budget, or else the base's prices if their costs spread at most twice as far."""
    budget = Budget(len(recipes.names))
    budget.fit(recipes, np.zeros(len(recipes.amounts), bool), stream(0))
    if not budget.exists and base.budget.exists and base.total is None:
        budget["weights"][:, places] = base.budget["weights"]
        scores = NormalScores(len(recipes.names))
        scores["table"][:] = arrays["scores.table"]
        costs = recipes.sum_rows(budget.costs(recipes, scores.encode(recipes, None)[1]))
        (low, median, high), usual = (
            np.quantile(x, [0.25, 0.5, 0.75]) for x in (costs, base.budget["spending"])
        )
        if median > 0 and (high - low) / median <= 2 * (usual[2] - usual[0]) / usual[1]:
            budget["weights"][:] *= usual[1] / median
            budget["spending"][:] = base.budget["spending"]
    if budget.exists:
        for name in ("weights", "spending", "sum"):
            arrays[f"budget.{name}"][:] = budget[name]


def _start_score(arrays: Arrays, base: FastScore, places: Ints, recipes: Recipes) -> None:
    old = base.weights
    trust = arrays["network.trust"]
    trust[:] = _MIN_TRUST
    trust[places] = np.maximum(old["network.trust"], _MIN_TRUST * (recipes.counts()[places, None] > 0))
    rescaling = old["network.trust"] / trust[places]
    arrays["network.inputs"][:, places] = old["network.inputs"] * rescaling
    arrays["network.outputs"][places] = old["network.outputs"] * rescaling[:, None]
    arrays["whitening.places"][places] = base.whitening["places"]
    _copy_leading(arrays["whitening.correlations"], base.whitening["correlations"])
    arrays["whitening.shared"][:] = base.whitening["shared"]
    _mix_amounts(arrays, base, places, recipes)
    _carry_budget(arrays, base, places, recipes)


def unit_precisions(stage: TrainableStage) -> Arrays:
    return {name: np.ones(tuple(weight.shape), np.float32) for name, weight in stage.named_parameters()}


def carry_shared(base: GuidedStage[Any], stage: TrainableStage, corpus: TrainingSet) -> tuple[Arrays, Arrays]:
    """The stage's arrays with the base's hidden layers and conditions, and the precisions of their prior."""
    arrays, precisions = stage.arrays(), unit_precisions(stage)
    for name in precisions:
        arrays[name][:] = 0
        if name.startswith(("network.hidden.", "network.size.bias", "network.time.", "network.shared_")):
            _copy_leading(arrays[name], base.weights[name])
    _carry_conditions(arrays, base, corpus, precisions)
    return arrays, precisions


def start_from(base: Stage, stage: TrainableStage, corpus: TrainingSet) -> Arrays:
    """Give a new stage the base's knowledge, and return the relative precision of each weight's prior."""
    assert isinstance(base, FastMask | FastScore)
    arrays, precisions = carry_shared(base, stage, corpus)
    places = np.array(positions(base.names, stage.names), np.int64)
    if isinstance(base, FastMask):
        _start_mask(arrays, base, places, corpus.recipes, precisions)
    else:
        _start_score(arrays, base, places, corpus.recipes)
    stage.load(arrays)
    return precisions
