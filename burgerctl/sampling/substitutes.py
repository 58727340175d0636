"""What takes the place of an ingredient x in a list S, wholly or in part, by the model's own samples.

A whole substitute y is likely where x is missing, and unlikely beside it. A partial one, such as a dopant or
fly ash, stands beside x and displaces it, which the score stage shows. With d the share of the lists S + y in
which it does, the evidence for y is f p(S - x + y) + d p(S + y). In a compound, f is the chance that y takes
the site of x and leaves the other counts. A blend has no such test, so f is 1, and the evidence is weighed by
its ratio r to that against y, (1 - d) p(S + y), with each side normalised over y.
"""

from typing import NamedTuple

import numpy as np

from burgerctl.data.digits import tidied
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.engine.fast.likelihood import neighbour_chances
from burgerctl.laws.neutrality import ChargeLaw
from burgerctl.laws.sites import are_whole
from burgerctl.machine.workers import stream
from burgerctl.sampling.plan import SamplingPlan

_CHANCE_RATIO = 2.0
"""The model's own noise gives many an unrelated ingredient such a ratio of evidence for and against it."""
_GOOD_RATIO = 5.0
_TRIED, _SITE_DRAWS, _BLEND_DRAWS = 24, 64, 256
"""The likeliest additions to a list are tried as partial substitutes, each in so many samples."""
_DISPLACING = -0.25
"""A lower correlation shows that one amount displaces the other. It is four standard errors."""
_FIT_DRAWS = 16
"""The samples in which each element is tried as a whole substitute."""
_COUNT_TOLERANCE = 0.05
"""Counts agree within this share, and as many atoms."""
_LEAST_FIT = 1.5e-3


class Displacement(NamedTuple):
    """What the samples of S + y show."""

    shares: Floats
    """For each y, the share of them in which it displaces x."""
    parts: dict[int, Floats]
    """For each y that does, y / (x + y) in those samples."""
    fractional: dict[int, Floats]
    """For each such element, how often each other count is then a fraction, as it balances the charge."""

    def balancing(self, added: int) -> Floats:
        return self.fractional.get(added, np.zeros(len(self.shares)))


class Substitutes(NamedTuple):
    """The chance of choosing each ingredient, and whether those that are chosen merely fit the rest."""

    chances: Floats
    are_weak: bool
    partial_share: float
    """The share of their evidence that comes from lists in which they stand beside x."""
    displacement: Displacement


def _samples(plan: SamplingPlan, present: Bools, additions: Ints, draws: int) -> Recipes:
    """So many samples of the list with each addition."""
    masks = np.tile(present, (len(additions), 1))
    masks[np.arange(len(additions)), additions] = True
    return plan.model.score.sample(
        stream(0), Recipes.from_masks(plan.model.ingredients, masks.repeat(draws, 0))
    )


def _agree(samples: Floats, counts: Floats) -> Bools:
    """Marks the samples that have about these counts of all elements, which lie along the last axis."""
    return np.asarray((np.abs(samples - counts) <= _COUNT_TOLERANCE * (1 + counts)).all(-1))


def _displacement(plan: SamplingPlan, original: Recipes, removed: int, tried: Ints) -> Displacement:
    """In a compound, y shares the site of x. In a blend, x falls as y rises, both against the rest."""
    found = Displacement(np.zeros(len(original.names)), {}, {})
    if not len(tried) or (plan.masks_only and not plan.model.has_sites):
        return found
    law, draws = plan.constraints.neutrality, _SITE_DRAWS if plan.model.has_sites else _BLEND_DRAWS
    for added, samples in zip(tried.tolist(), _samples(plan, original.masks()[0], tried, draws).parts(draws)):
        x, y = samples.amounts_of(removed), samples.amounts_of(added)
        if plan.model.has_sites:
            merged = samples.dense()
            merged[:, removed], merged[:, added] = x + y, 0
            displaces = are_whole(x + y) & ~are_whole(x)
            # Whole counts may share a site too, as in YBaSrCu3O7, but they often have that sum by chance.
            displaces |= np.isclose(x + y, original.amounts_of(removed)) & _agree(merged, original.dense())
            if law is not None:
                displaces &= law.admits_counts(samples.with_amounts(np.nan_to_num(samples.amounts, nan=1)))
        else:
            rest = (samples.sum_rows(samples.amounts) - x - y).clip(1e-9)
            covariances = np.cov(x / rest, y / rest)
            is_opposed = covariances[0, 1] < _DISPLACING * np.sqrt(covariances.diagonal().prod())
            displaces = np.full(draws, is_opposed)
        if displaces.any():
            found.shares[added], found.parts[added] = displaces.mean(), (y / (x + y))[displaces]
            found.fractional[added] = (~are_whole(samples.dense()[displaces])).mean(0)
    return found


