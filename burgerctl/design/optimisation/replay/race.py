"""The race of a backtest: how many experiments it takes to make one of a table's best 1%."""

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Floats
from burgerctl.design.optimisation.policy import Policy
from burgerctl.design.optimisation.replay.lookup_table import LookupTable

_START_SHARE = 0.8
_MAX_EXPERIMENTS = 64


class Race:
    """It starts among the poorer 80% of the rows, and counts whole batches, up to about 64 experiments."""

    def __init__(self, table: LookupTable, merits: Floats, initial: int, n: int) -> None:
        self._table, self._n = table, n
        merits = np.where(table.is_feasible, merits, -np.inf)
        ranked = np.argsort(merits, kind="stable")
        self.is_goal = (merits >= merits[ranked[-max(2, round(len(merits) / 100))]]) & table.is_feasible
        poorer = ranked[: int(_START_SHARE * len(ranked))]
        self._starts = poorer[~self.is_goal[poorer]]
        self._initial = min(initial, len(self._starts))
        self._rounds = -(-min(_MAX_EXPERIMENTS, len(merits) - self._initial) // n)

    @property
    def limit(self) -> int:
        return self._rounds * self._n

    def run(self, policy: Policy, rng: Generator) -> int:
        """The experiments that one campaign makes after its start."""
        made = rng.choice(self._starts, self._initial, replace=False)
        for finished in range(1, self._rounds + 1):
            made = np.r_[made, self._table.next_rows(made, self._n, policy, rng)]
            if self.is_goal[made].any():
                return finished * self._n
        return self.limit

    @property
    def at_random(self) -> float:
        """The mean for random choice: each round is paid for if all experiments before it have missed."""
        left = len(self.is_goal) - self._initial - np.arange(self.limit)
        misses = np.cumprod((1 - self.is_goal.sum() / np.maximum(left, 1)).clip(0))
        return float(self._n * np.r_[1, misses[self._n - 1 : -1 : self._n]].sum())
