"""The verdict of a review, in plain words and as JSON."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from burgerctl.analysis.formatting import estimate, figure, percent
from burgerctl.data.digits import significant
from burgerctl.data.errors import counted, listing
from burgerctl.data.recipes import Recipes
from burgerctl.design.optimisation.objectives import Goal, Objective
from burgerctl.design.optimisation.review.advice import SURE, Prospect, Repeats
from burgerctl.design.optimisation.review.checks import Sensitivity, TrackRecord, WeighingError
from burgerctl.design.optimisation.standings import Standings
from burgerctl.models.prediction.notes import describe_relations, describe_shifts


def rounded(figures: Any) -> dict[str, Any]:
    """The fields of a named tuple, with four digits to each number."""
    return {
        key: float(significant(np.array([value]))[0]) if isinstance(value, float) and value else value
        for key, value in figures._asdict().items()
    }


@dataclass(frozen=True)
class Verdict:
    """`titles` and `records` have an entry for each of the standings' experiments, in their own order."""

    standings: Standings
    titles: list[str]
    records: Recipes
    batch_size: int
    repeats: Repeats | None
    """None where several goals leave a front to choose from."""
    prospect: Prospect | str
    """What another batch would bring, or why that cannot be said."""
    track_records: Mapping[str, TrackRecord]
    weighing_error: WeighingError
    sensitivities: Mapping[str, Sensitivity]

    def _results(self, experiment: int) -> str:
        standings, texts = self.standings, []
        bounded = [Objective(Goal(name), name) for name in standings.posteriors]
        for objective in bounded if standings.problem.is_specification else standings.problem.objectives:
            if (name := objective.measured) is None:
                (value,) = objective.computed_values(standings.experiments.take(np.array([experiment])))
                texts.append(f"{objective.goal.name} {figure(float(value))}")
            else:
                mean, low, high = standings.posteriors[name].printed()[experiment].tolist()
                texts.append(f"{name} {estimate(mean, low, high, standings.campaign.results[name].grades)}")
        return ", ".join(texts)

    def _choice(self) -> Iterator[str]:
        standings, repeats = self.standings, self.repeats
        if not len(standings.best):
            yield "No recipe has a result for every goal, so there is none to take."
            return
        best = int(standings.best[0])
        if not standings.meets_brief.any():
            yield (
                "No recipe that was made is likely to meet the whole brief. The nearest is "
                f"{self.titles[best]}, "
                f"with {self._results(best)}."
            )
        elif standings.problem.is_specification:
            yield f"Take {self.titles[best]}, with {self._results(best)}."
        elif repeats is None and len(standings.best) > 1:
            names = listing([self.titles[each] for each in standings.best], 6)
            yield f"Choose among {len(standings.best)} recipes that no other beats on every goal: {names}."
        elif repeats is None:
            yield f"Take {self.titles[best]}, which no other beats on any goal: {self._results(best)}."
        else:
            chance = f"{percent(standings.chance_best[best])} likely to be the best"
            if not repeats.times:
                is_tied = standings.chance_best[best] < SURE and repeats.chance_good_enough >= SURE
                rest = ", and no other is likely to be better by an amount that matters" if is_tied else ""
                yield (
                    f"Take {self.titles[best]}, with {self._results(best)}. It is {chance} of those "
                    f"made{rest}."
                )
            else:
                names = listing([self.titles[each] for each in repeats.experiments])
                times = {1: "once", 2: "twice"}.get(repeats.times, f"{repeats.times} times")
                yield (
                    f"Repeat these {times} each to tell them apart: {names}."
                    if repeats.is_enough
                    else f"These are too close to tell apart, even if each is repeated {times}: {names}."
                )
                yield (
                    f"If you must choose now, take {self.titles[best]}, with {self._results(best)}. It is "
                    f"{chance}."
                )
        if standings.problem.outcome_constraints and standings.meets_brief.any() and len(standings.best) == 1:
            yield (
                f"It is {percent(standings.chance_feasible[best])} likely to meet the bounds on the results."
            )

    def _outlook(self) -> str:
        if isinstance(self.prospect, str):
            return f"Whether another batch would gain cannot be said, since {self.prospect}."
        gain, possible, noise, converged = self.prospect
        objectives = self.standings.problem.objectives
        if self.standings.problem.is_specification:
            added = f"adds {gain:.0%} to the chance that some recipe meets the bounds"
            return "You can stop searching." if converged else f"Go on: another batch {added}."
        if not self.standings.meets_brief.any():
            return "Go on: `suggest` with the same flags gives the best chances of meeting the brief."
        if len(objectives) == 1:
            sizes = f"{gain:.2g} in {objectives[0].goal.name}, against a noise of {noise:.2g}"
            most = f"{possible:.2g}"
        else:
            measure = "hypervolume" if self.standings.problem.weights is None else "desirability"
            sizes = f"{gain:.1%} in {measure}, against {noise:.1%} for the noise"
            most = f"{possible:.1%}"
        advice = (
            f"Even on a hopeful view, several batches would gain only {most}, so you can stop searching."
            if converged
            else f"On a hopeful view, several batches could gain {most}, so go on."
        )
        return f"Another batch of {self.batch_size} is expected to gain {sizes}. {advice}"

    def sentences(self) -> list[str]:
        lines = [" ".join(self._choice()), self._outlook()]
        for name, moved in self.sensitivities.items():
            error = self.weighing_error.describe(self.standings.problem.space.unit)
            lines.append(
                f"A weighing error of {error} moves the {name} of "
                f"{self.titles[self.standings.best[0]]} by about "
                f"{moved.std:.2g}, most through {moved.ingredient}."
            )
        for name, record in self.track_records.items():
            side = "high" if record.bias > 0 else "low"
            covered = (
                "" if record.coverage is None else f", and {record.coverage:.0%} fell within their intervals"
            )
            lines.append(
                f"Over {counted(record.n, 'result')}, the earlier predictions of {name} were off by "
                f"{record.mae:.2g} "
                f"and ran {abs(record.bias):.2g} too {side} on average{covered}."
            )
        results = self.standings.campaign.results.values()
        notes = (words for each in results for words in (*describe_shifts(each), *describe_relations(each)))
        return [*lines, *(f"Note that {words}." for words in notes)]

    def as_json(self) -> dict[str, Any]:
        prospect = {"expected_gain": None, "possible_gain": None, "noise": None, "converged": False}
        repeated = [] if self.repeats is None else self.repeats.experiments.tolist()
        return {
            "verdict": " ".join(self.sentences()),
            "best": [self.records[each] for each in self.standings.best.tolist()],
            "repeat": [self.records[each] for each in repeated],
            "times": self.repeats.times if self.repeats else 0,
            **(prospect if isinstance(self.prospect, str) else rounded(self.prospect)),
            "earlier_predictions": {name: rounded(each) for name, each in self.track_records.items()},
            "weighing_error": {name: rounded(each) for name, each in self.sensitivities.items()},
        }
