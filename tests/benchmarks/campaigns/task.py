"""A campaign that any optimiser can run. It needs only what the peers' environment has too."""

import json
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np


@dataclass
class Task:
    """`results` has a column a goal, in which higher is better.

    The laboratory is "table" (only its rows can be made), "grid" (any mixture of tenths, looked up), or
    "forest" (any mixture, judged by a forest fitted to the table). `most` limits a mixture's ingredients.
    """

    names: list
    table: np.ndarray
    results: np.ndarray
    laboratory: str
    initial: int
    n: int
    rounds: int = 5
    settings: int = 0
    """How many of the last columns are settings."""
    most: int = 0
    total: float = 0.0
    model: str = ""

    def save(self, path):
        Path(path).write_text(json.dumps({k: np.asarray(v).tolist() for k, v in vars(self).items()}))

    @classmethod
    def load(cls, path):
        fields = json.loads(Path(path).read_text())
        return cls(**fields | {key: np.array(fields[key]) for key in ("table", "results")})

    @cached_property
    def _forest(self):
        from sklearn.ensemble import RandomForestRegressor

        return RandomForestRegressor(200, random_state=0).fit(self.table, self.results[:, 0])

    def measure(self, mixtures):
        """A mixture of tenths that the plate lacks counts as its median, and so as no hit."""
        if self.laboratory == "forest":
            return self._forest.predict(mixtures)[:, None]
        gaps = np.abs(mixtures[:, None] - self.table).max(2)
        return np.where(gaps.min(1)[:, None] < 1e-6, self.results[gaps.argmin(1)], np.median(self.results, 0))

    def start(self, repeat):
        """At random; beside a forest, from the poorer half."""
        values = self.measure(self.table)[:, 0] if self.laboratory == "forest" else np.zeros(len(self.table))
        rows = np.flatnonzero(values <= np.median(values))
        return np.random.default_rng(repeat).choice(rows, self.initial, replace=False)

    def unmeasured(self, made):
        return self.table[np.abs(self.table[:, None] - made).max(2).min(1) > 1e-6]

    def run(self, propose, repeat):
        """`propose(task, made, results, seed)` gives the next batch. Only its CPU time counts."""
        made, seconds = self.table[self.start(repeat)], []
        for number in range(self.rounds):
            results, began = self.measure(made), time.process_time()
            batch = propose(self, made, results, 100 * repeat + number)
            seconds.append(time.process_time() - began)
            assert batch.shape == (self.n, len(self.names))
            made = np.vstack([made, self._makeable(batch)])
        return {"results": self.measure(made).tolist(), "seconds": seconds}

    def _makeable(self, batch):
        """An optimiser may leave traces of more ingredients than it was allowed. Only the largest stay."""
        if self.laboratory != "forest" or not self.most:
            return batch
        batch = batch * (np.argsort(np.argsort(-batch, 1), 1) < self.most) * (batch > 0)
        return batch * self.total / batch.sum(1, keepdims=True)
