"""The verdict of a review: which recipe to take, whether to repeat it, and whether to search on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from burgerctl.analysis.formatting import estimate, figure, percent
from burgerctl.brief.goals import Goal, Objective
from burgerctl.data.digits import significant
from burgerctl.data.errors import counted, listing
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.optimisation.outcome_model import OutcomeModel
from burgerctl.optimisation.review.checks import Sensitivity, TrackRecord, WeighingError
from burgerctl.optimisation.standings import Standings
from burgerctl.prediction.mathematics import improvement
from burgerctl.prediction.notes import describe_relations, describe_shifts

SURE = 0.8
"""A recipe is taken if it has this chance to be the best, or to fall short by less than matters."""
_NEGLIGIBLE = 0.25
"""A difference that is smaller than this share of the noise does not matter."""
_REPEATS = 1, 2, 3, 4, 6, 8, 12, 16, 24
_MAX_CONTENDERS = 4
HORIZON = 32
"""Whether to stop is asked of the next batch, and of so many experiments after it."""
_OPTIMISM = 2.0
"""The factor on the model's uncertainty in that question. A model that was fitted to one hill knows too
little of the others to be taken at its word."""
_SHARE_OF_REACHED, _NOISES = 0.045, 3.0
"""To stop, the gain must then be under this share of what is reached, and under so many noises. The noise
alone would not do, since a model takes for noise whatever it cannot follow."""
_SURE_TO_MEET = 0.9
"""With bounds alone, the search is over if a recipe has this chance to meet them."""
_MAX_LEADERS = 300
_DOUBTFUL_NOISE = 0.25
"""The verdict doubts its noise if the readings have this chance to be right."""


def noises(standings: Standings) -> Floats:
    """The standard error of a typical recipe's mean, for each objective on its scale, or 0 if computed."""
    estimates, size = standings.campaign.estimates, np.median(standings.replicates)
    objectives = standings.problem.objectives
    return np.array(
        [estimates[each.measured].noise if each.measured else 0 for each in objectives]
    ) / np.sqrt(size)


def _noise_of_merit(standings: Standings) -> float:
    """The same for the one number by which the recipes are ranked."""
    utilities = standings.utilities[:, None, standings.best[:1]]
    moved = utilities + np.diag(noises(standings))[:, :, None]
    return float(np.linalg.norm(standings.criteria(moved) - standings.criteria(utilities)))


def _outlying_results(standings: Standings, experiment: int) -> list[str]:
    return [name for name, each in standings.true_values.items() if each.is_outlier[experiment]]


class Repeats(NamedTuple):
    """The experiments to make again, and how often each. Without any, the best can be taken."""

    experiments: Ints
    times: int
    chance_good_enough: float
    """The chance that the best is within a negligible difference of the truly best."""
    is_enough: bool = True
    """Whether so many repeats are likely to settle it."""


def repeats(standings: Standings, rng: Generator) -> Repeats:
    """The fewest repeats of the contenders after which the pick is likely to be right, by simulation.

    The mean of the repeats is each drawn true value with noise, and a linear regression over the draws gives
    the estimate that would follow from it.
    """
    (best,), noise = standings.best, _noise_of_merit(standings)
    if _outlying_results(standings, best):
        return Repeats(standings.best, 1, 0.0)
    merits = standings.criteria(standings.draws)[0]
    # Whether the best meets the bounds is a question of its own, so here it counts as doing so.
    counts = standings.meets | (np.arange(merits.shape[1]) == best)
    shortfalls = np.where(counts, merits, -np.inf).max(1) - merits[:, best]
    chance = float(np.mean(shortfalls <= _NEGLIGIBLE * noise))
    rivals = np.argsort(-standings.chance_best, kind="stable")
    rivals = rivals[
        (rivals != best) & (standings.chance_best[rivals] >= 0.1 * standings.chance_best[rivals[:2]].min())
    ]
    if chance >= SURE or not noise or not len(rivals):
        return Repeats(np.zeros(0, np.int64), 0, chance)
    contenders = np.r_[best, rivals[: _MAX_CONTENDERS - 1]]
    values = merits[:, contenders]
    centred, covariance = values - values.mean(0), np.cov(values.T)
    single = noise * np.sqrt(np.median(standings.replicates))
    for times in np.array(_REPEATS) * max(1, round(np.median(standings.replicates) / 4)):
        readings = centred + single / np.sqrt(times) * rng.standard_normal(values.shape)
        gain = np.linalg.solve(covariance + single**2 / times * np.eye(len(contenders)), covariance)
        picked = np.take_along_axis(values, (values.mean(0) + readings @ gain).argmax(1)[:, None], 1)[:, 0]
        # Where the repeats are all that is known, the pick may seem surer than it is, hence the margin.
        if np.mean(values.max(1) - picked <= _NEGLIGIBLE * noise) >= (1 + SURE) / 2:
            return Repeats(contenders, int(times), chance)
    return Repeats(contenders, int(times), chance, is_enough=False)


class Prospect(NamedTuple):
    """What more experiments would add to the best true value, and the noise of a result.

    With one goal they are in its unit. With several they are shares of the hypervolume or the desirability.
    With bounds alone, the gains are in the chance that any recipe meets them.
    """

    expected_gain: float
    """That of the next batch."""
    possible_gain: float
    """That of all the experiments up to the horizon, on a hopeful view."""
    noise: float
    converged: bool


def _reached(standings: Standings, draws: Floats, meets: Bools) -> float:
    """The mean over the draws of the best scalarised utility among the experiments that count."""
    usable = draws.shape[1] // improvement.DRAWS * improvement.DRAWS
    rows = np.resize(np.arange(draws.shape[1]), max(usable, improvement.DRAWS)).reshape(-1, improvement.DRAWS)
    parts = (np.where(meets[each], standings.scalarise(draws[:, each]), 0) for each in rows)
    return float(np.mean([part.max(1).clip(0) for part in parts]))