def _balanced(law: ChargeLaw | None, formulas: Recipes, preferences: Floats) -> Recipes:
    """The formulas, with any charge taken up by one count, as by that of Li when Si stands for P.

    That is the entry of the highest positive preference. A monovalent cation, which is mobile, gains a half.
    """
    if law is None:
        return formulas
    counts = formulas.with_amounts(np.nan_to_num(formulas.amounts, nan=1))
    low, high, net, _ = law.charges(counts)
    is_charged = ~law.admits_counts(counts) & (formulas.sum_rows(np.isnan(formulas.amounts)) == 0)
    amounts = counts.amounts - net[formulas.rows] / np.where(low == 0, np.nan, low)
    preferences = np.where((low == high) & (amounts > 1e-6), preferences + 0.5 * (low == 1), 0)
    is_moved = formulas.least(-preferences) & (preferences >= 0.5) & is_charged[formulas.rows]
    return formulas.with_amounts(
        np.where(is_moved, tidied(np.nan_to_num(amounts).round(4)), formulas.amounts)
    )


def swapped(
    plan: SamplingPlan, originals: Recipes, removed: int, added: Ints, parts: Floats, balancing: Floats
) -> Recipes:
    """The originals, with these `parts` of one ingredient given to the `added` ones.

    `balancing` says for each formula how readily each count takes up a charge. What else the brief
    requires has an amount of zero.
    """
    table, rows = originals.dense(), np.arange(len(originals))
    table[rows, added] = table[:, removed] * parts
    if plan.model.has_sites:
        table[rows, added] = np.where(parts < 1, table[rows, added].round(3), table[rows, added])
    table[:, removed] = np.where(parts < 1, tidied(table[:, removed] - table[rows, added]), 0)
    recipes = Recipes.from_masks(originals.names, table != 0, table)
    if plan.model.has_sites:
        is_fixed = ~np.isnan(plan.constraints.fixed[recipes.indices])
        is_held = is_fixed | (recipes.indices == removed) | (recipes.indices == added[recipes.rows])
        preferences = np.where(is_held, -1, balancing[recipes.rows, recipes.indices])
        table = _balanced(plan.constraints.neutrality, recipes, preferences).dense()
    return Recipes.from_masks(originals.names, (table != 0) | plan.constraints.required, table)


def _fits(plan: SamplingPlan, original: Recipes, removed: int, displacement: Displacement) -> Floats:
    """For each element that wholly takes the place of one, the chance that the model gives those counts.

    It is zero where a charge is left, and otherwise never quite zero.
    """
    present, law = original.masks()[0], plan.constraints.neutrality
    fits = np.ones(len(present))
    if not (plan.model.has_sites and original.has_amounts) or present.all():
        return fits
    (added,) = np.nonzero(~present)
    copies = original.take(np.zeros(len(added), np.int64))
    balancing = np.array([displacement.balancing(each) for each in added.tolist()])
    formulas = swapped(plan, copies, removed, added, np.ones(len(added)), balancing)
    formulas = formulas.keep(formulas.amounts > 0)
    samples = _samples(plan, present & (np.arange(len(present)) != removed), added, _FIT_DRAWS)
    tables = samples.dense().reshape(len(added), _FIT_DRAWS, -1)
    fits[added] = _agree(tables, formulas.dense()[:, None]).mean(1) + _LEAST_FIT
    if law is not None:
        fits[added] *= law.admits_counts(formulas)
    return fits


def substitutes(plan: SamplingPlan, original: Recipes, removed: int, in_part: bool) -> Substitutes | None:
    """Choose by the evidence, in a blend times log²(r / 2), or give None if nothing can be had."""
    instead, beside = neighbour_chances(plan.model.fast_mask("--near"), original.masks()[0], removed)
    allowed = ~plan.constraints.banned
    likeliest = np.argsort(-beside * allowed, kind="stable")[:_TRIED]
    displacement = _displacement(plan, original, removed, likeliest[(beside * allowed)[likeliest] > 0])
    fits: Floats = np.zeros(len(allowed))
    if not in_part:
        fits = _fits(plan, original, removed, displacement)
        allowed = allowed & (fits > 0)
    evidence, against = fits * instead + displacement.shares * beside, (1 - displacement.shares) * beside
    if not (weights := evidence * allowed).any():
        return None
    if plan.model.has_sites:
        was_sampled = (fits > _LEAST_FIT) | (displacement.shares > 0)
        are_weak = np.average(was_sampled, weights=weights) < 0.5
    else:
        ratios = evidence / evidence.sum() / np.maximum(against / (against.sum() or 1), 1e-6)
        weights *= np.log(np.maximum(ratios / _CHANCE_RATIO, 1)) ** 2 + 1e-6
        are_weak = np.average(np.log(ratios + 1e-300), weights=weights) < np.log(_GOOD_RATIO)
    partial_share = np.average(displacement.shares * beside / (evidence + 1e-300), weights=weights)
    return Substitutes(weights / weights.sum(), bool(are_weak), float(partial_share), displacement)
