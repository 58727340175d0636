"""Variations for --near and --replace: given recipes are noised part of the way, and reversed."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burgerctl.data.arrays import draw_categorical
from burgerctl.data.digits import is_at
from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.recipes import Recipes
from burgerctl.data.settings import codes_of
from burgerctl.engine.fast import conditioning
from burgerctl.models.model import Model
from burgerctl.sampling.candidates import unscaled
from burgerctl.sampling.plan import Originals, SamplingPlan, Streams
from burgerctl.sampling.substitutes import Substitutes, substitutes, swapped

log = logging.getLogger(__name__)

DEFAULT_LEVEL = 0.3
_MAX_LISTS = 1000


def _are_percentages(recipes: Recipes) -> bool:
    """Whether most have 100 atoms, and not in whole numbers. Nb75Sn25 is written as a compound is."""
    has_fraction = recipes.sum_rows(recipes.amounts != recipes.amounts.round()) > 0
    return bool(np.mean(has_fraction & is_at(recipes.sum_rows(recipes.amounts), 100)) > 0.5)


def originals_of(recipes: Recipes, model: Model) -> Originals:
    """The recipes of --near, which are in the model's unit, over its ingredients."""
    if model.has_sites and _are_percentages(recipes):
        raise BurgerctlError(
            "the recipes of --near are in percent, and this model takes formula units, such as YBa2Cu3O7; "
            "--total 100 then gives the variations in percent"
        )
    labels = [record.get("name", record.get("id", row)) for row, record in enumerate(recipes)]
    settings = codes_of(model.setting_ranges, recipes)
    return Originals(recipes.with_amounts(recipes.amounts).over(model.ingredients), settings, labels)


@dataclass(frozen=True)
class NoisedVariation:
    """Noises lists and amounts by the share `level` of the process, and reverses them under the brief.

    Unless a variation `keeps_size`, it is brought to the model's budget.
    """

    originals: Originals
    level: float
    keeps_size: bool = True

    def meaning(self) -> bytes:
        return repr(self.level).encode()

    def vary(self, plan: SamplingPlan, originals: Recipes, streams: Streams) -> tuple[Recipes, Recipes]:
        constraints, mask, rng = plan.constraints, plan.model.fast_mask("--near"), streams[0]
        stays = (rng.random(len(originals.indices)) >= self.level) & ~constraints.banned[originals.indices]
        remaining = _trim_to_counts(plan, originals.keep(stays), rng)
        partial = Recipes.from_masks(originals.names, remaining.masks() | constraints.required)
        picks = conditioning.complete(mask, partial, plan.mask_condition, plan.mask_target, rng, self.level)
        lists = mask.recipes(picks)
        lists = lists.with_amounts(constraints.fixed[lists.indices])
        if plan.masks_only:
            return lists, lists
        score = plan.model.score
        original_amounts = originals.dense()[lists.rows, lists.indices]
        if not self.keeps_size:  # These originals are candidates, which --total has scaled.
            # Scaling loses a formula's counts, so all are drawn again.
            original_amounts *= 0 if plan.scales_formulas else 1 / plan.scale
        keep_size = self.keeps_size and self.level < 1 and score.total is None
        return lists, score.vary(
            unscaled(plan, lists), original_amounts, self.level, plan.score_target, streams[1], keep_size
        )


def _trim_to_counts(plan: SamplingPlan, lists: Recipes, rng: Generator) -> Recipes:
    """Drop further ingredients at random, until the lists meet every upper limit on a count.

    Required ingredients and staples count towards the limits, but are left out of the result.
    """
    forced = plan.constraints.required | plan.model.fast_mask("--near").staples
    lists = lists.keep(~forced[lists.indices])
    for bound in plan.constraints.bounds:
        if not bound.on_lists_alone or bound.counts is None:
            continue
        for sign, limit in bound.sides():
            costs = -sign * bound.counts
            if (costs >= 0).all():
                order = np.argsort(lists.rows + rng.random(len(lists.rows)))
                cumulative = costs[lists.indices[order]].cumsum()
                spent = np.zeros(len(order))  # by each recipe up to each entry, in that order
                spent[order] = cumulative - np.append(0, cumulative)[lists.offsets[lists.rows]]
                allowance = -sign * limit - costs @ forced + 1e-9
                lists = lists.keep((spent <= allowance) | (costs[lists.indices] == 0))
    return lists


