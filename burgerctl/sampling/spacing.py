"""Keeping results apart, from each other and from known recipes: --min-distance, --novel and --new-lists.

The distance between two recipes is the share of the total that must move to turn one into the other, which
is the total variation distance of their shares. Two recipes are of one *system* if their lists of
ingredients differ only in traces.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from burgerctl.analysis.novelty import nearest_by_shares
from burgerctl.brief.request import Brief
from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.names import like
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.formats.model_input import ModelInput

DEFAULT_DISTANCE = 0.03
_ROUNDING = 1e-6
_TRACE = 0.01
_TRACE_OF_SOLUTES = 0.05


def shares_of(recipes: Recipes) -> Recipes:
    """Each amount as a share of its recipe. The ingredients of a bare list have equal shares."""
    amounts = np.abs(np.nan_to_num(recipes.amounts, nan=1))
    return recipes.with_amounts(amounts / recipes.sum_rows(amounts)[recipes.rows])


def trace_share(shares: Recipes) -> float:
    """The share up to which an ingredient is a trace among such recipes.

    It is 1%, but less where that much matters: in solutions, whose solvent is nearly all, and in mixes of
    very many parts, of which even the largest is small.
    """
    largest = shares.amounts[shares.least(-shares.amounts)]
    return min(_TRACE, _TRACE_OF_SOLUTES * float(np.median(np.minimum(largest, 1 - largest)))) + _ROUNDING


class ShareIndex:
    """Recipes as shares, which says whether any lies near another."""

    def __init__(self, table: Floats, count: int) -> None:
        """The first `count` columns of the (ingredients, capacity) table are recipes."""
        self._table, self._count = table, count

    @classmethod
    def empty(cls, ingredients: int) -> "ShareIndex":
        return cls(np.zeros((ingredients, 256), np.float32), 0)

    def add(self, indices: Ints, shares: Floats) -> None:
        if self._count == self._table.shape[1]:
            self._table = np.pad(self._table, ((0, 0), (0, self._count)))
        self._table[indices, self._count] = shares
        self._count += 1

    def has_within(self, distance: float, indices: Ints, shares: Floats) -> bool:
        """No share differs by more than the distance, so the largest one rules out most recipes at once."""
        largest = shares.argmax()
        gaps = np.abs(self._table[indices[largest], : self._count] - np.float32(shares[largest]))
        (columns,) = np.nonzero(gaps < distance + _ROUNDING)
        overlaps = np.minimum(self._table[indices[:, None], columns], shares[:, None]).sum(0)
        return bool((1 - overlaps < distance + _ROUNDING).any())


class KnownSystems:
    """The lists of known recipes, over a model's ingredients."""

    def __init__(self, shares: Recipes, names: Sequence[str]) -> None:
        self._trace = trace_share(shares)
        shares = shares.take(self._distinct(shares)[0])
        majors = shares.keep(shares.amounts > self._trace)
        self._holds = np.ascontiguousarray(shares.over(names, drop_unknown=True).masks().T)
        self._is_major = np.ascontiguousarray(majors.over(names, drop_unknown=True).masks().T)
        self._major_counts = majors.sizes

    def _distinct(self, shares: Recipes) -> tuple[Ints, Ints]:
        """The first row with each list and set of traces, and each row's position among those."""
        hashes = 3 * shares.list_hashes() + shares.keep(shares.amounts > self._trace).list_hashes()
        return np.unique(hashes, return_index=True, return_inverse=True)[1:]

    def _has(self, shares: Recipes, row: int) -> bool:
        """Whether a known recipe holds all that this one has more than a trace of, and the reverse."""
        entries = slice(shares.offsets[row], shares.offsets[row + 1])
        indices, is_major = shares.indices[entries], shares.amounts[entries] > self._trace
        (columns,) = np.nonzero(self._holds[indices[is_major]].all(0))
        return bool((self._is_major[indices[:, None], columns].sum(0) == self._major_counts[columns]).any())

    def include(self, shares: Recipes) -> Bools:
        """Marks the recipes whose list differs from a known one in traces at most."""
        first_rows, positions = self._distinct(shares)
        return np.array([self._has(shares, row) for row in first_rows.tolist()], bool)[positions]


