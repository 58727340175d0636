"""The law that a compound's formula is a few sites, each of a whole number of atoms.

Dopants may share a site with its host: La1.85Sr0.15CuO4 has sites of 2, 1 and 4.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.laws.neutrality import ANIONS

MAX_SHARED_SITE = 32
"""The most atoms in a site that several elements share."""
_TOLERANCE = 0.002
_MAX_SHARERS, _MAX_FRACTIONS = 5, 10
"""Among more fractional counts than this, some would sum to a whole number by chance."""
_MIN_WHOLE_SHARE = 0.6
_MAX_JUDGED_ROWS = 5000
Group = tuple[int, ...]


class Sites(NamedTuple):
    """For each entry of some recipes, the entry that is its site's host, and the atoms in that site.

    The host has the most atoms of those that share a site. An element alone is its own host.
    """

    hosts: Ints
    sizes: Floats


def anion_marks(names: Sequence[str]) -> Bools:
    """Marks the elements that share sites only among themselves."""
    return np.array([name in ANIONS or name in ("Te", "H") for name in names], bool)


def are_whole(counts: Floats) -> Bools:
    return abs(counts - counts.round()) < _TOLERANCE


def _groups(counts: Sequence[float], is_anion: Sequence[bool]) -> Iterator[Group]:
    """The sets of one formula's fractional counts that could share a site, the smallest first."""
    for size in range(2, min(len(counts), _MAX_SHARERS) + 1):
        for group in combinations(range(len(counts)), size):
            atoms = sum(counts[k] for k in group)
            is_site = abs(atoms - round(atoms)) < _TOLERANCE and 1 <= round(atoms) <= MAX_SHARED_SITE
            if is_site and len({is_anion[k] for k in group}) == 1:
                yield group


def find_sites(recipes: Recipes) -> Sites:
    """Group the fractional counts into sites.

    Where a formula can be grouped in several ways, those elements go together that do so most often in the
    formulas that leave no choice.
    """
    fractional = np.flatnonzero(np.abs(recipes.amounts - recipes.amounts.round()) > 1e-9)
    counts, elements = recipes.amounts[fractional].tolist(), recipes.indices[fractional].tolist()
    is_anion = anion_marks(recipes.names)[elements].tolist()
    starts = np.flatnonzero(np.diff(recipes.rows[fractional], prepend=-1, append=-1)).tolist()
    options = [
        [tuple(start + k for k in group) for group in _groups(counts[start:stop], is_anion[start:stop])]
        for start, stop in pairwise(starts)
        if stop - start <= _MAX_FRACTIONS
    ]

    def pairs(group: Group) -> Iterator[tuple[int, ...]]:
        return combinations(sorted(elements[k] for k in group), 2)

    together = Counter(pair for groups in options if len(groups) == 1 for pair in pairs(groups[0]))
    hosts, sizes = np.arange(len(recipes.indices)), recipes.amounts.copy()
    for groups in options:
        taken: set[int] = set()
        for group in sorted(groups, key=lambda group: (len(group), -min(together[p] for p in pairs(group)))):
            if taken.isdisjoint(group):
                taken.update(group)
                entries = fractional[list(group)]
                hosts[entries] = fractional[max(group, key=counts.__getitem__)]
                sizes[entries] = round(sum(counts[k] for k in group))
    return Sites(hosts, sizes)


def whole_sites_share(recipes: Recipes) -> float:
    """The share of the recipes in which every site is whole. Anions may have vacancies, as in YBa2Cu3O6.9."""
    recipes = recipes.take(np.arange(0, len(recipes), -(-len(recipes) // _MAX_JUDGED_ROWS)))
    is_broken = ~are_whole(find_sites(recipes).sizes) & ~recipes.look_up(anion_marks(recipes.names))
    return float(np.mean(recipes.sum_rows(is_broken) == 0))


def are_compounds(recipes: Recipes) -> bool:
    """Whether these counts of atoms are formula units, and not percentages, fractions or any other blend."""
    if not recipes.has_amounts:
        return False
    sums = recipes.sum_rows(recipes.amounts)
    are_shares = max(np.mean(np.abs(sums / total - 1) < 0.02) for total in (1, 100)) > 0.5
    return not are_shares and whole_sites_share(recipes) >= _MIN_WHOLE_SHARE
