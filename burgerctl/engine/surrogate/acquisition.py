"""What an experiment is expected to gain, for any number of goals, by Monte Carlo.

The volume that points dominate is the mean, over directions λ, of the largest min(y / λ)^k among them (Zhang
and Golovin 2020). So each draw takes one direction and one outcome of every candidate, and the gain is
how far a candidate passes the best so far. With one goal that is the expected improvement.
"""

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Floats

DRAWS = 256
_HOPELESS = -30.0
"""Below the log of any gain that a draw shows."""


def directions(goals: int, count: int = DRAWS) -> Floats:
    """(draws, goals), evenly over the positive part of the sphere."""
    from scipy.special import ndtri

    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(count), (goals, 1)), axis=1).T
    rays = ndtri(0.5 + (ranks + 0.5) / count / 2)
    if goals == 2:
        rays = np.sin((np.c_[ranks[:, 0], count - 1 - ranks[:, 0]] + 0.5) / count * np.pi / 2)
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def worth(values: Floats, rays: Floats) -> Floats:
    """(draws, candidates) from values (goals, draws or 1, candidates), in which 0 is poor and 1 good."""
    reach = (values / rays.T[:, :, None].astype(values.dtype)).min(0)
    return reach if len(values) == 1 else np.where(reach > 0, np.abs(reach) ** len(values), reach)


def normal_draws(rng: Generator) -> Floats:
    """(draws, 1), one from each stratum."""
    from scipy.special import ndtri

    return ndtri((rng.permutation(DRAWS)[:, None] + 0.5) / DRAWS).astype(np.float32)


def joint_draws(correlations: Floats, rng: Generator) -> Floats:
    """(draws, candidates), in opposite pairs. A tenth of the variance is each candidate's own."""
    root = np.linalg.cholesky(0.9 * correlations + 0.1 * np.eye(len(correlations)))
    half = rng.standard_normal((DRAWS // 2, len(root))) @ root.T
    return np.vstack([half, -half])


class Bars:
    """For each draw, the worth of the few best so far. A candidate gains by displacing the last of them."""

    def __init__(self, known: Floats, depth: int) -> None:
        """`known` is (draws, recipes)."""
        padded = np.c_[np.full((len(known), depth), min(0.0, known.min(initial=0))), known]
        self.best = np.sort(padded, axis=1)[:, -depth:]

    def margins(self, worths: Floats) -> Floats:
        return worths - self.best[:, :1].astype(worths.dtype)

    def log_gains(self, worths: Floats) -> Floats:
        """Candidates that gain in no draw are still ordered, by how near they come."""
        margins = self.margins(worths)
        gains = margins.clip(0).mean(0, dtype=float)
        return np.where(gains > 1e-12, np.log(gains + 1e-300), _HOPELESS + margins.max(0, initial=-1e6))

    def admit(self, worths: Floats) -> None:
        """One candidate's worth in each draw."""
        self.best = np.sort(np.c_[self.best, worths], axis=1)[:, 1:]
