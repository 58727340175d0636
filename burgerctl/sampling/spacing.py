"""Keeping results apart, from each other and from known recipes: --min-distance, --novel and --new-lists.

The distance between two recipes is the share of the total that must move to turn one into the other, which
is the total variation distance of their shares.
"""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np

from burgerctl.brief.request import Brief
from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.names import like
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.formats.model_input import ModelInput

DEFAULT_DISTANCE = 0.03
_ROUNDING = 1e-6


def shares_of(recipes: Recipes) -> Recipes:
    """Each amount as a share of its recipe. The ingredients of a bare list have equal shares."""
    amounts = np.abs(np.nan_to_num(recipes.amounts, nan=1))
    return recipes.with_amounts(amounts / recipes.sum_rows(amounts)[recipes.rows])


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
        self._known_lists = np.unique(known.list_hashes()) if brief.new_lists and len(known) else None
        table = np.zeros((len(names), 0), np.float32)
        if len(known):
            shares = shares_of(known).over(names, drop_unknown=True)
            table = np.ascontiguousarray(shares.dense(shares.amounts.astype(np.float32)).T)
        self._known = ShareIndex(table, len(known))
        self.digest = hashlib.sha256(
            table.tobytes() + repr((self.distance, brief.new_lists)).encode()
        ).digest()

    def have_new_lists(self, recipes: Recipes) -> Ints:
        """The rows that --new-lists allows."""
        if self._known_lists is None:
            return np.arange(len(recipes))
        return np.flatnonzero(~np.isin(recipes.list_hashes(), self._known_lists))

    def choose(
        self,
        recipes: Recipes,
        rows: Iterable[int],
        limit: int,
        taken: ShareIndex | None = None,
        per_list: float = np.inf,
    ) -> Ints:
        """Go through these rows, and keep up to `limit` that are far from the known and from all `taken`.

        Those that are kept are added to `taken`. At most `per_list` have one list of ingredients.
        """
        taken = taken or ShareIndex.empty(len(self.names))
        distance, lists = self.distance, recipes.list_hashes().tolist()
        uses: Counter[int] = Counter()
        shares, offsets = shares_of(recipes), recipes.offsets.tolist()
        chosen: list[int] = []
        for row in rows:
            if len(chosen) == limit:
                break
            if uses[lists[row]] >= per_list:
                continue
            entries = slice(offsets[row], offsets[row + 1])
            recipe = shares.indices[entries], shares.amounts[entries]
            is_near_taken = distance and taken.has_within(distance, *recipe)
            if is_near_taken or self._known.has_within(distance, *recipe):
                continue
            taken.add(*recipe)
            chosen.append(row)
            uses[lists[row]] += 1
        return np.array(chosen, np.int64)
