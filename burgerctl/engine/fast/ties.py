"""Ties that come together, as salt and pepper do when both are "to taste".

An ingredient's commonest tie is an interval in the middle of its scores, and a smooth flow cannot send two
scores into their intervals at once. So, one entry after another, the interval is widened or narrowed
according to whether the earlier entries were ties. The other scores keep their order and their distribution.
"""

import math
from itertools import product

import numpy as np

from burgerctl.compiled.kernel import kernel, part, suits_kernels
from burgerctl.compiled.lanes import Singles, aligned_zeros
from burgerctl.compiled.layers import accumulate, copy_row, pad_to_lanes
from burgerctl.data.arrays import namespace
from burgerctl.data.fitted import FittedStatistics
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.engine.normal_scores import (
    GRID,
    KNOTS,
    MAX_SCORE,
    SPACING,
    NormalScores,
    count_below,
)

_MAX_LINKED = 32
_ROUNDS = 12
_STANDARD_ERRORS = 3
GRID_CDF = np.array([[math.erfc(-score / math.sqrt(2)) / 2 for score in GRID]])
"""The normal distribution function at GRID, as a table of one row. It is computed without scipy."""


class TiedAmounts(FittedStatistics):
    """A logistic model of each linked ingredient's commonest tie, given the ties before it in the recipe.

    `places` numbers the linked ingredients from 1, and is 0 for the others. `stretches` holds the quantile at
    which each one's tie begins, and its probability p. `pulls` holds the coefficients on the log odds: row 0
    is the intercept, and row k is multiplied by (tied - p) of the k-th linked ingredient.
    """

    def __init__(self, ingredients: int) -> None:
        super().__init__(
            places=(ingredients,), stretches=(_MAX_LINKED, 2), pulls=(_MAX_LINKED + 1, _MAX_LINKED)
        )

    def is_sound(self) -> bool:
        are_places = set(self["places"].tolist()) <= set(range(_MAX_LINKED + 1))
        are_shares = ((self["stretches"] >= 0) & (self["stretches"] <= 1)).all()
        return bool(are_places and are_shares and (np.abs(self["pulls"]) < 100).all())

    def regroup(self, recipes: Recipes, scores: Floats) -> Floats:
        """Return the scores, moved into or out of their ties. Entries that have an amount take no part."""
        if not self["places"].any():
            return scores
        xp = recipes.xp
        entries = xp.flatnonzero(recipes.look_up(self["places"] > 0) & xp.isnan(recipes.amounts))
        places = xp.take(xp.asarray(self["places"] - 1, int), xp.take(recipes.indices, entries))
        moved = xp.copy(xp.asarray(scores, float))
        if suits_kernels(places):
            tables = self["stretches"], pad_to_lanes(self["pulls"]), GRID_CDF
            _regroup(entries, places, recipes.offsets, *tables, moved, aligned_zeros(1, _MAX_LINKED))
        else:
            moved[entries] = self._regroup_in_turns(
                moved[entries], places, recipes.rows[entries], len(recipes)
            )
        return moved

    def _regroup_in_turns(self, scores: Floats, places: Ints, rows: Ints, count: int) -> Floats:
        """All `count` recipes take one linked ingredient together, and then the next, in the names' order."""
        xp, linked_count = namespace(scores), int(self["places"].max())
        quantiles, is_present = xp.zeros((2, linked_count, count))
        quantiles[places, rows] = xp.interp(scores.clip(max=MAX_SCORE - 1e-4), GRID, GRID_CDF[0])
        is_present[places, rows] = xp.ones(len(scores))
        pulls = xp.asarray(self["pulls"][: linked_count + 1, :linked_count])
        surprises = xp.zeros((linked_count, count))
        for k in (self["places"][self["places"] > 0] - 1).astype(int).tolist():
            low, width = self["stretches"][k].tolist()
            log_odds = pulls[1:, k] @ surprises + self["pulls"][0, k]
            # The other scores' room shrinks by this factor as the tie's odds grow.
            factor = 1 - width + width * xp.exp(log_odds.clip(max=30))
            from_below = quantiles[k] * factor
            from_above = from_below + (1 - factor)
            is_below = from_below < low
            tied = ~is_below & (from_above <= low + width)
            quantiles[k] = xp.where(tied, low + width / 2, xp.where(is_below, from_below, from_above))
            surprises[k] = is_present[k] * tied - is_present[k] * width
        return xp.interp(quantiles[places, rows], GRID_CDF[0], GRID)

    def fit(self, real: Recipes, masks: Recipes, scores: Floats, normal_scores: NormalScores) -> None:
        """Link the pairs of ties that samples of these `scores` surely get wrong, and match their odds."""
        tie_values = np.array([_mode(row) for row in normal_scores["table"]])
        in_tie = normal_scores["calibrated"] == tie_values[:, None]
        low = GRID_CDF[0, in_tie.argmax(1)]
        high = GRID_CDF[0, KNOTS - 1 - in_tie[:, ::-1].argmax(1)]
        real_tied = np.abs(np.log(real.amounts) - tie_values[real.indices]) < 1e-9
        counts = (
            np.bincount(real.indices, real_tied, len(tie_values)) * (in_tie.sum(1) > 1) * (high - low < 0.95)
        )
        ingredients = np.argsort(-counts, kind="stable")[: min(_MAX_LINKED, np.count_nonzero(counts))]
        real_tables = _contingency_tables(real, real_tied, ingredients) + 0.5
        scale = len(real) / len(masks)

        def log_count_ratios() -> Floats:
            """For each cell of the tables, the log of the real count over the sampled one."""
            amounts, _ = normal_scores.decode(masks.indices, self.regroup(masks, scores), calibrated=True)
            tied = np.abs(np.log(amounts) - tie_values[masks.indices]) < 1e-9
            sampled_tables = _contingency_tables(masks, tied, ingredients)
            return np.log(real_tables / (sampled_tables * scale + 0.5))

        def log_odds_ratio_errors(log_ratios: Floats) -> Floats:
            return np.tensordot([1, -1, -1, 1], log_ratios, 1)

        standard_errors = np.sqrt((1 / real_tables).sum(0))
        linked = np.abs(log_odds_ratio_errors(log_count_ratios())) > _STANDARD_ERRORS * standard_errors
        np.fill_diagonal(linked, False)
        (with_links,) = np.nonzero(linked.any(0))
        ingredients = ingredients[with_links]
        real_tables = real_tables[:, with_links][:, :, with_links]
        linked = linked[with_links][:, with_links]
        k = len(with_links)
        self["places"][ingredients] = np.arange(1, k + 1)
        self["stretches"][:k] = np.column_stack([low, high - low])[ingredients]
        if not k:
            return
        for _ in range(_ROUNDS):
            log_ratios = log_count_ratios()
            marginal = log_ratios.diagonal(0, 1, 2)
            self["pulls"][0, :k] += (marginal[3] - marginal[0]).clip(-1, 1)
            self["pulls"][1 : k + 1, :k] += 0.5 * log_odds_ratio_errors(log_ratios).clip(-2, 2) * linked


