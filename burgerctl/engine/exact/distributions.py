"""The distributions of the two analytic processes, step by step, without sampling."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from burgerctl.engine.flips import BitFlipProcess
from burgerctl.engine.ornstein_uhlenbeck import OrnsteinUhlenbeck

_SOBOL_POINTS = 4096


def tabulated(masks: Tensor) -> Tensor:
    """The share of each of the 2^n masks. The first ingredient is the highest bit."""
    n = masks.shape[1]
    states = (masks.long() << torch.arange(n - 1, -1, -1, device=masks.device)).sum(1)
    return torch.bincount(states, minlength=2**n).double() / len(masks)


def diffused(table: Tensor, chance: float) -> Tensor:
    """Q table. Q is a Kronecker power, so it is applied one ingredient at a time."""
    for bit in range(len(table).bit_length() - 1):
        pairs = table.view(-1, 2, 2**bit)
        table = pairs.flip(1).mul_(chance).add_(pairs, alpha=1 - chance).view(-1)
    return table


def forward_tables(process: BitFlipProcess, table: Tensor, stop: int) -> Iterator[Tensor]:
    yield table
    for beta in process.beta[:stop]:
        yield (table := diffused(table, beta))


def reverse_tables(
    process: BitFlipProcess, data: Tensor, table: Tensor | None, start: int
) -> Iterator[Tensor]:
    """Bayes' theorem: r_{t-1} = p_{t-1} Q (r_t / p_t), from `table` or else from p_start."""
    later = diffused(data, process.cumulative[start])
    yield (table := later if table is None else table)
    for step in range(start, 0, -1):
        earlier = diffused(data, process.cumulative[step - 1])
        table = earlier * diffused(torch.where(later > 0, table / later, 0), process.beta[step - 1])
        later = earlier
        yield table


def entropy(table: Tensor) -> float:
    """Shannon's, in nats."""
    return float(torch.special.entr(table).sum())


def prevalence(table: Tensor) -> Tensor:
    return torch.stack([table.view(2**i, 2, -1)[:, 1].sum() for i in range(len(table).bit_length() - 1)])


@dataclass(frozen=True)
class GaussianMixture:
    """p_t(w): the mean of N(μ w_i, σ I) over the data."""

    centres: Tensor
    variance: float

    @classmethod
    def at(cls, process: OrnsteinUhlenbeck, data: Tensor, step: int) -> "GaussianMixture":
        mu, sigma = process.moments(process.time(step))
        return cls(mu * data, sigma)

    def moments(self) -> tuple[Tensor, Tensor]:
        mean = self.centres.mean(0)
        offsets = self.centres - mean
        noise = self.variance * torch.eye(len(mean), dtype=mean.dtype, device=mean.device)
        return mean, offsets.T @ offsets / len(offsets) + noise

    def entropy(self) -> float | None:
        """One component's entropy plus the information that w gives about its component.

        The second is averaged over fixed Sobol points. It is exact for components that lie far apart and for
        ones that coincide. Points without noise have no density, and so no entropy.
        """
        if not self.variance:
            return None
        m, n = self.centres.shape
        each = max(1, _SOBOL_POINTS // m)
        uniform = torch.quasirandom.SobolEngine(n, scramble=True, seed=0).draw(
            _SOBOL_POINTS, dtype=torch.float64
        )
        noise = torch.special.ndtri(uniform.clamp(1e-12, 1 - 1e-12)).to(self.centres.device)
        own = torch.linspace(0, m - 1, min(m, _SOBOL_POINTS), device=noise.device).round().long()
        own = own.repeat_interleave(each)
        centres = (self.centres - self.centres.mean(0)) / math.sqrt(self.variance)
        information = []
        for rows in torch.arange(len(own), device=noise.device).split(max(1, 4_000_000 // m)):
            closeness = (centres[own[rows]] + noise[rows]) @ centres.T - centres.square().sum(1) / 2
            information.append(math.log(m) + closeness.log_softmax(1).gather(1, own[rows, None]))
        return n / 2 * math.log(2 * math.pi * math.e * self.variance) + float(torch.cat(information).mean())
