"""AdamW through torch's function for one step. Its class imports the compiler, which takes seconds."""

from collections.abc import Iterable

import torch
from torch import Tensor
from torch.optim.adamw import adamw

from burgerctl.data.recipes import Arrays
from burgerctl.engine.learner import to_arrays

_STATE = "exp_avg", "exp_avg_sq", "step"


class AdamW:
    """Only matrices decay. They are numbered first in the saved state."""

    def __init__(self, parameters: Iterable[Tensor], decay: float) -> None:
        self.parameters, self.decay = sorted(parameters, key=lambda p: p.ndim <= 1), decay
        self.state = {
            f"{number}/{name}": p.new_zeros(() if name == "step" else p.shape)
            for number, p in enumerate(self.parameters)
            for name in _STATE
        }

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Use up the gradients."""
        for matrices in (True, False):
            group = {k: p for k, p in enumerate(self.parameters) if (p.ndim > 1) == matrices}
            gradients = {k: p.grad for k, p in group.items() if p.grad is not None}
            means, squares, steps = ([self.state[f"{k}/{name}"] for k in gradients] for name in _STATE)
            adamw(
                [group[k] for k in gradients],
                list(gradients.values()),
                means,
                squares,
                [],
                steps,
                fused=True,
                amsgrad=False,
                maximize=False,
                beta1=0.9,
                beta2=0.999,
                eps=1e-8,
                lr=rate,
                weight_decay=self.decay * matrices,
            )
        for parameter in self.parameters:
            parameter.grad = None

    def arrays(self) -> Arrays:
        return to_arrays(self.state)

    def load(self, arrays: Arrays) -> None:
        for name, array in arrays.items():
            self.state[name].copy_(torch.tensor(array))
