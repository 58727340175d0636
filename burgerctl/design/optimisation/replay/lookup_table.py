"""A measured table that stands in for the laboratory in a replayed campaign."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.data.table import ExperimentTable
from burgerctl.design.optimisation.campaign import Campaign
from burgerctl.design.optimisation.generators.interface import SearchContext
from burgerctl.design.optimisation.policy import Policy
from burgerctl.design.optimisation.pool import Origin, Proposal
from burgerctl.design.optimisation.problem import OptimisationProblem
from burgerctl.design.optimisation.recommend import recommend
from burgerctl.engine.surrogate import improvement
from burgerctl.models.prediction.measurements import Measurements
from burgerctl.models.prediction.notes import report_measurements

_DIRECTIONS = 64


@dataclass(frozen=True)
class RemainingRows:
    """The generator of a replayed campaign, which offers the table's other rows."""

    rows: Experiments

    @classmethod
    def of(cls, rows: Experiments, made: Ints) -> "RemainingRows":
        """Each keeps the number of its row as its id."""
        numbered = rows.with_recipes(replace(rows.recipes, records=None, ids=np.arange(len(rows))))
        return cls(numbered.take(np.delete(np.arange(len(rows)), made)))

    def propose(self, context: SearchContext) -> Iterator[Proposal]:
        yield Proposal(self.rows, Origin.listed, is_new=True)


def _group_means(measurements: Measurements, groups: Ints) -> Floats:
    """The mean of each group's repeats, or NaN if it has none. A pass or a fail goes by the majority."""
    sums, counts = (
        np.bincount(groups[measurements.rows], weights, groups.max(initial=-1) + 1)
        for weights in (measurements.values, None)
    )
    means = sums / np.where(counts > 0, counts, np.nan)
    return means.round() if measurements.is_pass_or_fail else means


def _misses_a_bound(problem: OptimisationProblem, rows: Experiments, results: dict[str, Floats]) -> Bools:
    """Whether the results that each row has show that it misses a constraint."""
    constraints = problem.space.constraints
    ends = {name: np.nan_to_num(values)[:, None].repeat(3, 1) for name, values in results.items()}
    covariates = constraints.covariates(rows.recipes, np.nan_to_num(rows.codes), ends)
    misses = np.zeros(len(rows), bool)
    for bound in problem.outcome_constraints:
        factors = zip(constraints.predictable, constraints.factors(bound))
        is_known = np.all([~np.isnan(results[name]) for name, weights in factors if weights.any()], 0)
        misses |= is_known & ~bound.holds(rows.recipes, covariates)
    return misses


class LookupTable:
    """The table's different experiments that obey the brief, and whose outcome is known.

    That is so if one has every result, if it failed, or if a result that it has misses a bound. Making one
    reveals all its repeats, and it is judged by their mean. A censored result is judged as its limit.
    """

    def __init__(self, problem: OptimisationProblem, data: ExperimentTable) -> None:
        self.problem = problem
        space = problem.space
        obeys = space.contains(space.with_fixed_settings(space.experiments(data.recipes), override=False))
        whole = Campaign.of(problem, data.take(np.flatnonzero(obeys)))
        for measurements in whole.results.values():
            report_measurements(measurements)
        finished = space.with_fixed_settings(whole.finished, override=False)
        groups = finished.groups()
        distinct = finished.take(np.unique(groups, return_index=True)[1])
        results = {name: _group_means(measurements, groups) for name, measurements in whole.results.items()}
        has_failed = _group_means(whole.success, groups) == 0
        misses = _misses_a_bound(problem, distinct, results)
        is_complete = ~np.isnan(list(results.values())).any(0)
        is_known = is_complete | has_failed | misses

        self.rows = distinct.where(is_known)
        self.is_wasted: Bools = (has_failed | ~is_complete)[is_known]
        """Whether each failed, or missed a bound and was not measured further."""
        self.objective_values = np.array(
            [results[o.measured] if o.measured else o.computed_values(distinct) for o in problem.objectives]
        )[:, is_known]
        self.is_feasible: Bools = ~(has_failed | misses)[is_known] & ~np.isnan(self.objective_values).any(0)
        self._repeats = whole.table
        self._row_of_repeat = np.where(is_known, np.cumsum(is_known) - 1, -1)[groups]

    def next_rows(self, made: Ints, n: int, policy: Policy, rng: Generator) -> Ints:
        revealed = self._repeats.take(np.flatnonzero(np.isin(self._row_of_repeat, made)))
        remaining = RemainingRows.of(self.rows, made)
        campaign = Campaign.of(self.problem, revealed)
        batch = recommend(self.problem, campaign, n, policy, generators=[remaining], rng=rng)
        assert batch.experiments.recipes.ids is not None
        return batch.experiments.recipes.ids

    def utilities(self) -> Floats:
        """The rows' utilities, of shape (directions, rows). An infeasible row counts as the worst."""
        objectives = self.problem.objectives
        utilities = np.array([o.goal.utility(values) for o, values in zip(objectives, self.objective_values)])
        if not self.is_feasible.any():
            raise BurgerctlError("no row of the table succeeded and meets the brief's bounds on its results")
        utilities = np.where(self.is_feasible, utilities, np.nanmin(utilities, 1, keepdims=True))
        if len(objectives) == 1:
            return utilities
        spans = np.ptp(utilities, axis=1, keepdims=True) + 1e-300
        scaled = (utilities - utilities.min(1, keepdims=True)) / spans
        if (weights := self.problem.weights) is not None:
            return improvement.desirability(scaled, weights) * self.is_feasible
        scalarised = improvement.scalarise(
            scaled[:, None], improvement.directions(len(objectives), _DIRECTIONS)
        )
        return scalarised / (scalarised.max(1).mean() + 1e-300)
