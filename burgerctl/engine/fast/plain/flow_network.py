"""The network behind the fast amount model, on one score for each entry of sparse recipes."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.engine.noise import Noise, dropout
from burgerctl.engine.ornstein_uhlenbeck import Flow

_FREE, _FREE_SCORE, _KNOWN, _KNOWN_SCORE = range(4)


class FlowNetwork(nn.Module):
    """Predicts the flow of entry i as shift_i + μ z_i gain_i, where an MLP over the whole recipe gives both.

    Each ingredient's own weights are added to weights that all share, after scaling by `trust`, a shrinkage
    factor that grows with its number of recipes. Without that the rare ingredients are memorised before the
    common ones are learned.
    """

    trust: Tensor

    def __init__(self, ingredients: int, features: int, config: Hyperparameters) -> None:
        super().__init__()
        width = config.width
        self.dropout_rate = config.dropout
        self.inputs = nn.Parameter(0.05 * torch.randn(4, ingredients, width))
        self.shared_inputs = nn.Parameter(0.05 * torch.randn(4, 1, width))
        self.register_buffer("trust", torch.ones(ingredients, 1))
        self.time = nn.Linear(3, width)
        self.condition = nn.Linear(features, width, bias=False)
        self.hidden = nn.ModuleList(nn.Linear(width, width) for _ in range(config.layers - 1))
        self.outputs = nn.Parameter(torch.zeros(ingredients, 2, width))
        self.shared_outputs = nn.Parameter(torch.zeros(1, 2, width))

    def tables(self) -> tuple[Tensor, Tensor]:
        """The weights in effect: inputs by (kind, ingredient), outputs by (ingredient, shift or gain)."""
        inputs = self.inputs * self.trust + self.shared_inputs
        # A known amount is present like any other, so its weights are an offset from a free one's.
        inputs = torch.cat([inputs[:_KNOWN], inputs[:_KNOWN] + inputs[_KNOWN:]])
        outputs = self.outputs * self.trust[:, None] + self.shared_outputs
        return inputs.flatten(0, 1), outputs.flatten(0, 1)

    def embed_time(self, mu: Tensor) -> Tensor:
        return self.time(torch.stack([mu, mu**4, (1 - mu**2).clamp_min(0).sqrt()], 1))

    def forward(
        self,
        rows: Tensor,
        indices: Tensor,
        known: Tensor,
        z: Tensor,
        mu: Tensor,
        features: Tensor,
        noise: Noise | None = None,
    ) -> Tensor:
        """The flow dz/dμ of each entry, which is zero for a known one.

        `rows`, `indices`, `known` and `z` have one value an entry, and `mu` has one a recipe.
        """
        inputs, outputs = self.tables()
        scaled_score = torch.where(known, z, z * mu[rows])
        dense = z.new_zeros(len(mu), 4, len(self.trust))
        dense[rows, _FREE + 2 * known, indices] = torch.ones_like(z)
        dense[rows, _FREE_SCORE + 2 * known, indices] = scaled_score
        h = self._hidden(dense.flatten(1) @ inputs + self.embed_time(mu) + self.condition(features), noise)
        shift, gain = self._read_out(dropout(h, self.dropout_rate, noise), outputs, rows, indices)
        return (shift + gain * scaled_score) * ~known

    def _hidden(self, first_sums: Tensor, noise: Noise | None = None) -> Tensor:
        h = functional.silu(first_sums)
        for layer in self.hidden:
            h = h + functional.silu(layer(dropout(h, self.dropout_rate, noise)))
        return h

    def _read_out(self, h: Tensor, outputs: Tensor, rows: Tensor, indices: Tensor) -> tuple[Tensor, ...]:
        pairs = (h @ outputs.T).view(-1, 2)
        return pairs.index_select(0, rows * len(self.trust) + indices).unbind(1)

    def guided_flow(
        self,
        offsets: Tensor,
        rows: Tensor,
        indices: Tensor,
        known: Tensor,
        guidance_terms: Sequence[tuple[float, Tensor]],
    ) -> Flow:
        """The weighted sum of `forward` over the terms of guidance, for recipes that are all at one μ.

        The first layer is sparse, the lists' part of it is computed once, and the last serves all terms.
        """
        inputs, outputs = self.tables()
        cells = indices + len(self.trust) * _KNOWN * known
        first_layer = partial(functional.embedding_bag, offsets=offsets[:-1], mode="sum")
        context = first_layer(cells, inputs)

        def flow(z: Tensor, mu: float) -> Tensor:
            scaled_score = torch.where(known, z, z * mu)
            score_inputs = inputs[_FREE_SCORE * len(self.trust) :]
            sums = first_layer(cells, score_inputs, per_sample_weights=scaled_score).add_(context)
            time = self.embed_time(z.new_full((1,), mu))
            terms = [
                self._hidden(sums + (time + self.condition(features))).mul_(weight)
                for weight, features in guidance_terms
            ]
            shift, gain = self._read_out(sum(terms[1:], terms[0]), outputs, rows, indices)
            return (shift + gain * scaled_score) * ~known

        return flow
