"""Whether to take the best recipe or to repeat it, and whether the search is worth going on with."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.design.optimisation.outcome_model import OutcomeModel
from burgerctl.design.optimisation.standings import Standings
from burgerctl.engine.surrogate import improvement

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
    outcomes = model.predict(both)
    draws = np.zeros((len(outcomes.means), count, len(both)))
    for row, objective in enumerate(standings.problem.objectives):
        values = outcomes.means[row]
        if objective.measured:
            correlations = model.for_search[objective.measured].correlations(both)
            normals = improvement.correlated_normals(correlations, rng, count)
            values = values + _OPTIMISM * outcomes.stds[row] * normals
        draws[row] = model.utility(row, values)
    made_meets = (standings.meets & standings.obeys)[:, leaders]
    ahead_meets = rng.random((count, len(ahead))) < np.exp(outcomes.log_feasibility[len(leaders) :])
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
