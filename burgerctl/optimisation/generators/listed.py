"""Candidates that are written down already: a fixed list, or recipes that may be adjusted to the brief."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.experiments import Experiments
from burgerctl.optimisation.generators.interface import SearchContext
from burgerctl.optimisation.pool import Origin, Proposal

_MAX_COPIES = 16
_COPIED_ROWS = 4000


@dataclass(frozen=True)
class FixedList:
    """Those of the candidates that obey the brief as they stand, for --candidates.

    --set picks among them, and changes their settings only if none has that value. A candidate with an open
    setting is offered at several values of it.
    """

    candidates: Experiments

    def propose(self, context: SearchContext) -> Iterator[Proposal]:
        space = context.problem.space
        candidates = space.with_fixed_settings(self.candidates, override=False)
        overridden = space.with_fixed_settings(candidates, override=True)
        if (np.abs(overridden.codes - candidates.codes) > 0).any(1).all():
            candidates = overridden
        if (is_open := np.isnan(candidates.codes).any(1)).any():
            copies = np.where(is_open, min(_MAX_COPIES, 1 + _COPIED_ROWS // is_open.sum()), 1)
            candidates = candidates.take(np.arange(len(candidates)).repeat(copies))
            drawn = space.fill_settings(candidates.codes, context.rng)
            candidates = candidates.with_codes(np.where(np.isnan(candidates.codes), drawn, candidates.codes))
        satisfied = space.satisfied(candidates)
        if not (obeys := np.all(list(satisfied.values()), 0)).any():
            rarest = min(satisfied, key=lambda text: satisfied[text].sum())
            raise BurgerctlError(
                f"no candidate meets the brief: the obstacle is {rarest}, "
                f"which {satisfied[rarest].mean():.0%} of them obey"
            )
        yield Proposal(candidates.where(obeys), Origin.listed)


@dataclass(frozen=True)
class AdjustedList:
    """The candidates, each repaired if it does not obey the brief."""

    candidates: Experiments
    origin: Origin

    def propose(self, context: SearchContext) -> Iterator[Proposal]:
        if len(self.candidates):
            yield Proposal(context.variation.repair(self.candidates), self.origin)
