"""The declared ranges that a campaign has not tried, and so spreads its batch over."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.design.brief.constraints import VaryConstraint
from burgerctl.design.optimisation.space.search_space import SearchSpace

_STRATA = 4
_MIN_TRIED_SHARE = 0.25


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
