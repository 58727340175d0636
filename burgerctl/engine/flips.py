"""Discrete diffusion: ingredients flip at random (sections 2 and 4.1).

Masks are float tensors (recipes, ingredients) of zeros and ones. β is the chance of a flip, as in
section 2; section 4 resamples with chance β, which flips with β/2.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from burgerctl.data.arrays import draw_categorical
from burgerctl.data.recipes import Floats
from burgerctl.engine.devices import Noise

Chance = TypeVar("Chance", float, Tensor)
Denoiser = Callable[[Tensor, int], Tensor]
"""Maps (x_t, t) to the clean mask x_0, either drawn or estimated."""
_CORNERS = torch.tensor([[0, 1, 0, 1], [0, 0, 1, 1]], dtype=torch.float64)
"""The four pairs of a bit of x_t, in the first row, and a bit of x_0."""


def presence_after_flip(x: Tensor, chance: Chance) -> Tensor:
    """The probability of being present after flipping with this chance: one row of the matrix Q_1."""
    return ((1 - 2 * chance) * x).add_(chance)


class BitFlipProcess:
    """The forward process, in which each ingredient flips independently at each step.

    `beta[t - 1]` is the chance of a flip between steps t - 1 and t. `cumulative[t]` is q_t, the chance that
    an ingredient differs between steps 0 and t.
    """

    def __init__(self, beta: Floats) -> None:
        self.beta: list[float] = beta.tolist()
        self.steps = len(beta)
        # q_t = (1 - Π(1 - 2β)) / 2, by a recursion that stays exact for tiny β.
        self.cumulative = [0.0]
        for chance in self.beta:
            self.cumulative.append(chance + (1 - 2 * chance) * self.cumulative[-1])

    @classmethod
    def resampling(cls, first: float, last: float, steps: int) -> "BitFlipProcess":
        """Section 4's process, whose chance of resampling runs linearly from `first` to `last`."""
        return cls(np.linspace(first, last, steps) / 2)

    def noised(self, clean: Tensor, step: int, noise: Noise) -> Tensor:
        """A draw from p(x_t | x_0)."""
        return bernoulli(presence_after_flip(clean, self.cumulative[step]), noise)

    def forward(self, x: Tensor, stop: int, noise: Noise) -> Iterator[Tensor]:
        """Run the Markov chain, and yield x_0, x_1, ..., x_stop."""
        yield x
        for beta in self.beta[:stop]:
            x = bernoulli(presence_after_flip(x, beta), noise)
            yield x

    def posterior(self, noisy: Tensor, clean: Tensor, step: int) -> Tensor:
        """P(x_{t-1} = 1 | x_t, x_0) ∝ p(x_t | x_{t-1}) p(x_{t-1} | x_0), for each ingredient.

        In log-odds, the first factor adds ±log((1 - β) / β) to the second.
        """
        beta = self.beta[step - 1]
        evidence = math.log((1 - beta) / beta)
        prior = presence_after_flip(clean, self.cumulative[step - 1]).logit_()
        return prior.add_(noisy, alpha=2 * evidence).sub_(evidence).sigmoid_()

    def mean_posterior(self, noisy: Tensor, presence: Tensor, step: int) -> Tensor:
        """P(x_{t-1} = 1 | x_t) for each ingredient, from its chance `presence` = P(x_0 = 1 | x_t).

        The posterior is not linear in x_0, so this average over both values is not its value at their mean.
        """
        corners = self.posterior(_CORNERS[0], _CORNERS[1], step).view(2, 2).tolist()
        if_absent, if_present = (((one - zero) * noisy).add_(zero) for zero, one in corners)
        return if_absent.lerp_(if_present, presence)


def bernoulli(probability: Tensor, noise: Noise) -> Tensor:
    """Draw each element as one with its probability, and otherwise as zero."""
    return noise.uniform(probability.shape[1]).to(probability.dtype).lt_(probability)


def reverse(
    process: BitFlipProcess, denoiser: Denoiser, x: Tensor, start: int, noise: Noise, exact_step: bool = False
) -> Iterator[Tensor]:
    """Reverse the chain by ancestral sampling, and yield x_start, ..., x_1, x_0.

    The denoiser's output takes the place of x_0, or with `exact_step` gives the chances of its two values.
    """
    posterior = process.mean_posterior if exact_step else process.posterior
    yield x
    for step in range(start, 0, -1):
        x = bernoulli(posterior(x, denoiser(x, step), step), noise)
        yield x


def hamming(masks: Tensor, others: Tensor) -> Tensor:
    """The Hamming distance between every pair, of shape (len(masks), len(others))."""
    return masks @ (1 - others).T + (1 - masks) @ others.T


def bayes_denoiser(process: BitFlipProcess, data: Tensor, noise: Noise) -> Denoiser:
    """The exact denoiser, which draws x_0 from p(x_0 | x_t) ∝ q^d (1 - q)^(n - d) over the training masks.

    Here d is the Hamming distance to x_t, among n ingredients. With that draw a step of `reverse` follows the
    exact reverse kernel of Bayes' theorem, and needs no sum over the 2^n states.
    """

    def denoise(x: Tensor, step: int) -> Tensor:
        q = process.cumulative[step]
        weights = torch.softmax(hamming(x, data) * float(np.log(q / (1 - q))), 1)
        return data[draw_categorical(cast(Any, weights), cast(Any, noise.uniform()))]

    return denoise
