"""A formula as a sequence of tokens, one for each element, and the shapes of formulas that a table has.

A site's dopants come first, each with its own count. Its host's token then says "fill the site to m". An
element that has a site to itself has its count as its token.
"""

import numpy as np

from burgerctl.data.arrays import namespace
from burgerctl.data.fitted import FittedStatistics
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.laws.sites import MAX_SHARED_SITE, Sites, anion_marks, are_whole

_ALONE_TOKENS, _DOPANT_TOKENS = 240, 112
TOKENS = _ALONE_TOKENS + _DOPANT_TOKENS + MAX_SHARED_SITE
ALONE, DOPANT, HOST = range(3)
ROLES = np.repeat([ALONE, DOPANT, HOST], [_ALONE_TOKENS, _DOPANT_TOKENS, MAX_SHARED_SITE])
"""The role of each token."""
_MAX_SHAPES = 8192
_SIZE_CLASSES = 64
_SITE_HASHES = np.array([pow(16_807, k + 1, 2**31 - 1) for k in range(2 * _SIZE_CLASSES)], float)


def site_hashes(sizes: Floats, is_anion: Bools) -> Floats:
    """A number for each site, whose sum over a formula stands for its shape. All fractions count as one."""
    xp = namespace(sizes)
    classes = xp.asarray(xp.rint(sizes).clip(0, _SIZE_CLASSES - 1), int) * are_whole(sizes)
    return xp.asarray(_SITE_HASHES)[classes + _SIZE_CLASSES * is_anion]


def _roles(sites: Sites) -> Ints:
    is_dopant = sites.hosts != np.arange(len(sites.hosts))
    roles = np.where(is_dopant, DOPANT, ALONE)
    roles[sites.hosts[is_dopant]] = HOST
    return roles


def _commonest(values: Floats, count: int) -> Floats:
    distinct, counts = np.unique(values, return_counts=True)
    return np.sort(distinct[np.argsort(-counts, kind="stable")[:count]])


class CountTokens(FittedStatistics):
    """`values` holds each token's count or site size, and is 0 for one that is not used.

    `shapes` holds the sums of `site_hashes` of the table's formulas, and is padded with zeros.
    """

    def __init__(self) -> None:
        super().__init__(values=(TOKENS,), shapes=(_MAX_SHAPES,))

    def is_sound(self) -> bool:
        return bool(((self["values"] >= 0) & (self["values"] <= 1e15)).all())

    def fit(self, recipes: Recipes, sites: Sites) -> None:
        roles = _roles(sites)
        self["values"][:] = self["shapes"][:] = 0
        for role in (ALONE, DOPANT, HOST):
            (places,) = np.nonzero(np.equal(ROLES, role))
            values = _commonest(
                np.where(roles == HOST, sites.sizes, recipes.amounts)[roles == role], len(places)
            )
            self["values"][places[: len(values)]] = values
        hashes = site_hashes(sites.sizes, recipes.look_up(anion_marks(recipes.names)))
        shapes = _commonest(recipes.sum_rows(hashes * (roles != DOPANT)), _MAX_SHAPES)
        self["shapes"][: len(shapes)] = shapes

    def nearest(self, values: Floats, roles: tuple[int, ...]) -> Ints:
        """The token of one of these roles whose value is nearest to each, or token 0 if there is none."""
        xp = namespace(values)
        (tokens,) = np.nonzero(np.isin(ROLES, roles) & (self["values"] > 0))
        known, first = np.unique(self["values"][tokens], return_index=True)
        places = xp.searchsorted(xp.asarray((known[1:] + known[:-1]) / 2), values)
        return xp.asarray(np.append(tokens[first], 0))[places]

    def encode(self, recipes: Recipes, sites: Sites) -> Ints:
        """The token of each entry."""
        roles, tokens = _roles(sites), np.zeros(len(recipes.indices), np.int64)
        for role in (ALONE, DOPANT, HOST):
            values = sites.sizes if role == HOST else recipes.amounts
            tokens[roles == role] = self.nearest(values[roles == role], (role,))
        return tokens
