"""The oxidation states that a table uses: the textbook's, narrowed one by one to what its rows need."""

import math
from collections.abc import Iterator

import msgspec
import numpy as np

from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.laws.neutrality import (
    TOLERANCE,
    ChargeLaw,
    Charges,
    Range,
    Valence,
    ionic_rows_by_anion,
    neutral_share,
    principal_anions,
    textbook_law,
)
from burgerctl.laws.valences import ANIONS, CATIONS, NEGATIVE_STATES, POLYANIONS

_MAX_ROWS = 30_000
_MIN_IONIC_ROWS = 8
_MIN_NEUTRAL_SHARE = 0.7
"""An anion whose rows are neutral this often binds every suggestion and shortlist."""
_MIN_FIXED_SHARE = 0.85
"""One state is enough if it balances this share of an element's rows, since tables have typos."""
_TAIL = 0.025
"""A range leaves out this share of the rows at each end."""
_PRECISIONS = (0.001, 0.002, 0.005)
_MIN_PRECISE_SHARE = 0.98
"""A table has the first of those precisions that this share of its neutral rows keep to."""
_MAX_ALLOY_SHARE = 0.01
_MIN_TRACE_SHARE = 0.02
_MAX_LOSS = 0.05
"""A tuned model keeps its base's states, unless its own make this much more of its table neutral."""


def _needed_range(name: str, least: Floats, most: Floats, slack: Floats, is_whole: Bools) -> Range:
    """The states that a cation needs, if each of its rows is balanced by any from `least` to `most`.

    Where most formulas are of whole numbers, each of those is a compound of its own, and none is left out.
    """
    is_whole = is_whole & (is_whole.mean() > 0.5)
    lowest, usual, highest = CATIONS[name]
    options = []
    for state in range(math.ceil(lowest), highest + 1):
        fits = (least - slack <= state) & (state <= most + slack)
        if fits[is_whole].all() and fits.mean() >= _MIN_FIXED_SHARE:
            options.append((fits.mean() + _TAIL * (state == usual), -abs(state - usual), state))
    if options:
        return (float(max(options)[-1]),) * 2
    low = most[is_whole].min(initial=np.quantile(most, _TAIL, method="lower"))
    high = least[is_whole].max(initial=np.quantile(least, 1 - _TAIL, method="higher"))
    if low > high:
        low = high = np.clip(usual, high, low)
    low, high = np.clip([low, high], lowest, highest).round(2).tolist()
    return low, high


def _leading_order(recipes: Recipes, charges: Charges) -> list[int]:
    """The elements, by how many rows that are charged at the usual states they could balance."""
    usual = recipes.look_up(np.array([CATIONS.get(name, (0, 0, 0))[1] for name in recipes.names], float))
    states = np.where(charges.low > 0, usual, charges.low)
    at_usual = Charges.of(recipes, states, states)
    needed = states - at_usual.net[recipes.rows] / recipes.amounts
    could_balance = ~at_usual.are_neutral()[recipes.rows] & (charges.low <= needed) & (needed <= charges.high)
    counts = np.bincount(recipes.indices[could_balance], minlength=len(recipes.names))
    return sorted(range(len(counts)), key=lambda index: (-counts[index], recipes.names[index]))


def _valences(recipes: Recipes, charges: Charges) -> Iterator[Valence]:
    """The states of the elements of these neutral recipes, in the order that they lead.

    The last to lead is narrowed first, so that the first takes up what the others leave.
    """
    order = _leading_order(recipes, charges)
    is_leader = recipes.least(recipes.look_up(np.argsort(order).astype(float)))
    is_whole = recipes.sum_rows(recipes.amounts % 1) == 0
    least, most = (recipes.sum_rows(ends * recipes.amounts) for ends in (charges.low, charges.high))
    slack = TOLERANCE * charges.gross
    ranges: dict[tuple[int, bool], Range] = {}
    for index, leads in ((index, leads) for leads in (False, True) for index in reversed(order)):
        is_neutral = (least <= slack) & (most >= -slack)
        entries = np.flatnonzero((recipes.indices == index) & (is_leader == leads) & (charges.low > 0))
        entries = entries[is_neutral[recipes.rows[entries]]]
        if not len(entries):
            continue
        rows, atoms = recipes.rows[entries], recipes.amounts[entries]
        least[rows] -= charges.low[entries] * atoms
        most[rows] -= charges.high[entries] * atoms
        low, high = ranges[index, leads] = _needed_range(
            recipes.names[index],
            -most[rows] / atoms,
            -least[rows] / atoms,
            slack[rows] / atoms,
            is_whole[rows],
        )
        least[rows] += low * atoms
        most[rows] += high * atoms
    anions = {recipes.names[index] for index in np.unique(recipes.indices[charges.low < 0])}
    for index in order:
        name = recipes.names[index]
        following = ranges.get((index, False)) or ranges.get((index, True))
        leading = ranges.get((index, True)) or following
        negative = NEGATIVE_STATES[name] if name in anions or name in ANIONS else None
        if negative and (name in ANIONS or name == "Te" or not leading):
            both = leading and following and (min(*leading, *following), max(*leading, *following))
            yield Valence(name, negative, negative, both)
        elif leading and following:
            yield Valence(name, leading, following, negative)


