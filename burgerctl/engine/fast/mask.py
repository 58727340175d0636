"""The fast mask model: draw a recipe's size, then add that many ingredients.

Staples, the ingredients of every training recipe, are in every sample and take no part in the walk.
Sizes here count the other ingredients.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.random import Generator

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Arrays, Bools, Floats, Ints, Recipes, offsets_of
from burgerctl.engine.fast.kernels.walk import Walker
from burgerctl.engine.fast.paths import COMMON, KNOTS, WalkRequest, WalkResult
from burgerctl.engine.guidance import Conditions, GuidanceCache
from burgerctl.engine.stage import (
    FittedStatistics,
    GuidanceTarget,
    MaskStage,
    Shapes,
    TrainingSet,
    layer_shapes,
)

Walk = Callable[[WalkRequest, Ints, Floats | None, bool], WalkResult]
_CALIBRATION = [(8, False)] * 2 + [(12, True)] * 8 + [(8, False)] * 6 + [(32, False)] * 4
"""The half blocks sampled in each round, and whether it adjusts pairs too."""
NEVER = -1e4


class FastMask(MaskStage):
    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        n = len(names)
        self.conditions = Conditions(conditions)
        self.shares = FittedStatistics(sizes=(n + 1,), prevalence=(n,))
        self._walkers: GuidanceCache[Walk] = GuidanceCache()

    def shapes(self) -> Shapes:
        n, width, features = len(self.names), self.config.width, self.conditions.width
        network = layer_shapes("size", KNOTS, width) | layer_shapes("last", width, n)
        for layer in range(self.config.layers - 1):
            network |= layer_shapes(f"hidden.{layer}", width, width)
        network |= {
            "embedding": (n, width),
            "placed.weight": (width, KNOTS),
            "condition.weight": (width, features),
        }
        network |= {"correction": (n,), "common": (min(n, COMMON),), "pair_correction": (n, min(n, COMMON))}
        return {f"network.{name}": shape for name, shape in network.items()} | {
            "size_shift": (features, n + 1)
        }

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        common = self.weights["network.common"]
        if common.dtype.kind != "i" or not np.isin(common, np.arange(len(self.names))).all():
            raise ValueError("its common ingredients are none of its own")
        self._walkers.clear()

    @property
    def staples(self) -> Bools:
        return self.shares["prevalence"] == 1

    @property
    def block_rows(self) -> int:
        work = len(self.names) * (self.shares["prevalence"].sum() + 1)
        return int(2 ** np.clip(np.log2(2e7 / work), 7, 13).astype(int))

    def size_chances(self, aim: GuidanceTarget | None) -> Floats:
        shares = self.shares["sizes"]
        if aim is None:
            return shares
        features = np.sum([gain * features for gain, features in self.conditions.blend(aim)], 0)
        logits = np.where(shares > 0, (features.T * self.weights["size_shift"]).sum(0), NEVER)
        chances = shares * np.exp(logits - logits.max())
        return chances / chances.sum()

    def calibrate(self, corpus: TrainingSet, rng: Generator) -> None:
        """Shift the logits until samples hold each ingredient, and each common pair, as often as the data.

        The weight decay that validation asks for flattens both.
        """
        common, n = self.weights["network.common"], len(self.names)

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
                self.weights["network.pair_correction"] += change
                shift -= change @ wanted[common] / 2  # on average half of a recipe is there before a pick
            self.weights["network.correction"] += shift
            self._walkers.clear()

    def walker(self, aim: GuidanceTarget | None) -> Walk:
        shares = self.shares["sizes"]
        commonest = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        network = {name.removeprefix("network."): array for name, array in self.weights.items()}
        return Walker(network, self.conditions.blend(aim), self.staples, commonest)

    def walk(
        self,
        sizes: Ints,
        uniform: Floats | None,
        aim: GuidanceTarget | None,
        *,
        given: Ints | None = None,
        span: tuple[Ints | int, Ints] | None = None,
        allowed: Bools | Floats | None = None,
        weighed: bool = False,
    ) -> WalkResult:
        """Make each row's steps in its `span`, by default all. `uniform` and `given` are (steps, rows).

        A pick is `given` where that is not -1, as all before the span must be. The others are drawn, with
        each ingredient's chance times its factor in `allowed`. `weighed` asks for the steps' chance.
        """
        begin, end = (np.ascontiguousarray(np.broadcast_to(at, len(sizes))) for at in span or (0, sizes))
        shape = next(table.shape for table in (uniform, given) if table is not None)
        picks = np.full(shape, -1) if given is None else np.array(given, np.int64, order="C")
        draws = np.zeros(shape, np.float32) if uniform is None else np.ascontiguousarray(uniform, np.float32)
        if picks.shape != shape or end.max(initial=0) > shape[0] or sizes.max(initial=0) > len(self.names):
            raise ValueError("a walk would leave its tables")
        route = WalkRequest(np.ascontiguousarray(sizes), draws, begin, end)
        return self._walkers.get(aim, self.walker)(
            route, picks, None if allowed is None else allowed * 1.0, weighed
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

    def sample(self, streams: Sequence[Generator], rows: int, aim: GuidanceTarget | None = None) -> Recipes:
        chances = self.size_chances(aim)
        largest = int(np.flatnonzero(chances)[-1])
        sizes = np.concatenate([rng.choice(len(chances), rows, p=chances) for rng in streams])
        uniform = np.hstack([rng.random((largest, rows), np.float32) for rng in streams])
        return self.recipes(self.walk(sizes, uniform, aim).picks)
