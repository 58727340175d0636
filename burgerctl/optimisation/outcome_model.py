"""The surrogate models of a problem, and what they expect of its objectives and constraints."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from burgerctl.brief.constraints import LinearClause
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats
from burgerctl.data.scales import LINEAR
from burgerctl.optimisation.campaign import Campaign
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.problem import OptimisationProblem
from burgerctl.optimisation.space.distance import PLAIN_RESOLUTION
from burgerctl.prediction.classifier import fit_surrogate
from burgerctl.prediction.features import Features
from burgerctl.prediction.forest import Forest
from burgerctl.prediction.mathematics import improvement
from burgerctl.prediction.mathematics.cross_validation import Map
from burgerctl.prediction.measurements import Measurements
from burgerctl.prediction.surrogate import FitOptions, Posterior, Surrogate

_REFERENCE_OFFSET = 0.1
"""The reference point lies this share of each objective's range below its worst result."""
_TARGET_QUANTILE = 2 / 3
"""For a target value, distances beyond the best third of the results all score as the worst."""
SUCCEED = "succeed"
_SCALE_RECIPES = 2000
_LEADERS = 4
_MAX_ROWS = 1800
"""A larger table is learned from a sample, which for an objective includes its best rows."""
_INFEASIBILITY_PENALTY = 0.3
"""An experiment that misses a constraint loses this much utility as a parent of variations."""
_SPARSE_SHARE = 0.15
"""A table is sparse if its recipes hold, on average, under this share of its ingredients."""
_GOOD_RANKING = 0.7
_CLEAR_LEAD = 0.15


@dataclass(frozen=True)
class Scalarisation:
    """Each objective's worst utility so far, the span from there to its best, and any weights."""

    worst: Floats
    spans: Floats
    weights: Floats | None

    @classmethod
    def of(cls, problem: OptimisationProblem, observed: Floats) -> "Scalarisation":
        """`observed` are utilities of the shape (objectives, experiments), with NaN for a failure."""
        quantiles = [0 if objective.goal.sign else _TARGET_QUANTILE for objective in problem.objectives]
        rows = [row[~np.isnan(row)] if (~np.isnan(row)).any() else np.zeros(1) for row in observed]
        worst, best = np.array(list(map(np.quantile, rows, quantiles))), np.array([row.max() for row in rows])
        spans = np.where(best > worst, best - worst, np.where(best == 0, 1, np.abs(best)))
        return cls(worst, spans, problem.weights)

    def criteria(self, utilities: Floats) -> Floats:
        """The scaled utilities, or with weights their one desirability. The last two axes stay."""
        scaled = (utilities - self.worst[:, None, None]) / self.spans[:, None, None] + _REFERENCE_OFFSET
        scaled = scaled.clip(-1e3, 1e3).astype(np.float32)
        return scaled if self.weights is None else improvement.desirability(scaled, self.weights)

    @cached_property
    def _directions(self) -> Floats:
        return improvement.directions(len(self.spans) if self.weights is None else 1)

    def __call__(self, utilities: Floats) -> Floats:
        """Reduce (objectives, draws or 1, experiments) to (draws, experiments)."""
        return improvement.scalarise(self.criteria(utilities), self._directions)


def _by_side(bound: LinearClause, values: Floats, terms: list[tuple[Floats, Posterior]]) -> Iterator[Floats]:
    """`values` are those of the clause's sum. `terms` hold each property's weights on its mean, low and high.

    One property has the distribution of its own scale. A sum of several is taken to be normal.
    """
    from scipy.special import log_ndtr

    weights, posterior = terms[0]
    for sign, limit in bound.sides():
        if len(terms) == 1 and (factor := weights.sum()):
            centre = posterior.printed() @ weights / factor
            yield posterior.log_chance(centre, centre + (limit - values) / factor, sign * np.sign(factor))
        else:
            std = np.sqrt(
                sum(np.abs(weights).sum() ** 2 * posterior.variance for weights, posterior in terms)
            )
            yield log_ndtr((sign * (values - limit) / (std + 1e-300) + 1e-3).clip(-1e3, 1e3))


def event_of(bound: LinearClause) -> str:
    """The words that follow `likely to` in a reason."""
    return f"meet {bound.text}"


