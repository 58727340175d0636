"""The chance that the forward process ends at a target, or meets it on the way (sections 2.3 and 3.3).

Both path probabilities solve a renewal equation. Whatever is at the target at step t either arrives for the
first time, or first arrived at some s < t and is there again:  g_t = f_t + Σ_s K_{s→t} f_s.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import torch
from numpy.polynomial import legendre
from torch import Tensor

from burgerctl.engine.devices import send
from burgerctl.engine.flips import BitFlipProcess
from burgerctl.engine.ornstein_uhlenbeck import OrnsteinUhlenbeck

_MOST_OPERATIONS = 1.5e11
_MOST_CELLS = 2e7
_CHUNK_CELLS = 200_000
_BANDS = 4, 16, 256
EDGE = 1e-9
"""A recipe on the edge of the box is in it, whichever way its amounts were rounded."""


def mask_chances(process: BitFlipProcess, data: Tensor, target: Tensor) -> tuple[float, float]:
    """p_end and p_path, for a constant β."""
    n, distance = len(target), (data != target).sum(1)
    shares = torch.bincount(distance, minlength=n + 1).double() / len(data)
    q = send(np.asarray(process.cumulative), data.device, torch.float64)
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


def _nodes(process: OrnsteinUhlenbeck, tolerance: float, lag: int = 1) -> int:
    """Enough Gauss-Legendre nodes along the box to resolve the narrowest kernel over so many steps."""
    starts = 0, process.steps - lag
    sigma = min(process.moments(process.time(s + lag), process.time(s))[1] for s in starts)
    return max(7, math.ceil(min(1e6, 2.2 * tolerance / math.sqrt(max(sigma, 1e-300)))) + 3)


def box_path_in_reach(process: OrnsteinUhlenbeck, data: Tensor, tolerance: float) -> bool:
    (m, n), nodes, steps = data.shape, _nodes(process, tolerance), process.steps
    if n > 8:
        return False
    operations = steps**2 * (n * nodes ** (n + 1) + 20 * n * nodes**2 + 2000) + 2 * m * steps * nodes**n
    return operations <= _MOST_OPERATIONS and max(steps * nodes**n, m * nodes ** (n - 1)) <= _MOST_CELLS


class _Grid:
    """Masses on Gauss-Legendre nodes over the box, and their passage to and from the `finest` such grid."""

    def __init__(self, target: Tensor, tolerance: float, size: int, finest: int) -> None:
        (nodes, widths), (fine_nodes, fine_widths) = legendre.leggauss(size), legendre.leggauss(finest)
        lagrange = legendre.legvander(fine_nodes, size - 1) @ np.linalg.inv(
            legendre.legvander(nodes, size - 1)
        )
        self.size, self.axes = size, len(target)
        tables = tolerance * nodes, tolerance * widths, lagrange, lagrange.T * fine_widths / widths[:, None]
        offsets, self.widths, self.down, self.up = (send(x, target.device, target.dtype) for x in tables)
        self.nodes = target[:, None] + offsets

    def kernels(self, sources: Tensor, alpha: Tensor) -> Tensor:
        """(axes, times, sources, nodes) chances of landing on a node."""
        mu, sigma = (-alpha / 2).exp()[:, None, None], -(-alpha).expm1()[:, None, None]
        exponent = (self.nodes[:, None, None] - mu * sources[:, None, :, None]).square_().div_(-2 * sigma)
        # Subnormal numbers would slow the products a hundredfold.
        return (
            exponent.exp_().masked_fill_(exponent < 1e-70, 0).mul_(self.widths / (2 * math.pi * sigma).sqrt())
        )

    def passed(self, masses: Tensor, matrix: Tensor) -> Tensor:
        sources, targets = matrix.shape
        for _ in range(self.axes * (sources != targets)):
            masses = masses.view(sources, -1).T @ matrix  # and that axis moves to the back
        return masses.view(-1)

    def landings(self, sources: Tensor, alpha: Tensor) -> Iterator[Tensor]:
        """At each time, the masses that all these (sources, axes) points put on the nodes."""
        cells = (len(sources) + self.size) * self.size ** max(1, self.axes - 1)
        for times in alpha.split(max(1, _CHUNK_CELLS // cells)):
            *factors, last = self.kernels(sources.T, times)
            joint = last.new_ones(*last.shape[:2], 1)
            for factor in factors:
                joint = (joint[..., None] * factor[:, :, None]).flatten(2)
            yield from (joint.mT @ last).flatten(1)


def box_path_chance(process: OrnsteinUhlenbeck, data: Tensor, target: Tensor, tolerance: float) -> float:
    """The renewal equation for densities on a grid over the box alone. Its kernel separates by axis.

    An arrival long ago has a wide kernel, so each band of lags has its own, coarser grid.
    """
    outside = data[(data - target).abs().amax(1) > tolerance + EDGE]
    chance, steps = 1 - len(outside) / len(data), process.steps
    if not len(outside):
        return chance
    lags, finest = [1, *(lag for lag in _BANDS if lag < steps), steps], _nodes(process, tolerance)
    grids = [
        _Grid(target, tolerance, min(finest, _nodes(process, tolerance, lag)), finest) for lag in lags[:-1]
    ]
    arrivals = [data.new_zeros(steps + 1, grid.size ** len(target)) for grid in grids]
    alpha = process.alpha(
        torch.linspace(0, process.duration, steps + 1, dtype=data.dtype, device=data.device)
    )
    # At a constant rate a kernel depends on the lag alone.
    steady = process.beta_start == process.beta_end
    by_lag = [
        g.kernels(g.nodes, alpha[least:most].flip(0))
        for g, (least, most) in zip(grids, pairwise(lags))
        if steady
    ]
    for t, landed in enumerate(grids[0].landings(outside, alpha[1:]), 1):
        first = landed / data.shape[0]
        for band, (grid, (least, most)) in enumerate(zip(grids, pairwise(lags))):
            if t > least:
                earlier = slice(max(1, t - most + 1), t - least + 1)
                again, count = arrivals[band][earlier], earlier.stop - earlier.start
                *kernels, last = (
                    by_lag[band][:, -count:]
                    if steady
                    else grid.kernels(grid.nodes, alpha[t] - alpha[earlier])
                ).unbind()
                for kernel in kernels:
                    again = torch.bmm(again.view(count, grid.size, -1).mT, kernel)
                # The last axis's product also sums over the times.
                first -= grid.passed(again.view(count * grid.size, -1).T @ last.flatten(0, 1), grid.up)
        for grid, masses in zip(grids, arrivals):
            masses[t] = grid.passed(first, grid.down)
    return min(1.0, chance + float(arrivals[0].sum().clamp_min(0)))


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
