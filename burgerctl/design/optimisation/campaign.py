"""The state of a campaign: which experiments are measured, under way, or only written down."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.table import ExperimentTable
from burgerctl.design.optimisation.problem import OptimisationProblem
from burgerctl.models.prediction.measurements import Measurements, success_of
from burgerctl.models.prediction.screening import screened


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

    @classmethod
    def of(
        cls, problem: OptimisationProblem, data: ExperimentTable, pending: ExperimentTable = ExperimentTable()
    ) -> "Campaign":
        """A row is measured if it has a result that the problem needs, or any result if it needs none."""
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
                name: screened(table, name, problem.options, problem.domain) for name in problem.modelled
            },
            success=success_of(table, names, problem.domain),
            origins_of_made=[*table.origins, *pending.origins],
            origins_of_unmeasured=list(data.origins[~is_finished]),
        )

    @property
    def failures(self) -> int:
        return int(np.sum(self.success.values == 0))

    @cached_property
    def made(self) -> Experiments:
        """The experiments that are not to be suggested again. The finished ones come first."""
        return Experiments.join([self.finished, self.pending])
