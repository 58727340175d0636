"""The operators of the evolutionary search: mutation, and repair to the search space."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from burgerctl.brief.constraints import HAVING_AN_INGREDIENT
from burgerctl.brief.repair import Repair
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.space.laws import TableLaws
from burgerctl.optimisation.space.search_space import SearchSpace

_MAX_LOG_MOVE = 3.0
"""A variation is moved inside the brief's bounds from as far as this in log amount, almost anywhere."""
_MAX_REPAIRS = 64
_MAX_CELLS = 4_000_000
_FEW_RECIPES = 20
_STEPS = 0.005, 0.5
"""The range of a mutation's standard deviation, in ranges of an input, or in half its log amount."""
_REDRAW_RATE = 0.15
_MARGINS = "the margins of the data's ranges"


class Variation:
    """`tested` counts the experiments that were finished, `passed` those that met each clause, and
    `accepted` the offspring that met all.
    """

    def __init__(self, space: SearchSpace, policy: Policy, rng: Generator) -> None:
        self.space = space
        self.policy = policy
        self.rng = rng
        self.laws = TableLaws(space, rng)
        self.tested = self.accepted = 0
        self.passed = Counter[str]()
        self._repair = Repair(space.constraints, self.laws)
        self._is_kept = space.constraints.required | self.laws.is_in_all
        sizes, allowed_sizes = self.laws.known.sizes, space.constraints.sizes
        self._min_size = max(1, sizes.min(initial=len(space.names)) - 1)
        is_new = self.laws.is_declared & (self.laws.known.counts() == 0)
        self._max_size = sizes.max(initial=0) + (1 if len(sizes) < _FEW_RECIPES else 0) + is_new.sum()
        self._may_exceed = ~np.isnan(space.constraints.fixed)
        if not allowed_sizes[-1]:
            self._max_size = np.flatnonzero(allowed_sizes).max()

    def obstacle(self) -> str:
        """Words for the user that name the clause which was met least often."""
        rarest = min(self.passed, key=self.passed.__getitem__, default=HAVING_AN_INGREDIENT)
        return f"the obstacle is {rarest}, which held in {self.passed[rarest]:,} of {self.tested:,}"

    def relax_margins(self) -> None:
        """Let the ingredients that clauses name pass their margins, or if they may already, all."""
        named = np.any([self._may_exceed, *(bound.weights != 0 for bound in self.space.input_constraints)], 0)
        self._may_exceed = named | np.array_equal(named, self._may_exceed)
        self.passed.pop(_MARGINS, None)

    def _choose(self, options: Bools, log_odds: Floats) -> tuple[Ints, Ints]:
        """The rows that have an option, and one column for each, drawn by the Gumbel-max trick."""
        (rows,) = np.nonzero(options.any(1))
        if not len(rows):
            return rows, rows
        keys = self.rng.gumbel(size=(len(rows), options.shape[1])) + log_odds
        return rows, np.where(options[rows], keys, -np.inf).argmax(1)

    def _add(self, table: Floats, rows: Ints, among: Bools) -> None:
        """Add one ingredient to each of these rows, sooner a common one."""
        options = (table[rows] == 0) & among & ~self.space.constraints.banned
        changed, columns = self._choose(options, 0.5 * np.log(self.laws.counts + 1))
        table[rows[changed], columns] = self.laws.draw_amounts(columns, self.rng)

    def _drop(self, table: Floats, rows: Ints, among: Bools) -> None:
        """Drop one ingredient from each of these rows, and last of all one that every recipe holds."""
        changed, columns = self._choose((table[rows] > 0) & among, -50.0 * self.laws.is_in_all)
        table[rows[changed], columns] = 0

    def _drop_excess(self, table: Floats) -> None:
        room = max(0, self._max_size - self._is_kept.sum())
        while len(rows := np.flatnonzero(np.count_nonzero(table[:, ~self._is_kept], 1) > room)):
            self._drop(table, rows, ~self._is_kept)

    def offspring(self, parents: Experiments, count: int, strength: float) -> Experiments:
        """Make `count` offspring, and give those that obey the brief. Earlier parents have more."""
        rng, policy = self.rng, self.policy
        count = min(count, max(200, _MAX_CELLS // max(1, len(self.space.names))))
        odds = 1 / (np.arange(len(parents)) + 4)
        chosen = parents.take(rng.choice(len(odds), count, p=odds / odds.sum()))
        table = chosen.recipes.dense()

        def rows_at(rate: float) -> Ints:
            return np.flatnonzero(rng.random(count) < rate * strength)

        rows = rows_at(policy.list_change_rate)
        self._drop(table, rows[np.count_nonzero(table[rows], 1) > self._min_size], ~self._is_kept)
        self._add(table, rows_at(policy.list_change_rate), np.ones(table.shape[1], bool))
        self._drop_excess(table)

        steps = strength * np.exp(rng.uniform(np.log(_STEPS[0]), np.log(_STEPS[1]), (count, 1)))
        shares = rng.uniform(0.15, 1, (count, 1))
        table = self._mutated_amounts(table, steps, rng.random(table.shape) < shares, strength)
        codes = self._mutated_settings(chosen.codes, steps, rng.random(chosen.codes.shape) < shares, strength)
        return self.finish(table, codes, keep_ranges=True)

    def _mutated_amounts(self, table: Floats, steps: Floats, is_mutated: Bools, strength: float) -> Floats:
        """Half of the rows move by shares of each range, and half by factors, which suits traces."""
        rng, laws = self.rng, self.laws
        moves = steps * is_mutated * rng.standard_normal(table.shape)
        least, most = laws.margins.least, laws.margins.most
        shifted = table + moves * np.where(np.isfinite(least), most - least, 0)
        # Only a declared ingredient comes or goes by such a move.
        may_go = laws.is_declared & ~self._is_kept
        shifted = np.where(may_go, shifted.clip(0), np.where(table > 0, np.maximum(shifted, least), 0))
        table = np.where(
            rng.random((len(table), 1)) < 0.5, shifted, table * np.exp(2 * moves * laws.log_stds)
        )
        is_redrawn = laws.is_declared & is_mutated & (rng.random(table.shape) < _REDRAW_RATE * strength**3)
        rows, columns = np.nonzero(is_redrawn & (table > 0))
        table[rows, columns] = laws.draw_amounts(columns, rng)
        return table

    def _mutated_settings(self, codes: Floats, steps: Floats, is_mutated: Bools, strength: float) -> Floats:
        """A number moves along its quantiles, and so keeps to the data's levels. NaN is drawn afresh."""
        codes = codes.copy()
        for index, setting in enumerate(self.space.settings):
            (rows,) = np.nonzero(is_mutated[:, index] & ~np.isnan(codes[:, index]))
            if setting.categories or index in self.space.setting_levels:
                codes[rows[self.rng.random(len(rows)) < 0.5], index] = np.nan
                continue
            middles = np.mean(setting.stretch(codes[rows, index], codes[rows, index], 0), 0)
            moved = setting.numbers(middles + steps[rows, 0] * self.rng.standard_normal(len(rows)))
            is_redrawn = self.rng.random(len(rows)) < _REDRAW_RATE * strength**3
            codes[rows, index] = np.where(
                is_redrawn, np.nan, moved.clip(*self.space.constraints.spans[:, index])
            )
        return codes

    def repair(self, experiments: Experiments) -> Experiments:
        """Those that can be brought to obey the brief. One that obeys it already stays as it is."""
        experiments = self.space.with_fixed_settings(experiments, override=True)
        codes = self.space.fill_settings(experiments.codes, self.rng)
        for dependency in self.space.dependencies:
            dependency.impose(experiments.recipes.dense(), codes, self.rng)
        experiments = experiments.with_codes(codes)
        obeys = self.space.contains(experiments)
        others = experiments.where(~obeys)
        repaired = self.finish(others.recipes.dense(), others.codes, keep_ranges=False)
        return Experiments.join([experiments.where(obeys), repaired])

    def _violations(self, table: Floats) -> Iterator[tuple[Ints, Bools, Bools]]:
        """For each bound, the rows whose list breaks it, what might be added to them, and what dropped."""
        for bound in self.space.input_constraints:
            if bound.covariate_weights is not None:
                continue
            counts = 0 * bound.weights if bound.counts is None else bound.counts
            for sign, limit in bound.sides():
                helps = (sign * counts > 0) | (sign * bound.weights > 0)
                hurts = sign * (counts + bound.weights) < 0
                present = table > 0
                if bound.on_lists_alone:
                    yield (
                        np.flatnonzero(sign * (present @ counts - limit) < -1e-9),
                        helps,
                        hurts & ~helps.any(),
                    )
                elif helps.any():
                    needs_help = sign * limit > 0 or bound.strict or (limit == 0) & present[:, hurts].any(1)
                    yield np.flatnonzero(needs_help & ~present[:, helps].any(1)), helps, np.zeros_like(hurts)

    def _repair_lists(self, table: Floats) -> None:
        constraints = self.space.constraints
        table[:, constraints.banned] = 0
        rows, columns = np.nonzero((table == 0) & constraints.required)
        table[rows, columns] = self.laws.draw_amounts(columns, self.rng)
        for _ in range(_MAX_REPAIRS):
            before = table > 0
            for rows, helps, hurts in self._violations(table):
                self._add(table, rows, helps)
                self._drop(table, rows, hurts & ~constraints.required)
            if np.array_equal(before, table > 0):
                break

    def finish(self, table: Floats, codes: Floats, keep_ranges: bool) -> Experiments:
        """Repair the lists, impose the laws, round the amounts, and keep those that then obey the brief."""
        space, fixed = self.space, self.space.constraints.fixed
        self._repair_lists(table)
        table = np.where(np.isnan(fixed), table, fixed)
        has_levels = np.zeros(len(fixed), bool)
        for declared in space.constraints.declared:
            if len(declared.levels) and not declared.is_setting:
                table[:, declared.index] = declared.nearest_levels(table[:, declared.index])
                has_levels[declared.index] = True
            if declared.floor:
                column = table[:, declared.index]
                column[:] = np.where(column < declared.floor / 2, 0, np.maximum(column, declared.floor))
        codes = space.fill_settings(codes, self.rng)
        for dependency in space.dependencies:
            dependency.impose(table, codes, self.rng)
        is_filled = table.any(1) | (not space.names)
        recipes = Recipes.from_masks(space.names, table[is_filled] > 0, table[is_filled])
        experiments = Experiments(recipes, space.settings, codes[is_filled])
        if not len(experiments):
            return experiments
        reaches_total: dict[str, Bools] = {}
        if space.names:
            free = (np.isnan(fixed) & ~has_levels)[recipes.indices]
            total = self._repair.total if self._repair.is_sum else None
            if keep_ranges or (space.total is not None and space.constraints.total is None):
                recipes = self.laws.impose(recipes, free, total.low if total else None, self.rng)
            recipes, reaches_total, _ = self._repair.finish(recipes, free, _MAX_LOG_MOVE)
            experiments = experiments.with_recipes(recipes)
        satisfied = space.satisfied(experiments) | reaches_total
        if not self._may_exceed.all():
            exceeds = self.laws.margins.are_exceeded(recipes) & ~self._may_exceed[recipes.indices]
            satisfied[_MARGINS] = recipes.sum_rows(exceeds) == 0
        obeys = np.all(list(satisfied.values()), 0)
        self.tested += len(experiments)
        self.accepted += int(obeys.sum()) if keep_ranges else 0
        self.passed.update({text: int(passes.sum()) for text, passes in satisfied.items()})
        return experiments.where(obeys)
