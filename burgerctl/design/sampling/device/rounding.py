"""`Postprocessor.finish` on a device, for amounts that are all free. Tests compare their digits."""

import numpy as np
import torch
from torch import Tensor

from burgerctl.data import digits, limits
from burgerctl.data.laws.steps import MOVES
from burgerctl.design.brief.bounds import EQUALITY_TOLERANCE
from burgerctl.design.sampling.postprocessing import Postprocessor, is_decimal
from burgerctl.engine.devices import send
from burgerctl.engine.fast.plain.padded import PaddedRecipes, row_sums


def _argmin_mask(values: Tensor) -> Tensor:
    """Mark each row's least value, and the first of equal ones."""
    return torch.arange(values.shape[1], device=values.device) == values.argmin(1, keepdim=True)


class DeviceRounding:
    """A postprocessor's total and steps on a device. Its methods mirror those of `postprocessing`."""

    def __init__(self, postprocessor: Postprocessor, device: torch.device) -> None:
        total = postprocessor.total
        weights = np.ones(len(postprocessor.law_steps)) if total is None else total.weights
        self.postprocessor = postprocessor
        self.total = 0.0 if total is None else total.low
        self.law_steps = send(postprocessor.law_steps, device, torch.float64)
        self.brief_steps = send(postprocessor.brief_steps, device, torch.float64)
        self.is_power_of_ten = send(is_decimal(postprocessor.law_steps), device)
        self.weights = send(weights, device, torch.float64)
        self.powers = send(digits.UP, device, torch.float64)

    def _significant(self, values: Tensor, places: int = 4) -> Tensor:
        """Round to so many significant digits, as `digits.significant` does."""
        exponent = values.abs().clamp_min(10.0 ** (places - 1 - digits.REACH)).log10().floor().long()
        shift = (places - 1 - exponent).clamp(-digits.REACH, digits.REACH)
        up, down = self.powers[digits.REACH + shift], self.powers[digits.REACH - shift]
        return (values * up / down).round() * down / up

    def _scale_to_total(self, amounts: Tensor, weights: Tensor, movable: Tensor) -> Tensor:
        movable_sum = row_sums(weights * amounts * movable)
        fixed_sum = row_sums(weights * amounts * ~movable)
        factor = (self.total - fixed_sum) / movable_sum
        return torch.where(movable & (movable_sum != 0) & (factor > 0), amounts * factor, amounts)

    def _total_error(self, amounts: Tensor, weights: Tensor) -> Tensor:
        return (row_sums(weights * amounts) / self.total - 1).abs()

    def finish(self, lists: PaddedRecipes, amounts: Tensor) -> tuple[Tensor, Tensor | None]:
        """The printed amounts, and which recipes reach the total, if there is one."""
        postprocessor = self.postprocessor
        weights = lists.gather(self.weights)
        if postprocessor.constraints.total is not None:
            amounts = self._scale_to_total(amounts, weights, lists.filled)
        amounts = amounts.clamp(limits.SMALLEST_AMOUNT, limits.LARGEST_AMOUNT)
        law_steps = lists.gather(self.law_steps)
        last_digit = 10.0 ** (amounts.log10().floor() - 3)
        redundant = lists.gather(self.is_power_of_ten) & (law_steps < last_digit / 2)
        steps = lists.gather(self.brief_steps) + law_steps * ~redundant
        amounts = amounts * lists.filled
        unstepped = lists.filled & (steps == 0)
        if postprocessor.law_steps.any() or postprocessor.brief_steps.any():
            amounts = self._round_to_steps(lists, amounts, weights, steps, unstepped)
        rounded = torch.where(unstepped, self._significant(amounts), amounts)
        if postprocessor.total is None:
            return rounded, None
        error = self._total_error(amounts, weights)
        all_stepped = (row_sums(steps) > 0) & (row_sums(unstepped) == 0)
        is_exact = error <= (1e-9 if postprocessor.is_sum else EQUALITY_TOLERANCE / 2)
        if postprocessor.is_sum:
            # The largest amount makes up the sum. It often lies halfway between two roundings, so it is first
            # rounded to 12 digits: the order of the sum, and thus the batch, must not decide which it takes.
            adjusted = self._significant(rounded + (self.total - row_sums(rounded)), 12)
            last_largest = _argmin_mask(-(rounded * unstepped).flip(1)).flip(1)
            rounded = torch.where(
                last_largest & unstepped & (adjusted > 0), self._significant(adjusted), rounded
            )
        return rounded, torch.where(all_stepped, is_exact, error <= EQUALITY_TOLERANCE)[:, 0]

    def _round_to_steps(
        self, lists: PaddedRecipes, unrounded: Tensor, weights: Tensor, steps: Tensor, unstepped: Tensor
    ) -> Tensor:
        on_grid = self._significant((unrounded / steps).round().clamp_min(1) * steps, 12)
        amounts = torch.where(steps > 0, on_grid, unrounded)
        if self.postprocessor.total is None:
            return amounts
        unstepped_sum = row_sums(weights * amounts * unstepped)
        can_absorb = self._total_error(amounts, weights) * self.total < 0.05 * unstepped_sum
        for _ in range(MOVES):
            amounts = self._step_towards_total(amounts, unrounded, weights, steps * ~can_absorb)
        amounts = self._scale_to_total(amounts, weights, unstepped)
        misses_total = self._total_error(amounts, weights) > 1e-9
        may_leave_grid = (steps > 0) & (lists.gather(self.brief_steps) == 0) & misses_total
        largest = _argmin_mask(-amounts * may_leave_grid)
        amounts = self._scale_to_total(amounts, weights, largest & may_leave_grid)
        return self._significant(amounts, 12)

    def _step_towards_total(
        self, amounts: Tensor, unrounded: Tensor, weights: Tensor, steps: Tensor
    ) -> Tensor:
        """Make one move of `step_to_total` in every recipe that it brings nearer the total."""
        deficit = self.total - row_sums(weights * amounts)
        stride = (deficit.abs() / (8 * weights.abs() * steps).clamp_min(1e-300)).floor().clamp_min(1)
        moved = amounts + (deficit * weights).sign() * steps * stride
        gain = deficit.abs() - (deficit - weights * (moved - amounts)).abs()
        possible = (gain > 1e-10 * self.total) & (moved > steps / 2)
        distortion = ((moved - unrounded) ** 2 - (amounts - unrounded) ** 2) / torch.maximum(unrounded, steps)
        best = _argmin_mask((distortion / gain).masked_fill(~possible, torch.inf)) & possible
        return torch.where(best, self._significant(moved, 12), amounts)
