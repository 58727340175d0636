"""`FastScore.finish` on a device. Each method mirrors the host's, which explains it, and tests compare them.

Nothing here reads a value back from the device, so loops that the host leaves early are run to their end.
"""

import numpy as np
import torch
from torch import Tensor

from burgerctl.engine.devices import send
from burgerctl.engine.fast.budget import MAX_LOG_CHANGE
from burgerctl.engine.fast.plain.padded import PaddedRecipes, row_sums
from burgerctl.engine.fast.plain.ranges import DeviceRatioLaws
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.fast.ties import GRID_CDF
from burgerctl.engine.normal_scores import KNOTS, MAX_SCORE, SPACING


def _interpolate(table: Tensor, first: Tensor | int, position: Tensor) -> tuple[Tensor, Tensor]:
    """The table's value at the fractional index `first` + `position`, and its rise to the next knot."""
    knot = position.long()
    low = table[first + knot]
    rise = table[first + knot + 1] - low
    return low + rise * (position - knot), rise


def _grid_position(scores: Tensor) -> Tensor:
    return (scores.nan_to_num(-MAX_SCORE).clamp(-MAX_SCORE, MAX_SCORE - 1e-4) + MAX_SCORE) / SPACING


class DeviceLaws:
    """A fast amount model's fitted statistics on a device, where they turn whitened scores into amounts."""

    def __init__(self, stage: FastScore, device: torch.device) -> None:
        self.stage = stage
        arrays = stage.statistics() | {"cdf": GRID_CDF[0], "variance": stage.variance}
        self.tables = {name: send(array, device, torch.float64) for name, array in arrays.items()}
        self.ratios = DeviceRatioLaws(stage.ratios, device, keeps_sum=stage.total is not None)

    def amounts(self, lists: PaddedRecipes, whitened: Tensor, budget_quantile: Tensor) -> Tensor:
        """Amounts (rows, slots) that obey the laws, from whitened scores. `budget_quantile` is (rows, 1)."""
        scores = self._regroup_ties(lists, self._colour(lists, whitened))
        table = self.tables["scores.calibrated"].flatten()
        log_amounts, rise = _interpolate(table, lists.indices * KNOTS, _grid_position(scores))
        amounts = log_amounts.exp() * lists.filled
        tied = rise == 0
        if self.stage.budget.exists:
            amounts = self._impose_budget(lists, amounts, tied, budget_quantile)
        variance = lists.gather(self.tables["variance"])
        return self.ratios.impose(lists, amounts, torch.where(tied, 0.1 * variance, variance))

    def _colour(self, lists: PaddedRecipes, whitened: Tensor) -> Tensor:
        """Mirrors `Whitening.colour`."""
        if self.stage.whitening["shared"][0]:
            diagonal, below = self.stage.whitening.shared_factor(whitened.shape[1])
            matrix = np.diag(diagonal) + np.triu(below[:, None].repeat(whitened.shape[1], 1), 1)
            return whitened @ send(matrix, whitened.device, whitened.dtype)
        if not (linked := int(self.stage.whitening["places"].max())):
            return whitened
        places = lists.gather(self.tables["whitening.places"]).long()
        order = places.masked_fill(places == 0, linked + 1).argsort(dim=1, stable=True)[:, :linked]
        members = places.gather(1, order)
        blocks = self.tables["whitening.correlations"][members[:, :, None], members[:, None]]
        blocks.diagonal(0, 1, 2).fill_(1)
        factors = torch.linalg.cholesky_ex(blocks).L
        return whitened.scatter(1, order, (factors * whitened.gather(1, order)[:, None]).sum(2))

    def _regroup_ties(self, lists: PaddedRecipes, scores: Tensor) -> Tensor:
        """Mirrors `TiedAmounts.regroup`."""
        if not self.stage.ties["places"].any():
            return scores
        cdf = self.tables["cdf"]
        intervals = self.tables["ties.stretches"]
        coefficients = self.tables["ties.pulls"]
        places = lists.gather(self.tables["ties.places"]).long().clamp(0, len(intervals))
        log_odds = coefficients[0].expand(len(scores), -1)
        quantiles, _ = _interpolate(cdf, 0, _grid_position(scores))
        moved = []
        for place, quantile in zip(places.T, quantiles.T):
            k = (place - 1).clamp_min(0)
            low, width = intervals[k].unbind(1)
            factor = 1 - width + width * log_odds.gather(1, k[:, None])[:, 0].clamp_max(30).exp()
            from_below = quantile * factor
            from_above = 1 - (1 - quantile) * factor
            tied = (from_below >= low) & (from_above <= low + width)
            untied_quantile = torch.where(from_below < low, from_below, from_above)
            moved.append(torch.where(tied, low + width / 2, untied_quantile))
            log_odds = log_odds + coefficients[place] * ((tied.double() - width) * (place > 0))[:, None]
        quantiles = torch.stack(moved, 1)
        knots = (torch.searchsorted(cdf, quantiles) - 1).clamp(0, KNOTS - 2)
        position = knots + (quantiles - cdf[knots]) / (cdf[knots + 1] - cdf[knots])
        return torch.where(places > 0, SPACING * position - MAX_SCORE, scores)

    def _impose_budget(
        self, lists: PaddedRecipes, amounts: Tensor, tied: Tensor, budget_quantile: Tensor
    ) -> Tensor:
        """Mirrors `Budget.impose`."""
        spending = self.tables["budget.spending"]
        cost = self.tables["budget.weights"][tied.long(), lists.indices] * amounts
        movable_cost = cost * ~tied
        budget = _interpolate(spending, 0, budget_quantile * (len(spending) - 1))[0]
        remaining = (budget - row_sums(cost - movable_cost)).clamp_min(0.02)
        direction = movable_cost.clamp_max(1) * lists.gather(self.tables["budget.variance"])
        multiplier = torch.zeros_like(remaining)
        growth = torch.ones_like(cost)
        for _ in range(3):
            current_cost = movable_cost * growth
            spent = row_sums(current_cost) + 1e-30
            slope = row_sums(current_cost * direction) + 1e-30
            multiplier += (remaining / spent).log() * spent / slope
            growth = (multiplier * direction).clamp(-MAX_LOG_CHANGE, MAX_LOG_CHANGE).exp()
        amounts = amounts * growth
        if self.stage.total is None:
            return amounts
        deficit = self.stage.total - row_sums(amounts)
        scaled = ~(tied & (deficit.abs() < row_sums(amounts * ~tied) / 2))
        factor = 1 + deficit / row_sums(amounts * scaled).clamp_min(1e-300)
        return torch.where(scaled & (factor > 0), amounts * factor, amounts)
