"""The best recipes of a stream, in memory that does not grow with its length."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from burgerctl.analysis.novelty import distances
from burgerctl.data.recipes import Floats, Hashes, Ints, Recipes

log = logging.getLogger(__name__)

Scored = tuple[Recipes, Floats]
"""Recipes, and (recipes, criteria) scores in which higher is better."""
_TOO_NEAR = {"lists": 0.15, "amounts": 0.05}
_GLIMPSE = 1000


@dataclass(frozen=True)
class _ScoredRecipes:
    recipes: Recipes
    scores: Floats

    def take(self, rows: Ints) -> "_ScoredRecipes":
        return _ScoredRecipes(self.recipes.take(rows), self.scores[rows])

    @staticmethod
    def join(pools: list["_ScoredRecipes"]) -> "_ScoredRecipes":
        return _ScoredRecipes(
            Recipes.join(pool.recipes for pool in pools), np.concatenate([p.scores for p in pools])
        )

    def order(self) -> Ints:
        """Best first. Later criteria break ties, and then the order of arrival."""
        return np.lexsort(-self.scores.T[::-1])


def _keys(recipes: Recipes, distinct: str) -> Hashes:
    """Recipes with equal keys are near-duplicates for certain."""
    if distinct == "lists":
        return recipes.list_hashes()
    return recipes.with_amounts(np.floor(np.log(np.abs(recipes.amounts)) / 0.1) + 0.5).hashes()


def _settle(stream: Iterator[Scored]) -> tuple[str, Iterator[Scored]]:
    """Where lists recur, as in concrete, recipes differ by their amounts."""
    seen: list[Scored] = []
    for scored in stream:
        seen.append(scored)
        if sum(len(recipes) for recipes, _ in seen) >= _GLIMPSE:
            break
    lists = [key for recipes, _ in seen for key in recipes.list_hashes().tolist()][:_GLIMPSE]
    return "lists" if 2 * len(set(lists)) > len(lists) else "amounts", chain(seen, stream)


def _spread_out(recipes: Recipes, distinct: str, most: int) -> Recipes:
    """The first recipes, passing over each that is too near to one taken before."""
    if distinct == "none":
        return recipes.part(0, most)
    table = np.zeros((len(recipes.names), min(most, len(recipes))), np.float32)
    sizes = np.zeros(table.shape[1], np.int64)
    taken: list[int] = []
    for row in range(len(recipes)):
        if (k := len(taken)) == most:
            break
        one = recipes.take(np.array([row]))
        if (distances(one, table, sizes[:k]) >= _TOO_NEAR[distinct]).all():
            table[one.indices, k], sizes[k] = np.abs(one.amounts), len(one.indices)
            taken.append(row)
    return recipes.take(np.array(taken, np.int64))


def best(stream: Iterator[Scored], top: int, distinct: str) -> Recipes:
    """A pool keeps the best recipe of each key; near-duplicates across keys are dropped at the end."""
    if distinct == "auto":
        distinct, stream = _settle(stream)
    room = top if distinct == "none" else 8 * top + 2048
    pools: list[_ScoredRecipes] = []
    bar, held = -np.inf, 0

    def pruned() -> _ScoredRecipes:
        pool = _ScoredRecipes.join(pools)
        order = pool.order()
        if distinct != "none":
            order = order[np.sort(np.unique(_keys(pool.recipes, distinct)[order], return_index=True)[1])]
        return pool.take(order[:room])

    for recipes, scores in stream:
        pools.append(_ScoredRecipes(recipes, scores).take(np.flatnonzero(scores[:, 0] >= bar)))
        held += len(pools[-1].scores) + 1
        if held > 2 * room:
            pools = [pruned()]
            held = len(pools[0].scores)
            bar = pools[0].scores[-1, 0] if held == room else bar
    pool = pruned()
    chosen = _spread_out(pool.recipes, distinct, top)
    if len(chosen) < min(top, len(pool.scores)) or len(pool.scores) < top:
        hint = "" if distinct == "none" else " different; --distinct none keeps near-duplicates"
        log.warning("only %d of the %s best recipes are%s", len(chosen), f"{top:,}", hint or " there")
    return chosen


def _front(pool: _ScoredRecipes) -> _ScoredRecipes:
    """The first in `order` is unbeaten, so take it, drop what it beats, and repeat."""
    order, kept = pool.order(), []
    while len(order):
        scores, leader = pool.scores[order], pool.scores[order[0]]
        kept.append(order[(scores == leader).all(1)])
        order = order[(scores > leader).any(1)]
    return pool.take(np.concatenate([order, *kept]))


def pareto(stream: Iterable[Scored], top: int | None, distinct: str) -> Recipes:
    """The recipes that no other matches on every criterion and beats on one."""
    pools: list[_ScoredRecipes] = []
    for recipes, scores in stream:
        pools.append(_ScoredRecipes(recipes, scores))
        if sum(len(pool.scores) for pool in pools[1:]) > max(8192, len(pools[0].scores)):
            pools = [_front(_ScoredRecipes.join(pools))]
    front = _front(_ScoredRecipes.join(pools)).recipes
    if distinct == "lists":
        front = front.take(np.sort(np.unique(front.list_hashes(), return_index=True)[1]))
    return _spread_out(front, "amounts" if distinct == "auto" else distinct, top or len(front))
