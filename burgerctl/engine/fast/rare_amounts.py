"""The chance that the fast amount model lands in a box, however small: subset simulation (Au and Beck).

Samples are a function of standard normal noise. The box is approached through nested ones, each holding
about a fifth of the one before, and the noise is moved within each by a Markov chain that keeps it normal.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Floats

PARTICLES = 1024
_KEPT = 0.2
_MOVES = 6
_MOST_LEVELS = 60


def chance_within(gap: Callable[[Floats], Floats], dimensions: int, rng: Generator) -> tuple[float, float]:
    """An estimate of P(gap(noise) <= 1), and the chance of the smallest box that was reached."""
    noise = rng.standard_normal((PARTICLES, dimensions))
    gaps, chance, stride, level = gap(noise), 1.0, 0.6, np.inf
    for _ in range(_MOST_LEVELS):
        if (wanted := float(np.quantile(gaps, _KEPT, method="lower"))) <= 1:
            break
        if wanted >= level:  # many samples share one amount; go on with those that lie nearer
            if not (gaps < level).any():
                break
            wanted = max(1.0, float(gaps[gaps < level].max()))
        level = wanted
        (inside,) = np.nonzero(gaps <= level)
        chance *= len(inside) / PARTICLES
        chosen = np.resize(rng.permutation(inside), PARTICLES)
        noise, gaps = noise[chosen], gaps[chosen]
        for _ in range(_MOVES):
            # Only some coordinates move at once, so that one tight amount does not hold back the others.
            step = stride * (rng.random(noise.shape) < max(0.3, 1 / dimensions))
            moved = np.sqrt(1 - step**2) * noise + step * rng.standard_normal(noise.shape)
            found = gap(moved)
            taken = found <= level
            noise[taken], gaps[taken] = moved[taken], found[taken]
            stride = min(1.0, stride * np.exp(taken.mean() - 0.4))
    return chance * float(np.mean(gaps <= 1)), chance
