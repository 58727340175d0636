"""The surrogate models of a problem, and what they expect of its objectives and outcome constraints."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.design.optimisation.campaign import Campaign
from burgerctl.design.optimisation.policy import Policy
from burgerctl.design.optimisation.problem import OptimisationProblem
from burgerctl.engine.surrogate import improvement
from burgerctl.models.prediction.surrogate import Posterior, Surrogate

FitSurrogate = Callable[[Recipes, str, int], Surrogate]
"""Fits a surrogate to recipes, given the name of a property and a seed."""
_SCALE_RECIPES = 2000


def _compressed(recipes: Recipes, name: str, sign: int, compression: float) -> Recipes:
    """The recipes with those results log-compressed that are worse than the median."""
    utilities = sign * recipes.property_values(name)
    median = np.nanmedian(utilities)
    if scale := compression * (np.nanmax(utilities) - median):
        compressed = median - scale * np.log1p(np.abs(utilities - median) / scale)
        utilities = np.where(utilities > median, utilities, compressed)
    return recipes.with_keys(
        {"settings": record.get("settings"), "properties": {name: value} if value == value else {}}
        for record, value in zip(recipes, (sign * utilities).tolist())
    )


@dataclass(frozen=True)
class Outcomes:
    """`means` and `stds` have the shape (objectives, experiments). `log_chances` are by clause."""

    means: Floats
    stds: Floats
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
    """`surrogate` gives a model of the results as measured. Those of `for_search` may be compressed."""

    problem: OptimisationProblem
    campaign: Campaign
    policy: Policy
    surrogate: Callable[[str], Surrogate]
    for_search: Mapping[str, Surrogate]

    @classmethod
    def fit(
        cls,
        problem: OptimisationProblem,
        campaign: Campaign,
        policy: Policy,
        fit: FitSurrogate,
        rng: Generator,
    ) -> "OutcomeModel":
        recipes = campaign.measured.recipes
        seeds = {name: int(rng.integers(2**31)) for name in problem.modelled}

        @cache
        def surrogate(name: str) -> Surrogate:
            return fit(recipes, name, seeds[name])

        for_search = {}
        for objective in problem.objectives:
            name, sign = objective.measured, objective.goal.sign
            if name and sign and len(problem.objectives) == 1:
                for_search[name] = fit(
                    _compressed(recipes, name, sign, policy.compression), name, seeds[name]
                )
            elif name:
                for_search[name] = surrogate(name)
        return cls(problem, campaign, policy, surrogate, for_search)

    @property
    def is_uninformative(self) -> bool:
        """Whether there are measured objectives, and none of them is predicted better than by its mean."""
        return {surrogate.is_uninformative for surrogate in self.for_search.values()} == {True}

    def _posteriors(self, experiments: Experiments) -> dict[str, Posterior]:
        """A bound may lie among the poor results, so its property is never compressed."""
        bounded = {name: self.surrogate(name) for name in self.problem.space.constraints.predicted}
        return {name: model.posterior(experiments) for name, model in {**self.for_search, **bounded}.items()}

    def _log_chances(
        self, experiments: Experiments, posteriors: Mapping[str, Posterior]
    ) -> Iterator[tuple[str, Floats]]:
        """The log chance of each side of each outcome constraint, with the clause's text."""
        from scipy.special import log_ndtr

        constraints, recipes = self.problem.space.constraints, experiments.recipes
        printed = {name: posterior.printed() for name, posterior in posteriors.items()}
        covariates = constraints.covariates(recipes, np.nan_to_num(experiments.codes), printed)
        for bound in self.problem.outcome_constraints:
            mean = recipes.sum_rows(bound.weights[recipes.indices] * recipes.amounts)
            mean = mean + bound.offsets(recipes, covariates)
            factors = zip(constraints.predictable, np.abs(constraints.factors(bound)).sum(1))
            variance = sum(
                (factor * posteriors[name].predictive_std) ** 2 for name, factor in factors if factor
            )
            for sign, limit in bound.sides():
                z = sign * (mean - limit) / (np.sqrt(variance) + 1e-300) + 1e-3
                yield bound.text, log_ndtr(z.clip(-1e3, 1e3))

    def _outcomes(self, experiments: Experiments, posteriors: Mapping[str, Posterior]) -> Outcomes:
        means, stds = np.zeros((2, len(self.problem.objectives), len(experiments)))
        for row, objective in enumerate(self.problem.objectives):
            if objective.measured:
                means[row] = posteriors[objective.measured].mean
                stds[row] = posteriors[objective.measured].model_std
            else:
                means[row] = objective.computed_values(experiments)
        log_chances: dict[str, Floats] = {}
        for text, log_chance in self._log_chances(experiments, posteriors):
            log_chances[text] = log_chances.get(text, 0) + log_chance
        return Outcomes(means, stds, log_chances)

    def predict(self, experiments: Experiments) -> Outcomes:
        return self._outcomes(experiments, self._posteriors(experiments))

    @cached_property
    def observations(self) -> Observations:
        """Each made experiment at the brief's settings: as measured if made at them, else as predicted.

        Where nothing is measured, the other known recipes give the objectives their scales.
        """
        space, made = self.problem.space, self.campaign.made
        experiments = made
        if not len(self.campaign.measured):
            every = np.arange(0, len(space.known), 1 + len(space.known) // _SCALE_RECIPES)
            experiments = Experiments.join([made, space.known.take(every)])
        as_asked = space.with_fixed_settings(experiments, override=True)
        is_unchanged = ~(np.abs(as_asked.codes - experiments.codes) > 0).any(1)
        posteriors = self._posteriors(as_asked)
        for name, posterior in posteriors.items():
            values = experiments.recipes.property_values(name)
            mean = np.where(is_unchanged & ~np.isnan(values), values, posterior.mean)
            no_spread = 1e-9 * posterior.predictive_std
            posteriors[name] = posterior._replace(mean=mean, low=mean, high=mean, predictive_std=no_spread)
        outcomes = self._outcomes(as_asked, posteriors)
        utilities = np.array(
            [o.goal.utility(means) for o, means in zip(self.problem.objectives, outcomes.means)]
        )
        conditions = [
            outcomes.log_feasibility > -1,
            ~np.isnan(utilities).any(0),
            np.arange(len(experiments)) < len(made),
            *space.satisfied_bounds(as_asked).values(),
        ]
        return Observations(experiments, utilities, np.all(conditions, 0))

    @cached_property
    def _directions(self) -> Floats:
        return improvement.directions(len(self.problem.objectives))

    def scalarise(self, utilities: Floats) -> Floats:
        """Reduce (objectives, draws or 1, experiments) to (draws, experiments), on the observed scale."""
        observed = self.observations.utilities
        quantiles = [0 if o.goal.sign else self.policy.target_quantile for o in self.problem.objectives]
        worst = np.array([np.nanquantile(row, quantile) for row, quantile in zip(observed, quantiles)])
        best = np.nanmax(observed, 1)
        spans = np.where(best > worst, best - worst, np.abs(best) + (best == 0))
        scaled = (utilities - worst[:, None, None]) / spans[:, None, None] + self.policy.reference_offset
        return improvement.scalarise(scaled.clip(-1e3, 1e3).astype(np.float32), self._directions)

    @cached_property
    def incumbents(self) -> improvement.Incumbents:
        _, utilities, is_feasible = self.observations
        feasible = np.unique(utilities[:, is_feasible], axis=1)
        count = self.policy.incumbents if len(feasible) == 1 else 1
        return improvement.Incumbents.of(self.scalarise(feasible[:, None]), count)

    def mean_improves(self, outcomes: Outcomes) -> Bools:
        """Whether the posterior mean of each experiment passes the incumbents in some direction."""
        utilities = np.array(
            [o.goal.utility(means) for o, means in zip(self.problem.objectives, outcomes.means)]
        )
        return self.incumbents.are_passed(self.scalarise(utilities[:, None]))

    def best_observed(self, count: int) -> Experiments:
        """The observed experiments that are nearest to the Pareto front, the nearest first."""
        experiments, utilities, is_feasible = self.observations
        scalarised = self.scalarise(np.nan_to_num(utilities, nan=-1e300)[:, None])
        nearness = (scalarised - scalarised.max(1, keepdims=True)).max(0)
        nearness = nearness - self.policy.infeasibility_penalty * ~is_feasible
        return experiments.without_records().take(np.argsort(-nearness, kind="stable")[:count])
