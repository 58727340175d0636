"""The chance that the forward process ends at a target, or meets it on the way (sections 2.3 and 3.3).

Both path probabilities solve a renewal equation. Whatever is at the target at step t either arrives for the
first time, or first arrived at some s < t and is there again:  g_t = f_t + Σ_s K_{s→t} f_s.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from burgerctl.engine.flips import Flips
from burgerctl.engine.ornstein_uhlenbeck import OrnsteinUhlenbeck

_MOST_OPERATIONS = 1.5e11
_MOST_CELLS = 2e7
EDGE = 1e-9
"""A recipe on the edge of the box is in it, whichever way its amounts were rounded."""


def mask_chances(process: Flips, data: Tensor, target: Tensor) -> tuple[float, float]:
    """p_end and p_path, for a constant β."""
    n, distance = len(target), (data != target).sum(1)
    shares = torch.bincount(distance, minlength=n + 1).double() / len(data)
    q = torch.tensor(process.cumulative, dtype=torch.float64, device=data.device)
    there, back = torch.zeros_like(q), (1 - q) ** n
    for d in shares.nonzero()[:, 0].tolist():
        there += shares[d] * q**d * (1 - q) ** (n - d)
    first, back = there.clone(), back.flip(0)
    for t in range(1, len(q)):
        first[t] -= first[:t] @ back[-t - 1 : -1]
    return float(there[-1]), min(1.0, float(first.sum()))


def box_end_chance(process: OrnsteinUhlenbeck, data: Tensor, target: Tensor, tolerance: float) -> float:
    """A product of normal probabilities, each taken in the tail where erfc keeps its digits."""
    mu, sigma = process.moments(process.duration)
    gap, width = (target - mu * data).abs(), math.sqrt(2 * sigma)
    inside = (((gap - tolerance) / width).erfc() - ((gap + tolerance) / width).erfc()) / 2
    return float(inside.prod(1).mean())


def _nodes(process: OrnsteinUhlenbeck, tolerance: float) -> int:
    """Enough Gauss-Legendre nodes along the box to resolve the smallest step's kernel."""
    sigma = min(process.moments(process.time(s + 1), process.time(s))[1] for s in (0, process.steps - 1))
    return math.ceil(min(1e6, 2.2 * tolerance / math.sqrt(max(sigma, 1e-300)))) + 6


def box_path_in_reach(process: OrnsteinUhlenbeck, data: Tensor, tolerance: float) -> bool:
    (m, n), nodes, steps = data.shape, _nodes(process, tolerance), process.steps
    if n > 8:
        return False
    operations = steps**2 * (n * nodes ** (n + 1) + 20 * n * nodes**2 + 2000) + 2 * m * steps * nodes**n
    return operations <= _MOST_OPERATIONS and max(steps * nodes**n, m * nodes ** (n - 1)) <= _MOST_CELLS


def box_path_chance(process: OrnsteinUhlenbeck, data: Tensor, target: Tensor, tolerance: float) -> float:
    """The renewal equation for densities on a grid over the box alone. Its kernel separates by axis."""
    outside = data[(data - target).abs().amax(1) > tolerance + EDGE]
    at_once = 1 - len(outside) / len(data)
    if not len(outside):
        return at_once
    rule = np.polynomial.legendre.leggauss(size := _nodes(process, tolerance))
    offsets, widths = (tolerance * torch.from_numpy(array).to(data.device) for array in rule)
    grid = target[:, None] + offsets

    def kernels(sources: Tensor, alpha: Tensor) -> Iterator[Tensor]:
        """For each axis, (times, sources, nodes) chances of landing on a node."""
        mu, sigma = (-alpha / 2).exp()[:, None, None], -(-alpha).expm1()[:, None, None]
        for points, nodes in zip(sources, grid):
            exponent = (nodes - mu * points[:, None]).square_().div_(-2 * sigma)
            # Subnormal numbers would slow the products a hundredfold.
            yield exponent.exp_().masked_fill_(exponent < 1e-70, 0) * (widths / (2 * math.pi * sigma).sqrt())

    alpha = process.alpha(
        torch.linspace(0, process.duration, process.steps + 1, dtype=data.dtype, device=data.device)
    )
    first = data.new_zeros(process.steps + 1, size ** len(target))
    for t in range(1, process.steps + 1):
        *factors, last = (kernel[0] for kernel in kernels(outside.T, alpha[t : t + 1]))
        joint = data.new_full((len(outside), 1), 1 / len(data))
        for factor in factors:
            joint = (joint[:, :, None] * factor[:, None]).flatten(1)
        first[t] = (joint.T @ last).flatten()
        if t > 1:
            again = first[1:t]
            for kernel in kernels(grid, alpha[t] - alpha[1:t]):
                again = again.view(t - 1, size, -1).mT @ kernel  # and that axis moves to the back
            first[t] -= again.flatten(1).sum(0)
    return min(1.0, at_once + max(0.0, float(first.sum())))


def count_hits(states: Iterator[Tensor], targets: Tensor, tolerance: float) -> Tensor:
    """(targets, 2) numbers of trajectories that are in each box at the end, and at any step.

    States are (ingredients, trajectories), so that every operation runs along the long axis.
    """
    nearest = None
    for state in states:
        now = state.new_empty(len(targets), state.shape[1])
        for target, gaps in zip(targets, now):
            torch.amax((state - target[:, None]).abs_(), 0, out=gaps)
        nearest = now if nearest is None else torch.minimum(nearest, now, out=nearest)
    assert nearest is not None
    return (torch.stack([now, nearest], 1) <= tolerance + 1e-6).sum(2)
