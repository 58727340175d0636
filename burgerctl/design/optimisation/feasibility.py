"""The chance that an experiment meets each constraint on its outcomes."""

from collections.abc import Iterator, Mapping

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Floats
from burgerctl.design.brief.bounds import LinearClause
from burgerctl.design.optimisation.problem import OptimisationProblem
from burgerctl.models.prediction.surrogate import Posterior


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
