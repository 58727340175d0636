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
    """The empirical distribution of the masks, as a table over all 2^n states.

    The first ingredient is the highest bit of a state's index.
    """
    n = masks.shape[1]
    states = (masks.long() << torch.arange(n - 1, -1, -1, device=masks.device)).sum(1)
    return torch.bincount(states, minlength=2**n).double() / len(masks)


def diffused(table: Tensor, chance: float) -> Tensor:
    """The table after each ingredient has flipped with this chance, which is the product Q table.

    Q is a Kronecker power, so it is applied one ingredient at a time.
    """
    for bit in range(len(table).bit_length() - 1):
        pairs = table.view(-1, 2, 2**bit)
        table = pairs.flip(1).mul_(chance).add_(pairs, alpha=1 - chance).view(-1)
    return table


def forward_tables(process: BitFlipProcess, table: Tensor, stop: int) -> Iterator[Tensor]:
    """Yield the distributions p_0, p_1, ..., p_stop of the forward process."""
    yield table
    for beta in process.beta[:stop]:
        yield (table := diffused(table, beta))


def reverse_tables(
    process: BitFlipProcess, data: Tensor, table: Tensor | None, start: int
) -> Iterator[Tensor]:
    """Yield the distributions r_start, ..., r_0 of the reversal, from `table` or else from p_start.

    By Bayes' theorem r_{t-1} = p_{t-1} Q (r_t / p_t), where p_t is `data` diffused to step t.
    """
    marginal = diffused(data, process.cumulative[start])
    yield (table := marginal if table is None else table)
    for step in range(start, 0, -1):
        earlier_marginal = diffused(data, process.cumulative[step - 1])
        table = earlier_marginal * diffused(
            torch.where(marginal > 0, table / marginal, 0), process.beta[step - 1]
        )
        marginal = earlier_marginal
        yield table


def entropy(table: Tensor) -> float:
    """The Shannon entropy of a table, in nats."""
    return float(torch.special.entr(table).sum())


def prevalence(table: Tensor) -> Tensor:
    """The probability that each ingredient is present."""
    return torch.stack([table.view(2**i, 2, -1)[:, 1].sum() for i in range(len(table).bit_length() - 1)])


@dataclass(frozen=True)
class GaussianMixture:
    """The marginal p_t(w) of the continuous process: the mean of N(μ w_i, σ I) over the data w_i."""

    centres: Tensor
    variance: float

    @classmethod
    def at(cls, process: OrnsteinUhlenbeck, data: Tensor, step: int) -> "GaussianMixture":
        """The marginal at this step of the process that starts from `data`."""
        mu, sigma = process.moments(process.time(step))
        return cls(mu * data, sigma)

    def moments(self) -> tuple[Tensor, Tensor]:
        """The mean and the covariance matrix."""
        mean = self.centres.mean(0)
        offsets = self.centres - mean
        noise = self.variance * torch.eye(len(mean), dtype=mean.dtype, device=mean.device)
        return mean, offsets.T @ offsets / len(offsets) + noise

    def entropy(self) -> float | None:
        """The differential entropy: one component's, plus the information that w gives about its component.

        The second term is averaged over fixed Sobol points. It is exact for components that lie far apart and
        for ones that coincide. Points without noise have no density, and so give None.
        """
        if not self.variance:
            return None
        m, n = self.centres.shape
        sobol = torch.quasirandom.SobolEngine(n, scramble=True, seed=0)
        uniform = sobol.draw(_SOBOL_POINTS, dtype=torch.float64)
        noise = torch.special.ndtri(uniform.clamp(1e-12, 1 - 1e-12)).to(self.centres.device)
        # The component that each point is drawn from.
        components = torch.linspace(0, m - 1, min(m, _SOBOL_POINTS), device=noise.device).round().long()
        components = components.repeat_interleave(max(1, _SOBOL_POINTS // m))
        centres = (self.centres - self.centres.mean(0)) / math.sqrt(self.variance)
        information = []
        for rows in torch.arange(len(components), device=noise.device).split(max(1, 4_000_000 // m)):
            points = centres[components[rows]] + noise[rows]
            logits = points @ centres.T - centres.square().sum(1) / 2
            log_posterior = logits.log_softmax(1).gather(1, components[rows, None])
            information.append(math.log(m) + log_posterior)
        component_entropy = n / 2 * math.log(2 * math.pi * math.e * self.variance)
        return component_entropy + float(torch.cat(information).mean())
