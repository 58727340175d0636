"""Patterns that nearly every recipe of a table obeys, and how they are found.

A group whose count or sum is constant is a direction without variance, and so shows in the inverse of the
columns' covariance. Each group that is found must be far less likely by chance than there are groups to try.
"""

import math
import re
from collections.abc import Iterator
from typing import Literal

import msgspec
import numpy as np

from burgerctl.data.digits import significant
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes

_MIN_RECIPES = 8
_MAX_RECIPES = 5000
_MAX_COLUMNS = 300
_MAX_EXCLUSIONS = 12
_ROWS_FOR_A_TYPO = 34
"""Among so many rows, a single one that breaks a pattern is taken for a typo."""
_SUM_TOLERANCE = 0.01
_LOG_SIGNIFICANCE = math.log(1e-3)
_RIDGES = (1e-8, 1e-4, 3e-3, 3e-2)
"""Relative to the mean variance. A larger ridge overlooks exceptions, and a smaller finds rare members."""


def _written(name: str) -> str:
    is_plain = re.fullmatch(r"[^\W\d][\w ]*", name)
    return name if is_plain else "`" + name.replace("`", "``") + "`"


class Pattern(msgspec.Struct, frozen=True):
    """The recipes hold `exactly` or `at most` so many of these ingredients, or their `sum` is this."""

    kind: Literal["exactly", "at most", "sum"]
    names: tuple[str, ...]
    value: float

    @property
    def clause(self) -> str:
        names = list(map(_written, self.names))
        if self.kind == "sum":
            return f"{' + '.join(names)}={self.value:g}"
        return f"count({', '.join(names)}){'=' if self.kind == 'exactly' else '<='}{self.value:g}"


def _candidate_groups(table: Floats) -> list[Bools]:
    """For each column, those whose sum with it is most nearly constant. The smallest groups come first."""
    covariance = np.atleast_2d(np.cov(table.T))
    values, vectors = np.linalg.eigh(covariance / covariance.diagonal().mean())
    groups = [np.ones((1, len(values)), bool)]
    for ridge in _RIDGES:
        precision = vectors / (values.clip(0) + ridge) @ vectors.T
        groups.append(precision > 0.5 * precision.diagonal()[:, None])
    distinct = np.unique(np.vstack(groups), axis=0)
    return [group for group in distinct[np.argsort(distinct.sum(1), kind="stable")] if group.sum() > 1]


def _count_chances(frequencies: Floats) -> Floats:
    """The chance of each count, if these ingredients were drawn independently."""
    chances = np.ones(1)
    for frequency in frequencies.tolist():
        chances = np.convolve(chances, [1 - frequency, frequency])
    return chances


def _chance_of_count(frequencies: Floats, group: Bools, count: int, sizes: Ints) -> float:
    """The chance that a recipe holds so many of a group, given its size unless the group is everything."""
    inside, outside = _count_chances(frequencies[group]), _count_chances(frequencies[~group])
    if group.all():
        return float(inside[count])
    rest = np.r_[np.zeros(count), outside, np.zeros(len(inside))]
    return float(np.mean(inside[count] * rest[sizes] / (np.convolve(inside, outside)[sizes] + 1e-300)))


def _log_p_value(obeys: Bools, weights: Floats, chance: float, group: Bools) -> float:
    """Chernoff's bound on so many recipes obeying by chance, times the number of groups that might have."""
    count, share = weights.sum(), float(np.average(obeys, weights=weights))
    chance = min(max(chance, 1e-6), 1 - 1e-12)
    if share <= chance:
        return 0.0
    divergence = share * math.log(share / chance)
    if share < 1:
        divergence += (1 - share) * math.log((1 - share) / (1 - chance))
    return float(math.log(len(group) * math.comb(len(group), int(group.sum()))) - count * divergence)


def is_unbroken(obeys: Bools) -> bool:
    """Whether the rows allow a pattern. Two that break it show that such recipes are made."""
    return bool(np.count_nonzero(~obeys) <= (1 if len(obeys) >= _ROWS_FOR_A_TYPO else 0))


def _fixed_counts(present: Bools, weights: Floats) -> Iterator[tuple[Bools, float]]:
    """A member that is mostly among the exceptions does not belong, and disqualifies its group."""
    frequencies = np.average(present, 0, weights)
    taken = np.zeros(present.shape[1], bool)
    for group in _candidate_groups(1.0 * present):
        counts = present[:, group].sum(1)
        obeys = counts == (usual := int(np.median(counts)))
        if (group & taken).any() or not usual or not is_unbroken(obeys):
            continue
        belongs = 2 * present[obeys][:, group].sum(0) > present[:, group].sum(0)
        chance = _chance_of_count(frequencies, group, usual, present.sum(1))
        if belongs.all() and _log_p_value(obeys, weights, chance, group) < _LOG_SIGNIFICANCE:
            taken |= group
            yield group, usual