def _hopeful_gain(standings: Standings, model: OutcomeModel, ahead: Experiments, rng: Generator) -> float:
    """What the experiments `ahead` add to the best that were made, if the model is surer than it should be.

    Both are drawn jointly, so that a near repeat of the best adds nearly nothing.
    """
    leaders, count = standings.order[:_MAX_LEADERS], standings.draws.shape[1]
    both = Experiments.join([standings.experiments.take(leaders).without_records(), ahead.without_records()])
    draws = model.draw_utilities(both, count, rng, _OPTIMISM)
    made_meets = (standings.meets & standings.obeys)[:, leaders]
    ahead_meets = rng.random((count, len(ahead))) < np.exp(model.predict(ahead).log_feasibility)
    now = _reached(standings, draws[:, :, : len(leaders)], made_meets)
    return _reached(standings, draws, np.c_[made_meets, ahead_meets]) - now


def prospect(
    standings: Standings, model: OutcomeModel, ahead: Experiments, batch_size: int, rng: Generator
) -> Prospect:
    """`ahead` are the experiments that `suggest` would choose up to the horizon, the next batch first."""
    made, problem = len(standings.experiments), standings.problem
    draws, meets = standings.with_batch(model, ahead, rng)
    ends = made, made + batch_size, made + len(ahead)
    if problem.is_specification:
        now, soon, later = (float(meets[:, :end].any(1).mean()) for end in ends)
        is_met = standings.chance_feasible[standings.best].max() >= _SURE_TO_MEET
        return Prospect(soon - now, later - now, 0.0, bool(is_met and standings.meets_brief.any()))
    now, soon, later = (_reached(standings, draws[:, :, :end], meets[:, :end]) for end in ends)
    noise = _reached(standings, draws[:, :, :made] + noises(standings)[:, None, None], meets[:, :made]) - now
    possible = max(_hopeful_gain(standings, model, ahead, rng), later - now)
    is_small = possible <= min(_SHARE_OF_REACHED * now, _NOISES * noise) + 1e-9
    converged = is_small and later - now <= noise + 1e-9 and bool(standings.meets_brief.any())
    if len(problem.objectives) > 1:
        whole = max(now, 1e-9)
        return Prospect((soon - now) / whole, possible / whole, noise / whole, converged)
    to_unit = 1.0
    if (name := problem.objectives[0].measured) is not None:
        posterior = standings.posteriors[name]
        to_unit = 1 / float(posterior.scale.slope(posterior.mean[standings.best])[0])
    span = float(standings.scalarise.spans[0]) * to_unit
    return Prospect((soon - now) * span, possible * span, float(noises(standings)[0]) * to_unit, converged)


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
        title, results = self.titles[best], self._results(best)
        pick = f"{title}, with {results}"
        chance = f"{percent(standings.chance_best[best])} likely to be the best"
        if not standings.meets_brief.any():
            yield f"No recipe that was made is likely to meet the whole brief. The nearest is {pick}."
        elif len(standings.best) == 1 and (outlying := _outlying_results(standings, best)):
            yield f"Repeat {title} once, since its one reading of {listing(outlying)} is an outlier."
            yield f"If that holds, take it, with {results}."
        elif standings.problem.is_specification:
            yield f"Take {pick}."
        elif repeats is None and len(standings.best) > 1:
            names = listing([self.titles[each] for each in standings.best], 6)
            yield f"Choose among {len(standings.best)} recipes that no other beats on every goal: {names}."
        elif repeats is None:
            yield f"Take {title}, which no other beats on any goal: {results}."
        elif not repeats.times:
            is_tied = standings.chance_best[best] < SURE and repeats.chance_good_enough >= SURE
            rest = ", and no other is likely to be better by an amount that matters" if is_tied else ""
            yield f"Take {pick}. It is {chance} of those made{rest}."
        else:
            names = listing([self.titles[each] for each in repeats.experiments])
            times = {1: "once", 2: "twice"}.get(repeats.times, f"{repeats.times} times")
            if repeats.is_enough:
                yield f"Repeat these {times} each to tell them apart: {names}."
            else:
                yield f"These are too close to tell apart, even if each is repeated {times}: {names}."
            yield f"If you must choose now, take {pick}. It is {chance}."
        if standings.problem.outcome_constraints and standings.meets_brief.any() and len(standings.best) == 1:
            yield (
                f"It is {percent(standings.chance_feasible[best])} likely to meet the bounds on the results."
            )

    def _whether_to_go_on(self) -> str:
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
        lines = [" ".join(self._choice()), self._whether_to_go_on()]
        for name, moved in self.sensitivities.items():
            error = self.weighing_error.describe(self.standings.problem.space.unit)
            lines.append(
                f"A weighing error of {error} moves the {name} of "
                f"{self.titles[self.standings.best[0]]} by about "
                f"{moved.std:.2g}, most through {moved.ingredient}."
            )
        for name, record in self.track_records.items():
            covered = (
                "" if record.coverage is None else f", and {record.coverage:.0%} fell within their intervals"
            )
            lines.append(
                f"Over {counted(record.n, 'result')}, the earlier predictions of {name} were {record.words} "
                f"on average{covered}."
            )
        for name, each in self.standings.true_values.items():
            if each.chances_right[~each.is_outlier].max(initial=0) > _DOUBTFUL_NOISE:
                lines.append(
                    f"No recipe was repeated, so much of what is taken for noise in {name} may be real. "
                    "Repeat the best few once, and review again."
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
