"""What a campaign's data covers: the declared ranges that it has not tried, and its joint support."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from burgerctl.brief.constraints import VaryConstraint
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.optimisation.space.search_space import SearchSpace

_STRATA = 4
_MIN_TRIED_SHARE = 0.25
_MIN_RECIPES = 20
_MAX_RECIPES = 3000
_USUAL_SHARE = 0.95
"""An ingredient that this share of the recipes hold is not left out lightly."""
_COMMON_SHARE = 0.2


@dataclass(frozen=True)
class NewFactor:
    """An input of which the surrogates know nothing. `new_categories` is empty for a number."""

    name: str
    declared: VaryConstraint
    new_categories: Floats

    @property
    def priorities(self) -> Floats:
        """For each stratum, how late its turn comes. The ends of a range say most, and come first."""
        if len(self.new_categories):
            return np.r_[0.5, np.zeros(len(self.new_categories))]
        return np.r_[0, np.full(_STRATA - 2, 0.5), 0]

    def strata(self, experiments: Experiments) -> Ints:
        """The quarter of the range that each lies in; or which new category it has, from 1, and else 0."""
        values = self.declared.values(experiments.recipes, experiments.codes)
        if len(self.new_categories):
            return (values[:, None] == self.new_categories) @ np.arange(1, len(self.new_categories) + 1)
        shares = (np.nan_to_num(values) - self.declared.low) / (self.declared.high - self.declared.low)
        return (shares * _STRATA).clip(0, _STRATA - 1).astype(np.int64)

    def is_tried_by(self, experiments: Experiments) -> Bools:
        if len(self.new_categories):
            return self.strata(experiments) > 0
        return self.declared.is_setting | (self.declared.values(experiments.recipes, experiments.codes) > 0)


def new_factors(space: SearchSpace, finished: Experiments) -> Iterator[NewFactor]:
    """The categories that no experiment had, and the ranges of which under a quarter was tried."""
    for declared in space.constraints.declared:
        tried = declared.values(finished.recipes, finished.codes)
        tried = tried[~np.isnan(tried)]
        setting = space.settings[declared.index] if declared.is_setting else None
        name = setting.name if setting else space.names[declared.index]
        if setting and setting.categories:
            if len(untried := np.setdiff1d(declared.levels, tried)):
                yield NewFactor(name, declared, untried)
        elif declared.high > declared.low:
            covered = np.ptp(tried.clip(declared.low, declared.high)) if len(tried) else 0
            if covered < _MIN_TRIED_SHARE * (declared.high - declared.low):
                yield NewFactor(name, declared, np.zeros(0))


def are_unusual(space: SearchSpace, candidates: Experiments) -> Bools:
    """Those that lack an ingredient which nearly all recipes hold, or that break the amounts' correlations.

    For the latter, the correlations add more to the squared Mahalanobis distance than nearly any recipe has
    in all. What --vary declares is free, and so is what the brief fixes or bans.
    """
    known, constraints = space.distinct_recipes, space.constraints
    if len(known) < _MIN_RECIPES or not space.names:
        return np.zeros(len(candidates), bool)
    is_free = np.isnan(constraints.declared_amounts[1]) & np.isnan(constraints.fixed) & ~constraints.banned
    shares = known.counts() / len(known)
    amounts = candidates.recipes.dense()
    lacks_a_usual_one = (amounts[:, is_free & (shares >= _USUAL_SHARE)] == 0).any(1)
    table = known.take(np.arange(0, len(known), 1 + len(known) // _MAX_RECIPES)).dense()
    columns = is_free & (shares >= _COMMON_SHARE) & (np.ptp(table, axis=0) > 0)
    if columns.sum() < 2:
        return np.asarray(lacks_a_usual_one)
    table, amounts = table[:, columns], amounts[:, columns]
    shrinkage = columns.sum() / (columns.sum() + 2 * len(table))
    precision = np.linalg.inv((1 - shrinkage) * np.corrcoef(table.T) + shrinkage * np.eye(columns.sum()))

    def distances(rows: Floats) -> tuple[Floats, Floats]:
        z = (rows - table.mean(0)) / table.std(0)
        return ((z @ precision) * z).sum(1), (z**2).sum(1)

    joint, separate = distances(amounts)
    return np.asarray(lacks_a_usual_one | (joint - separate > np.quantile(distances(table)[0], 0.95)))