@dataclass(frozen=True)
class Substitution:
    """Changes one ingredient of each original, by the `substitutes` that its list has under its hash.

    The substitute starts from the amount that it replaces, which is noised by `level` and denoised among the
    others. Those keep their amounts, as far as the laws and the brief allow. If the ingredient must stay,
    it is replaced `in_part`.
    """

    originals: Originals
    level: float
    removed: int
    in_part: bool
    substitutes: dict[int, Substitutes]

    @classmethod
    def of(cls, plan: SamplingPlan, originals: Originals, level: float, removed: int) -> "Substitution":
        mask, recipes = plan.model.fast_mask("--near"), originals.recipes
        name = quote(mask.names[removed])
        (rows,) = np.nonzero(recipes.sum_rows(recipes.indices == removed))
        if not len(rows):
            raise BurgerctlError(f"no recipe of --near has the {name} that is to be replaced")
        if len(rows) < len(recipes):
            log.warning("%d recipes of --near have no %s, and are left out", len(recipes) - len(rows), name)
        in_part = bool(mask.staples[removed] or plan.constraints.required[removed])
        originals = originals.take(rows)
        hashes, first_rows = np.unique(originals.recipes.list_hashes(), return_index=True)
        if len(hashes) > _MAX_LISTS:
            raise UsageError(
                f"--replace takes up to {_MAX_LISTS:,} different lists of ingredients, the limit"
            )
        firsts = originals.recipes.take(first_rows).parts(1)
        answers = [*filter(None, plan.run(lambda each: substitutes(plan, each, removed, in_part), firsts))]
        if len(answers) < len(hashes) and mask.staples[removed]:
            raise UsageError(f"every training recipe holds {name}, so the model knows nothing in its place")
        if len(answers) < len(hashes):
            place = f"{'a part of ' if in_part else ''}the place of {name}"
            raise BurgerctlError(f"the model knows no ingredient that could take {place} here")
        if mask.staples[removed]:
            log.warning("every training recipe holds %s, so only a part of it is replaced", name)
        _report(mask.names, answers, name)
        if not in_part and np.mean([answer.partial_share for answer in answers]) > 0.5:
            log.warning(
                "the table mostly has these in place of only a part of %s; --with %s keeps some", name, name
            )
        return cls(originals, level, removed, in_part, dict(zip(hashes.tolist(), answers)))

    def meaning(self) -> bytes:
        return repr((self.level, self.removed)).encode()

    def vary(self, plan: SamplingPlan, originals: Recipes, streams: Streams) -> tuple[Recipes, Recipes]:
        answers = [self.substitutes[key] for key in originals.list_hashes().tolist()]
        added = draw_categorical(
            np.array([each.chances for each in answers]), streams[0].random(len(answers))
        )
        chosen = [(each.displacement, y) for each, y in zip(answers, added.tolist())]
        balancing = np.array([displacement.balancing(y) for displacement, y in chosen])
        parts = np.ones(len(added))
        if self.in_part:
            parts = np.array([streams[0].choice(displacement.parts[y]) for displacement, y in chosen])
            left = plan.constraints.fixed[self.removed] / plan.scale / originals.amounts_of(self.removed)
            parts = np.where(left < 1, 1 - left, parts)
        changed = swapped(plan, originals, self.removed, added, parts, balancing)
        lists = changed.with_amounts(plan.constraints.fixed[changed.indices])
        if plan.masks_only:
            return lists, lists
        score = plan.model.score
        is_kept = (changed.indices != added[changed.rows]) & (changed.amounts > 0)
        known = changed.with_amounts(np.where(is_kept, changed.amounts, np.nan))
        level = 0 if score.has_sites else self.level  # On a site, another count would leave a gap.
        recipes = score.vary(known, changed.amounts, level, plan.score_target, streams[1], keep_size=True)
        if score.total is not None:
            sums = recipes.sum_rows(recipes.amounts)
            recipes = recipes.with_amounts(recipes.amounts * score.total / sums[recipes.rows])
        return lists, recipes


def _report(names: Sequence[str], answers: list[Substitutes], name: str) -> None:
    chances = np.mean([answer.chances for answer in answers], 0)
    likeliest = (i for i in np.argsort(-chances, kind="stable")[:5].tolist() if chances[i] >= 0.01)
    choices = listing([f"{names[i]} ({chances[i]:.0%})" for i in likeliest])
    weak = sum(answer.are_weak for answer in answers)
    if weak:
        log.warning(
            "the model knows no good substitute for %s%s; what it puts in merely fits the rest: %s",
            name,
            f" in {weak} of these {len(answers)} lists" if len(answers) > 1 else "",
            choices,
        )
    else:
        log.info("most like %s here: %s", name, choices)