def log_chances(
    problem: OptimisationProblem, experiments: Experiments, posteriors: Mapping[str, Posterior]
) -> dict[str, Floats]:
    """The log chances of each clause, by its `event_of`."""
    constraints, recipes = problem.space.constraints, experiments.recipes
    if not problem.outcome_constraints:
        return {}
    printed = {name: posterior.printed() for name, posterior in posteriors.items()}
    covariates = constraints.covariates(recipes, np.nan_to_num(experiments.codes), printed)
    chances: dict[str, Floats] = {}
    for bound in problem.outcome_constraints:
        values = recipes.sum_rows(bound.weights[recipes.indices] * recipes.amounts)
        values = values + bound.offsets(recipes, covariates)
        factors = zip(constraints.predictable, constraints.factors(bound))
        terms = [(weights, posteriors[name]) for name, weights in factors if weights.any()]
        for log_chance in _by_side(bound, values, terms):
            chances[event_of(bound)] = chances.get(event_of(bound), 0) + log_chance
    return chances


def _rank_correlation(surrogate: Surrogate) -> float:
    """Spearman's correlation of the results with their held-out predictions, or 0 if either is constant."""
    from scipy.stats import rankdata

    if surrogate.validation is None:
        return 0.0
    measurements, predicted = surrogate.validation
    a, b = (rankdata(values) - (len(values) + 1) / 2 for values in (measurements.values, predicted))
    return float(a @ b / (np.sqrt((a @ a) * (b @ b)) + 1e-300))


def _choose_surrogate(
    measurements: Measurements,
    sign: float,
    policy: Policy,
    cross_validated: Callable[[type[Surrogate]], Surrogate],
) -> type[Surrogate]:
    """The policy's surrogate, or the forest. `sign` is 1 if the result is to be high.

    Trees cannot follow a trend past the rows, so at an equal ranking they search worse, and need a clear
    lead. But where a Gaussian process ranks a sparse table poorly, it spends its batches on the rare
    ingredients, and there it needs the clear lead itself.
    """
    if measurements.baseline is not None or len(np.unique(measurements.groups)) < policy.recipes_for_forest:
        return policy.surrogate
    usual, forest = cross_validated(policy.surrogate), cross_validated(Forest)
    lead = _rank_correlation(forest) - _rank_correlation(usual)
    is_sparse = measurements.recipes.sizes.mean() < _SPARSE_SHARE * len(measurements.schema.ingredients)
    if is_sparse and sign > 0:
        # Ranks do not show that a logarithm has flattened the largest results, which are the ones sought.
        lead = max(lead, forest.accuracy.r2 - usual.accuracy.r2)
    lead_needed = -_CLEAR_LEAD if is_sparse and _rank_correlation(usual) < _GOOD_RANKING else _CLEAR_LEAD
    return Forest if lead > lead_needed else policy.surrogate


def fit_success(campaign: Campaign, policy: Policy, run: Map, rng: Generator) -> Surrogate | None:
    if not campaign.failures:
        return None
    seed = int(rng.integers(2**31))
    options = FitOptions(policy.ensemble_size, seed, run)
    return fit_surrogate(campaign.success.sample(_MAX_ROWS, seed), options, policy.surrogate)


@dataclass(frozen=True)
class Outcomes:
    """`means` and `stds` have the shape (objectives, experiments). A measured objective's are on its scale.

    `log_chances` are by what may happen, as in `meet haze<=3` or `succeed`.
    """

    means: Floats
    stds: Floats
    noises: Floats
    """The standard deviation of a reading about the true value."""
    log_chances: dict[str, Floats]

    @property
    def log_feasibility(self) -> Floats:
        return sum(self.log_chances.values(), np.zeros(self.means.shape[1]))


class Observations(NamedTuple):
    """What has been achieved. `utilities` has the shape (objectives, experiments)."""

    experiments: Experiments
    utilities: Floats
    is_feasible: Bools


