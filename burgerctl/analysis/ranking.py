"""Selection of the best recipes of a stream, in memory that does not grow with its length."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from burgerctl.analysis.novelty import distances
from burgerctl.data.pareto import lexicographic_order, non_dominated
from burgerctl.data.recipes import Floats, Hashes, Ints, Recipes
from burgerctl.formats.conversion import comparable

log = logging.getLogger(__name__)

ScoredBatch = tuple[Recipes, Floats]
"""Recipes, and (recipes, criteria) scores in which higher is better."""
_MIN_DISTANCE = {"lists": 0.15, "amounts": 0.05}
"""For each value of --distinct, the distance below which two recipes are near-duplicates."""
_AUTO_SAMPLE_SIZE = 1000


@dataclass(frozen=True)
class ScoredRecipes:
    """Recipes with their (recipes, criteria) scores, in which higher is better."""

    recipes: Recipes
    scores: Floats

    def take(self, rows: Ints) -> "ScoredRecipes":
        return ScoredRecipes(self.recipes.take(rows), self.scores[rows])

    @staticmethod
    def join(pools: list["ScoredRecipes"]) -> "ScoredRecipes":
        recipes = Recipes.join(pool.recipes for pool in pools)
        return ScoredRecipes(recipes, np.concatenate([pool.scores for pool in pools]))


def _duplicate_keys(recipes: Recipes, distinct: str) -> Hashes:
    """Return a key for each recipe, such that recipes with equal keys are certainly near-duplicates."""
    if distinct == "lists":
        return recipes.list_hashes()
    log_bins = np.floor(np.log(np.abs(comparable(recipes).amounts)) / 0.1) + 0.5
    return recipes.with_amounts(log_bins).hashes()


def _first_occurrences(keys: Hashes) -> Ints:
    """Return the position at which each different key first occurs, in ascending order."""
    _, first = np.unique(keys, return_index=True)
    return np.sort(first)


def _choose_distinct(stream: Iterator[ScoredBatch]) -> tuple[str, Iterator[ScoredBatch]]:
    """Resolve `--distinct auto` from the first recipes, and return the choice and the whole stream.

    Where ingredient lists recur, as in concrete, recipes are told apart by their amounts.
    """
    seen: list[ScoredBatch] = []
    for scored in stream:
        seen.append(scored)
        if sum(len(recipes) for recipes, _ in seen) >= _AUTO_SAMPLE_SIZE:
            break
    hashes = [key for recipes, _ in seen for key in recipes.list_hashes().tolist()][:_AUTO_SAMPLE_SIZE]
    distinct = "lists" if 2 * len(set(hashes)) > len(hashes) else "amounts"
    return distinct, chain(seen, stream)


def _drop_near_duplicates(recipes: Recipes, distinct: str, limit: int) -> Recipes:
    """Take up to `limit` recipes in order, and skip each that is too near to one taken before."""
    if distinct == "none":
        return recipes.part(0, limit)
    table = np.zeros((len(recipes.names), min(limit, len(recipes))), np.float32)
    sizes = np.zeros(table.shape[1], np.int64)
    taken: list[int] = []
    compared = comparable(recipes)
    for row in range(len(recipes)):
        if (k := len(taken)) == limit:
            break
        recipe = compared.take(np.array([row]))
        if (distances(recipe, table, sizes[:k]) >= _MIN_DISTANCE[distinct]).all():
            table[recipe.indices, k] = np.abs(recipe.amounts)
            sizes[k] = len(recipe.indices)
            taken.append(row)
    return recipes.take(np.array(taken, np.int64))


def best(stream: Iterator[ScoredBatch], top: int, distinct: str) -> Recipes:
    """Return the `top` best recipes, without near-duplicates.

    A bounded pool keeps the best recipe of each duplicate key. Near-duplicates that have different keys are
    dropped at the end.
    """
    if distinct == "auto":
        distinct, stream = _choose_distinct(stream)
    capacity = top if distinct == "none" else 8 * top + 2048
    pools: list[ScoredRecipes] = []
    threshold = -np.inf
    pool_size = 0

    def pruned() -> ScoredRecipes:
        pool = ScoredRecipes.join(pools)
        order = lexicographic_order(pool.scores)
        if distinct != "none":
            order = order[_first_occurrences(_duplicate_keys(pool.recipes, distinct)[order])]
        return pool.take(order[:capacity])

    for recipes, scores in stream:
        contenders = np.flatnonzero(scores[:, 0] >= threshold)
        pools.append(ScoredRecipes(recipes, scores).take(contenders))
        pool_size += len(pools[-1].scores) + 1
        if pool_size > 2 * capacity:
            pools = [pruned()]
            pool_size = len(pools[0].scores)
            threshold = pools[0].scores[-1, 0] if pool_size == capacity else threshold
    pool = pruned()
    chosen = _drop_near_duplicates(pool.recipes, distinct, top)
    if len(chosen) < min(top, len(pool.scores)) or len(pool.scores) < top:
        hint = "" if distinct == "none" else " different; --distinct none keeps near-duplicates"
        log.warning("only %d of the %s best recipes are%s", len(chosen), f"{top:,}", hint or " there")
    return chosen


def _front_of(pools: list[ScoredRecipes]) -> ScoredRecipes:
    pool = ScoredRecipes.join(pools)
    return pool.take(non_dominated(pool.scores))


def pareto_front(stream: Iterable[ScoredBatch]) -> ScoredRecipes:
    """Return the recipes that no other matches on every criterion and beats on one, best first.

    A failed experiment is on no front.
    """
    pools: list[ScoredRecipes] = []
    for recipes, scores in stream:
        pools.append(ScoredRecipes(recipes, scores).take(np.flatnonzero(~np.isneginf(scores).any(1))))
        if sum(len(pool.scores) for pool in pools[1:]) > max(8192, len(pools[0].scores)):
            pools = [_front_of(pools)]
    return _front_of(pools)


def thin_front(front: Recipes, top: int | None, distinct: str) -> Recipes:
    """Drop the near-duplicates from a Pareto front, and keep at most its first `top` recipes."""
    if distinct == "lists":
        front = front.take(_first_occurrences(front.list_hashes()))
    return _drop_near_duplicates(front, "amounts" if distinct == "auto" else distinct, top or len(front))
