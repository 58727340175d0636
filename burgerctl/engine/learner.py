"""The base class of stages that are torch modules."""

from collections.abc import Callable, Sequence

import torch
from numpy.random import Generator
from torch import Tensor, nn

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Arrays, Ints
from burgerctl.engine.stage import Shapes, Stage, TrainingSet

RowLoss = Callable[[Ints, Generator], Tensor]
"""Maps the numbers of some rows of a corpus, and a random stream, to the loss on those rows."""


def to_arrays(tensors: dict[str, Tensor]) -> Arrays:
    return {name: tensor.detach().cpu().numpy() for name, tensor in tensors.items()}


class TrainableStage(Stage, nn.Module):
    """A stage whose weights are torch parameters, so that it can be trained, and can sample on a GPU."""

    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        nn.Module.__init__(self)
        super().__init__(names, conditions, config)
        self.precision = torch.float32

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    def shapes(self) -> Shapes:
        return {name: tuple(tensor.shape) for name, tensor in self.state_dict().items()}

    def arrays(self) -> Arrays:
        self.weights = to_arrays(self.state_dict())
        return super().arrays()

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        self.load_state_dict({name: torch.tensor(array) for name, array in self.weights.items()})
        if self.device.type == "cpu":  # These share the tensors' memory, so calibration reaches the network.
            self.weights = to_arrays(self.state_dict())

    def prepare(self, corpus: TrainingSet) -> None:
        """Fit the statistics that need no gradient descent, before training begins."""

    def loss(self, batch: TrainingSet, rng: Generator) -> Tensor:
        """The scalar loss on a batch, which `loss_on_rows` takes. All its randomness comes from `rng`."""
        raise NotImplementedError

    def loss_on_rows(self, corpus: TrainingSet) -> RowLoss:
        """The loss on batches of this corpus. A stage may keep the corpus on its device for them."""
        return lambda rows, rng: self.loss(corpus.take(rows), rng)

    def place(self, device: torch.device, precision: torch.dtype = torch.float32) -> None:
        """Move to the device and freeze the weights, ready to sample in this precision."""
        self.to(device).eval().requires_grad_(False)
        self.precision = precision