def _exclusions(present: Bools, weights: Floats, known: list[Bools]) -> Iterator[Bools]:
    """Groups of which no two are ever together, the least likely by chance first.

    Where recipes are all of much the same size, any two ingredients meet less often, and that is allowed for.
    """
    frequencies = np.average(present, 0, weights)
    expected = np.outer(frequencies, frequencies) * ~np.eye(len(frequencies), dtype=bool)
    together = present.T @ (1.0 * present)
    sizes = present.sum(1)
    crowding = min(1.0, float(np.average(sizes * (sizes - 1), weights=weights) / expected.sum()))
    is_apart = (together == 0) & (expected > 0)
    unexplained = is_apart.copy()
    for group in known:
        unexplained[np.ix_(group, group)] = False
    for _ in range(_MAX_EXCLUSIONS):
        if not unexplained.any():
            return
        group = np.zeros(len(frequencies), bool)
        group[list(np.unravel_index((expected * unexplained).argmax(), expected.shape))] = True
        best_log_p, best = math.inf, group
        while True:
            chance = 1 - crowding * _count_chances(frequencies[group])[2:].sum()
            log_p = _log_p_value(present[:, group].sum(1) <= 1, weights, chance, group)
            if log_p < best_log_p:
                best_log_p, best = log_p, group.copy()
            if not (may_join := is_apart[group].all(0)).any():
                break
            group[(frequencies * may_join).argmax()] = True
        unexplained[np.ix_(best, best)] = False
        if best_log_p < _LOG_SIGNIFICANCE:
            yield best


def _fixed_sums(amounts: Floats) -> Iterator[tuple[Bools, float]]:
    """A sum counts if it fails once each column is shuffled, and if no member is too small to matter to it.

    The sum of all columns is the table's total, which is a law of its own.
    """
    shuffled = np.random.default_rng(0).permuted(np.tile(amounts, (1 + 2000 // len(amounts), 1)), axis=0)
    taken = np.zeros(amounts.shape[1], bool)
    for group in _candidate_groups(amounts):
        sums = amounts[:, group].sum(1)
        usual = float(significant(np.array([np.median(sums)]), 3)[0]) if np.median(sums) else 0.0
        tolerance = _SUM_TOLERANCE * usual
        obeys = np.abs(sums - usual) <= tolerance
        if group.all() or (group & taken).any() or not usual or not is_unbroken(obeys):
            continue
        if (np.ptp(amounts[obeys][:, group], axis=0) < 5 * np.ptp(sums[obeys])).any():
            continue
        if np.sum(np.abs(amounts.sum(1) - usual) <= tolerance) >= obeys.sum():
            continue
        chance = float(np.mean(np.abs(shuffled[:, group].sum(1) - usual) <= tolerance))
        if _log_p_value(obeys, np.ones(len(obeys)), max(chance, 1e-2), group) < _LOG_SIGNIFICANCE:
            taken |= group
            yield group, usual


def _evidence_weights(table: Bools | Floats) -> Floats:
    """Recipes come in series, so m rows that are alike count as only 1 + log₂ m."""
    _, series, sizes = np.unique(table, axis=0, return_inverse=True, return_counts=True)
    return ((1 + np.log2(sizes)) / sizes)[series.ravel()]


def _obey(recipes: Recipes, pattern: Pattern) -> Bools:
    is_member = np.array([name in pattern.names for name in recipes.names])[recipes.indices]
    if pattern.kind == "sum":
        sums = recipes.sum_rows(is_member * recipes.amounts)
        return np.abs(sums - pattern.value) <= _SUM_TOLERANCE * pattern.value
    counts = recipes.sum_rows(1.0 * is_member)
    return counts == pattern.value if pattern.kind == "exactly" else counts <= pattern.value


def find_patterns(recipes: Recipes) -> tuple[Pattern, ...]:
    """The patterns among the commonest ingredients. Recipes without amounts have none of sums.

    They are sought in a sample of the distinct recipes, and then tested on every row.
    """
    rows = recipes.with_amounts(recipes.amounts)
    recipes = rows.distinct()
    if len(recipes) < _MIN_RECIPES:
        return ()
    recipes = recipes.take(np.random.default_rng(0).permutation(len(recipes))[:_MAX_RECIPES])
    counts = recipes.counts()
    commonest = np.sort(np.argsort(-counts, kind="stable")[: min(_MAX_COLUMNS, np.count_nonzero(counts))])
    names = np.array([recipes.names[column] for column in commonest.tolist()], object)
    present = recipes.masks()[:, commonest]
    patterns = []
    if (varies := ~present.all(0)).sum() > 1:
        present = present[:, varies]
        weights = _evidence_weights(present)
        counted = list(_fixed_counts(present, weights))
        patterns += [Pattern("exactly", tuple(names[varies][group]), count) for group, count in counted]
        exclusive = _exclusions(present, weights, [group for group, count in counted if count == 1])
        patterns += [Pattern("at most", tuple(names[varies][group]), 1) for group in exclusive]
    amounts = recipes.dense()[:, commonest]
    if recipes.has_amounts and (varies := np.ptp(amounts, axis=0) > 0).sum() > 2:
        summed = _fixed_sums(amounts[:, varies])
        patterns += [Pattern("sum", tuple(names[varies][group]), total) for group, total in summed]
    return tuple(pattern for pattern in patterns if is_unbroken(_obey(rows, pattern)))
