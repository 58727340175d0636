"""The chance that the fast amount model lands in a box, however small: subset simulation (Au and Beck).

Samples are a function of standard normal noise. The box is approached through nested ones, each holding
about a fifth of the one before, and the noise is moved within each by a Markov chain that keeps it normal.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Floats

PARTICLES = 1024
_LEVEL_QUANTILE = 0.2
_CHAIN_STEPS = 6
_MAX_LEVELS = 60


def chance_within(
    distance: Callable[[Floats], Floats], dimensions: int, rng: Generator
) -> tuple[float, float]:
    """Estimate P(distance(noise) <= 1) for standard normal noise.

    It also returns the chance of the smallest box that was reached, which is of use if the estimate is zero.
    """
    noise = rng.standard_normal((PARTICLES, dimensions))
    distances = distance(noise)
    chance = 1.0
    step_size = 0.6
    level = np.inf
    for _ in range(_MAX_LEVELS):
        next_level = float(np.quantile(distances, _LEVEL_QUANTILE, method="lower"))
        if next_level <= 1:
            break
        if next_level >= level:  # many samples share one amount; go on with those that lie nearer
            if not (distances < level).any():
                break
            next_level = max(1.0, float(distances[distances < level].max()))
        level = next_level
        (inside,) = np.nonzero(distances <= level)
        chance *= len(inside) / PARTICLES
        ancestors = np.resize(rng.permutation(inside), PARTICLES)
        noise, distances = noise[ancestors], distances[ancestors]
        for _ in range(_CHAIN_STEPS):
            # Only some coordinates move at once, so that one tight amount does not hold back the others.
            step = step_size * (rng.random(noise.shape) < max(0.3, 1 / dimensions))
            proposal = np.sqrt(1 - step**2) * noise + step * rng.standard_normal(noise.shape)
            proposal_distances = distance(proposal)
            accepted = proposal_distances <= level
            noise[accepted], distances[accepted] = proposal[accepted], proposal_distances[accepted]
            # The step adapts towards an acceptance rate of 0.4.
            step_size = min(1.0, step_size * np.exp(accepted.mean() - 0.4))
    return chance * float(np.mean(distances <= 1)), chance
