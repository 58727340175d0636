"""Ties that come together, as salt and pepper do when both are "to taste".

An ingredient's commonest tie is a stretch in the middle of its scores, and a smooth flow cannot send two
scores into their stretches at once. So, one entry after another, the stretch is widened or narrowed by
whether the earlier entries were ties. The other scores keep their order and their distribution.
"""

import math
from itertools import product

import numpy as np

from burgerctl.compiled.kernel import kernel, part
from burgerctl.compiled.lanes import Singles, aligned
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.engine.fast.normal_scores import GRID, KNOTS, REACH, SPACING, NormalScores, rank
from burgerctl.engine.layers import accumulate, copy_row, padded
from burgerctl.engine.stage import OptionalStatistics

_MOST = 32
_ROUNDS = 12
_STANDARD_ERRORS = 3
SHARES_BELOW = np.array([[math.erfc(-score / math.sqrt(2)) / 2 for score in GRID]])


class TiedAmounts(OptionalStatistics):
    """`places` numbers the linked ingredients from 1, and is 0 for the others. `stretches` holds the share of
    scores below each one's tie, and in it. Row k of `pulls` is what the k-th adds to the log odds of the
    others' ties, times its own being one less that share; row 0 is added once."""

    def __init__(self, ingredients: int) -> None:
        super().__init__(places=(ingredients,), stretches=(_MOST, 2), pulls=(_MOST + 1, _MOST))

    def regroup(self, recipes: Recipes, scores: Floats) -> Floats:
        """Only entries without an amount take part."""
        if not self["places"].any():
            return scores
        places = self["places"].astype(np.int64).clip(0, _MOST)[recipes.indices] * np.isnan(recipes.amounts)
        moved = np.array(scores, float)
        _regroup(
            recipes.offsets,
            places,
            self["stretches"],
            padded(self["pulls"]),
            SHARES_BELOW,
            moved,
            aligned(1, _MOST),
        )
        return moved

    def fit(self, real: Recipes, masks: Recipes, scores: Floats, normal: NormalScores) -> None:
        """Link the pairs of ties that samples of these `scores` surely get wrong, and match their odds."""
        values = np.array([max(zip(*np.unique(row, return_counts=True)[::-1]))[1] for row in normal["table"]])
        flat = normal["calibrated"] == values[:, None]
        low, high = SHARES_BELOW[0, flat.argmax(1)], SHARES_BELOW[0, KNOTS - 1 - flat[:, ::-1].argmax(1)]
        tied = np.abs(np.log(real.amounts) - values[real.indices]) < 1e-9
        counts = np.bincount(real.indices, tied, len(values)) * (flat.sum(1) > 1) * (high - low < 0.95)
        chosen = np.argsort(-counts, kind="stable")[: min(_MOST, np.count_nonzero(counts))]

        def sampled() -> Floats:
            logs = np.log(normal.decode(masks.indices, self.regroup(masks, scores), calibrated=True)[0])
            return _crossed(masks, np.abs(logs - values[masks.indices]) < 1e-9, chosen)

        wanted = _crossed(real, tied, chosen) + 0.5
        scale = len(real) / len(masks)

        def gaps(found: Floats) -> Floats:
            return np.tensordot([1, -1, -1, 1], np.log(wanted / (found * scale + 0.5)), 1)

        linked = np.abs(gaps(sampled())) > _STANDARD_ERRORS * np.sqrt((1 / wanted).sum(0))
        np.fill_diagonal(linked, False)
        (some,) = np.nonzero(linked.any(0))
        chosen, wanted, linked, k = (
            chosen[some],
            wanted[:, some][:, :, some],
            linked[some][:, some],
            len(some),
        )
        self["places"][chosen] = np.arange(1, k + 1)
        self["stretches"][:k] = np.column_stack([low, high - low])[chosen]
        for _ in range(_ROUNDS if k else 0):
            found = sampled()
            alone = np.log(wanted / (found * scale + 0.5)).diagonal(0, 1, 2)
            self["pulls"][0, :k] += (alone[3] - alone[0]).clip(-1, 1)
            self["pulls"][1 : k + 1, :k] += 0.5 * gaps(found).clip(-2, 2) * linked


def _crossed(recipes: Recipes, tied: Bools, chosen: Ints) -> Floats:
    """(4, chosen, chosen) recipes with both, of which neither, the second, the first and both are ties."""
    places = np.full(len(recipes.names), len(chosen))
    places[chosen] = np.arange(len(chosen))
    table = np.zeros((2, len(recipes), len(chosen) + 1), np.float32)
    table[tied * 1, recipes.rows, places[recipes.indices]] = 1
    return np.array([first.T @ second for first, second in product(table[:, :, :-1], repeat=2)], float)


@part
def _share(below: Floats, score: float) -> float:
    position = (min(REACH - 1e-4, score if score > -REACH else -REACH) + REACH) / SPACING
    knot = int(position)
    return below[0, knot] + (below[0, knot + 1] - below[0, knot]) * (position - knot)


@part
def _score(below: Floats, share: float) -> float:
    knot = min(max(rank(below, 0, share) - 1, 0), KNOTS - 2)
    return SPACING * (knot + (share - below[0, knot]) / (below[0, knot + 1] - below[0, knot])) - REACH


@kernel
def _regroup(
    offsets: Ints,
    places: Ints,
    stretches: Floats,
    pulls: Singles,
    below: Floats,
    scores: Floats,
    sums: Singles,
) -> None:
    for row in range(len(offsets) - 1):
        copy_row(sums, 0, pulls, 0)
        for e in range(offsets[row], offsets[row + 1]):
            k = places[e] - 1
            if k < 0:
                continue
            low, width, share = stretches[k, 0], stretches[k, 1], _share(below, scores[e])
            # The other scores' room shrinks by this factor as the tie's odds grow.
            factor = 1 - width + width * math.exp(min(sums[0, k], 30.0))
            under, over = share * factor, 1 - (1 - share) * factor
            tied = under >= low and over <= low + width
            scores[e] = _score(below, low + width / 2 if tied else under if under < low else over)
            accumulate(sums, 0, pulls, k + 1, np.float32(tied - width), True)
