"""The first two additions of a walk have few states, so their chances are tabulated once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from burgerctl.data.recipes import Floats, Ints
from burgerctl.engine.devices import send
from burgerctl.engine.fast.additions import Walk

_MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class Openings:
    """Each table holds one distribution function a state, raised by the state's number: one sorted array."""

    size_states: Ints
    tables: tuple[Floats, Floats]
    ingredients: int

    @classmethod
    def of(cls, start: Callable[[Ints], Walk], size_chances: Floats, n: int) -> "Openings | None":
        (sizes,) = np.nonzero(size_chances)
        if len(sizes) * n * n > _MOST_CELLS:
            return None
        rows, state = len(sizes) * n, start(sizes.repeat(n))
        first = _stacked(state.weights(0, rows)[::n].cpu().numpy())
        state.add(0, send(np.arange(rows) % n, state.sizes.device))
        second = _stacked(state.weights(1, rows).cpu().numpy())
        return cls(np.cumsum(size_chances > 0) - 1, (first, second), n)

    def draw(self, sizes: Ints, uniform: Floats) -> Ints:
        """The picks that `walk` would make with these random numbers."""
        state, picks = self.size_states[sizes], np.zeros((min(2, len(uniform)), len(sizes)), np.int64)
        for row, table, draws in zip(picks, self.tables, uniform):
            following = table.searchsorted(state + (1 - draws).astype(float))
            row[:], state = following % self.ingredients, following
        return picks


def _stacked(weights: Floats) -> Floats:
    """A state with nothing left to add is never drawn from; it is given some function all the same."""
    sums = np.where(weights.any(1, keepdims=True), weights, 1).cumsum(1, float)
    return (sums / sums[:, -1:] + np.arange(len(sums))[:, None]).ravel()
