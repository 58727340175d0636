"""`RatioLaws.impose` and `projection.project` on a device."""

from typing import NamedTuple

import torch
from torch import Tensor

from burgerctl.engine.devices import send
from burgerctl.engine.fast.plain.padded import PaddedRecipes, row_sums
from burgerctl.engine.fast.ratios import MARGIN, RatioLaws
from burgerctl.engine.projection import MAX_LOG_STEP, MAX_ROUNDS, MAX_SHORTFALL


class _DeviceInequality(NamedTuple):
    """The constraint weights · amounts >= 0 on padded recipes, except on the `exempt` ones."""

    weights: Tensor
    exempt: Tensor

    def linearise(self, amounts: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The shortfall, the way in which log amounts reduce it, and whether it can and must be met."""
        terms = self.weights * amounts
        positive = row_sums(terms.clamp_min(0)) + 1e-300
        negative = row_sums((-terms).clamp_min(0)) + 1e-300
        shortfall = (negative.log() - positive.log()).clamp(-MAX_SHORTFALL, MAX_SHORTFALL)
        gradient = terms / torch.where(terms > 0, positive, negative)
        return shortfall, gradient, (shortfall < MAX_SHORTFALL) & ~self.exempt


class DeviceRatioLaws:
    """A model's `RatioLaws`, on a device."""

    def __init__(self, ratios: RatioLaws, device: torch.device, keeps_sum: bool) -> None:
        self.keeps_sum = keeps_sum
        self.laws = [
            (send(above, device, torch.float64), send(below, device, torch.float64), low, high)
            for above, below, (low, high) in zip(ratios["above"], ratios["below"], ratios["ranges"].tolist())
            if high
        ]

    def impose(self, lists: PaddedRecipes, amounts: Tensor, variance: Tensor) -> Tensor:
        """Return amounts (rows, slots) that are projected into every range."""
        inequalities = []
        for numerator, denominator, low, high in self.laws:
            above, below = lists.gather(numerator), lists.gather(denominator)
            exempt = (row_sums(above) == 0) | (row_sums(below) == 0)
            inequalities += [
                _DeviceInequality(above - low * below, exempt),
                _DeviceInequality(high * below - above, exempt),
            ]
        for round_ in range(MAX_ROUNDS if inequalities else 0):
            threshold = -MARGIN / 2 if round_ else 0.0
            violated = []
            for inequality in inequalities:
                shortfall, _, applies = inequality.linearise(amounts)
                violated.append((shortfall > threshold) & (shortfall != 0) & applies)
            moved = amounts
            for inequality in inequalities:
                moved = moved * self._growth(moved, inequality, variance, mirrored=round_ == 0)
            # A recipe that obeyed at first is left alone, however near the edge.
            variance = variance * torch.stack(violated).any(0)
            amounts = torch.where(variance > 0, moved, amounts)
        return amounts

    def _growth(
        self, amounts: Tensor, inequality: _DeviceInequality, variance: Tensor, mirrored: bool
    ) -> Tensor:
        """The factor on each amount from one Newton step, as in `projection._newton_step`."""
        shortfall, gradient, applies = inequality.linearise(amounts)
        contributions = amounts * (variance > 0)
        if self.keeps_sum:
            shares = contributions / (row_sums(contributions) + 1e-300)
            overlap = row_sums(variance * gradient * shares)
            squared_norm = row_sums(variance * shares**2) + 1e-300
            gradient = gradient - shares * overlap / squared_norm
        active = (shortfall > -MARGIN / 2) & applies
        distance = (shortfall + MARGIN + mirrored * shortfall.clamp(0, 0.1)) * active
        multiplier = distance / (row_sums(variance * gradient**2) + 1e-9)
        growth = (multiplier * variance * gradient).clamp(-MAX_LOG_STEP, MAX_LOG_STEP).exp()
        if not self.keeps_sum:
            return growth
        return torch.where(
            variance > 0, growth * row_sums(contributions) / row_sums(contributions * growth), growth
        )
