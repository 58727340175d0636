"""Continuous diffusion: dw = -β w dt / 2 + √β dB, and its reversal (sections 3 and 4.2).

As in the paper, μ is the attenuation of the signal and σ = 1 - μ² is the *variance* of the noise.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import torch
from torch import Tensor

from burgerctl.engine.devices import Noise

Time = TypeVar("Time", float, Tensor)
Score = Callable[[Tensor, float], Tensor]
"""Maps (w, t) to the score ∇ log p_t(w)."""
Flow = Callable[[Tensor, float], Tensor]
"""Maps (w, μ) to dw/dμ = (score + w) / μ, the right side of the probability-flow equation."""


@dataclass(frozen=True)
class OrnsteinUhlenbeck:
    """The forward process, with a rate that runs linearly from `beta_start` to `beta_end`."""

    beta_start: float
    beta_end: float
    steps: int
    duration: float = 1.0

    def time(self, step: int) -> float:
        return self.duration * step / self.steps

    def beta(self, t: float) -> float:
        return self.beta_start + (self.beta_end - self.beta_start) * t / self.duration

    def alpha(self, t: Time) -> Time:
        """The integrated noise rate α(t) = ∫ β, from 0 to t."""
        return t * (self.beta_start + (self.beta_end - self.beta_start) * t / (2 * self.duration))

    def moments(self, t: float, since: float = 0.0) -> tuple[float, float]:
        """The attenuation μ and the variance σ of the transition p(w_t | w_since) = N(μ w_since, σ I)."""
        alpha = self.alpha(t) - self.alpha(since)
        return math.exp(-alpha / 2), -math.expm1(-alpha)

    def noised(self, w: Tensor, step: int, noise: Noise, since: int = 0) -> Tensor:
        """Draw the state at `step` from the closed-form transition, given w at the step `since`."""
        return _transition(w, *self.moments(self.time(step), self.time(since)), noise)

    def forward(self, w: Tensor, stop: int, noise: Noise) -> Iterator[Tensor]:
        """Run the process by exact transitions, and yield w_0, w_1, ..., w_stop."""
        yield w
        for step in range(stop):
            w = self.noised(w, step + 1, noise, since=step)
            yield w


def _transition(w: Tensor, mu: float, sigma: float, noise: Noise) -> Tensor:
    return noise.normal(w.shape[1]).to(w.dtype).mul_(math.sqrt(sigma)).add_(w, alpha=mu)


def attenuated(w: Tensor, signal: Sequence[float], noise: Noise) -> Iterator[Tensor]:
    """Run the forward process along falling values of μ rather than of time, and yield w at each."""
    yield w
    for previous_mu, mu in pairwise(signal):
        yield (w := _transition(w, mu / previous_mu, 1 - (mu / previous_mu) ** 2, noise))


def reverse(
    process: OrnsteinUhlenbeck, score: Score, w: Tensor, start: int, noise: Noise
) -> Iterator[Tensor]:
    """Euler-Maruyama on dw = (β w / 2 + β score) dt + √β dB: w_start, ..., w_0.

    The last step is the posterior mean (Tweedie's formula), since noise added there is never removed.
    """
    yield w
    dt = process.time(1)
    for step in range(start, 0, -1):
        t = process.time(step)
        if step > 1:
            rate = process.beta(t) * dt
            drift = torch.add(score(w, t), w, alpha=0.5)
            w = w.add(drift, alpha=rate).add_(noise.normal(w.shape[1]), alpha=math.sqrt(rate))
        else:
            mu, sigma = process.moments(t)
            w = (w + sigma * score(w, t)) / mu
        yield w


def probability_flow(flow: Flow, w: Tensor, signal: Sequence[float]) -> Iterator[Tensor]:
    """Integrate the probability-flow equation along rising values of μ, and yield w at each.

    The method is two-step Adams-Bashforth, which is of second order at one call of `flow` a step.
    """
    yield w
    previous: tuple[Tensor, float] | None = None
    for mu, next_mu in pairwise(signal):
        slope = flow(w, mu)
        step_size = next_mu - mu
        w = w.add(slope, alpha=step_size)
        if previous is not None:
            previous_slope, previous_step_size = previous
            w = w.add_(slope - previous_slope, alpha=step_size**2 / (2 * previous_step_size))
        previous = slope, step_size
        yield w


def mixture_score(process: OrnsteinUhlenbeck, data: Tensor) -> Score:
    """The exact score Σ γ_i (μ w_i - w) / σ of the diffused training recipes.

    γ_i is the posterior probability that w came from the recipe w_i, a row of `data`. The states are
    (ingredients, trajectories), so that every operation runs along the long axis.
    """
    squared_norms = data.square().sum(1, keepdim=True)

    def score(w: Tensor, t: float) -> Tensor:
        mu, sigma = process.moments(t)
        sigma = max(sigma, 1e-30)
        # -|w - μ w_i|² / 2 without its |w|² term, which cancels in γ and would swamp it far from the data.
        logits = torch.addmm(squared_norms, data, w, beta=-(mu**2) / (2 * sigma), alpha=mu / sigma)
        return torch.addmm(w, data.T, logits.softmax(0), beta=-1 / sigma, alpha=mu / sigma)

    return score
