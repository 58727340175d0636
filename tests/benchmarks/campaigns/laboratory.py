"""A simulated laboratory that makes any recipe, with noise. It needs only what the peers' environment has."""

import json
import time
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

INITIAL, BATCH, ROUNDS = 10, 4, 6
NOISE = 0.2
"""The standard deviation of a reading, in those of the true values of random recipes."""
_HARTMANN_SLOPES = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann(unit):
    return np.exp(-(_HARTMANN_SLOPES * (unit[:, None] - _HARTMANN_CENTRES) ** 2).sum(2)) @ [1, 1.2, 3, 3.2]


def rosenbrock(unit):
    """The negative logarithm of Rosenbrock's function, from -2 to 2 in each input."""
    x = 4 * unit - 2
    return -np.log1p((100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(1))


def _regressor(kind):
    from sklearn.ensemble import ExtraTreesRegressor
    from sklearn.svm import SVR

    if kind == "trees":
        return ExtraTreesRegressor(100, min_samples_leaf=2, random_state=0)
    return SVR(C=3, gamma="scale")


@dataclass
class Laboratory:
    """Higher is better. A mixture sums to 100, and a box has a range for each input.

    `truth` is a test function, or else `trees` or `kernel`, a regressor of `results` on the rows of `table`.
    """

    truth: str
    lows: np.ndarray
    highs: np.ndarray
    table: np.ndarray
    results: np.ndarray
    is_mixture: bool = False

    def save(self, path):
        Path(path).write_text(json.dumps(asdict(self), default=np.ndarray.tolist))

    @classmethod
    def load(cls, path):
        fields = json.loads(Path(path).read_text())
        return cls(**{key: np.array(x) if isinstance(x, list) else x for key, x in fields.items()})

    @property
    def names(self):
        return [f"x{i}" for i in range(len(self.lows))]

    def _unit(self, recipes):
        return (recipes - self.lows) / (self.highs - self.lows)

    @cached_property
    def _function(self):
        if not len(self.table):
            return {"hartmann": hartmann, "rosenbrock": rosenbrock}[self.truth]
        standardised = (self.results - self.results.mean()) / self.results.std()
        return _regressor(self.truth).fit(self._unit(self.table), standardised).predict

    def true_values(self, recipes):
        return self._function(self._unit(recipes))

    def at_random(self, count, rng):
        if self.is_mixture:
            return (100 * rng.dirichlet(np.ones(len(self.lows)), count)).round(2)
        return rng.uniform(self.lows, self.highs, (count, len(self.lows))).round(3)

    def _inside(self, recipes):
        recipes = recipes.clip(self.lows, self.highs)
        return 100 * recipes / recipes.sum(1, keepdims=True) if self.is_mixture else recipes

    @cached_property
    def spread(self):
        return self.true_values(self.at_random(5000, np.random.default_rng(0))).std()

    @cached_property
    def optimum(self):
        """The best true value that a long evolutionary search finds."""
        rng = np.random.default_rng(0)
        recipes = np.vstack([self.at_random(20_000, rng), self.table.reshape(-1, len(self.lows))])
        for step in np.geomspace(0.2, 0.002, 30):
            elite = recipes[np.argsort(-self.true_values(recipes))[:50]]
            parents = elite[rng.integers(50, size=1500)]
            moves = step * rng.standard_normal(parents.shape) * (rng.random(parents.shape) < 0.5)
            recipes = np.vstack([elite, self._inside(parents + moves * (self.highs - self.lows))])
        return self.true_values(recipes).max()

    def regrets(self, recipes):
        """How far each lies below the optimum, in standard deviations of random recipes."""
        return (self.optimum - self.true_values(recipes)) / self.spread

    def run(self, propose, repeat):
        """`propose(laboratory, made, readings, seed)` gives a batch. `repeat` seeds the start and noise."""
        rng = np.random.default_rng(repeat)
        made = self.at_random(INITIAL, rng)
        errors = NOISE * self.spread * rng.standard_normal(INITIAL + ROUNDS * BATCH)
        seconds = []
        for number in range(ROUNDS):
            readings, began = self.true_values(made) + errors[: len(made)], time.process_time()
            batch = propose(self, made, readings, 100 * repeat + number)
            seconds.append(time.process_time() - began)
            assert batch.shape == (BATCH, len(self.lows))
            assert np.allclose(self._unit(batch), self._unit(self._inside(batch)), atol=0.005)
            made = np.vstack([made, batch])
        readings = self.true_values(made) + errors
        return {"made": made.tolist(), "readings": readings.tolist(), "seconds": seconds}
