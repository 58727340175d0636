"""The fast mask model: draw a recipe's size, then add that many ingredients.

Staples, the ingredients of every training recipe, are in every sample and take no part in the walk.
Sizes here count the other ingredients.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.random import Generator

from burgerctl.data.arrays import namespace
from burgerctl.data.fitted import FittedStatistics
from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Arrays, Bools, Floats, Ints, Recipes, offsets_of
from burgerctl.engine.fast import alternatives
from burgerctl.engine.fast.kernels.walk import Walker
from burgerctl.engine.fast.paths import COMMON, IMPOSSIBLE_LOGIT, KNOTS, WalkRequest, WalkResult
from burgerctl.engine.guidance import GuidanceTerms, GuidedStage
from burgerctl.engine.stage import GuidanceTarget, MaskStage, Shapes, TrainingSet, layer_shapes

Walk = Callable[[WalkRequest, Ints, Floats | None, bool], WalkResult]
"""Runs a walk, from the request, the given picks, the ingredients' factors and `with_chance`."""
_CALIBRATION = [(8, False, 1.0)] * 2 + [(12, True, 1.0)] * 8 + [(8, False, 1.0)] * 6
_CALIBRATION += [(32, False, step) for step in (1, 0.7, 0.5, 0.3)]
"""For each round of calibration: the half blocks to sample, whether to adjust pairs too, and its step size.

The last steps shrink, which averages out the samples' noise.
"""
_FAMILY_ROUNDS = 8


class _Shares(FittedStatistics):
    def is_sound(self) -> bool:
        """They are all zero until they are fitted."""
        are_shares = all(((shares >= 0) & (shares <= 1)).all() for shares in self.arrays.values())
        return are_shares and (
            not self["prevalence"].any() or not self["sizes"].any() or abs(self["sizes"].sum() - 1) < 1e-8
        )


