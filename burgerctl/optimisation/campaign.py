"""The state of a campaign: which experiments are measured, under way, or only written down."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from burgerctl.data.experiments import Experiments, ExperimentTable
from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.problem import OptimisationProblem
from burgerctl.prediction.estimates import Estimates
from burgerctl.prediction.mathematics.gaussian_process import KernelPrior
from burgerctl.prediction.measurements import Measurements, success_of
from burgerctl.prediction.related import check_related, to_learn


def group_means(values: Floats, groups: Ints, count: int) -> Floats:
    """The mean of the values in each of so many groups, or NaN for one that has none."""
    sizes = np.bincount(groups, minlength=count)
    return np.bincount(groups, values, count) / np.where(sizes, sizes, np.nan)


@dataclass(frozen=True)
class Campaign:
    """`finished` experiments were measured or failed. `table`, `results` and `success` number their rows."""

    finished: Experiments
    pending: Experiments
    unmeasured: Experiments
    table: ExperimentTable
    results: Mapping[str, Measurements]
    success: Measurements
    origins_of_made: Sequence[str]
    origins_of_unmeasured: Sequence[str]
    prior: KernelPrior

    @classmethod
    def of(
        cls,
        problem: OptimisationProblem,
        data: ExperimentTable,
        pending: ExperimentTable = ExperimentTable(),
        policy: Policy = Policy(),
    ) -> "Campaign":
        """A row is measured if it has a result that the problem needs, or any result if it needs none."""
        check_related(data, problem.modelled)
        names = problem.modelled or [name for name in data.principal if name in problem.symbols.predicted]
        is_finished = np.isin(np.arange(len(data)), success_of(data, names).rows)
        rows = problem.space.experiments(data.recipes)
        finished = rows.where(is_finished)
        table = data.where(is_finished).with_recipes(finished.recipes)
        return cls(
            finished=finished,
            pending=problem.space.experiments(pending.recipes),
            unmeasured=rows.where(~is_finished),
            table=table,
            results={
                name: to_learn(table, name, problem.options, problem.domain) for name in problem.modelled
            },
            success=success_of(table, names, problem.domain),
            origins_of_made=[*table.origins, *pending.origins],
            origins_of_unmeasured=list(data.origins[~is_finished]),
            prior=policy.search_prior,
        )

    @cached_property
    def experiment_of_row(self) -> Ints:
        """For each finished row, the number of its experiment, which its replicates share."""
        groups = self.finished.groups()
        return np.argsort(np.argsort(np.unique(groups, return_index=True)[1]))[groups]

    @cached_property
    def first_rows(self) -> Ints:
        return np.unique(self.experiment_of_row, return_index=True)[1]

    @cached_property
    def distinct(self) -> Experiments:
        """The different experiments that are finished, in the order of their numbers."""
        return self.finished.take(self.first_rows)

    @cached_property
    def estimates(self) -> dict[str, Estimates]:
        """The true values of the different experiments, for each result that has a reading."""
        return {
            name: Estimates.of(measurements, self.distinct, self.experiment_of_row, self.prior)
            for name, measurements in self.results.items()
            if len(measurements)
        }

    @cached_property
    def has_failed(self) -> Bools:
        return np.isin(np.arange(len(self.finished)), self.success.rows[self.success.values == 0])

    @property
    def failures(self) -> int:
        return int(np.sum(self.success.values == 0))

    @cached_property
    def made(self) -> Experiments:
        """The experiments that are not to be suggested again. The finished ones come first."""
        return Experiments.join([self.finished, self.pending])
