"""`RatioLaws.impose` and `projection.project` on a device."""

from typing import NamedTuple

import torch
from torch import Tensor

from burgerctl.engine.devices import send
from burgerctl.engine.fast.plain.padded import PaddedRecipes, summed
from burgerctl.engine.fast.ratios import MARGIN, RatioLaws
from burgerctl.engine.projection import HOPELESS, LONGEST_MOVE, ROUNDS


class _Rule(NamedTuple):
    weights: Tensor
    excused: Tensor

    def sides(self, amounts: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The shortfall, its slope in each log amount, and whether the rule can and must be met."""
        terms = self.weights * amounts
        plus, minus = summed(terms.clamp_min(0)) + 1e-300, summed((-terms).clamp_min(0)) + 1e-300
        gap = (minus.log() - plus.log()).clamp(-HOPELESS, HOPELESS)
        return gap, terms / torch.where(terms > 0, plus, minus), (gap < HOPELESS) & ~self.excused


class DeviceRatioLaws:
    def __init__(self, ratios: RatioLaws, device: torch.device, keeps_sum: bool) -> None:
        self.keeps_sum = keeps_sum
        self.laws = [
            (send(above, device, torch.float64), send(below, device, torch.float64), low, high)
            for above, below, (low, high) in zip(ratios["above"], ratios["below"], ratios["ranges"].tolist())
            if high
        ]

    def impose(self, slots: PaddedRecipes, amounts: Tensor, freedom: Tensor) -> Tensor:
        rules = []
        for top, bottom, low, high in self.laws:
            above, below = slots.each(top), slots.each(bottom)
            excused = (summed(above) == 0) | (summed(below) == 0)
            rules += [_Rule(above - low * below, excused), _Rule(high * below - above, excused)]
        for round_ in range(ROUNDS if rules else 0):
            sides = (rule.sides(amounts) for rule in rules)
            broken = [(gap > -MARGIN * (round_ > 0) / 2) & (gap != 0) & counts for gap, _, counts in sides]
            moved = amounts
            for rule in rules:
                moved = moved * self._growth(moved, rule, freedom, mirrored=round_ == 0)
            # A recipe that obeyed at first is left alone, however near the edge.
            freedom = freedom * torch.stack(broken).any(0)
            amounts = torch.where(freedom > 0, moved, amounts)
        return amounts

    def _growth(self, amounts: Tensor, rule: _Rule, freedom: Tensor, mirrored: bool) -> Tensor:
        gap, slope, counts = rule.sides(amounts)
        parts = amounts * (freedom > 0)
        if self.keeps_sum:
            shares = parts / (summed(parts) + 1e-300)
            slope = slope - shares * summed(freedom * slope * shares) / (summed(freedom * shares**2) + 1e-300)
        way = (gap + MARGIN + mirrored * gap.clamp(0, 0.1)) * ((gap > -MARGIN / 2) & counts)
        pull = way / (summed(freedom * slope**2) + 1e-9)
        growth = (pull * freedom * slope).clamp(-LONGEST_MOVE, LONGEST_MOVE).exp()
        if not self.keeps_sum:
            return growth
        return torch.where(freedom > 0, growth * summed(parts) / summed(parts * growth), growth)
