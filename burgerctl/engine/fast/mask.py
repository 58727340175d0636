"""The fast mask model: draw a recipe's size, then add that many ingredients.

Staples, the ingredients of every training recipe, are in every sample and take no part in the walk.
Sizes here count the other ingredients.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes, offsets_of
from burgerctl.engine.devices import send
from burgerctl.engine.fast.additions import AdditionNetwork, Path, Walk, walk
from burgerctl.engine.fast.additions_tuned import TunedWalk
from burgerctl.engine.fast.openings import Openings
from burgerctl.engine.guidance import Conditions
from burgerctl.engine.noise import Noise
from burgerctl.engine.stage import Aim, Corpus, MaskStage, Statistics

_CALIBRATION = [(8, False)] * 2 + [(12, True)] * 8 + [(8, False)] * 6 + [(32, False)] * 4
"""The half blocks sampled in each round, and whether it adjusts pairs too."""
_NEVER = -1e4


class FastMask(MaskStage):
    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        n = len(names)
        self.conditions = Conditions(conditions)
        self.network = AdditionNetwork(n, self.conditions.width, config)
        self.size_shift = nn.Parameter(torch.zeros(self.conditions.width, n + 1))
        self.shares = Statistics(sizes=(n + 1,), prevalence=(n,))
        self.openings: Openings | None = None

    @property
    def staples(self) -> Bools:
        return self.shares["prevalence"] == 1

    @property
    def block_rows(self) -> int:
        work = len(self.names) * (self.shares["prevalence"].sum() + 1)
        return int(2 ** np.clip(np.log2(2e7 / work), 7, 13).astype(int))

    def prepare(self, corpus: Corpus) -> None:
        recipes, n = corpus.recipes, len(self.names)
        self.conditions.fit(corpus.measured)
        self.shares["prevalence"][:] = np.bincount(recipes.indices, minlength=n) / len(recipes)
        self.shares["sizes"][:] = np.bincount(recipes.sizes - self.staples.sum(), minlength=n + 1) / len(
            recipes
        )
        commonest = np.argsort(-self.shares["prevalence"] * ~self.staples, kind="stable")
        self.network.common.copy_(send(commonest[: len(self.network.common)], self.device))
        self.network.last.bias.data.copy_(send(np.log(self.shares["prevalence"]), self.device))

    def _size_logits(self, features: Tensor) -> Tensor:
        shares = send(self.shares["sizes"], self.device)
        return torch.where(shares > 0, shares.log(), _NEVER) + features @ self.size_shift

    def size_chances(self, aim: Aim | None) -> Floats:
        if aim is None:
            return self.shares["sizes"]
        logits = sum(g * self._size_logits(send(f, self.device))[0] for g, f in self.conditions.blend(aim))
        chances = torch.as_tensor(logits).softmax(0).cpu().numpy().astype(float)
        return chances / chances.sum()

    def loss(self, batch: Corpus, rng: Generator) -> Tensor:
        """Cross-entropy of the next addition, from a random subset, against all those still missing."""
        device, staples = self.device, self.staples
        recipes = batch.recipes.keep(~staples[batch.recipes.indices])
        placed = (rng.random(len(recipes)) * recipes.sizes).astype(np.int64)
        shuffled = np.argsort(recipes.rows + rng.random(len(recipes.rows)))
        kept = shuffled - recipes.offsets[recipes.rows] < placed[recipes.rows]
        present = send(recipes.dense(kept), device).float()
        # A recipe counts once for each of its additions, spread evenly over the ingredients it lacks.
        share = (recipes.sizes / np.maximum(recipes.sizes - placed, 1))[recipes.rows]
        target = send(recipes.dense((~kept * share).astype(np.float32)), device)
        features, sizes = (
            send(self.conditions.thinned(batch.measured, rng), device),
            send(recipes.sizes, device),
        )
        noise = Noise([rng], [len(batch)], device) if self.training else None
        logits = self.network(present, send(placed, device), sizes, features, noise)
        loss = -(target * (logits + _NEVER * (present + send(staples, device))).log_softmax(1)).sum()
        if self.conditions.count:
            seen = send(self.shares["sizes"][recipes.sizes] > 0, device)
            loss = (
                loss
                - (self._size_logits(features).log_softmax(1).gather(1, sizes[:, None])[:, 0] * seen).sum()
            )
        return loss / max(1, len(recipes.indices))

    def calibrate(self, corpus: Corpus, rng: Generator) -> None:
        """Shift the logits until samples hold each ingredient, and each common pair, as often as the data.

        The weight decay that validation asks for flattens both.
        """
        common, n = self.network.common.cpu().numpy(), len(self.names)

        def shares(batches: Iterable[Recipes]) -> tuple[Floats, Floats]:
            alone, together, count = np.zeros(n), np.zeros((n, len(common))), 0
            for batch in batches:
                masks = batch.masks().astype(np.float32)
                alone, together = alone + masks.sum(0), together + masks.T @ masks[:, common]
                count += len(batch)
            return alone / count, together / count

        def log_odds_ratios(alone: Floats, together: Floats) -> Floats:
            # Two made-up recipes in each cell, so that a pair seen once or never is not chased.
            first, second, doubt = alone[:, None], alone[common], 2 / len(corpus)
            cells = np.array([together, 1 - first - second + together, first - together, second - together])
            return np.tensordot([1, 1, -1, -1], np.log(cells + doubt), 1) * (np.arange(n)[:, None] != common)

        wanted, wanted_pairs = shares(corpus.recipes.parts(8192))
        # A pair is moved as far as the data could have shown it.
        expected = len(corpus) * wanted[:, None] * wanted[common] * ~self.staples[common]
        trust = expected / (expected + 5)
        for blocks, with_pairs in _CALIBRATION:
            found, found_pairs = shares(self.sample([rng], self.block_rows // 2) for _ in range(blocks))
            doubt = 10 / (blocks * self.block_rows // 2)
            # -log(1 - p) is the rate of an event that happens at least once with chance p.
            rates = -np.log1p(-(np.stack([wanted, found]) + doubt) / (1 + 2 * doubt))
            shift = np.log(rates[0] / rates[1]).clip(-1, 1)
            if with_pairs:
                gap = log_odds_ratios(wanted, wanted_pairs) - log_odds_ratios(found, found_pairs)
                change = 0.3 * gap.clip(-1, 1) * trust
                self.network.pair_correction += send(change, self.device)
                shift -= change @ wanted[common] / 2  # on average half of a recipe is there before a pick
            self.network.correction += send(shift, self.device)

    def tabulate(self) -> None:
        """Once the weights are final."""
        self.openings = Openings.of(
            lambda sizes: self.start(sizes, None), self.shares["sizes"], len(self.names)
        )

    def start(self, sizes: Ints, aim: Aim | None) -> Walk:
        device = self.device
        blend = [(g, send(features, device)) for g, features in self.conditions.blend(aim)]
        addable = send(~self.staples, device).float()
        if len(blend) > 1:
            return Walk(self.network, send(sizes, device), blend, addable)
        return TunedWalk(self.network, send(sizes, device), blend[0][1], addable, self.precision)

    def walk(
        self,
        sizes: Ints,
        uniform: Floats,
        aim: Aim | None,
        *,
        forced: Ints | None = None,
        allowed: Bools | Floats | None = None,
        lengths: Ints | None = None,
        opening: Ints | None = None,
    ) -> Path:
        """`additions.walk` for rows in any order. It stops at `lengths`, or at the sizes."""
        lengths = sizes if lengths is None else lengths
        order = np.argsort(-lengths.astype(np.int16), kind="stable")
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        if allowed is not None and len(allowed) > 1:
            allowed = allowed[order]
        path = walk(
            self.start(sizes[order], aim),
            lengths[order],
            uniform.take(order, 1),
            None if forced is None else forced.take(order, 1),
            None if allowed is None else send(np.ascontiguousarray(allowed.T), self.device).float().T,
            None if opening is None else opening.take(order, 1),
        )
        return Path(
            path.picks.take(back, 1), path.log_forced[back], path.log_free[back], path.log_allowed[back]
        )

    def recipes(self, picks: Ints) -> Recipes:
        """The picks and the staples, as ingredient lists in the model's order."""
        (staples,) = np.nonzero(self.staples)
        table = np.empty((picks.shape[1], len(picks) + len(staples)), np.int32)
        table[:, : len(picks)], table[:, len(picks) :] = picks.T, staples
        table.sort(1)
        indices = table[table >= 0].astype(np.int64)
        sizes = (picks >= 0).sum(0) + len(staples)
        return Recipes(self.names, offsets_of(sizes), indices, np.full(len(indices), np.nan))

    def sample(self, streams: Sequence[Generator], rows: int, aim: Aim | None = None) -> Recipes:
        chances = self.size_chances(aim)
        largest = int(np.flatnonzero(chances)[-1])
        sizes = np.concatenate([rng.choice(len(chances), rows, p=chances) for rng in streams])
        uniform = np.hstack([rng.random((largest, rows), np.float32) for rng in streams])
        opening = self.openings.draw(sizes, uniform) if self.openings and aim is None else None
        return self.recipes(self.walk(sizes, uniform, aim, opening=opening).picks)
