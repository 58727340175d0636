"""What turns one recipe into another, in words: "Si for 0.3 P, 0.3 more Li"."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from burgerctl.analysis.formatting import figure
from burgerctl.data.digits import significant
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes, offsets_of
from burgerctl.data.records.columns import objects
from burgerctl.formats.stored.elements import are_elements
from burgerctl.formats.units import ATOMS
from burgerctl.laws.valences import ANIONS

_ROUNDING = 1e-3
"""Amounts of four digits may differ by this share, and be the same."""
_EQUAL = 0.02
"""A gain and a loss within this share of each other are a swap."""
_LEAST_GAP = 0.1
"""Log amounts that are this near in all need no scaling."""
_TEXTS = np.array(
    [
        "{gain} more {new}",
        "{loss} less {old}",
        "adds {gain} {new}",
        "drops {loss} {old}",
        "adds {new}",
        "drops {old}",
        "{new} for {loss} {old}",
        "{gain} {new} for {loss} {old}",
        "{new} for {old}",
    ],
    object,
)
_MORE, _LESS, _ADDS, _DROPS, _ADDS_SOME, _DROPS_ALL, _SWAP, _UNEQUAL_SWAP, _WHOLE_SWAP = range(len(_TEXTS))


class _Largest(NamedTuple):
    """Each recipe's largest changes, as (recipes, changes) arrays. Unused places have amounts of zero."""

    ingredients: Ints
    before: Floats
    after: Floats


def _side_by_side(new: Recipes, old: Recipes) -> tuple[Recipes, Floats]:
    """The new recipes with a zero for each ingredient that only the old has, and the old amounts."""
    both, count = Recipes.join([new.with_amounts(new.amounts), old.with_amounts(old.amounts)]), len(new)
    cells, places = np.unique(both.rows % count * len(both.names) + both.indices, return_inverse=True)
    rows, indices = np.divmod(cells, len(both.names))
    after, before = amounts = np.zeros((2, len(cells)))
    amounts[both.rows // count, places] = both.amounts
    return Recipes(both.names, offsets_of(np.bincount(rows, minlength=count)), indices, after), before


def _scales(new: Recipes, before: Floats, are_formulas: bool) -> Floats:
    """The factor for each old recipe, which is 1 unless another halves the gaps between what both hold.

    A blend is brought to the same total. A formula is brought as near to that as leaves one count equal.
    """
    is_shared = (new.amounts > 0) & (before > 0)
    shared, shared_before = new.keep(is_shared), before[is_shared]
    factors = new.sum_rows(new.amounts) / (new.sum_rows(before) + 1e-300)
    factors = np.where(factors > 0, factors, 1)
    if are_formulas:
        ratios = shared.amounts / shared_before
        is_nearest = shared.least(np.abs(np.log(ratios / factors[shared.rows])))
        factors[shared.rows[is_nearest]] = ratios[is_nearest]

    def gaps(old: Floats) -> Floats:
        return shared.sum_rows(np.abs(np.log(shared.amounts / old)))

    is_scaled = gaps(shared_before) > 2 * gaps(shared_before * factors[shared.rows]) + _LEAST_GAP
    return np.where(is_scaled, factors, 1)


def _largest(changed: Recipes, before: Floats, count: int) -> _Largest:
    order = np.lexsort((-np.nan_to_num(np.abs(changed.amounts - before)), changed.rows))
    places = np.arange(len(order)) - changed.offsets[changed.rows]
    is_kept, shape = places < count, (len(changed), count)
    largest = _Largest(np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape))
    for table, values in zip(largest, (changed.indices, before, changed.amounts)):
        table[changed.rows[is_kept], places[is_kept]] = values[order[is_kept]]
    return largest


def _partners(changes: _Largest, is_anion: Bools, are_formulas: bool) -> Ints:
    """The place of the change that each one is swapped with, or else its own.

    A swap is a gain and a loss of one size. In a blend, an added ingredient also stands for a dropped one
    within a factor of two. Those that changed most for their size pair first: Si, and not Li, stands for P.
    """
    ingredients, before, after = changes
    rows, count = np.arange(len(before)), before.shape[1]
    gains, losses = (after - before)[:, :, None], (before - after)[:, None, :]
    mismatch = np.abs(gains - losses) / (np.abs(gains) + np.abs(losses) + 1e-300)
    is_swap = mismatch < _EQUAL / 2
    if not are_formulas:
        is_swap |= (before == 0)[:, :, None] & (after == 0)[:, None, :] & (mismatch <= 1 / 3)
    is_swap &= (gains > 0) & (losses > 0)
    is_swap &= is_anion[ingredients][:, :, None] == is_anion[ingredients][:, None, :]
    relative = np.abs(after - before) / (np.maximum(after, before) + 1e-300)
    merits = np.where(is_swap, relative[:, :, None] + relative[:, None, :] - mismatch, -np.inf)
    partners = np.tile(np.arange(count), (len(rows), 1))
    while len(rows := rows[np.isfinite(merits[rows]).any((1, 2))]):
        gain, loss = np.divmod(merits[rows].reshape(len(rows), -1).argmax(1), count)
        partners[rows, gain], partners[rows, loss] = loss, gain
        merits[rows, gain, :] = merits[rows, :, loss] = -np.inf
    return partners


