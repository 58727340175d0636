"""Projects recipes onto linear inequalities by the least change in log amounts, so they stay positive."""

from collections.abc import Sequence
from typing import NamedTuple

from burgerctl.data import small_matrices
from burgerctl.data.recipes import Floats, Ints, Recipes

MAX_ROUNDS = 16
_ACTIVE_SHARE = 0.8
"""The recipes that are finished are set aside once the others are fewer than this share."""
MAX_LOG_STEP = 0.5
MAX_SHORTFALL = 4.0
"""Shortfalls are clipped to this. A recipe reaches it if it holds nothing that could meet the inequality."""


class Inequality(NamedTuple):
    """The constraint weights · amounts + offsets >= 0, with a weight an ingredient and an offset a recipe."""

    weights: Floats
    offsets: Floats

    def take(self, rows: Ints) -> "Inequality":
        return Inequality(self.weights, self.offsets[rows])

    def split_terms(self, recipes: Recipes) -> tuple[Floats, Floats, Floats]:
        """Each entry's term, and for each recipe the magnitudes of its positive and of its negative part."""
        xp = recipes.xp
        terms = recipes.look_up(self.weights) * recipes.amounts
        positive = recipes.sum_rows(xp.maximum(terms, 0)) + xp.maximum(self.offsets, 0)
        negative = recipes.sum_rows(xp.maximum(-terms, 0)) + xp.maximum(-self.offsets, 0)
        return terms, positive, negative

    def shortfall(self, recipes: Recipes) -> Floats:
        """Each recipe's log(negative part / positive part), which is negative where the inequality holds."""
        xp = recipes.xp
        _, positive, negative = self.split_terms(recipes)
        return (xp.log(negative + 1e-300) - xp.log(positive + 1e-300)).clip(-MAX_SHORTFALL, MAX_SHORTFALL)


def project(
    recipes: Recipes,
    inequalities: Sequence[Inequality],
    variance: Floats,
    total_weights: Floats | None,
    margin: float,
) -> Floats:
    """Return amounts that meet the inequalities by `margin`, as far as a few rounds of Newton steps reach.

    `variance` says how readily each entry moves, and is 0 for one that must stay. `total_weights` define a
    weighted sum that must not change. The first round mirrors a recipe as far inside a bound as it was
    outside, so that recipes do not pile up on the bound.
    """
    xp = recipes.xp
    amounts = xp.copy(recipes.amounts)
    rows = xp.arange(len(recipes))
    for round_ in range(MAX_ROUNDS):
        current = recipes.with_amounts(amounts).take(rows)
        shortfalls = xp.stack([inequality.take(rows).shortfall(current) for inequality in inequalities])
        # A recipe that obeys at first is left alone. One that was moved must get half the margin inside.
        threshold = -margin / 2 if round_ else 0.0
        violated = (shortfalls > threshold) & (shortfalls < MAX_SHORTFALL) & (shortfalls != 0)
        unfinished = xp.flatnonzero(violated.any(0))
        rows = rows[unfinished]
        if not len(rows):
            break
        current = current.take(unfinished)
        entries = recipes.entries(rows)
        for inequality in (inequality.take(rows) for inequality in inequalities):
            shortfall = inequality.shortfall(current)
            active = xp.flatnonzero((shortfall > -margin / 2) & (shortfall < MAX_SHORTFALL))
            if len(active):
                active_entries = current.entries(active)
                current.amounts[active_entries] = _newton_step(
                    current.take(active),
                    inequality.take(active),
                    shortfall[active],
                    variance[entries[active_entries]],
                    total_weights,
                    margin,
                    mirrored=round_ == 0,
                )
        amounts[entries] = current.amounts
    return amounts


def _newton_step(
    recipes: Recipes,
    inequality: Inequality,
    shortfall: Floats,
    variance: Floats,
    total_weights: Floats | None,
    margin: float,
    mirrored: bool,
) -> Floats:
    """The amounts after one Newton step on the shortfall, in log amounts and at a constant total."""
    xp, rows = recipes.xp, recipes.rows
    terms, positive, negative = inequality.split_terms(recipes)
    gradient = terms / (xp.where(terms > 0, positive[rows], negative[rows]) + 1e-300)
    if total_weights is None:
        contributions = xp.zeros(len(terms))
    else:
        contributions = recipes.look_up(total_weights) * recipes.amounts * (variance > 0)
    # Take out the part of the gradient that would change the total.
    shares = contributions / (recipes.sum_rows(xp.abs(contributions))[rows] + 1e-300)
    overlap = recipes.sum_rows(variance * gradient * shares)
    squared_norm = recipes.sum_rows(variance * shares**2) + 1e-300
    gradient -= shares * (overlap / squared_norm)[rows]
    distance = shortfall + margin + mirrored * shortfall.clip(0, 0.1)
    multiplier = distance / (recipes.sum_rows(variance * gradient**2) + 1e-9)
    growth = xp.exp((multiplier[rows] * variance * gradient).clip(-MAX_LOG_STEP, MAX_LOG_STEP))
    if total_weights is not None:
        # That kept the total to first order only, so the movable amounts are rescaled to restore it.
        before = recipes.sum_rows(contributions)
        after = recipes.sum_rows(contributions * growth)
        rescaling = xp.where(before * after > 0, before / xp.where(after == 0, 1, after), 1)
        growth *= xp.where(variance > 0, rescaling[rows], 1)
    return recipes.amounts * growth


def solve_equations(recipes: Recipes, coefficients: Floats, targets: Floats, variance: Floats) -> Floats:
    """Return amounts that meet linear equations, by the least change in log amounts that Newton finds.

    In each recipe, the sum of `coefficients[k]` (one an entry) times the amounts is to be `targets[k]`. An
    entry whose `variance` is 0 stays.
    """
    xp = recipes.xp
    amounts, right_sides = xp.copy(recipes.amounts), xp.asarray(targets)[:, None]
    active, entries = recipes.with_amounts(recipes.amounts), xp.arange(len(amounts))
    rows = xp.flatnonzero(recipes.sum_rows(variance) > 0)
    for _ in range(MAX_ROUNDS):
        if not len(rows):
            break
        if len(rows) < _ACTIVE_SHARE * len(active):
            kept = active.entries(rows)
            entries, coefficients, variance = entries[kept], xp.take(coefficients, kept, 1), variance[kept]
            active = active.take(rows)
        terms = coefficients * amounts[entries]
        gaps = right_sides - xp.stack([active.sum_rows(row) for row in terms])
        magnitudes = xp.stack([active.sum_rows(xp.abs(row)) for row in terms]) + xp.abs(right_sides)
        # Newton's method squares a small error, so this step is the last for a recipe that is this near.
        is_far = (xp.abs(gaps) > 1e-6 * magnitudes).any(0)
        gram = xp.zeros((len(targets), len(targets), len(active)))
        for i, row in enumerate(variance * terms):
            for j in range(i + 1):
                gram[i, j] = active.sum_rows(row * terms[j])
            # An equation may repeat the others, or concern nothing that can move.
            gram[i, i] += 1e-9 * gram[i, i] + 1e-30 * magnitudes[i] ** 2
        multipliers = small_matrices.solve(gram, gaps)
        changes = (variance * (terms * xp.take(multipliers, active.rows, 1)).sum(0)).clip(-1, 1)
        amounts[entries] *= xp.exp(changes)
        rows = xp.flatnonzero(is_far & (active.sum_rows(xp.abs(changes)) > 0))
    return amounts
