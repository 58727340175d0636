"""Which of the recipes that were made is the best, and how sure that is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.optimisation.campaign import Campaign
from burgerctl.optimisation.outcome_model import OutcomeModel, Scalarisation, log_chances
from burgerctl.optimisation.problem import OptimisationProblem
from burgerctl.optimisation.true_values import TrueValues
from burgerctl.prediction.mathematics import improvement
from burgerctl.prediction.mathematics.improvement import preferring
from burgerctl.prediction.surrogate import Posterior

LEADERS = 4
"""A suggestion is likely best if it is likely to end among so many, or with several goals on the front."""
_DRAW_CELLS = 8_000_000


@dataclass(frozen=True)
class Standings:
    """The arrays have an entry for each different experiment that was made, in the order of the data.

    `draws` are joint draws of the true utilities, of shape (objectives, draws, experiments), and `meets` says
    in which of them each experiment counts.
    """

    problem: OptimisationProblem
    campaign: Campaign
    experiments: Experiments
    true_values: dict[str, TrueValues]
    utilities: Floats
    is_measured: Bools
    """Whether it has a reading of every objective."""
    obeys: Bools
    """Whether it obeys the clauses of the brief that need no measurement."""
    chance_feasible: Floats
    """The chance that it meets the bounds on results, and does not fail."""
    draws: Floats
    meets: Bools

    @classmethod
    def of(cls, problem: OptimisationProblem, campaign: Campaign, rng: Generator) -> "Standings":
        """Every result that the problem needs must have a reading."""
        space, of_row = problem.space, campaign.experiment_of_row
        experiments = campaign.distinct
        estimates = {name: TrueValues.of(campaign, name) for name in campaign.estimates}
        posteriors = {name: each.posterior() for name, each in estimates.items()}
        cells_a_draw = max(1, len(experiments) * len(problem.objectives) ** 4)
        count = int(np.clip(_DRAW_CELLS // cells_a_draw, 200, 4000)) // 2 * 2
        utilities = np.zeros((len(problem.objectives), len(experiments)))
        draws = np.zeros((len(problem.objectives), count, len(experiments)))
        successes = np.bincount(of_row, ~campaign.has_failed) / np.bincount(of_row)
        is_measured = successes > 0
        for row, objective in enumerate(problem.objectives):
            if objective.measured is None:
                draws[row] = utilities[row] = objective.goal.utility(objective.computed_values(experiments))
                continue
            measurements, estimated = campaign.results[objective.measured], estimates[objective.measured]
            is_measured &= np.isin(np.arange(len(experiments)), of_row[measurements.rows])
            utilities[row] = objective.goal.utility(estimated.means, measurements.scale)
            draws[row] = objective.goal.utility(estimated.draw(count, rng), measurements.scale)
        as_asked, is_as_asked = problem.as_asked(experiments)
        obeys = np.all([is_as_asked, *space.satisfied_bounds(as_asked).values()], 0)
        feasible = successes * np.exp(sum(log_chances(problem, experiments, posteriors).values()))
        if problem.is_specification:  # Of those that meet it, any is as good as another.
            utilities[0], draws[0] = feasible, rng.random(draws[0].shape)
        meets = (rng.random(draws.shape[1:]) < feasible) & preferring(is_measured, obeys)
        return cls(
            problem, campaign, experiments, estimates, utilities, is_measured, obeys, feasible, draws, meets
        )

    @cached_property
    def posteriors(self) -> dict[str, Posterior]:
        return {name: each.posterior() for name, each in self.true_values.items()}

    @cached_property
    def replicates(self) -> Ints:
        """The readings of the result that has the most, or else the rows."""
        of_row = self.campaign.experiment_of_row
        rows = [each.rows for each in self.campaign.results.values()] or [
            np.flatnonzero(~self.campaign.has_failed)
        ]
        readings = np.max([np.bincount(of_row[each], minlength=len(self.experiments)) for each in rows], 0)
        failures = np.bincount(of_row[self.campaign.has_failed], minlength=len(self.experiments))
        return np.maximum(readings + failures, 1)

    @cached_property
    def scalarise(self) -> Scalarisation:
        return Scalarisation.of(self.problem, np.where(self.is_measured, self.utilities, np.nan))

    def criteria(self, utilities: Floats) -> Floats:
        """What is compared: the utilities, or with weights their one desirability."""
        return utilities if self.problem.weights is None else self.scalarise.criteria(utilities)

    @property
    def meets_brief(self) -> Bools:
        return self.is_measured & self.obeys & (self.chance_feasible >= 0.5)

    @cached_property
    def chance_best(self) -> Floats:
        """The chance that each is the best, or with several goals on the front, among those that count."""
        return improvement.chances_of_leading(self.criteria(self.draws), self.meets)

    @cached_property
    def _contenders(self) -> Bools:
        """Those that meet the brief; or if none does, those that come nearest to that."""
        allowed = preferring(self.is_measured, self.obeys)
        nearest = self.chance_feasible >= 0.5 * self.chance_feasible[allowed].max(initial=0)
        return preferring(preferring(allowed, self.chance_feasible >= 0.5), nearest)

    @cached_property
    def best(self) -> Ints:
        """The experiment with the best estimate, or the Pareto front of the estimates."""
        (rows,) = np.nonzero(self._contenders)
        return rows[improvement.pareto_front(self.criteria(self.utilities[:, None])[:, 0, rows])]

    @cached_property
    def order(self) -> Ints:
        """The best first. Those that miss the brief follow the others, and failures come last."""
        criteria = self.criteria(self.utilities[:, None])[:, 0]
        merits = criteria[0] if len(criteria) == 1 else self.scalarise(self.utilities[:, None]).mean(0)
        is_best = np.isin(np.arange(len(merits)), self.best)
        feasible = np.where(self._contenders, 1, self.chance_feasible.round(1))
        return np.lexsort((-merits, -feasible, ~is_best, ~self._contenders, ~self.obeys, ~self.is_measured))

    def with_batch(self, model: OutcomeModel, batch: Experiments, rng: Generator) -> tuple[Floats, Bools]:
        """As `draws` and `meets`, for the made experiments and then for a batch."""
        count = self.draws.shape[1]
        meets = rng.random((count, len(batch))) < np.exp(model.predict(batch).log_feasibility)
        draws = np.concatenate([self.draws, model.draw_utilities(batch, count, rng)], 2)
        return draws, np.c_[self.meets & self.obeys, meets]

    def chances_of_leading(self, model: OutcomeModel, batch: Experiments, rng: Generator) -> Floats:
        """The chance that each suggestion ends among the best of the campaign and this batch."""
        draws, meets = self.with_batch(model, batch, rng)
        if self.problem.is_specification:
            return np.asarray(meets[:, len(self.experiments) :].mean(0))
        return improvement.chances_of_leading(self.criteria(draws), meets, LEADERS)[len(self.experiments) :]
