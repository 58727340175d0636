"""AdamW, built on torch's function for one step, and a prior to tune with.

torch's optimiser class imports its compiler, which takes seconds.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import torch
from torch import Tensor
from torch.optim.adamw import adamw

from burgerctl.data.recipes import Arrays
from burgerctl.engine.devices import send
from burgerctl.engine.learner import TrainableStage, to_arrays

_STATE = "exp_avg", "exp_avg_sq", "step"
_MAX_STEP_FACTOR = 10


class AdamW:
    """AdamW with weight decay on the matrices only. They are numbered first in the saved state."""

    def __init__(self, parameters: Iterable[Tensor], decay: float) -> None:
        self.parameters = sorted(parameters, key=lambda p: p.ndim <= 1)
        self.decay = decay
        self.state = {
            f"{number}/{name}": p.new_zeros(() if name == "step" else p.shape)
            for number, p in enumerate(self.parameters)
            for name in _STATE
        }

    @torch.no_grad()
    def step(self, learning_rate: float) -> None:
        """Update the parameters from their gradients, and then clear the gradients."""
        for is_matrix in (True, False):
            group = {k: p for k, p in enumerate(self.parameters) if (p.ndim > 1) == is_matrix}
            gradients = {k: p.grad for k, p in group.items() if p.grad is not None}
            first_moments, second_moments, steps = (
                [self.state[f"{k}/{name}"] for k in gradients] for name in _STATE
            )
            adamw(
                [group[k] for k in gradients],
                list(gradients.values()),
                first_moments,
                second_moments,
                [],
                steps,
                fused=True,
                amsgrad=False,
                maximize=False,
                beta1=0.9,
                beta2=0.999,
                eps=1e-8,
                lr=learning_rate,
                weight_decay=self.decay if is_matrix else 0.0,
            )
        for parameter in self.parameters:
            parameter.grad = None

    def arrays(self) -> Arrays:
        return to_arrays(self.state)

    def load(self, arrays: Arrays) -> None:
        for name, array in arrays.items():
            self.state[name].copy_(torch.tensor(array))


class GaussianPrior:
    """Holds a stage's weights near their present values, each with its own relative precision."""

    def __init__(self, stage: TrainableStage, precisions: Arrays) -> None:
        self._terms = [
            (weight, weight.detach().clone(), send(precisions[name], stage.device))
            for name, weight in stage.named_parameters()
        ]

    @contextmanager
    def applied(self, strength: float) -> Iterator[None]:
        """Add the prior's gradient for an optimiser's step within the block.

        Adam moves all weights about equally fast, so the step of each is then scaled by its prior's width.
        """
        with torch.no_grad():
            before = [weight.clone() for weight, _, _ in self._terms]
            for weight, mean, precision in self._terms:
                if weight.grad is not None:
                    weight.grad += strength * precision * (weight - mean)
            yield
            for (weight, _, precision), start in zip(self._terms, before):
                weight.copy_(start + (weight - start) * precision.rsqrt().clamp_max(_MAX_STEP_FACTOR))
