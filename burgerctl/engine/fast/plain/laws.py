"""`FastScore.finish` on a device. Each method follows the host's, which explains it, and tests compare them.

Nothing here asks for a value, so loops that the host leaves early are run to their end.
"""

import numpy as np
import torch
from torch import Tensor

from burgerctl.engine.devices import send
from burgerctl.engine.fast.budget import LARGEST_MOVE
from burgerctl.engine.fast.normal_scores import KNOTS, REACH, SPACING
from burgerctl.engine.fast.plain.padded import PaddedRecipes, summed
from burgerctl.engine.fast.plain.ranges import DeviceRatioLaws
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.fast.ties import SHARES_BELOW


def _between(table: Tensor, first: Tensor | int, position: Tensor) -> tuple[Tensor, Tensor]:
    """The table at a fractional position after its place `first`, and its rise there."""
    knot = position.long()
    low = table[first + knot]
    rise = table[first + knot + 1] - low
    return low + rise * (position - knot), rise


def _on_grid(scores: Tensor) -> Tensor:
    return (scores.clamp(-REACH, REACH - 1e-4) + REACH) / SPACING


class DeviceLaws:
    def __init__(self, stage: FastScore, device: torch.device) -> None:
        self.stage = stage
        arrays = stage.statistics() | {"shares": SHARES_BELOW[0], "freedom": stage.variance}
        self.tables = {name: send(array, device, torch.float64) for name, array in arrays.items()}
        self.ranges = DeviceRatioLaws(stage.ratios, device, keeps_sum=stage.total is not None)

    def amounts(self, slots: PaddedRecipes, white: Tensor, draw: Tensor) -> Tensor:
        """From whitened scores. `draw` is (rows, 1)."""
        scores = self._regrouped(slots, self._coloured(slots, white))
        logs, rise = _between(
            self.tables["scores.calibrated"].flatten(), slots.indices * KNOTS, _on_grid(scores)
        )
        amounts, tied = logs.exp() * slots.filled, rise == 0
        if self.stage.budget.exists:
            amounts = self._budgeted(slots, amounts, tied, draw)
        freedom = slots.each(self.tables["freedom"])
        return self.ranges.impose(slots, amounts, torch.where(tied, 0.1 * freedom, freedom))

    def _coloured(self, slots: PaddedRecipes, white: Tensor) -> Tensor:
        if self.stage.whitening["shared"][0]:
            factor = self.stage.whitening.shared_factor(white.shape[1])
            matrix = np.diag(factor[0]) + np.triu(factor[1][:, None].repeat(white.shape[1], 1), 1)
            return white @ send(matrix, white.device, white.dtype)
        if not (linked := int(self.stage.whitening["places"].max())):
            return white
        places = slots.each(self.tables["whitening.places"]).long()
        order = places.masked_fill(places == 0, linked + 1).argsort(dim=1, stable=True)[:, :linked]
        members = places.gather(1, order)
        blocks = self.tables["whitening.correlations"][members[:, :, None], members[:, None]]
        blocks.diagonal(0, 1, 2).fill_(1)
        factors = torch.linalg.cholesky_ex(blocks).L
        return white.scatter(1, order, (factors * white.gather(1, order)[:, None]).sum(2))

    def _regrouped(self, slots: PaddedRecipes, scores: Tensor) -> Tensor:
        if not self.stage.ties["places"].any():
            return scores
        below, stretches, pulls = (self.tables[name] for name in ("shares", "ties.stretches", "ties.pulls"))
        places = slots.each(self.tables["ties.places"]).long().clamp(0, len(stretches))
        sums, shares, moved = pulls[0].expand(len(scores), -1), _between(below, 0, _on_grid(scores))[0], []
        for place, share in zip(places.T, shares.T):
            k = (place - 1).clamp_min(0)
            low, width = stretches[k].unbind(1)
            factor = 1 - width + width * sums.gather(1, k[:, None])[:, 0].clamp_max(30).exp()
            under, over = share * factor, 1 - (1 - share) * factor
            tied = (under >= low) & (over <= low + width)
            moved.append(torch.where(tied, low + width / 2, torch.where(under < low, under, over)))
            sums = sums + pulls[place] * ((tied.double() - width) * (place > 0))[:, None]
        shares = torch.stack(moved, 1)
        knots = (torch.searchsorted(below, shares) - 1).clamp(0, KNOTS - 2)
        position = knots + (shares - below[knots]) / (below[knots + 1] - below[knots])
        return torch.where(places > 0, SPACING * position - REACH, scores)

    def _budgeted(self, slots: PaddedRecipes, amounts: Tensor, tied: Tensor, draw: Tensor) -> Tensor:
        spending, total = self.tables["budget.spending"], self.stage.total
        cost = self.tables["budget.weights"][tied.long(), slots.indices] * amounts
        movable = cost * ~tied
        wanted = _between(spending, 0, draw * (len(spending) - 1))[0]
        goal = (wanted - summed(cost - movable)).clamp_min(0.02)
        lean = movable.clamp_max(1) * slots.each(self.tables["budget.variance"])
        pull, move = torch.zeros_like(goal), torch.ones_like(cost)
        for _ in range(3):
            have = summed(now := movable * move) + 1e-30
            pull += (goal / have).log() * have / (summed(now * lean) + 1e-30)
            move = (pull * lean).clamp(-LARGEST_MOVE, LARGEST_MOVE).exp()
        amounts = amounts * move
        if total is None:
            return amounts
        short = total - summed(amounts)
        scaled = ~(tied & (short.abs() < summed(amounts * ~tied) / 2))
        factor = 1 + short / summed(amounts * scaled).clamp_min(1e-300)
        return torch.where(scaled & (factor > 0), amounts * factor, amounts)
