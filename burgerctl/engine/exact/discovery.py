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

_MAX_OPERATIONS = 1.5e11
_MAX_CELLS = 2e7
_CHUNK_CELLS = 200_000
_LAG_BANDS = 4, 16, 256
"""The lags, in steps, at which `box_path_chance` changes to a coarser grid."""
_EDGE_TOLERANCE = 1e-9
"""A recipe on the edge of the box is in it, whichever way its amounts were rounded."""


def mask_chances(process: BitFlipProcess, data: Tensor, target: Tensor) -> tuple[float, float]:
    """(p_end, p_path) of a target mask, starting from the masks in `data`. β must be constant."""
    n = len(target)
    distance = (data != target).sum(1)
    distance_shares = torch.bincount(distance, minlength=n + 1).double() / len(data)
    q = send(np.asarray(process.cumulative), data.device, torch.float64)
    at_target = torch.zeros_like(q)  # g_t
    for d in distance_shares.nonzero()[:, 0].tolist():
        at_target += distance_shares[d] * q**d * (1 - q) ** (n - d)
    return_chance = ((1 - q) ** n).flip(0)  # K, from the longest lag to the shortest
    first_arrival = at_target.clone()  # f_t
    for t in range(1, len(q)):
        first_arrival[t] -= first_arrival[:t] @ return_chance[-t - 1 : -1]
    return float(at_target[-1]), min(1.0, float(first_arrival.sum()))


def box_end_chance(process: OrnsteinUhlenbeck, data: Tensor, target: Tensor, tolerance: float) -> float:
    """p_end of the box within `tolerance` of the target, starting from the points in `data`.

    It is a product of normal probabilities, each taken in the tail, where erfc keeps its digits.
    """
    mu, sigma = process.moments(process.duration)
    distance = (target - mu * data).abs()
    scale = math.sqrt(2 * sigma)
    inside = (((distance - tolerance) / scale).erfc() - ((distance + tolerance) / scale).erfc()) / 2
    return float(inside.prod(1).mean())


def _node_count(process: OrnsteinUhlenbeck, tolerance: float, lag: int = 1) -> int:
    """The Gauss-Legendre nodes along each axis that resolve the narrowest transition over `lag` steps."""
    starts = 0, process.steps - lag
    sigma = min(process.moments(process.time(s + lag), process.time(s))[1] for s in starts)
    std = math.sqrt(max(sigma, 1e-300))
    return max(7, math.ceil(min(1e6, 2.2 * tolerance / std)) + 3)


def box_path_in_reach(process: OrnsteinUhlenbeck, data: Tensor, tolerance: float) -> bool:
    """Whether `box_path_chance` fits within the limits on time and memory."""
    m, n = data.shape
    nodes = _node_count(process, tolerance)
    steps = process.steps
    if n > 8:
        return False
    operations = steps**2 * (n * nodes ** (n + 1) + 20 * n * nodes**2 + 2000) + 2 * m * steps * nodes**n
    cells = max(steps * nodes**n, m * nodes ** (n - 1))
    return operations <= _MAX_OPERATIONS and cells <= _MAX_CELLS