class Quota(NamedTuple):
    """Of the rows that have one key, at most so many may be chosen."""

    keys: NDArray[np.integer]
    most: float


def _with_room(rows: Ints, chosen: list[int], quotas: Sequence[Quota]) -> Ints:
    """Those of the rows whose keys have not used up a quota among the chosen."""
    for keys, most in quotas:
        used, counts = np.unique(keys[chosen], return_counts=True)
        rows = rows[~np.isin(keys[rows], used[counts >= most])]
    return rows


class Spacing:
    """What a brief asks about distances, over one model's ingredients."""

    def __init__(self, brief: Brief, model: ModelInput) -> None:
        names = model.ingredients
        self.distance = DEFAULT_DISTANCE if brief.min_distance is None else brief.min_distance
        if not 0 <= self.distance < 1:
            raise UsageError(f"--min-distance takes a share from 0 to below 1, not {self.distance:g}")
        if brief.new_lists and not brief.novel:
            raise UsageError("--new-lists needs the known recipes; name them with --novel")
        self.names = like(names)
        known = Recipes.join(cast(Sequence[Recipes], brief.novel))
        if len(known) * len(names) > limits.MEASURED_CELLS:
            raise BurgerctlError(
                f"--novel has over {limits.MEASURED_CELLS:,} recipes × ingredients, the limit"
            )
        known = known.cased_like(Recipes.from_masks(names, np.zeros((0, len(names)), bool)))
        shares = shares_of(known)
        self.asks_for_new_lists = brief.new_lists
        self._systems = KnownSystems(shares, names) if brief.new_lists and known.sizes.any() else None
        shares = shares.over(names, drop_unknown=True)
        self._table = np.ascontiguousarray(shares.dense(shares.amounts.astype(np.float32)).T)
        self._known = ShareIndex(self._table, len(known))

    def nearest(self, recipes: Recipes) -> tuple[Ints, Floats]:
        """The row of the known recipe that is nearest to each of these, and its distance."""
        return nearest_by_shares(shares_of(recipes), self._table)

    def have_new_lists(self, recipes: Recipes) -> Ints:
        """The rows that --new-lists allows."""
        if self._systems is None:
            return np.arange(len(recipes))
        return np.flatnonzero(~self._systems.include(shares_of(recipes)))

    def choose(
        self,
        recipes: Recipes,
        rows: Ints,
        passes: Iterable[tuple[int, Sequence[Quota]]],
        taken: ShareIndex | None = None,
    ) -> Ints:
        """Keep those of these rows that are far from the known and from all `taken`, to which they are added.

        Each pass goes through the remaining rows in their order, until its count is reached in all. It leaves
        for a later pass those that one of its quotas has no room for.
        """
        taken = taken or ShareIndex.empty(len(self.names))
        shares, offsets = shares_of(recipes), recipes.offsets.tolist()
        is_settled = np.zeros(len(recipes), bool)
        chosen: list[int] = []
        for count, quotas in passes:
            waiting = _with_room(rows[~is_settled[rows]], chosen, quotas)
            while len(waiting) and len(chosen) < count:
                row, waiting = int(waiting[0]), waiting[1:]
                entries = slice(offsets[row], offsets[row + 1])
                recipe = shares.indices[entries], shares.amounts[entries]
                is_settled[row] = True
                is_near_taken = self.distance and taken.has_within(self.distance, *recipe)
                if is_near_taken or self._known.has_within(self.distance, *recipe):
                    continue
                taken.add(*recipe)
                chosen.append(row)
                if any((keys[chosen] == keys[row]).sum() >= most for keys, most in quotas):
                    waiting = _with_room(waiting, chosen, quotas)
        return np.array(chosen, np.int64)