def find_charge_law(recipes: Recipes) -> ChargeLaw | None:
    """The law of these recipes of elements, or None if none of them is ionic."""
    if not recipes.has_amounts or not any(name in ANIONS for name in recipes.names):
        return None
    recipes = recipes.with_amounts(recipes.amounts).over(sorted(recipes.names))
    recipes = recipes.take(np.arange(0, len(recipes), -(-len(recipes) // _MAX_ROWS)))
    _, has_anion = principal_anions(recipes)
    if not has_anion.any():
        return None
    is_neutral = textbook_law().charges(recipes).are_neutral()
    neutral = recipes.take(np.flatnonzero(has_anion & is_neutral)).distinct()
    charges = textbook_law().charges(neutral)
    single = neutral.look_up(np.array([NEGATIVE_STATES.get(name, (0, 0))[0] for name in neutral.names]))
    bonded = {neutral.names[i] for i in neutral.indices[(single < charges.low) & (charges.low < 0)]}
    law = ChargeLaw(
        tuple(_valences(neutral, charges)),
        anions=(),
        exempts_alloys=bool(has_anion.mean() < 1 - _MAX_ALLOY_SHARE),
        hosts=_hosts(recipes),
        polyanions=tuple(name for name in POLYANIONS if name in bonded),
    )
    unseen = tuple(valence for valence in textbook_law().valences if valence.element in recipes.names)
    return _with_shares(completed(law, ChargeLaw(unseen, ())), recipes)


def completed(law: ChargeLaw, other: ChargeLaw) -> ChargeLaw:
    """The law, with the other's states for the elements that it lacks."""
    known = {valence.element for valence in law.valences}
    further = (valence for valence in other.valences if valence.element not in known)
    return msgspec.structs.replace(law, valences=(*law.valences, *further))


def _with_shares(law: ChargeLaw, recipes: Recipes) -> ChargeLaw:
    """The law, with how often these recipes obey it, and binding the anions whose recipes mostly do."""
    charges, rows_of = law.charges(recipes), ionic_rows_by_anion(law, recipes)
    is_neutral = charges.are_neutral()
    shares = {anion: round(float(is_neutral[rows].mean()), 4) for anion, rows in rows_of.items()}
    anions = tuple(anion for anion, share in shares.items() if share >= _MIN_NEUTRAL_SHARE)
    if sum(len(rows_of[anion]) for anion in anions) < _MIN_IONIC_ROWS:
        anions = ()
    is_judged = is_neutral & law.are_ionic(recipes)
    least_count = _MIN_PRECISE_SHARE * is_judged.sum()
    kept = (each for each in _PRECISIONS if charges.are_neutral(each)[is_judged].sum() >= least_count)
    return msgspec.structs.replace(
        law,
        anions=anions,
        neutral_share=neutral_share(law, recipes),
        shares=tuple(shares.items()),
        precision=next(kept, TOLERANCE),
    )


def _hosts(recipes: Recipes) -> tuple[str, ...]:
    """The cations beside which an anion is a mere trace more often than by a typo, or is never seen."""
    is_principal, has_anion = principal_anions(recipes)
    rows = recipes.rows[is_principal]
    with_any, with_trace = (recipes.take(part).counts() for part in (rows, rows[~has_anion[rows]]))
    is_host = with_trace >= _MIN_TRACE_SHARE * with_any
    return tuple(name for name, holds in zip(recipes.names, is_host) if holds and name not in ANIONS)


def extended_law(base: ChargeLaw, own: ChargeLaw | None, recipes: Recipes) -> ChargeLaw:
    """The law of a tuned model: the base's states if they serve the new recipes, and otherwise their `own`.

    Whichever it is takes the elements and the anions that it has not seen from the other.
    """
    if own is None:
        return msgspec.structs.replace(completed(base, textbook_law()), neutral_share=None)
    law = _with_shares(completed(base, own), recipes)
    if (law.neutral_share or 0) < (own.neutral_share or 0) - _MAX_LOSS:
        used = set(recipes.used_names())
        seen = tuple(valence for valence in own.valences if valence.element in used)
        law = completed(completed(msgspec.structs.replace(own, valences=seen), base), own)
    shares = dict(law.shares)
    return msgspec.structs.replace(
        law,
        anions=(*law.anions, *(anion for anion in base.anions if anion not in shares)),
        shares=(*law.shares, *(item for item in base.shares if item[0] not in shares)),
    )
