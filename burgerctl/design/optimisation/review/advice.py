"""Whether to take the best recipe or to repeat it, and whether another batch is worth making."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Floats, Ints
from burgerctl.design.optimisation.outcome_model import OutcomeModel
from burgerctl.design.optimisation.standings import Standings
from burgerctl.engine.surrogate import improvement

SURE = 0.8
"""A recipe is taken if it has this chance to be the best, or to fall short by less than matters."""
_NEGLIGIBLE = 0.25
"""A difference that is smaller than this share of the noise does not matter."""
_REPEATS = 1, 2, 3, 4, 6, 8, 12, 16, 24
_MAX_CONTENDERS = 4
_WORTHWHILE = 1 / 3
"""Another batch is worth making if it is expected to gain this share of the noise."""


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
    """What another batch is expected to add to the best true value, and the noise of a result.

    With one goal they are in its unit. With several they are shares of the hypervolume or the desirability.
    With bounds alone, the gain is in the chance that any recipe meets them.
    """

    expected_gain: float
    noise: float
    converged: bool


def prospect(standings: Standings, model: OutcomeModel, batch: Experiments, rng: Generator) -> Prospect:
    """A model that predicts no better than the mean cannot tell that nothing is left to gain."""
    made, problem = len(standings.experiments), standings.problem
    draws, meets = standings.with_batch(model, batch, rng)
    if problem.is_specification:
        chance = float(standings.chance_feasible[standings.best].max())
        return Prospect(float(meets.any(1).mean() - meets[:, :made].any(1).mean()), 0.0, chance >= SURE)
    usable = draws.shape[1] // improvement.DRAWS * improvement.DRAWS
    rows = np.resize(np.arange(draws.shape[1]), max(usable, improvement.DRAWS)).reshape(-1, improvement.DRAWS)
    scalarise = standings.scalarise

    def reached(utilities: Floats, count: int) -> float:
        """The mean over the draws of the best among the first `count` experiments."""
        parts = (np.where(meets[each, :count], scalarise(utilities[:, each, :count]), 0) for each in rows)
        return float(np.mean([part.max(1).clip(0) for part in parts]))

    now = reached(draws, made)
    gain = reached(draws, draws.shape[2]) - now
    noise = reached(draws + noises(standings)[:, None, None], made) - now
    converged = (
        gain <= _WORTHWHILE * noise + 1e-9
        and not model.is_uninformative
        and bool(standings.meets_brief.any())
    )
    if len(problem.objectives) > 1:
        return Prospect(gain / max(now, 1e-9), noise / max(now, 1e-9), converged)
    to_unit = 1.0
    if (name := problem.objectives[0].measured) is not None:
        posterior = standings.posteriors[name]
        to_unit = 1 / float(posterior.scale.slope(posterior.mean[standings.best])[0])
    return Prospect(
        gain * float(scalarise.spans[0]) * to_unit, float(noises(standings)[0]) * to_unit, converged
    )
