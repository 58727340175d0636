"""New experiments from old ones, with no trained model: nudged, blended, an ingredient added or dropped."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.design.sampling.postprocessing import Postprocessor
from burgerctl.design.suggestion.experiments import Experiments
from burgerctl.design.suggestion.habits import Habits
from burgerctl.design.suggestion.question import Question

_FARTHEST = 3.0
"""In log amount: a variation is moved inside the brief's bounds from almost anywhere."""
_REPAIRS = 64


def draw_settings(question: Question, codes: Floats, rng: Generator) -> Floats:
    """Each that is open or outside the brief is drawn evenly from what the brief and the data allow."""
    codes = codes.copy()
    for column, setting_range, (low, high) in zip(
        codes.T, question.setting_ranges, question.constraints.spans.T
    ):
        (rows,) = np.nonzero(~((low <= column) & (column <= high)))
        if low == high:
            column[rows] = low
        elif setting_range.categories:
            column[rows] = rng.integers(len(setting_range.categories), size=len(rows))
        else:
            first, last = setting_range.stretch(np.array([low]), np.array([high]), 0)
            column[rows] = setting_range.numbers(rng.uniform(first, np.maximum(first, last), len(rows))).clip(
                low, high
            )
    return codes


class Mutator:
    def __init__(self, question: Question, habits: Habits, rng: Generator) -> None:
        self.question, self.constraints, self.habits, self.rng = question, question.constraints, habits, rng
        self.postprocessor = Postprocessor(self.constraints, habits)
        self.tried, self.met = 0, Counter[str]()
        sizes, allowed = habits.known.sizes, np.flatnonzero(self.constraints.sizes)
        self._fewest = max(1, sizes.min() - 1)
        self._most = sizes.max() + (len(habits.known) < 20) if self.constraints.sizes[-1] else allowed.max()
        self._lasting = self.constraints.required | habits.staples

    def _any(self, options: Bools, leaning: Floats | float = 0.0) -> tuple[Ints, Ints]:
        """One column at random for each row that has an option, sooner one with a higher `leaning`."""
        (rows,) = np.nonzero(options.any(1))
        keys = self.rng.gumbel(size=(len(rows), options.shape[1])) + leaning
        return rows, np.where(options[rows], keys, -np.inf).argmax(1)

    def _add(self, table: Floats, rows: Ints, among: Bools) -> None:
        options = (table[rows] == 0) & among & ~self.constraints.banned
        some, columns = self._any(options, 0.5 * np.log(self.habits.counts + 1))
        table[rows[some], columns] = self.habits.usual(columns, self.rng)

    def _drop(self, table: Floats, rows: Ints, among: Bools) -> None:
        some, columns = self._any((table[rows] > 0) & among, -50.0 * self.habits.staples)
        table[rows[some], columns] = 0

    def vary(self, parents: Experiments, count: int, boldness: float = 1.0) -> Experiments:
        """Those that obey, of so many. Earlier parents have more offspring."""
        rng, odds = self.rng, 1 / (np.arange(len(parents)) + 4)
        count = min(count, max(200, 4_000_000 // len(self.question.names)))
        first, second = (
            parents.take(rows) for rows in rng.choice(len(odds), (2, count), p=odds / odds.sum())
        )
        table, others = first.recipes.dense(), second.recipes.dense()

        def some(share: float) -> Ints:
            return np.flatnonzero(rng.random(count) < share * boldness)

        rows = some(0.3)
        table[rows] = (table[rows] + rng.uniform(-0.5, 0.7, (len(rows), 1)) * (others - table)[rows]).clip(0)
        table = np.where(self._lasting & (table == 0), first.recipes.dense(), table)
        rows = some(0.35)
        self._drop(table, rows[np.count_nonzero(table[rows], 1) > self._fewest], ~self._lasting)
        self._add(table, some(0.35), np.ones(table.shape[1], bool))
        while len(
            rows := np.flatnonzero(
                np.count_nonzero(table[:, ~self._lasting], 1) > max(0, self._most - self._lasting.sum())
            )
        ):
            self._drop(table, rows, ~self._lasting)
        scales = boldness * np.exp(rng.uniform(np.log(0.08), np.log(0.8), (count, 1)))
        nudged = rng.random(table.shape) < rng.uniform(0.3, 1, (count, 1))
        table *= np.exp(scales * self.habits.spreads * nudged * rng.standard_normal(table.shape))
        codes = np.where(rng.random(first.codes.shape) < 0.25 * boldness, np.nan, first.codes)
        return self._finished(table, codes, by_habit=True)

    def conform(self, some: Experiments) -> Experiments:
        """Those that can be brought to obey. One that does already stays as it is."""
        some = self.question.settled(some, overriding=True)
        some = Experiments(some.recipes, draw_settings(self.question, some.codes, self.rng))
        passed = np.all(list(self.question.obeyed(some).values()), 0)
        others = some.where(~passed)
        mended = self._finished(others.recipes.dense(), others.codes, by_habit=False)
        return Experiments.join([some.where(passed), mended])

    def _faults(self, table: Floats) -> Iterator[tuple[Ints, Bools, Bools]]:
        """Rows whose list breaks a bound, what might be added to them, and what dropped."""
        for bound in self.question.certain:
            counts = 0 * bound.weights if bound.counts is None else bound.counts
            for sign, limit in bound.sides() if bound.covariate_weights is None else ():
                helps, hurts = (
                    (sign * counts > 0) | (sign * bound.weights > 0),
                    sign * (counts + bound.weights) < 0,
                )
                present = table > 0
                if bound.on_lists_alone:
                    yield (
                        np.flatnonzero(sign * (present @ counts - limit) < -1e-9),
                        helps,
                        hurts & ~helps.any(),
                    )
                elif helps.any():
                    needs = sign * limit > 0 or bound.strict or (limit == 0) & present[:, hurts].any(1)
                    yield np.flatnonzero(needs & ~present[:, helps].any(1)), helps, hurts & False

    def _finished(self, table: Floats, codes: Floats, by_habit: bool) -> Experiments:
        constraints = self.constraints
        table[:, constraints.banned] = 0
        rows, columns = np.nonzero((table == 0) & constraints.required)
        table[rows, columns] = self.habits.usual(columns, self.rng)
        for _ in range(_REPAIRS):
            before = table > 0
            for rows, helps, hurts in self._faults(table):
                self._add(table, rows, helps)
                self._drop(table, rows, hurts & ~constraints.required)
            if np.array_equal(before, table > 0):
                break
        table, filled = np.where(np.isnan(constraints.fixed), table, constraints.fixed), table.any(1)
        recipes = Recipes.from_masks(self.question.names, table[filled] > 0, table[filled])
        some = Experiments(recipes, draw_settings(self.question, codes[filled], self.rng))
        if not len(some):
            return some
        free = np.isnan(constraints.fixed)[recipes.indices]
        if by_habit or self.habits.total is not None:
            recipes = self.habits.kept(recipes, free, self.rng)
        recipes, satisfied, _ = self.postprocessor.finish(recipes, free, _FARTHEST)
        satisfied = self.question.obeyed(some := Experiments(recipes, some.codes)) | satisfied
        self.tried += len(some)
        self.met.update({text: int(met.sum()) for text, met in satisfied.items()})
        return some.where(np.all(list(satisfied.values()), 0))
