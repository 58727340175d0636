"""The fast mask model in torch, for training and for sampling on a GPU: its network, and its walk."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from burgerctl.compiled.lanes import round_up
from burgerctl.data.arrays import is_on_host, to_host
from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Arrays, Bools, Floats, Ints
from burgerctl.data.tensors import TorchNamespace
from burgerctl.engine.devices import Noise, dropout, send
from burgerctl.engine.fast.mask import FastMask, Walk
from burgerctl.engine.fast.paths import COMMON, IMPOSSIBLE_LOGIT, KNOTS, WalkRequest, WalkResult, count_basis
from burgerctl.engine.guidance import GuidanceTerms
from burgerctl.engine.learner import TrainableStage
from burgerctl.engine.stage import TrainingSet

_MAX_TRIANGLE_COLUMNS = 1024


class AdditionNetwork(nn.Module):
    """Logits of the next ingredient, given those so far, their number and the recipe's final size.

    `correction` and `pair_correction` are set by calibration. The second says how much each of the
    `common` ingredients, once present, moves every logit.
    """

    basis: Tensor
    common: Tensor
    correction: Tensor
    pair_correction: Tensor

    def __init__(self, ingredients: int, features: int, config: Hyperparameters) -> None:
        super().__init__()
        width = config.width
        self.dropout_rate = config.dropout
        self.embedding = nn.Parameter(0.1 * torch.randn(ingredients, width))
        self.size = nn.Linear(KNOTS, width)
        self.placed = nn.Linear(KNOTS, width, bias=False)
        self.condition = nn.Linear(features, width, bias=False)
        self.hidden = nn.ModuleList(nn.Linear(width, width) for _ in range(config.layers - 1))
        self.last = nn.Linear(width, ingredients)
        self._silence_last_units(config.group_units)
        self.register_buffer("correction", torch.zeros(ingredients))
        self.register_buffer("common", torch.arange(min(ingredients, COMMON)))
        self.register_buffer("pair_correction", torch.zeros(ingredients, len(self.common)))
        self.register_buffer("basis", torch.tensor(count_basis(ingredients)).float(), persistent=False)

    @torch.no_grad()
    def _silence_last_units(self, count: int) -> None:
        """A unit whose weights are all zero gets no gradient, and so is left for calibration to set."""
        units = slice(self.embedding.shape[1] - count, None)
        self.embedding[:, units] = self.last.weight[:, units] = 0
        for layer in (self.size, self.placed, self.condition, *self.hidden):
            for parameter in layer.parameters():
                parameter[units] = 0
        for name, parameter in self.hidden.named_parameters():
            if name.endswith("weight"):
                parameter[:, units] = 0

    def activations(
        self, present: Tensor, placed: Tensor, sizes: Tensor, features: Tensor, noise: Noise | None = None
    ) -> list[Tensor]:
        """Each hidden layer's output, from the mask so far, its count `placed` and the final `sizes`."""
        h = present @ self.embedding + self.placed(self.basis[placed]) + self.size(self.basis[sizes])
        layers = [dropout((h + self.condition(features)).relu(), self.dropout_rate, noise)]
        for layer in self.hidden:
            layers.append(dropout(layer(layers[-1]).relu(), self.dropout_rate, noise))
        return layers

    def forward(self, present: Tensor, placed: Tensor, sizes: Tensor, features: Tensor) -> Tensor:
        """The calibrated logits (rows, ingredients)."""
        h = self.activations(present, placed, sizes, features)[-1]
        return self.corrected(self.last(h), present)

    def corrected(self, logits: Tensor, present: Tensor) -> Tensor:
        return logits + self.correction + present[:, self.common] @ self.pair_correction.T


