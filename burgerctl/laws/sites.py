"""The law that a compound's formula is a few sites, each of a whole number of atoms.

Dopants may share a site with its host: La1.85Sr0.15CuO4 has sites of 2, 1 and 4.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.summary import Sketch
from burgerctl.laws.valences import ANIONS

MAX_SHARED_SITE = 32
"""The most atoms in a site that several elements share."""
_TOLERANCE = 0.002
_MAX_SHARERS, _MAX_FRACTIONS = 5, 10
"""Among more fractional counts than this, some would sum to a whole number by chance."""
_MIN_WHOLE_SHARE = 0.6
_MAX_JUDGED_ROWS = 5000
_AMBIVALENT = ("Te", "H", "D")
"""These share sites with anions in some compounds, and with cations in others."""
_MOBILE = ("Li", "Na", "K", "Ag")
"""These take up the charge that is left, and so often fill their site only in part, as in Na0.7CoO2."""
Group = tuple[int, ...]


class Sites(NamedTuple):
    """For each entry of some recipes, the entry that is its site's host, and the atoms in that site.

    The host has the most atoms of those that share a site. An element alone is its own host.
    """

    hosts: Ints
    sizes: Floats


def anion_marks(names: Sequence[str]) -> Bools:
    """Marks the elements that may be anions."""
    return np.array([name in ANIONS or name in _AMBIVALENT for name in names], bool)


def vacancy_marks(names: Sequence[str]) -> Bools:
    """Marks the elements that may fill their site in part, which are the anions and the mobile ions."""
    return anion_marks(names) | np.isin(names, _MOBILE)


def are_whole(counts: Floats) -> Bools:
    return abs(counts - counts.round()) < _TOLERANCE


def possible_sites(counts: Sequence[float], names: Sequence[str]) -> Iterator[Group]:
    """The sets of one formula's fractional counts that could share a site, the smallest first."""
    if len(counts) > _MAX_FRACTIONS:
        return
    for size in range(2, min(len(counts), _MAX_SHARERS) + 1):
        for group in combinations(range(len(counts)), size):
            atoms = sum(counts[k] for k in group)
            is_site = abs(atoms - round(atoms)) < _TOLERANCE and 1 <= round(atoms) <= MAX_SHARED_SITE
            if is_site and len({names[k] in ANIONS for k in group if names[k] not in _AMBIVALENT}) <= 1:
                yield group


def find_sites(recipes: Recipes) -> Sites:
    """Group the fractional counts into sites.

    Where a formula can be grouped in several ways, mobile ions are left alone, and then those elements go
    together that do so most often in the formulas that leave no choice.
    """
    fractional = np.flatnonzero(np.abs(recipes.amounts - recipes.amounts.round()) > 1e-9)
    counts = recipes.amounts[fractional].tolist()
    elements = [recipes.names[index] for index in recipes.indices[fractional].tolist()]
    starts = np.flatnonzero(np.diff(recipes.rows[fractional], prepend=-1, append=-1)).tolist()
    options = [
        [
            tuple(start + k for k in group)
            for group in possible_sites(counts[start:stop], elements[start:stop])
        ]
        for start, stop in pairwise(starts)
    ]

    def pairs(group: Group) -> Iterator[tuple[str, str]]:
        return combinations(sorted(elements[k] for k in group), 2)

    together = Counter(pair for groups in options if len(groups) == 1 for pair in pairs(groups[0]))

    def preference(group: Group) -> tuple[int, bool, int]:
        has_mobile_ion = any(elements[k] in _MOBILE for k in group)
        return len(group), has_mobile_ion, -min(together[pair] for pair in pairs(group))

    hosts, sizes = np.arange(len(recipes.indices)), recipes.amounts.copy()
    for groups in options:
        taken: set[int] = set()
        for group in sorted(groups, key=preference):
            if taken.isdisjoint(group):
                taken.update(group)
                entries = fractional[list(group)]
                hosts[entries] = fractional[max(group, key=counts.__getitem__)]
                sizes[entries] = round(sum(counts[k] for k in group))
    return Sites(hosts, sizes)


def _count_sites(sketch: Sketch) -> tuple[Ints, Ints, Ints]:
    """For some of the recipes: how often each occurs, and its elements in whole sites and in broken ones."""
    recipes = sketch.recipes.part(0, _MAX_JUDGED_ROWS)
    is_whole = are_whole(find_sites(recipes).sizes)
    is_broken = ~is_whole & ~recipes.look_up(vacancy_marks(recipes.names))
    return sketch.counts[:_MAX_JUDGED_ROWS], recipes.sum_rows(is_whole), recipes.sum_rows(is_broken)


def whole_sites_share(sketch: Sketch) -> float:
    """The share of the recipes in which every site is whole.

    Anions and mobile ions may have vacancies, as in YBa2Cu3O6.9, so long as some site is whole.
    """
    counts, whole, broken = _count_sites(sketch)
    return round(float(np.average((whole > 0) & (broken == 0), weights=counts)), 4)


def are_compounds(recipes: Recipes) -> bool:
    """Whether these counts of atoms are formula units, and not percentages, fractions or any other blend.

    One element may fill its site in part beside several whole ones, as ytterbium does in Yb0.3Co4Sb12.
    """
    if not len(recipes) or not recipes.has_amounts:
        return False
    sums = recipes.sum_rows(recipes.amounts)
    if max(np.mean(np.abs(sums / total - 1) < 0.02) for total in (1, 100)) > 0.5:
        return False
    counts, whole, broken = _count_sites(Sketch.of(recipes))
    return bool(np.average((broken <= 1) & (whole > broken), weights=counts) >= _MIN_WHOLE_SHARE)


def table_sites_share(recipes: Recipes) -> float | None:
    """The `whole_sites_share` of a table of compounds, or None for one of blends."""
    return whole_sites_share(Sketch.of(recipes)) if are_compounds(recipes) else None