def _mode(values: Floats) -> float:
    """The commonest value, or the largest of several that are equally common."""
    distinct, counts = np.unique(values, return_counts=True)
    return max(zip(counts, distinct))[1]


def _contingency_tables(recipes: Recipes, tied: Bools, ingredients: Ints) -> Floats:
    """The 2 × 2 table of ties for each pair of these k ingredients, of shape (4, k, k).

    Among the recipes with both, it counts those in which neither, the second, the first and both are ties.
    """
    columns = np.full(len(recipes.names), len(ingredients))
    columns[ingredients] = np.arange(len(ingredients))
    indicators = np.zeros((2, len(recipes), len(ingredients) + 1), np.float32)
    indicators[tied * 1, recipes.rows, columns[recipes.indices]] = 1
    return np.array([first.T @ second for first, second in product(indicators[:, :, :-1], repeat=2)], float)


@part
def _to_quantile(cdf: Floats, score: float) -> float:
    """A score that is off the grid, or NaN, is brought onto it."""
    position = (min(MAX_SCORE - 1e-4, score if score > -MAX_SCORE else -MAX_SCORE) + MAX_SCORE) / SPACING
    knot = int(position)
    return cdf[0, knot] + (cdf[0, knot + 1] - cdf[0, knot]) * (position - knot)


@part
def _to_score(cdf: Floats, quantile: float) -> float:
    knot = min(max(count_below(cdf, 0, quantile) - 1, 0), KNOTS - 2)
    return SPACING * (knot + (quantile - cdf[0, knot]) / (cdf[0, knot + 1] - cdf[0, knot])) - MAX_SCORE


@kernel
def _regroup(
    entries: Ints,
    places: Ints,
    offsets: Ints,
    intervals: Floats,
    coefficients: Singles,
    cdf: Floats,
    scores: Floats,
    log_odds: Singles,
) -> None:
    """Move the scores of the linked `entries`. The searches have a loop of their own, where they overlap."""
    next_row = 0
    for i in range(len(entries)):
        e, k = entries[i], places[i]
        while e >= offsets[next_row]:
            next_row += 1
            copy_row(log_odds, 0, coefficients, 0)
        low, width = intervals[k, 0], intervals[k, 1]
        quantile = _to_quantile(cdf, scores[e])
        factor = 1 - width + width * math.exp(min(log_odds[0, k], 30.0))
        from_below = quantile * factor
        from_above = 1 - (1 - quantile) * factor
        tied = (from_below >= low) & (from_above <= low + width)
        untied_quantile = from_below if from_below < low else from_above
        scores[e] = low + width / 2 if tied else untied_quantile
        accumulate(log_odds, 0, coefficients, k + 1, np.float32(tied - width), True)
    for e in entries:
        scores[e] = _to_score(cdf, scores[e])