class _Lists:
    """Lists that grow by one ingredient a step, of which the unfinished ones must always be a prefix.

    Whatever is linear in a list is kept as a running sum: the first layer's input, and the logits' offsets.
    Those also rule out what the list holds already, and the columns that pad the logits for tensor cores.
    """

    def __init__(
        self, network: AdditionNetwork, guidance_terms: GuidanceTerms, staples: Bools, sizes: Tensor
    ) -> None:
        n, device = len(staples), sizes.device
        self.network, self.columns = network, round_up(n, 8)
        padding = 0, self.columns - n
        by_step = network.placed(network.basis)
        self._terms = [
            (weight, by_step + network.condition(send(features, device)))
            for weight, features in guidance_terms
        ]
        self._last = functional.pad(network.last.weight.T, padding).contiguous()
        pairs = torch.zeros(n, n, device=device).index_copy_(0, network.common, network.pair_correction.T)
        self._pairs = functional.pad(pairs.fill_diagonal_(IMPOSSIBLE_LOGIT), padding)
        offsets = network.last.bias + network.correction + send(staples * IMPOSSIBLE_LOGIT, device)
        self._offsets = functional.pad(offsets, padding, value=IMPOSSIBLE_LOGIT).repeat(len(sizes), 1)
        self._inputs = network.size(network.basis).index_select(0, sizes)

    def logits(self, rows: int, step: int) -> Tensor:
        """The logits (rows, columns) of the next ingredient, under guidance, whose weights sum to one."""
        blended = None
        for weight, by_step in self._terms:
            h = (self._inputs[:rows] + by_step[step]).relu_()
            for layer in self.network.hidden:
                h = layer(h).relu_()
            if blended is None:
                blended = h if weight == 1 else h.mul_(weight)
            else:
                blended.add_(h, alpha=weight)
        assert blended is not None
        return torch.addmm(self._offsets[:rows], blended, self._last)

    def add(self, picks: Tensor) -> None:
        """Add one ingredient to each of the first lists."""
        self._inputs[: len(picks)].add_(self.network.embedding.index_select(0, picks))
        self._offsets[: len(picks)].add_(self._pairs.index_select(0, picks))


def _drawing(columns: int, device: torch.device) -> Callable[[Tensor, Tensor], Tensor]:
    """A function that draws a column for each row of chances, from a number in (0, 1]."""
    if columns > _MAX_TRIANGLE_COLUMNS:
        running_sums = partial(TorchNamespace(device).cumsum, axis=1)
    else:  # On a GPU, a product with a triangle of ones is eight times as fast as `cumsum`.
        running_sums = partial(torch.mm, mat2=torch.ones(columns, columns, device=device).triu_())

    def draw(chances: Tensor, uniform: Tensor) -> Tensor:
        cumulative = running_sums(chances)
        return torch.searchsorted(cumulative, uniform[:, None] * cumulative[:, -1:])[:, 0]

    return draw


def walk(
    network: AdditionNetwork,
    guidance_terms: GuidanceTerms,
    staples: Bools,
    request: WalkRequest,
    given: Ints,
    allowed: Floats | None,
    with_chance: bool,
) -> WalkResult:
    """The walk that `FastMask.walk` describes, in torch. The result is on the host if the request is.

    The host waits once, to learn how many rows each step has.
    """
    device = network.embedding.device
    xp = TorchNamespace(device)
    end, order = xp.asarray(request.end).sort(descending=True, stable=True)
    sizes, uniform, begin, picks = (
        xp.asarray(array).index_select(-1, order)
        for array in (request.sizes, request.uniform, request.begin, given)
    )
    steps = xp.arange(len(picks))[:, None]
    is_active, is_open = steps < end, picks < 0
    counts = torch.stack([is_active, is_active & (steps >= begin), is_active & is_open]).sum(2).T.tolist()
    lists = _Lists(network, guidance_terms, staples, sizes)
    draw, uniform = _drawing(lists.columns, device), 1 - uniform
    factors = np.ones(len(staples)) if allowed is None else allowed
    log_factors = send(np.pad(factors, (0, lists.columns - len(staples))), device).log()
    log_chance, log_allowed = xp.zeros((2, len(order)))
    for step, (rows, requested, drawn) in enumerate(counts):
        if not rows:
            break
        current, is_drawn = picks[step, :rows], is_open[step, :rows]
        is_tilted = bool(drawn) and allowed is not None
        if drawn or (requested and with_chance):
            logits = lists.logits(rows, step)
        if drawn:
            proposal = (logits + log_factors if is_tilted else logits).softmax(1)
            # Only a network that gives NaN could lead past the last ingredient.
            choices = draw(proposal, uniform[step, :rows]).clamp_max_(len(staples) - 1)
            current.copy_(choices if drawn == rows else torch.where(is_drawn, choices, current))
        if is_tilted or (requested and with_chance):
            log_pick = logits.log_softmax(1).gather(1, current[:, None])[:, 0]
            log_chance[:rows] += torch.where(begin[:rows] <= step, log_pick, 0)
        if is_tilted:
            # The proposal's chance is the model's, times the factor, over the sum of all such products.
            log_sums = log_pick + log_factors[current] - proposal.gather(1, current[:, None])[:, 0].log()
            log_allowed[:rows] += torch.where(is_drawn, log_sums, 0)
        if step + 1 < len(counts):
            lists.add(current[: counts[step + 1][0]])
    unsort = order.argsort()
    result: Iterable[Any] = (array.index_select(-1, unsort) for array in (picks, log_chance, log_allowed))
    return WalkResult(*(map(to_host, result) if is_on_host(given) else result))