class FastMask(MaskStage, GuidedStage[Walk]):
    """The fast mask model without torch, which samples by the CPU's kernel. `PlainMask` trains it.

    `shares` holds the training data's histogram of sizes, and the prevalence of each ingredient.
    """

    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        self.shares = _Shares(sizes=(len(names) + 1,), prevalence=(len(names),))

    def shapes(self) -> Shapes:
        n, width = len(self.names), self.config.width
        network = layer_shapes("size", KNOTS, width) | layer_shapes("last", width, n)
        network |= {"embedding": (n, width), "placed.weight": (width, KNOTS)}
        network |= {"correction": (n,), "common": (min(n, COMMON),), "pair_correction": (n, min(n, COMMON))}
        return self.network_shapes(**network) | {"size_shift": (self.conditions.width, n + 1)}

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        common = self.weights["network.common"]
        if common.dtype.kind != "i" or not np.isin(common, np.arange(len(self.names))).all():
            raise ValueError("its common ingredients are none of its own")

    @property
    def staples(self) -> Bools:
        """Marks the ingredients that every training recipe holds."""
        return self.shares["prevalence"] == 1

    @property
    def block_rows(self) -> int:
        work = len(self.names) * (self.shares["prevalence"].sum() + 1)
        return int(2 ** np.clip(np.log2(2e7 / work), 7, 13).astype(int))

    def size_chances(self, target: GuidanceTarget | None) -> Floats:
        """The chance of each size from 0 to n: the data's histogram, shifted by any guidance target."""
        shares = self.shares["sizes"]
        if target is None:
            return shares
        features = np.sum([weight * term for weight, term in self.conditions.guidance_terms(target)], 0)
        logits = np.where(shares > 0, (features.T * self.weights["size_shift"]).sum(0), IMPOSSIBLE_LOGIT)
        chances = shares * np.exp(logits - logits.max())
        return chances / chances.sum()

    def calibrate(self, corpus: TrainingSet, rng: Generator) -> None:
        """Shift the logits until samples hold each ingredient, and each common pair, as often as the data.

        The weight decay that validation asks for flattens both. Samples are also made to lack a whole group
        of alternatives no more often than the data does.
        """
        if self.is_tuned:
            self._calibrate_family(corpus.recipes, rng)
            return
        from scipy.sparse import csr_array

        common = self.weights["network.common"]
        n = len(self.names)
        groups = alternatives.find_alternatives(corpus.recipes, self.staples, self.config.group_units)
        alternatives.wire_units(self.weights, groups, int(np.flatnonzero(self.shares["sizes"])[-1]))

        def prevalences(batches: Iterable[Recipes]) -> tuple[Floats, Floats, Floats]:
            """The shares with each ingredient (n,), with each pair (n, common), and without each group."""
            lacking = np.zeros(len(groups))
            singles = np.zeros(n)
            pairs = np.zeros((n, len(common)))
            count = 0
            for batch in batches:
                ones = np.ones(len(batch.indices), np.float32)
                masks = csr_array((ones, batch.indices, batch.offsets), (len(batch), n))
                singles = singles + batch.counts()
                pairs = pairs + masks.T @ masks[:, common].toarray()
                lacking = lacking + (masks @ groups.T.astype(np.float32) == 0).sum(0)
                count += len(batch)
            return singles / count, pairs / count, lacking / count

        def log_odds_ratios(singles: Floats, pairs: Floats) -> Floats:
            first, second = singles[:, None], singles[common]
            cells = np.array([pairs, 1 - first - second + pairs, first - pairs, second - pairs])
            # Each cell gets a pseudocount of two recipes, so that a pair seen once or never is not chased.
            log_cells = np.log(cells + 2 / len(corpus))
            return np.tensordot([1, 1, -1, -1], log_cells, 1) * (np.arange(n)[:, None] != common)

        real, real_pairs, real_lacking = prevalences(corpus.recipes.parts(8192))
        # A pair's correction is shrunk where too few recipes would hold it for the data to tell.
        expected_counts = len(corpus) * real[:, None] * real[common] * ~self.staples[common]
        shrinkage = expected_counts / (expected_counts + 5)
        for blocks, with_pairs, step in _CALIBRATION:
            sampled, sampled_pairs, sampled_lacking = prevalences(
                self.sample(rng, self.block_rows // 2) for _ in range(blocks)
            )
            smoothing = 10 / (blocks * self.block_rows // 2)
            # -log(1 - p) is the rate of an event that happens at least once with chance p.
            rates = -np.log1p(-(np.stack([real, sampled]) + smoothing) / (1 + 2 * smoothing))
            shift = np.log(rates[0] / rates[1]).clip(-1, 1)
            if with_pairs:
                error = log_odds_ratios(real, real_pairs) - log_odds_ratios(sampled, sampled_pairs)
                change = 0.3 * error.clip(-1, 1) * shrinkage
                self.weights["network.pair_correction"] += change
                shift -= change @ real[common] / 2  # on average half of a recipe is there before a pick
            self.weights["network.correction"] += step * shift
            lacking = (np.stack([sampled_lacking, real_lacking]) + 1 / len(corpus)) / (1 + 2 / len(corpus))
            excess_log_odds = np.subtract(*np.log(lacking / (1 - lacking)))
            alternatives.raise_logits(self.weights, groups, step * excess_log_odds.clip(-1, 1))
            self._solvers.clear()

    def _calibrate_family(self, recipes: Recipes, rng: Generator) -> None:
        """Make a tuned model's samples lack a group of its family no more often than its few recipes do.

        Nothing else is calibrated, since frequencies in so few recipes are mostly noise.
        """
        groups = alternatives.family_groups(recipes, self.staples)
        if not len(groups):
            return

        def log_odds_of_lacking(lists: Recipes) -> Floats:
            lacking = (~(lists.masks() @ groups.T)).sum(0)
            return np.log((lacking + 0.5) / (len(lists) - lacking + 0.5))

        real = log_odds_of_lacking(recipes)
        for _ in range(_FAMILY_ROUNDS):
            excess = log_odds_of_lacking(self.sample(rng, self.block_rows)) - real
            alternatives.raise_logits(self.weights, groups, excess.clip(0, 1))
            self._solvers.clear()

    def build_solver(self, network: Arrays, guidance_terms: GuidanceTerms) -> Walk:
        """The function that runs walks. `PlainMask` gives one in torch instead."""
        shares = self.shares["sizes"]
        commonest_sizes = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        return Walker(network, guidance_terms, self.staples, commonest_sizes)

    def walk(
        self,
        sizes: Ints,
        uniform: Floats | None,
        target: GuidanceTarget | None,
        *,
        given: Ints | None = None,
        span: tuple[Ints | int, Ints] | None = None,
        allowed: Bools | Floats | None = None,
        with_chance: bool = False,
    ) -> WalkResult:
        """Add ingredients to each row, over the steps in its `span` (begin, end), which by default are all.

        `uniform` and `given` are (steps, rows). A pick is taken from `given` where that is not -1, as it must
        be at every step before the span. The others are drawn, with each ingredient's chance multiplied by
        its factor in `allowed`. `with_chance` asks for the model's log-probability of the steps.
        """
        xp = namespace(sizes)
        begin, end = (xp.zeros_like(sizes) + bound for bound in span or (0, sizes))
        steps, rows = next(table.shape for table in (uniform, given) if table is not None)
        picks = xp.full((rows, steps), -1).T
        if given is not None:
            picks[:] = given
        draws = xp.zeros((steps, rows), xp.float32) if uniform is None else xp.asarray(uniform, xp.float32)
        request = WalkRequest(xp.ascontiguousarray(sizes), draws, begin, end)
        return self.solver(target)(request, picks, None if allowed is None else allowed * 1.0, with_chance)

    def recipes(self, picks: Ints) -> Recipes:
        """Turn picks (steps, rows) into ingredient lists, with the staples added and in the model's order."""
        xp = namespace(picks)
        table = xp.asarray(picks.T, xp.int32)
        if self.staples.any():
            staples = xp.asarray(np.flatnonzero(self.staples), xp.int32)
            table = xp.concatenate([table, xp.broadcast_to(staples, (len(table), len(staples)))], 1)
        table = xp.sort(table)
        is_filled = table >= 0
        # numpy sums short rows slowly, and multiplies matrices quickly.
        sizes = xp.asarray(xp.asarray(is_filled, xp.float32) @ xp.ones(table.shape[1], xp.float32), int)
        indices = xp.asarray(xp.take(table.ravel(), xp.flatnonzero(is_filled.ravel())), int)
        return Recipes(self.names, offsets_of(sizes), indices, xp.full(len(indices), np.nan))

    def sample(self, rng: Generator, rows: int, target: GuidanceTarget | None = None) -> Recipes:
        xp, chances = namespace(rng), self.size_chances(target)
        largest = int(np.flatnonzero(chances)[-1])
        sizes = xp.searchsorted(xp.asarray(chances.cumsum()[:largest]), rng.random(rows), side="right")
        return self.recipes(self.walk(sizes, rng.random((largest, rows), np.float32), target).picks)
