"""`Postprocessor.finish` on a device, for amounts that are all free. Tests compare their digits."""

import numpy as np
import torch
from torch import Tensor

from burgerctl.data import digits, limits
from burgerctl.data.steps import MOVES
from burgerctl.design.brief.contradiction import TOTAL_TOLERANCE
from burgerctl.design.sampling.postprocessing import Postprocessor, is_decimal
from burgerctl.engine.devices import send
from burgerctl.engine.fast.plain.padded import PaddedRecipes, summed


def _least(values: Tensor) -> Tensor:
    """Marks each row's least, and the first of equal ones."""
    return torch.arange(values.shape[1], device=values.device) == values.argmin(1, keepdim=True)


class DeviceRounding:
    def __init__(self, postprocessor: Postprocessor, device: torch.device) -> None:
        self.postprocessor, total = postprocessor, postprocessor.total
        self.total = 0.0 if total is None else total.low
        own, asked = postprocessor.own_steps, postprocessor.asked_steps
        tables = own, asked, is_decimal(own), np.ones(len(own)) if total is None else total.weights, digits.UP
        self.own, self.asked, self.decimal, self.weights, self.powers = (
            send(table, device, torch.float64) for table in tables
        )

    def _significant(self, values: Tensor, places: int = 4) -> Tensor:
        shift = (
            places - 1 - values.abs().clamp_min(10.0 ** (places - 1 - digits.REACH)).log10().floor().long()
        )
        shift = shift.clamp(-digits.REACH, digits.REACH)
        up, down = self.powers[digits.REACH + shift], self.powers[digits.REACH - shift]
        return (values * up / down).round() * down / up

    def _scaled(self, amounts: Tensor, weights: Tensor, movable: Tensor) -> Tensor:
        some, rest = summed(weights * amounts * movable), summed(weights * amounts * ~movable)
        factor = (self.total - rest) / some
        return torch.where(movable & (some != 0) & (factor > 0), amounts * factor, amounts)

    def _off(self, amounts: Tensor, weights: Tensor) -> Tensor:
        return (summed(weights * amounts) / self.total - 1).abs()

    def finish(self, slots: PaddedRecipes, amounts: Tensor) -> tuple[Tensor, Tensor | None]:
        """The printed amounts, and which recipes reach the total, if there is one."""
        postprocessor, weights = self.postprocessor, slots.each(self.weights)
        if postprocessor.constraints.total is not None:
            amounts = self._scaled(amounts, weights, slots.filled)
        amounts = amounts.clamp(limits.SMALLEST_AMOUNT, limits.LARGEST_AMOUNT)
        own, last_digit = slots.each(self.own), 10.0 ** (amounts.log10().floor() - 3)
        steps = slots.each(self.asked) + own * ~(slots.each(self.decimal) & (own < last_digit / 2))
        amounts, loose = amounts * slots.filled, slots.filled & (steps == 0)
        if postprocessor.own_steps.any() or postprocessor.asked_steps.any():
            amounts = self._stepped(slots, amounts, weights, steps, loose)
        rounded = torch.where(loose, self._significant(amounts), amounts)
        if postprocessor.total is None:
            return rounded, None
        off, stepped = self._off(amounts, weights), (summed(steps) > 0) & (summed(loose) == 0)
        exactly = off <= (1e-9 if postprocessor.is_sum else TOTAL_TOLERANCE / 2)
        if postprocessor.is_sum:
            # It often lies on a half, which the order of the sum, and thus the batch, must not decide.
            mended = self._significant(rounded + (self.total - summed(rounded)), 12)
            last_largest = _least(-(rounded * loose).flip(1)).flip(1)
            rounded = torch.where(last_largest & loose & (mended > 0), self._significant(mended), rounded)
        return rounded, torch.where(stepped, exactly, off <= TOTAL_TOLERANCE)[:, 0]

    def _stepped(
        self, slots: PaddedRecipes, wanted: Tensor, weights: Tensor, steps: Tensor, loose: Tensor
    ) -> Tensor:
        amounts = torch.where(
            steps > 0, self._significant((wanted / steps).round().clamp_min(1) * steps, 12), wanted
        )
        if self.postprocessor.total is None:
            return amounts
        roomy = self._off(amounts, weights) * self.total < 0.05 * summed(weights * amounts * loose)
        for _ in range(MOVES):
            amounts = self._moved(amounts, wanted, weights, steps * ~roomy)
        amounts = self._scaled(amounts, weights, loose)
        yielding = (steps > 0) & (slots.each(self.asked) == 0) & (self._off(amounts, weights) > 1e-9)
        amounts = self._scaled(amounts, weights, _least(-amounts * yielding) & yielding)
        return self._significant(amounts, 12)

    def _moved(self, now: Tensor, wanted: Tensor, weights: Tensor, steps: Tensor) -> Tensor:
        """One move of `step_to_total`."""
        short = self.total - summed(weights * now)
        stride = (short.abs() / (8 * weights.abs() * steps).clamp_min(1e-300)).floor().clamp_min(1)
        moved = now + (short * weights).sign() * steps * stride
        gain = short.abs() - (short - weights * (moved - now)).abs()
        possible = (gain > 1e-10 * self.total) & (moved > steps / 2)
        strain = ((moved - wanted) ** 2 - (now - wanted) ** 2) / torch.maximum(wanted, steps)
        best = _least((strain / gain).masked_fill(~possible, torch.inf)) & possible
        return torch.where(best, self._significant(moved, 12), now)