def _amount_texts(amounts: Floats, unit: str) -> list[str]:
    distinct, places = np.unique(significant(amounts, 3), return_inverse=True)
    return objects(f"{figure(x)} {unit}".strip() for x in distinct.tolist())[places].tolist()


def _phrases(changed: Recipes, before: Floats, unit: str, most: int) -> Iterator[list[str]]:
    """Yield the words for each recipe's largest changes."""
    if not len(before):
        yield from ([] for _ in range(len(changed)))
        return
    is_composition = are_elements(changed.names)
    is_anion = np.array([is_composition and name in ANIONS for name in changed.names], bool)
    changes = _largest(changed, before, 2 * most)
    partners = _partners(changes, is_anion, is_composition and not unit)
    own = np.broadcast_to(np.arange(2 * most), partners.shape)
    is_swap = partners != own
    is_said = (partners >= own) & (own < changed.sizes[:, None])
    sizes = significant(np.nan_to_num(np.abs(changes.after - changes.before)), 3)
    order = np.lexsort((~is_swap, -sizes, ~is_said))[:, :most]
    rows, ranks = np.nonzero(np.take_along_axis(is_said, order, 1))
    place = order[rows, ranks]
    partner = partners[rows, place]
    is_gain = ~(changes.after[rows, place] < changes.before[rows, place]) & (changes.after[rows, place] != 0)
    gained, lost = (rows, np.where(is_gain, place, partner)), (rows, np.where(is_gain, partner, place))
    gains, losses = sizes[gained], sizes[lost]
    is_added, is_dropped = changes.before[gained] == 0, changes.after[lost] == 0
    swaps = np.select(
        [np.abs(gains - losses) > _EQUAL * gains, is_added & is_dropped & is_composition],
        [_UNEQUAL_SWAP, _WHOLE_SWAP],
        _SWAP,
    )
    kinds = np.select(
        [place != partner, is_added, is_dropped, is_gain],
        [swaps, np.where(gains > 0, _ADDS, _ADDS_SOME), np.where(losses > 0, _DROPS, _DROPS_ALL), _MORE],
        _LESS,
    )
    names = objects(changed.names)[changes.ingredients]
    parts = _TEXTS[kinds], names[gained], names[lost], _amount_texts(gains, unit), _amount_texts(losses, unit)
    texts = [
        text.format(new=new, old=old, gain=gain, loss=loss) for text, new, old, gain, loss in zip(*parts)
    ]
    offsets = offsets_of(np.bincount(rows, minlength=len(changed))).tolist()
    unsaid = changed.sizes - np.bincount(rows, 1 + (place != partner), len(changed)).astype(int)
    for start, stop, others in zip(offsets, offsets[1:], unsaid.tolist()):
        yield (
            [*texts[start:stop], f"{others} other change{'s' * (others > 1)}"]
            if others
            else texts[start:stop]
        )


def _changed_settings(new: Recipes, old: Recipes) -> list[list[str]]:
    """A setting that either side lacks is not known to have changed."""
    texts: list[list[str]] = [[] for _ in range(len(new))]
    for name in new.setting_names():
        for own, after, before in zip(texts, new.setting_values(name), old.setting_values(name)):
            if before != after and None not in (before, after) and figure(before) != figure(after):
                own.append(f"{name} from {figure(before)} to {figure(after)}")
    return texts


def describe_changes(new: Recipes, old: Recipes, unit: str, most: int) -> list[str]:
    """Each new recipe's `most` largest changes from the old one in its row, and those of its settings."""
    if not len(new):
        return []
    unit = "" if unit == ATOMS.symbol else unit
    pairs, before = _side_by_side(new, old)
    scales = _scales(pairs, before, are_formulas=are_elements(pairs.names) and not unit)
    before = before * scales[pairs.rows]
    is_changed = np.abs(pairs.amounts - before) > _ROUNDING * np.abs(before)
    is_changed |= (pairs.amounts == 0) != (before == 0)
    phrases = _phrases(pairs.keep(is_changed), before[is_changed], unit, most)
    texts = []
    for scale, amounts, settings in zip(scales.tolist(), phrases, _changed_settings(new, old)):
        text = ", ".join([*amounts, *settings[:most]]) or "the same"
        texts.append(text if scale == 1 else f"scaled by {scale:.3g}, {text}")
    return texts
