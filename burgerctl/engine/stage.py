"""The interface of a model's stages, whichever method they follow, and the data that they learn from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from burgerctl.data.fitted import FittedStatistics
from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.names import like
from burgerctl.data.recipes import Arrays, Bools, Floats, Ints, Recipes


@dataclass(frozen=True)
class TrainingSet:
    """Recipes, each with its measured conditions and the codes of its settings, NaN where missing."""

    recipes: Recipes
    measured: Floats
    settings: Floats | None = None

    @property
    def setting_codes(self) -> Floats:
        """`settings` as a (recipes, settings) array, which has no columns if there are none."""
        return np.zeros((len(self), 0)) if self.settings is None else self.settings

    @cached_property
    def repeats(self) -> tuple[Ints, Ints, Ints] | None:
        """The rows grouped by recipe, as (order, first, counts).

        The rows of the k-th distinct recipe are the `counts[k]` that begin at `order[first[k]]`. It is None
        where no recipe is repeated, or where the repeats are what there is to learn: among bare lists, and in
        a table of a few recipes many times over.
        """
        if not self.recipes.has_amounts:
            return None
        hashes = self.recipes.hashes()
        order = np.argsort(hashes, kind="stable")
        _, first, counts = np.unique(hashes[order], return_index=True, return_counts=True)
        return (order, first, counts) if 0.1 * len(self) <= len(first) < len(self) else None

    def draw_rows(self, count: int, rng: Generator, by_recipe: bool) -> Ints:
        """Draw the rows of a batch. With `by_recipe`, draw distinct recipes instead, and one row of each."""
        if not by_recipe or self.repeats is None:
            return rng.choice(len(self), count, replace=count > len(self))
        order, first, counts = self.repeats
        picks = rng.choice(len(first), count, replace=count > len(first))
        return order[first[picks] + rng.integers(counts[picks])]

    def tempered(self) -> Recipes:
        """The recipes, with one that has n rows repeated only about √n times."""
        if self.repeats is None:
            return self.recipes
        order, first, counts = self.repeats
        first_rows = order[first]
        copies = np.rint(np.sqrt(counts[np.argsort(first_rows)])).astype(int)
        return self.recipes.take(np.sort(first_rows).repeat(copies))

    def __len__(self) -> int:
        return len(self.recipes)

    def take(self, rows: Ints) -> "TrainingSet":
        return TrainingSet(self.recipes.take(rows), self.measured[rows], self.setting_codes[rows])


@dataclass(frozen=True)
class GuidanceTarget:
    """The wanted value of each condition, NaN for any, and the strength of classifier-free guidance."""

    values: Floats
    guidance: float


Shapes = dict[str, tuple[int, ...]]


def layer_shapes(name: str, inputs: int, outputs: int) -> Shapes:
    """The shapes of a linear layer's weight and bias, under torch's names for them."""
    return {f"{name}.weight": (outputs, inputs), f"{name}.bias": (outputs,)}


class Stage:
    """One of a model's networks, with the statistics of the corpus that it needs."""

    imposes_laws = False
    """Whether its samples are made to obey the laws of the corpus. Those of the paper's method are not."""

    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        self.names = like(names)
        self.config = config
        self.weights: Arrays = {}
        self.is_tuned = False
        """Whether it is being tuned from another stage, on too few recipes to calibrate it by."""

    def shapes(self) -> Shapes:
        """The name and shape of each array of weights."""
        raise NotImplementedError

    def statistics(self) -> Arrays:
        """The arrays of all fitted statistics, not copied, under their names in a checkpoint."""
        groups = {
            name: each.arrays for name, each in vars(self).items() if isinstance(each, FittedStatistics)
        }
        return {f"{name}.{key}": array for name, arrays in groups.items() for key, array in arrays.items()}

    def arrays(self) -> Arrays:
        """A copy of the weights and the statistics, which is all that a checkpoint holds."""
        return {name: array.copy() for name, array in (self.weights | self.statistics()).items()}

    def load(self, arrays: Arrays) -> None:
        """Take the arrays of a checkpoint. Raises ValueError on a wrong shape, since kernels check none."""
        statistics, shapes = self.statistics(), self.shapes()
        expected = shapes | {name: array.shape for name, array in statistics.items()}
        if {name: array.shape for name, array in arrays.items()} != expected:
            raise ValueError("its weights do not fit its config")
        if any(array.dtype.kind not in "fiub" for array in arrays.values()):
            raise ValueError("its weights are no real numbers")
        self.weights = {name: arrays[name].copy() for name in shapes}
        for name, array in statistics.items():
            array[...] = arrays[name]
        for name, group in vars(self).items():
            if isinstance(group, FittedStatistics) and not group.is_sound():
                raise ValueError(f"its {name} are impossible")

    def calibrate(self, corpus: TrainingSet, rng: Generator) -> None:
        """Correct the trained stage by comparing its samples with the corpus."""


class MaskStage(Stage):
    """The stage that samples which ingredients a recipe holds."""

    @property
    def block_rows(self) -> int:
        """The number of recipes in a block. Changing it changes the recipes that a seed gives."""
        return 128

    def sample(self, rng: Generator, rows: int, target: GuidanceTarget | None = None) -> Recipes:
        """Sample `rows` ingredient lists."""
        raise NotImplementedError


class ScoreStage(Stage):
    """The stage that samples a recipe's amounts, given its ingredients."""

    has_sites = False
    """Whether its amounts are counts of atoms on whole sites, which nothing may move. It may then decline a
    list, by giving it NaN."""

    @property
    def total(self) -> float | None:
        """The sum of every sample's amounts, or None if the model has no such law."""
        return None

    @property
    def steps(self) -> Floats:
        """The step of the grid that each ingredient's amounts lie on, or 0 for none."""
        return np.zeros(len(self.names))

    @property
    def variance(self) -> Floats:
        """The variance of each ingredient's log amounts, which says how readily it gives way to a bound."""
        return np.ones(len(self.names))

    def are_tied(self, recipes: Recipes) -> Bools:
        """Marks the amounts that many real recipes have exactly, which are the last to give way to a law."""
        return recipes.xp.zeros(len(recipes.amounts), bool)

    def sample(self, rng: Generator, masks: Recipes, target: GuidanceTarget | None = None) -> Recipes:
        """Fill in the amounts that are NaN."""
        raise NotImplementedError

    def sample_any_shape(self, rng: Generator, masks: Recipes, target: GuidanceTarget | None) -> Recipes:
        """As `sample`, but a stage of sites also takes given counts that no known compound's sites fit."""
        return self.sample(rng, masks, target)

    def vary(
        self,
        masks: Recipes,
        original_amounts: Floats,
        level: float,
        target: GuidanceTarget | None,
        rng: Generator,
        keep_size: bool,
    ) -> Recipes:
        """Noise the original amounts by the share `level` of the process, and reverse them."""
        raise NotImplementedError

    def encode(self, recipes: Recipes, rng: Generator | None = None) -> Floats:
        """Map each amount to the coordinates that the diffusion runs in."""
        raise NotImplementedError

    def decode(self, recipes: Recipes, scores: Floats) -> Floats:
        """Map those coordinates back to amounts, one for each entry of `recipes`."""
        raise NotImplementedError
