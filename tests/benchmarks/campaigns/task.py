"""A campaign that any optimiser can run. It needs only what the peers' environment has too."""

import json
import time
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist


@dataclass
class Task:
    """`results` has a column a goal, in which higher is better, and NaN is a failure.

    The laboratory is "table" (only its rows can be made) or "forest" (any mixture, judged by a forest
    fitted to the table). `most` limits a mixture's ingredients.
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
    categories: list = field(default_factory=list)
    """If the columns are categories, the labels of each, which the table numbers."""
    are_smiles: bool = False
    """Whether the categories, or else the ingredients' names, are SMILES strings."""
    sign: int = 1
    """-1 if the table's own results are to be low, and were negated."""
    is_race: bool = False
    """A race starts among the poorer 80%, and ends with the batch that holds one of the best 1%."""
    related: list = field(default_factory=list)
    """The rows of a related campaign, each with its result last."""
    listed: int = 0
    """How many unmeasured rows a campaign knows of, if not all. Each campaign draws its own."""

    def earlier(self, seed):
        """Sixty of the related rows, which are the same in each round of a campaign."""
        return np.random.default_rng(seed // 100).permutation(np.array(self.related))[:60]

    def save(self, path):
        Path(path).write_text(json.dumps(asdict(self), default=np.ndarray.tolist))

    @classmethod
    def load(cls, path):
        fields = json.loads(Path(path).read_text())
        return cls(**fields | {key: np.array(fields[key]) for key in ("table", "results")})

    @cached_property
    def _forest(self):
        from sklearn.ensemble import RandomForestRegressor

        return RandomForestRegressor(200, random_state=0).fit(self.table, self.results[:, 0])

    def measure(self, mixtures):
        if self.laboratory == "forest":
            return self._forest.predict(mixtures)[:, None]
        return self.results[cdist(mixtures, self.table, "chebyshev").argmin(1)]

    @cached_property
    def _merits(self):
        return np.nan_to_num(self.results[:, 0], nan=-np.inf)

    @cached_property
    def finish_line(self):
        """The result of the last of the best 1%, which are at least two rows."""
        return np.sort(self._merits)[-max(2, round(len(self.table) / 100))]

    def start(self, repeat):
        """At random; in a race, from the poorer 80%; beside a forest, from the poorer half."""
        if self.is_race:
            rows = np.argsort(self._merits, kind="stable")[: int(0.8 * len(self.table))]
            return np.random.default_rng(repeat).choice(rows, self.initial, replace=False)
        values = self.measure(self.table)[:, 0] if self.laboratory == "forest" else np.zeros(len(self.table))
        rows = np.flatnonzero(values <= np.median(values))
        return np.random.default_rng(repeat).choice(rows, self.initial, replace=False)

    def unmeasured(self, made):
        return self.table[cdist(self.table, made, "chebyshev").min(1) > 1e-9]

    def in_sight(self, start, repeat):
        """The task with only those rows of the table that this campaign knows of."""
        if not self.listed:
            return self
        others = np.setdiff1d(np.arange(len(self.table)), start)
        rows = np.r_[start, np.random.default_rng([1, repeat]).choice(others, self.listed, replace=False)]
        return replace(self, table=self.table[rows], results=self.results[rows])

    def run(self, propose, repeat):
        """`propose(task, made, results, seed)` gives the next batch. Only its CPU time counts."""
        start = self.start(repeat)
        made, known, seconds = self.table[start], self.in_sight(start, repeat), []
        for number in range(self.rounds):
            results, began = self.measure(made), time.process_time()
            batch = propose(known, made, results, 100 * repeat + number)
            seconds.append(time.process_time() - began)
            assert batch.shape == (self.n, len(self.names))
            made = np.vstack([made, self._makeable(batch)])
            if self.is_race and (self.measure(batch) >= self.finish_line).any():
                break
        return {"results": self.measure(made).tolist(), "seconds": seconds}

    def _makeable(self, batch):
        """An optimiser may leave traces of more ingredients than it was allowed. Only the largest stay."""
        if self.laboratory != "forest" or not self.most:
            return batch
        batch = batch * (np.argsort(np.argsort(-batch, 1), 1) < self.most) * (batch > 0)
        return batch * self.total / batch.sum(1, keepdims=True)
