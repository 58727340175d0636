"""The candidates found so far: different, not yet made, each with its score and where it came from."""

from enum import IntEnum

import numpy as np

from burgerctl.data.recipes import Floats, Ints
from burgerctl.design.suggestion.experiments import NEARLY_SAME, SAME, Experiments, Ruler
from burgerctl.design.suggestion.outlook import BOLDNESSES, Outlook


class Family(IntEnum):
    listed = 0
    """The user's own unmeasured recipes."""
    drawn = 1
    varied = 2


class Pool:
    def __init__(self, made: Experiments, ruler: Ruler, outlook: Outlook | None) -> None:
        """Without an outlook all scores are equal."""
        self.made, self.ruler, self.outlook = made.bare(), ruler, outlook
        self.all = self.made.take(np.zeros(0, np.int64))
        self.scores: Floats = np.zeros((len(BOLDNESSES), 0))
        self.families: Ints = np.zeros(0, np.int64)

    def add(self, some: Experiments, family: Family) -> None:
        some = some if family == Family.listed else some.bare()
        fresh = Experiments.join([self.all.bare(), some.bare()]).firsts() - len(self.all)
        some = some.take(fresh[fresh >= 0])
        some = some.where(
            ~self.ruler.repeats(some, self.made, SAME if family == Family.listed else NEARLY_SAME)
        )
        self.all = Experiments.join([self.all, some])
        scores = self.outlook.scores(some) if self.outlook else np.zeros((len(BOLDNESSES), len(some)))
        self.scores = np.hstack([self.scores, scores])
        self.families = np.r_[self.families, np.full(len(some), family)]

    def best(self, count: int, *families: Family) -> Ints:
        """By turns the best for a safe choice, and for a bold one."""
        rows = np.flatnonzero(np.isin(self.families, families))
        ranks = np.argsort(np.argsort(-self.scores[:, rows], kind="stable")).min(0)
        return rows[np.argsort(ranks, kind="stable")[:count]]