class PlainMask(FastMask, TrainableStage):
    """`FastMask` with a torch network. `size_shift` learns how the conditions change the sizes' logits."""

    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        self.network = AdditionNetwork(len(names), self.conditions.width, config)
        self.size_shift = nn.Parameter(torch.zeros(self.conditions.width, len(names) + 1))

    def prepare(self, corpus: TrainingSet) -> None:
        recipes = corpus.recipes
        n = len(self.names)
        self.conditions.fit(corpus.measured)
        self.shares["prevalence"][:] = np.bincount(recipes.indices, minlength=n) / len(recipes)
        size_counts = np.bincount(recipes.sizes - self.staples.sum(), minlength=n + 1)
        self.shares["sizes"][:] = size_counts / len(recipes)
        commonest = np.argsort(-self.shares["prevalence"] * ~self.staples, kind="stable")
        self.network.common.copy_(send(commonest[: len(self.network.common)], self.device))
        self.network.last.bias.data.copy_(send(np.log(self.shares["prevalence"]), self.device))

    def _size_logits(self, features: Tensor) -> Tensor:
        shares = send(self.shares["sizes"], self.device)
        return torch.where(shares > 0, shares.log(), IMPOSSIBLE_LOGIT) + features @ self.size_shift

    def loss(self, batch: TrainingSet, rng: Generator) -> Tensor:
        """The cross-entropy of the next addition to a random subset of each recipe.

        Every ingredient that the subset lacks is a right answer. With conditions, the sizes' cross-entropy is
        added. Training adds `sparsity` times the sum of the activations, since the kernel passes over zeros.
        """
        device = self.device
        staples = self.staples
        recipes = batch.recipes.keep(~staples[batch.recipes.indices])
        placed = (rng.random(len(recipes)) * recipes.sizes).astype(np.int64)
        shuffled = np.argsort(recipes.rows + rng.random(len(recipes.rows)), kind="stable")
        in_subset = shuffled - recipes.offsets[recipes.rows] < placed[recipes.rows]
        present = send(recipes.dense(in_subset.astype(np.float32)), device)
        # A recipe counts once for each of its additions, spread evenly over the ingredients it lacks.
        entry_weights = (recipes.sizes / np.maximum(recipes.sizes - placed, 1))[recipes.rows]
        labels = send(recipes.dense((~in_subset * entry_weights).astype(np.float32)), device)
        features = send(self.conditions.features_with_dropout(batch.measured, rng), device)
        sizes = send(recipes.sizes, device)
        noise = Noise(rng, len(batch), device) if self.training else None
        activations = self.network.activations(present, send(placed, device), sizes, features, noise)
        logits = self.network.last(activations[-1])
        if self.is_tuned:
            logits = self.network.corrected(logits, present)
        log_chances = logits.add(present + send(staples * 1.0, device), alpha=IMPOSSIBLE_LOGIT).log_softmax(1)
        loss = -(labels * log_chances).sum()
        if self.conditions.count:
            size_is_known = send(self.shares["sizes"][recipes.sizes] > 0, device)
            log_size_chances = self._size_logits(features).log_softmax(1).gather(1, sizes[:, None])[:, 0]
            loss = loss - (log_size_chances * size_is_known).sum()
        loss = loss / max(1, len(recipes.indices))
        if self.training and self.config.sparsity:
            loss = loss + self.config.sparsity * torch.cat(activations, 1).sum(1).mean()
        return loss

    def build_solver(self, network: Arrays, guidance_terms: GuidanceTerms) -> Walk:
        return partial(walk, self.network, guidance_terms, self.staples)