class _QuadratureGrid:
    """A Gauss-Legendre grid over the box, with `size` nodes along each axis, that carries probability mass.

    The matrices `from_finest` and `to_finest` move masses along one axis between this grid and the one with
    `finest` nodes, by Lagrange interpolation.
    """

    def __init__(self, target: Tensor, tolerance: float, size: int, finest: int) -> None:
        nodes, weights = legendre.leggauss(size)
        fine_nodes, fine_weights = legendre.leggauss(finest)
        to_coefficients = np.linalg.inv(legendre.legvander(nodes, size - 1))
        lagrange = legendre.legvander(fine_nodes, size - 1) @ to_coefficients
        placement = target.device, target.dtype
        self.size = size
        self.axes = len(target)
        self.nodes = target[:, None] + send(tolerance * nodes, *placement)
        self.weights = send(tolerance * weights, *placement)
        self.from_finest = send(lagrange, *placement)
        self.to_finest = send(lagrange.T * fine_weights / weights[:, None], *placement)

    def kernels(self, sources: Tensor, alpha: Tensor) -> Tensor:
        """The chances (axes, times, sources, nodes) of moving from each source to each node.

        `sources` is (axes, sources), and `alpha` is the integrated noise rate up to each time.
        """
        mu = (-alpha / 2).exp()[:, None, None]
        sigma = -(-alpha).expm1()[:, None, None]
        offsets = self.nodes[:, None, None] - mu * sources[:, None, :, None]
        density = offsets.square_().div_(-2 * sigma).exp_()
        density.masked_fill_(density < 1e-70, 0)  # subnormal numbers would slow the products a hundredfold
        return density.mul_(self.weights / (2 * math.pi * sigma).sqrt())

    def regrid(self, masses: Tensor, matrix: Tensor) -> Tensor:
        """Move flattened masses to another grid, by applying `matrix` along every axis."""
        sources, targets = matrix.shape
        if sources == targets:
            return masses.view(-1)
        for _ in range(self.axes):
            masses = masses.view(sources, -1).T @ matrix  # and that axis moves to the back
        return masses.view(-1)

    def arriving_masses(self, sources: Tensor, alpha: Tensor) -> Iterator[Tensor]:
        """Yield for each time the mass on every node, summed over the `sources` (sources, axes)."""
        cells = (len(sources) + self.size) * self.size ** max(1, self.axes - 1)
        for times in alpha.split(max(1, _CHUNK_CELLS // cells)):
            *factors, last = self.kernels(sources.T, times)
            joint = last.new_ones(*last.shape[:2], 1)
            for factor in factors:
                joint = (joint[..., None] * factor[:, :, None]).flatten(2)
            yield from (joint.mT @ last).flatten(1)


def box_path_chance(process: OrnsteinUhlenbeck, data: Tensor, target: Tensor, tolerance: float) -> float:
    """p_path of the box within `tolerance` of the target, starting from the points in `data`.

    It solves the renewal equation for densities, on a grid over the box alone. The transition kernel
    separates by axis. An arrival long ago has a wide kernel, so each band of lags has its own, coarser grid.
    """
    outside = data[(data - target).abs().amax(1) > tolerance + _EDGE_TOLERANCE]
    starts_inside = 1 - len(outside) / len(data)
    if not len(outside):
        return starts_inside
    steps = process.steps
    bands = list(pairwise([1, *(lag for lag in _LAG_BANDS if lag < steps), steps]))
    finest = _node_count(process, tolerance)
    sizes = [min(finest, _node_count(process, tolerance, min_lag)) for min_lag, _ in bands]
    grids = [_QuadratureGrid(target, tolerance, size, finest) for size in sizes]
    arrivals = [data.new_zeros(steps + 1, grid.size ** len(target)) for grid in grids]  # f_t on each grid
    times = torch.linspace(0, process.duration, steps + 1, dtype=data.dtype, device=data.device)
    alpha = process.alpha(times)
    # At a constant rate a kernel depends on the lag alone.
    constant_rate = process.beta_start == process.beta_end
    kernels_by_lag = [
        grid.kernels(grid.nodes, alpha[min_lag:end_lag].flip(0))
        for grid, (min_lag, end_lag) in zip(grids, bands)
        if constant_rate
    ]
    for t, in_box in enumerate(grids[0].arriving_masses(outside, alpha[1:]), 1):
        first_arrival = in_box / data.shape[0]  # g_t, from which each band's returns are subtracted
        for band, (grid, (min_lag, end_lag)) in enumerate(zip(grids, bands)):
            if t <= min_lag:
                continue
            earlier = slice(max(1, t - end_lag + 1), t - min_lag + 1)
            count = earlier.stop - earlier.start
            if constant_rate:
                kernels = kernels_by_lag[band][:, -count:]
            else:
                kernels = grid.kernels(grid.nodes, alpha[t] - alpha[earlier])
            *leading_kernels, last_kernel = kernels.unbind()
            returning = arrivals[band][earlier]
            for kernel in leading_kernels:
                returning = torch.bmm(returning.view(count, grid.size, -1).mT, kernel)
            # The last axis's product also sums over the times.
            returning = returning.view(count * grid.size, -1).T @ last_kernel.flatten(0, 1)
            first_arrival -= grid.regrid(returning, grid.to_finest)
        for grid, masses in zip(grids, arrivals):
            masses[t] = grid.regrid(first_arrival, grid.from_finest)
    return min(1.0, starts_inside + float(arrivals[0].sum().clamp_min(0)))


def count_hits(states: Iterator[Tensor], targets: Tensor, tolerance: float) -> Tensor:
    """Count the trajectories that are in each box at the end, and at any step. The shape is (targets, 2).

    States are (ingredients, trajectories), so that every operation runs along the long axis.
    """
    nearest = None
    for state in states:
        distances = state.new_empty(len(targets), state.shape[1])
        for target, row in zip(targets, distances):
            torch.amax((state - target[:, None]).abs_(), 0, out=row)
        nearest = distances if nearest is None else torch.minimum(nearest, distances, out=nearest)
    assert nearest is not None
    return (torch.stack([distances, nearest], 1) <= tolerance + 1e-6).sum(2)