@dataclass(frozen=True)
class OutcomeModel:
    """`surrogate` gives a result's calibrated model. Those of `for_search` have the same means."""

    problem: OptimisationProblem
    campaign: Campaign
    policy: Policy
    surrogate: Callable[[str], Surrogate]
    for_search: Mapping[str, Surrogate]
    success: Surrogate | None
    """The chance that an experiment does not fail, once any has."""

    @classmethod
    def fit(
        cls, problem: OptimisationProblem, campaign: Campaign, policy: Policy, run: Map, rng: Generator
    ) -> "OutcomeModel":
        seeds = {name: int(rng.integers(2**31)) for name in problem.modelled}
        signs = {each.measured: each.goal.sign for each in problem.objectives if each.measured}

        def is_objective(name: str) -> bool:
            is_bounded = name in problem.space.constraints.predicted
            return name in signs and not (is_bounded or campaign.results[name].is_pass_or_fail)

        @cache
        def fitted(name: str, method: type[Surrogate], validate: bool) -> Surrogate:
            sign = signs[name] if is_objective(name) else 0
            sample = campaign.results[name].pooled().sample(_MAX_ROWS, seeds[name], sign)
            prior = policy.search_prior if is_objective(name) else None
            options = FitOptions(policy.ensemble_size, seeds[name], run, prior=prior, validate=validate)
            return fit_surrogate(sample, options, method)

        methods = {
            name: _choose_surrogate(
                campaign.results[name], signs[name], policy, partial(fitted, name, validate=True)
            )
            for name in filter(is_objective, signs)
        }

        def surrogate(name: str) -> Surrogate:
            return fitted(name, methods.get(name, policy.surrogate), validate=True)

        for_search = {
            name: fitted(name, methods[name], validate=False) if name in methods else surrogate(name)
            for name in signs
        }
        success = fit_success(campaign, policy, run, rng)
        return cls(problem, campaign, policy, surrogate, for_search, success)

    @property
    def surrogates(self) -> list[Surrogate]:
        """Those whose predictions are printed."""
        return [*map(self.surrogate, self.problem.modelled), *filter(None, [self.success])]

    @property
    def is_uninformative(self) -> bool:
        """Whether some measured objective is predicted no better than by its mean."""
        return any(self.surrogate(name).is_uninformative for name in self.for_search)

    @property
    def forests(self) -> list[Surrogate]:
        """The calibrated models of the objectives that a forest has taken over."""
        return [self.surrogate(name) for name, each in self.for_search.items() if isinstance(each, Forest)]

    @cached_property
    def density_power(self) -> float:
        """The less a forest can predict, the more it pays to cover the known recipes. Without one it is 0."""
        r2 = min((forest.accuracy.r2 for forest in self.forests), default=1.0)
        return self.policy.density_power * (1 - max(0.0, r2))

    def _posteriors(self, experiments: Experiments) -> dict[str, Posterior]:
        bounded = {name: self.surrogate(name) for name in self.problem.space.constraints.predicted}
        return {name: model.posterior(experiments) for name, model in {**self.for_search, **bounded}.items()}

    def _outcomes(self, experiments: Experiments, posteriors: Mapping[str, Posterior]) -> Outcomes:
        means, stds, noises = np.zeros((3, len(self.problem.objectives), len(experiments)))
        for row, objective in enumerate(self.problem.objectives):
            if objective.measured:
                posterior = posteriors[objective.measured]
                means[row], stds[row] = posterior.scale.forward(posterior.mean), posterior.model_std
                noises[row] = np.sqrt((posterior.predictive_std**2 - posterior.model_std**2).clip(0))
            else:
                means[row] = objective.computed_values(experiments)
        return Outcomes(means, stds, noises, log_chances(self.problem, experiments, posteriors))

    def predict(self, experiments: Experiments) -> Outcomes:
        outcomes = self._outcomes(experiments, self._posteriors(experiments))
        if self.success is None:
            return outcomes
        log_success = np.log(self.success.posterior(experiments).mean.clip(1e-12))
        return replace(outcomes, log_chances={SUCCEED: log_success} | outcomes.log_chances)

    def log_weights(self, outcomes: Outcomes) -> Floats:
        """The log of the factor on a candidate's acquisition value, for the chance that it is feasible."""
        policy, weights = self.policy, np.zeros(outcomes.means.shape[1])
        for event, logs in outcomes.log_chances.items():
            weights += (policy.success_power if event in self._passes else policy.feasibility_power) * logs
        return weights

    @cached_property
    def _passes(self) -> set[str]:
        """Success, and meeting each bound on a pass or a fail."""
        constraints, results = self.problem.space.constraints, self.campaign.results
        is_binary = [name in results and results[name].is_pass_or_fail for name in constraints.predictable]
        bounds = (b for b in self.problem.outcome_constraints if constraints.factors(b)[is_binary].any())
        return {SUCCEED, *map(event_of, bounds)}

    def are_far(self, experiments: Experiments) -> Bools:
        """Whether each lies over a whole range outside what was measured. Its uncertainty alone would win."""
        schemas = (self.campaign.results[name].schema for name in self.for_search)
        distances = (Features(schema).extrapolation(experiments).distance for schema in schemas)
        return np.max([np.zeros(len(experiments)), *distances], 0) > 1

    def coordinates(self, experiments: Experiments) -> Floats:
        """Points that lie less than 1 apart for near-duplicates.

        The objectives' models say how far that is. A change of a third of an input's range always counts,
        and without such models a much smaller one.
        """
        points = self.problem.space.metric.points(experiments)
        learned = [
            each.coordinates(experiments) / self.policy.resolution for each in self.for_search.values()
        ]
        return np.column_stack([points * (3 if learned else 1 / PLAIN_RESOLUTION), *learned])

    def utility(self, row: int, values: Floats) -> Floats:
        """The utility of values of the objective with this number, which are on its scale."""
        objective = self.problem.objectives[row]
        scale = self.campaign.results[objective.measured].scale if objective.measured else LINEAR
        return objective.goal.utility(values, scale)

    def _as_estimated(self, name: str, posterior: Posterior, is_unchanged: Bools) -> Posterior:
        """The posterior with the finished experiments' estimates in place of its means, and no spread."""
        campaign, mean = self.campaign, posterior.mean.copy()
        if name in campaign.estimates:
            (rows,) = np.nonzero(is_unchanged[: len(campaign.finished)])
            estimated = campaign.estimates[name].posterior().mean[campaign.experiment_of_row[rows]]
            mean[rows] = estimated.round() if posterior.kind == "chance" else estimated
        return posterior._replace(
            mean=mean, low=mean, high=mean, predictive_std=1e-9 * posterior.predictive_std
        )

    @cached_property
    def observations(self) -> Observations:
        """Each made experiment at the brief's settings: as estimated if made at them, else as predicted.

        Where nothing is measured, the other known recipes give the objectives their scales.
        """
        space, campaign = self.problem.space, self.campaign
        experiments = made = campaign.made
        if len(campaign.finished) == campaign.failures:
            every = np.arange(0, len(space.known), 1 + len(space.known) // _SCALE_RECIPES)
            experiments = Experiments.join([made, space.known.take(every)])
        as_asked, is_unchanged = self.problem.as_asked(experiments)
        predicted = self._posteriors(as_asked)
        measured = {name: self._as_estimated(name, p, is_unchanged) for name, p in predicted.items()}
        outcomes = self._outcomes(as_asked, measured)
        utilities = np.array([self.utility(row, means) for row, means in enumerate(outcomes.means)])
        for row, objective in enumerate(self.problem.objectives):
            # No chance could improve on a pass, so the chances of what was made are the ones to beat.
            if objective.measured and predicted[objective.measured].kind == "chance":
                utilities[row] = self.utility(row, predicted[objective.measured].mean)
        utilities[:, np.flatnonzero(campaign.has_failed)] = np.nan
        conditions = [
            outcomes.log_feasibility > -1,
            ~np.isnan(utilities).any(0),
            np.arange(len(experiments)) < len(made),
            *space.satisfied_bounds(as_asked).values(),
        ]
        return Observations(experiments, utilities, np.all(conditions, 0))

    @cached_property
    def scalarise(self) -> Scalarisation:
        return Scalarisation.of(self.problem, self.observations.utilities)

    def _best(self, count: int) -> improvement.Incumbents:
        _, utilities, is_feasible = self.observations
        return improvement.Incumbents.of(
            self.scalarise(np.unique(utilities[:, is_feasible], axis=1)[:, None]), count
        )

    @cached_property
    def incumbents(self) -> improvement.Incumbents:
        return self._best(1)

    @cached_property
    def leaders(self) -> improvement.Incumbents:
        """The best few results, or the Pareto front. A candidate that could join them shows promise."""
        return self._best(_LEADERS if self.problem.criteria == 1 else 1)

    def draw_utilities(
        self, batch: Experiments, count: int, rng: Generator, optimism: float | None = None
    ) -> Floats:
        """Joint draws of the true utilities, of shape (objectives, draws, experiments).

        They come from the calibrated posteriors, whose numbers are printed. With `optimism`, they come from
        those of the search, whose standard deviations it multiplies.
        """
        utilities = np.zeros((len(self.problem.objectives), count, len(batch)))
        for row, objective in enumerate(self.problem.objectives):
            if (name := objective.measured) is None:
                utilities[row] = self.utility(row, objective.computed_values(batch))
                continue
            surrogate = self.surrogate(name) if optimism is None else self.for_search[name]
            posterior = surrogate.posterior(batch)
            normals = improvement.correlated_normals(surrogate.correlations(batch), rng, count)
            deviations = (optimism or 1) * posterior.model_std * normals
            utilities[row] = self.utility(row, posterior.scale.forward(posterior.mean) + deviations)
        return utilities

    def best_observed(self, count: int) -> Experiments:
        """The observed experiments that are nearest to the Pareto front, the nearest first."""
        experiments, utilities, is_feasible = self.observations
        scalarised = self.scalarise(np.nan_to_num(utilities, nan=-1e300)[:, None])
        nearness = (scalarised - scalarised.max(1, keepdims=True)).max(0)
        nearness = nearness - _INFEASIBILITY_PENALTY * ~is_feasible
        return experiments.without_records().take(np.argsort(-nearness, kind="stable")[:count])
