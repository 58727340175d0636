"""`review`: from a laboratory's results to its recipes in order, and to a verdict on them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from burgerctl.analysis.formatting import without_folder
from burgerctl.data.digits import significant
from burgerctl.data.errors import BurgerctlError, NothingLeft, UsageError
from burgerctl.data.recipes import Recipes, Record
from burgerctl.data.records.results import CAVEATS, ENDS, FAILED, mark_censored
from burgerctl.optimisation.outcome_model import OutcomeModel
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.recommend import Recommendation, why_no_model
from burgerctl.optimisation.records import with_totals
from burgerctl.optimisation.request import InputRecipes, Request
from burgerctl.optimisation.review import checks, verdict
from burgerctl.optimisation.review.comparison import Difference, differences
from burgerctl.optimisation.review.verdict import Prospect, Verdict, rounded
from burgerctl.optimisation.round import Round, summarise
from burgerctl.optimisation.standings import Standings

_STALE_KEYS = "predictions", *CAVEATS, "reason", "blocks", "against", "on_front", "chance_feasible"


@dataclass(frozen=True)
class Review:
    """`reference` is the experiment that --against names."""

    current: Round
    standings: Standings
    reference: int | None
    weighing_error: checks.WeighingError

    @classmethod
    def of(
        cls,
        inputs: InputRecipes,
        request: Request,
        against: str | None,
        weighing_error: checks.WeighingError,
        policy: Policy = Policy(),
    ) -> "Review":
        if not len(inputs.data):
            raise UsageError("no input; name a file of recipes with their results")
        current = Round.of(inputs, request, policy)
        if not len(current.campaign.finished):
            raise BurgerctlError("no recipe has a result yet, so there is nothing to review")
        if (standings := current.standings) is None:
            name = next(name for name, each in current.campaign.results.items() if not len(each))
            raise BurgerctlError(f"no recipe gave a result for {name}, so there is nothing to review")
        rows = current.rows_named([] if against is None else [against], "--against")
        reference = int(current.campaign.experiment_of_row[rows[0]]) if len(rows) else None
        return cls(current, standings, reference, weighing_error)

    @cached_property
    def compared(self) -> list[str]:
        """The modelled results, and then any others that were measured."""
        table = self.current.campaign.table
        others = (name for name in table.principal if name in self.current.problem.symbols.predicted)
        return list(dict.fromkeys([*self.current.problem.modelled, *others]))

    @cached_property
    def differences(self) -> dict[str, dict[int, Difference]]:
        if self.reference is None:
            return {}
        return {name: differences(self.standings, name, self.reference) for name in self.compared}

    def _pooled(self, record: Record, rows: list[int]) -> Record:
        """One record for the replicates in these rows, with the mean of each result's readings."""
        table = self.current.campaign.table
        record = {
            key: value for key, value in record.items() if key not in ("properties", "censored", FAILED)
        }
        for name in table.filled:
            results = table.result(name).take(np.array(rows))
            if results.are_measured.any():
                (mean,) = significant(np.array([results.values[results.are_measured].mean()]), 6).tolist()
                (side, *others) = set(results.sides[results.are_measured].tolist())
                value = mark_censored(record, name, mean, int(side)) if side and not others else mean
                record.setdefault("properties", {})[name] = value
            elif results.have_failed.any():
                record.setdefault(FAILED, []).append(name)
        return record

    def _records(self) -> Iterator[Record]:
        campaign, standings = self.current.campaign, self.standings
        rows_of: list[list[int]] = [[] for _ in campaign.first_rows]
        for row, experiment in enumerate(campaign.experiment_of_row.tolist()):
            rows_of[experiment].append(row)
        finished = list(campaign.finished.recipes)
        printed = {name: posterior.printed().tolist() for name, posterior in standings.posteriors.items()}
        for experiment, rows in enumerate(rows_of):
            record = finished[rows[0]]
            if len(rows) > 1:
                names = ({"name": finished[row]["name"]} for row in rows if "name" in finished[row])
                record = self._pooled(next(names, {}) | record, rows)
            record = {key: value for key, value in record.items() if key not in _STALE_KEYS}
            record["replicates"] = int(standings.replicates[experiment])
            if printed and not campaign.has_failed[rows].all():
                record["predictions"] = {
                    name: dict(zip(ENDS, ends[experiment])) for name, ends in printed.items()
                }
            record["chance_best"] = round(float(standings.chance_best[experiment]), 4)
            if self.current.problem.outcome_constraints:
                record["chance_feasible"] = round(float(standings.chance_feasible[experiment]), 4)
            if self.current.problem.criteria > 1:
                record["on_front"] = experiment in standings.best
            if against := {
                n: rounded(each[experiment]) for n, each in self.differences.items() if experiment in each
            }:
                record["against"] = against
            yield record

    @cached_property
    def _in_data_order(self) -> Recipes:
        recipes = replace(self.standings.experiments.recipes, records=list(self._records()))
        return with_totals(self.current.problem, recipes)

    @property
    def recipes(self) -> Recipes:
        """Each different recipe that was made, the best first."""
        return self._in_data_order.take(self.standings.order)

    @cached_property
    def titles(self) -> list[str]:
        """A recipe's name, or else where it was first read. A file's folder is left out."""
        campaign = self.current.campaign
        places = map(without_folder, campaign.table.origins[campaign.first_rows])
        return [
            str(record.get("name") or " of ".join(reversed(place.split(", "))))
            for record, place in zip(self._in_data_order, places)
        ]

    @cached_property
    def _ahead(self) -> Recommendation | str:
        """What `suggest` would make in the next few batches, or why it has no model to go by."""
        if reason := why_no_model(self.current.problem, self.current.campaign):
            return reason
        try:
            return self.current.recommend(self.current.request.n + verdict.HORIZON)
        except NothingLeft as error:
            return str(error)

    def _prospect(self) -> Prospect | str:
        """What more experiments would add, or why that cannot be said."""
        if isinstance(ahead := self._ahead, str):
            return ahead
        if ahead.model is None or not len(self.standings.best):
            return "no recipe has every result"
        if ahead.model.is_uninformative:
            return "the results of new recipes are not yet predicted better than by their mean"
        if any(each.is_outlier[self.standings.best].any() for each in self.standings.true_values.values()):
            return "no model explains the best result"
        size, rng = self.current.request.n, self.current.rng
        return verdict.prospect(self.standings, ahead.model, ahead.experiments, size, rng)

    @property
    def _model(self) -> OutcomeModel | None:
        return None if isinstance(self._ahead, str) else self._ahead.model

    def _sensitivities(self) -> dict[str, checks.Sensitivity]:
        """How far the weighing error moves each result that can be predicted, if one recipe is the best."""
        problem, best = self.current.problem, self.standings.experiments.take(self.standings.best)
        if self._model is None or len(best) != 1 or not len(best.recipes.amounts):
            return {}
        has_total = problem.space.total is not None
        return {
            name: checks.sensitivity(surrogate, best, self.weighing_error, has_total, self.current.rng)
            for name in problem.modelled
            if not (surrogate := self._model.surrogate(name)).is_uninformative
        }

    @cached_property
    def verdict(self) -> Verdict:
        standings, problem = self.standings, self.current.problem
        campaign = self.current.campaign
        records = {
            name: checks.track_record(campaign.table, name, each.scale)
            for name, each in campaign.results.items()
        }
        can_repeat = problem.criteria == 1 and not problem.is_specification and len(standings.best)
        return Verdict(
            standings=standings,
            titles=self.titles,
            records=self._in_data_order,
            batch_size=self.current.request.n,
            prospect=self._prospect(),
            sensitivities=self._sensitivities(),
            repeats=verdict.repeats(standings, self.current.rng) if can_repeat else None,
            track_records={name: record for name, record in records.items() if record is not None},
            weighing_error=self.weighing_error,
        )

    def as_json(self) -> dict[str, Any]:
        against = [record for record in self.recipes if "against" in record]
        return self.verdict.as_json() | ({} if self.reference is None else {"against": against})

    def page(self) -> bytes:
        from burgerctl.analysis.pages.campaign import page

        nothing = self.standings.experiments.take(np.zeros(0, np.int64))
        return page(summarise(self.current, self._model, nothing, self.verdict.sentences())).encode()
