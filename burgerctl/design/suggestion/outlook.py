"""What the measurements so far lead one to expect of any experiment, and what making it would be worth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burgerctl.analysis.properties import totals_of
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.design.brief.bounds import IndexFormula
from burgerctl.design.suggestion.experiments import Experiments
from burgerctl.design.suggestion.question import Question
from burgerctl.engine.surrogate import acquisition
from burgerctl.engine.surrogate.ensemble import QUICK, Map
from burgerctl.models.prediction.features import Trials
from burgerctl.models.prediction.predictor import Predictor, printed
from burgerctl.models.prediction.regressor import Forecast, Regressor

_DEPTH = 4
"""With one goal, an experiment is worth what it adds to so many of the best: nobody bets on one alone."""
BOLDNESSES = 0.3, 0.8
"""The share of its doubt by which an outcome is drawn, for a safe choice and for a bold one.

A campaign has few rounds. Bold choices alone spend them on the unknown; safe ones alone stay on one hill.
"""
_TEMPER = 0.1
"""Of the way from the median result to the best: below the median, distances past this count by their log."""
_CAUTION = 2.0
"""The power of the chance of meeting the bounds. At 1, long shots beyond a bound fill the batch."""


def sure_values(some: Experiments, source: int | Floats | IndexFormula) -> Floats:
    """Of a goal that needs no prediction."""
    if isinstance(source, int):
        return some.codes[:, source]
    return source(some.recipes) if isinstance(source, IndexFormula) else totals_of(some.recipes, source)


def tempered(recipes: Recipes, name: str, sign: int) -> Recipes:
    """With the poorer half of the results pressed together, so that failures do not take up the model."""
    merits = sign * recipes.property_values(name)
    middle = np.nanmedian(merits)
    if scale := _TEMPER * (np.nanmax(merits) - middle):
        merits = np.where(merits > middle, merits, middle - scale * np.log1p(np.abs(merits - middle) / scale))
    return recipes.with_keys(
        {"settings": record.get("settings"), "properties": {name: value} if value == value else {}}
        for record, value in zip(recipes, (sign * merits).tolist())
    )


@dataclass(frozen=True)
class Prospects:
    """`means` and `doubts` are (goals, experiments). `log_chances` are by clause on a measurement."""

    means: Floats
    doubts: Floats
    log_chances: dict[str, Floats]

    @property
    def log_chance(self) -> Floats:
        return sum(self.log_chances.values(), np.zeros(self.means.shape[1]))


class Outlook:
    def __init__(
        self, question: Question, measured: Experiments, pending: Experiments, rng: Generator, run: Map = map
    ) -> None:
        self.question, self.rng, self._fitted = question, rng, dict[str, Regressor]()
        self._measured, self._run = measured.recipes, run
        self._seeds = {name: int(rng.integers(2**31)) for name in question.learned}
        (source, *others), sign = question.sources, question.goals[0].sign
        self.guides = {
            name: self._fit(tempered(self._measured, name, sign), name)
            if isinstance(source, str) and sign and not others
            else self._plain(name)
            for name in question.sources
            if isinstance(name, str)
        }
        """What the choice goes by. `predictor` is what the records say."""
        self.rays = acquisition.directions(len(question.goals))
        self._draws = [acquisition.normal_draws(rng) for _ in question.goals]
        made = Experiments.join([measured, pending])
        self.seen = made if len(measured) else Experiments.join([made, question.specimens])
        """Where every goal is computed and nothing is made, other recipes give the goals' scales."""
        self.merits, self._counts = self._achieved(self.seen)
        self._counts[len(made) :] = False

    def _fit(self, recipes: Recipes, name: str) -> Regressor:
        return Regressor.fit(recipes, name, QUICK, self._seeds[name], self._run)[0]

    def _plain(self, name: str) -> Regressor:
        if name not in self._fitted:
            self._fitted[name] = self._fit(self._measured, name)
        return self._fitted[name]

    @property
    def predictor(self) -> Predictor:
        return Predictor(map(self._plain, self.question.learned), self.question.unit)

    def _forecasts(self, some: Experiments) -> dict[str, Forecast]:
        """A bound may lie in the poor half, so its property is never tempered."""
        bounded = {name: self._plain(name) for name in self.question.constraints.predicted}
        return Predictor((self.guides | bounded).values(), self.question.unit).forecasts(self.trials(some))

    def _achieved(self, made: Experiments) -> tuple[Floats, Bools]:
        """Each at the brief's settings: as measured if it was made at them, or else as predicted."""
        question = self.question
        settled = question.settled(made, overriding=True)
        as_made = ~(np.abs(settled.codes - made.codes) > 0).any(1)
        forecasts = self._forecasts(settled)
        for name, forecast in forecasts.items():
            values = made.recipes.property_values(name)
            mean = np.where(as_made & ~np.isnan(values), values, forecast.mean)
            forecasts[name] = forecast._replace(mean=mean, low=mean, high=mean, spread=1e-9 * forecast.spread)
        found = self._prospects(settled, forecasts)
        satisfied = question.satisfied(settled, (*question.constraints.stated, *question.certain))
        merits = np.array([goal.merit(values) for goal, values in zip(question.goals, found.means)])
        return merits, np.all([found.log_chance > -1, *satisfied.values(), ~np.isnan(merits).any(0)], 0)

    def trials(self, some: Experiments) -> Trials:
        return Trials.coded(some.recipes, self.question.setting_ranges, some.codes)

    def _log_chances(self, some: Experiments, forecasts: dict[str, Forecast]) -> Iterator[tuple[str, Floats]]:
        from scipy.special import log_ndtr

        constraints, recipes = self.question.constraints, some.recipes
        covariates = constraints.covariates(
            recipes, np.nan_to_num(some.codes), {n: printed(f) for n, f in forecasts.items()}
        )
        for bound in self.question.chancy:
            value = recipes.sum_rows(bound.weights[recipes.indices] * recipes.amounts)
            value = value + bound.offsets(recipes, covariates)
            factors = zip(constraints.predictable, np.abs(constraints.factors(bound)).sum(1))
            spread = np.sqrt(
                sum((factor * forecasts[name].spread) ** 2 for name, factor in factors if factor)
            )
            for sign, limit in bound.sides():
                yield (
                    bound.text,
                    log_ndtr((sign * (value - limit) / (spread + 1e-300) + 1e-3).clip(-1e3, 1e3)),
                )

    def _prospects(self, some: Experiments, forecasts: dict[str, Forecast]) -> Prospects:
        means, doubts = np.zeros((2, len(self.question.goals), len(some)))
        for at, source in enumerate(self.question.sources):
            if isinstance(source, str):
                means[at], doubts[at] = forecasts[source].mean, forecasts[source].doubt
            else:
                means[at] = sure_values(some, source)
        chances: dict[str, Floats] = {}
        for text, logs in self._log_chances(some, forecasts):
            chances[text] = chances.get(text, 0) + logs
        return Prospects(means, doubts, chances)

    def prospects(self, some: Experiments) -> Prospects:
        return self._prospects(some, self._forecasts(some))

    def _worth(self, merits: Floats) -> Floats:
        """On a scale from just under the worst that is known to the best.

        Of a value to match, the worst is the nearest third: far from it, no other merit makes up.
        """
        best, goals = np.nanmax(self.merits, 1), zip(self.question.goals, self.merits)
        worst = np.array([np.nanquantile(known, 0 if goal.sign else 2 / 3) for goal, known in goals])
        spans = np.where(best > worst, best - worst, np.abs(best) + (best == 0))[:, None, None]
        scaled = (merits - worst[:, None, None]) / spans + 0.1
        return acquisition.worth(scaled.clip(-1e3, 1e3).astype(np.float32), self.rays)

    def bars(self) -> acquisition.Bars:
        known = np.unique(self.merits[:, self._counts], axis=1)
        return acquisition.Bars(self._worth(known[:, None]), 1 if len(known) > 1 else _DEPTH)

    def worths(self, found: Prospects, draws: Sequence[Floats], boldness: float) -> Floats:
        """(draws, experiments). `draws` has each goal's standard normal numbers."""
        goals, shape = enumerate(self.question.goals), (len(self.rays), found.means.shape[1])
        merits = (g.merit(found.means[at] + boldness * found.doubts[at] * draws[at]) for at, g in goals)
        return self._worth(np.array([np.broadcast_to(merit, shape) for merit in merits]))

    def joint_draws(self, some: Experiments) -> list[Floats]:
        """Outcomes that go together as the process expects, so that a batch does not bet twice."""
        trials, regressors = self.trials(some), self.guides
        return [
            acquisition.joint_draws(regressors[source].correlations(trials), self.rng)
            if isinstance(source, str)
            else np.zeros(1)
            for source in self.question.sources
        ]

    def score(self, bars: acquisition.Bars, worths: Floats, found: Prospects) -> Floats:
        return bars.log_gains(worths) + _CAUTION * found.log_chance

    def scores(self, some: Experiments) -> Floats:
        """(boldnesses, experiments): the log of what each would be worth by itself."""
        bars, scores = self.bars(), list[Floats]([np.zeros((len(BOLDNESSES), 0))])
        for start in range(0, len(some), 2048):
            found = self.prospects(some.take(np.arange(start, min(start + 2048, len(some)))))
            worths = (self.worths(found, self._draws, boldness) for boldness in BOLDNESSES)
            scores.append(np.array([self.score(bars, each, found) for each in worths]))
        return np.hstack(scores)

    def standing(self) -> Floats:
        """Of those `seen`: higher for one that is nearer to the best trade-offs."""
        worths = self._worth(np.nan_to_num(self.merits, nan=-1e300)[:, None])
        return (worths - worths.max(1, keepdims=True)).max(0) - 0.3 * ~self._counts
