"""From a pool of candidates to one varied batch, each with its reason."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Floats, Ints
from burgerctl.design.suggestion.outlook import BOLDNESSES, Outlook
from burgerctl.design.suggestion.pool import Family, Pool

_SHORTLIST = 300
_APART = 0.15
"""The least distance within a batch, as a share of the usual one between candidates."""
_FAMILY_TURNS = (), (Family.drawn, Family.listed), (Family.listed,), (Family.listed, Family.drawn)
"""Who has first claim on each turn, while any of them could gain. The best of thousands of variations or
samples looks better than it is, and would crowd out whole families of real recipes."""
_BOLD_TURNS = (0, 0, 0, 1), (0, 1, 1, 1)
"""With one goal, and with several: a front is long, and more of it lies far from what is measured."""
_FEWEST_TO_TRUST = 16
"""With fewer experiments and nothing learned from them, one goal takes the bolder turns too."""


class Batch(NamedTuple):
    rows: Ints
    reasons: list[str]


def _squares(places: Floats, others: Floats) -> Floats:
    return ((places**2).sum(1)[:, None] + (others**2).sum(1) - 2 * places @ others.T).clip(0)


def spread_out(pool: Pool, n: int, rng: Generator) -> Batch:
    """Each the farthest from all that is made or chosen. With nothing made, the first is the most central."""
    rows = rng.permutation(len(pool.all))[: max(4 * n, 4_000_000 // len(pool.all.recipes.names))]
    places, gaps = pool.ruler.places(pool.all.take(rows)), np.full(len(rows), np.inf)
    for made in pool.ruler.places(pool.made.take(rng.permutation(len(pool.made))[:2000])):
        gaps = np.minimum(gaps, _squares(places, made[None])[:, 0])
    chosen: list[int] = []
    while len(chosen) < min(n, len(rows)):
        is_first = not chosen and not len(pool.made)
        chosen.append(int(_squares(places, places.mean(0)[None]).argmin() if is_first else gaps.argmax()))
        gaps = np.minimum(gaps, _squares(places, places[chosen[-1:]])[:, 0])
        gaps[chosen[-1]] = -1
    return Batch(rows[chosen], ["worth learning from: spreads out the first batch"] * len(chosen))


def _shortlist(pool: Pool, n: int, apart: float) -> Ints:
    """The best of each family, without the crowds of near twins that a search leaves around its peaks."""
    rows: list[int] = []
    for family in Family:
        best = pool.best(4 * (wanted := max(_SHORTLIST, 2 * n)), family)
        places, free = pool.ruler.places(pool.all.take(best)), np.ones(len(best), bool)
        near = _squares(places, places) < (apart / 3) ** 2
        for at in range(len(best)):
            if free[at]:
                free[at + 1 :] &= ~near[at, at + 1 :]
        rows += best[np.argsort(~free, kind="stable")[: min(wanted, max(free.sum(), n))]].tolist()
    return np.array(rows, np.int64)


def most_promising(pool: Pool, outlook: Outlook, n: int) -> Batch:
    """One at a time, each for what it adds to those before it."""
    usual = pool.ruler.places(pool.all.take(outlook.rng.permutation(len(pool.all))[:500]))
    apart = _APART * math.sqrt(2 * usual.var(0).sum())
    rows = _shortlist(pool, n, apart)
    some, families = pool.all.take(rows), pool.families[rows]
    found, places = outlook.prospects(some), pool.ruler.places(some)
    draws, bars = outlook.joint_draws(some), [outlook.bars() for _ in BOLDNESSES]
    worths = [outlook.worths(found, draws, boldness) for boldness in BOLDNESSES]
    improves = (bars[0].margins(outlook.worths(found, draws, 0)) > 0).any(0)
    is_blind = {guide.is_useless for guide in outlook.guides.values()} == {True}
    likely = improves & (found.log_chance > math.log(0.5)) & (not is_blind)
    turns = _BOLD_TURNS[len(draws) > 1 or (is_blind and len(pool.made) < _FEWEST_TO_TRUST)]
    chosen, gaps = list[int](), np.full(len(rows), np.inf)
    while len(chosen) < min(n, len(rows)):
        options = gaps >= min(apart**2, gaps.max())
        for family in _FAMILY_TURNS[len(chosen) % len(_FAMILY_TURNS)]:
            claims = options & (families == family) & (found.log_chance > found.log_chance.max() - 1)
            if (bars[-1].margins(worths[-1][:, claims]) > 0).any():
                options = claims
                break
        bold = turns[len(chosen) % len(turns)]
        scores = outlook.score(bars[bold], worths[bold], found)
        chosen.append(pick := int(np.where(options, scores, -np.inf).argmax()))
        meets = outlook.rng.random(len(outlook.rays)) < math.exp(found.log_chance[pick])
        for bar, each in zip(bars, worths):
            bar.admit(np.where(meets, each[:, pick], -np.inf))
        gaps = np.minimum(gaps, _squares(places, places[[pick]])[:, 0])
        gaps[pick] = -1

    def reason(at: int) -> str:
        chances = (
            f"; {math.exp(logs[at]):.0%} likely to meet {text}" for text, logs in found.log_chances.items()
        )
        return ("likely best" if likely[at] else "worth learning from") + "".join(chances)

    return Batch(rows[chosen], [*map(reason, chosen)])
