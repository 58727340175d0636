"""One property's measurements, as a surrogate model learns them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.experiments import Block, Experiments, ExperimentTable
from burgerctl.data.names import fold, tidy
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.scales import LINEAR, Scale
from burgerctl.formats.sources import DataSource, TableSource
from burgerctl.formats.stored.predictor_file import InputSchema
from burgerctl.formats.tables.layout import Layout
from burgerctl.prediction.features import Domain
from burgerctl.prediction.mathematics.censoring import Targets

MIN_RECIPES = 3
_LARGEST_VALUE = 1e100
_PANEL_SIZE = 5


class ScaleEnds(NamedTuple):
    """The least and the most that a result can be, as --range declares them."""

    name: str
    low: float
    high: float

    @classmethod
    def parse(cls, text: str) -> "ScaleEnds":
        """An end that is left out is open."""
        name, _, ends = text.rpartition("=")
        low, dots, high = ends.partition("..")
        if not (tidy(name) and dots and (low + high).strip()):
            raise UsageError(f"--range takes NAME=LOW..HIGH, as in liking=1..9, not {quote(text)}")
        least = parse_number(low, "--range") if low.strip() else -math.inf
        most = parse_number(high, "--range") if high.strip() else math.inf
        if least >= most:
            raise UsageError(f"--range {quote(text)} is empty; put the low end first")
        return cls(tidy(name), least, most)


@dataclass(frozen=True)
class ResultOptions:
    """What the user has said of the results: how their tables are read, and how they are to be learned."""

    layout: Layout = field(default_factory=Layout)
    log: Sequence[str] = ()
    descriptors: Sequence[TableSource] = ()
    results_files: Sequence[DataSource] = ()
    related_files: Sequence[DataSource] = ()

    @cached_property
    def ranges(self) -> list[ScaleEnds]:
        return list(map(ScaleEnds.parse, self.layout.ranges))

    def ends_of(self, name: str) -> ScaleEnds | None:
        return next((each for each in reversed(self.ranges) if fold(each.name) == fold(name)), None)

    def is_logged(self, name: str) -> bool:
        return fold(name) in map(fold, self.log)


class Suspect(NamedTuple):
    """A measurement that is far from what the other rows predict. `intended` is a likely correction."""

    location: str
    value: float
    expected: float
    intended: float | None
    is_left_out: bool
    repeats: int = 1
    """The number of rows with this value, if it is taken for a placeholder."""


class BlockEffect(NamedTuple):
    """How far each level of a block reads from the average one, on the scale of learning."""

    block: Block
    variance: float
    shifts: Floats
    stds: Floats

    @property
    def by_row(self) -> Floats:
        return np.append(self.shifts, 0)[self.block.codes]


class Baseline(Protocol):
    """What related campaigns expect, on the scale of learning and up to a constant."""

    correlations: Mapping[str, float]
    """How closely each campaign seems related, by its label."""

    def __call__(self, experiments: Experiments) -> Floats: ...


def _levels_seen(experiments: Ints, block: Block) -> Ints:
    """The number of levels in which each experiment was measured."""
    return np.bincount(np.unique(np.c_[experiments, block.codes], axis=0)[:, 0])


def recipe_groups(recipes: Recipes) -> Ints:
    """Number the rows by their recipe, and by their settings too where hardly anything else varies."""
    groups = np.unique(recipes.hashes(), return_inverse=True)[1]
    if len(groups) and groups.max() + 1 < MIN_RECIPES:
        rows = zip(groups.tolist(), *map(recipes.setting_values, recipes.setting_names()))
        return np.unique([repr(row) for row in rows], return_inverse=True)[1]
    return groups


@dataclass(frozen=True)
class Measurements:
    """The arrays have an entry for each of `recipes`, which are the `rows` of the data that have a result.

    A censored result has its limit among the `values`, and 1 or -1 among the `sides`. `variances` are known
    of the errors. `bounds` are the least and the most that the property can be.
    """

    name: str
    recipes: Recipes
    rows: Ints
    values: Floats
    sides: Floats
    variances: Floats
    origins: NDArray[np.object_]
    bounds: tuple[float, float] = -math.inf, math.inf
    scale: Scale = LINEAR
    suspects: tuple[Suspect, ...] = ()
    is_success: bool = False
    domain: Domain | None = None
    """Where predictions are wanted, if that is more than these rows show."""
    effects: tuple[BlockEffect, ...] = ()
    """The shifts that have been taken out of the values."""
    progress: tuple[Block, ...] = ()
    """The blocks whose levels differ by more than their recipes explain, though no repeat shows a shift."""
    grades: tuple[str, ...] = ()
    baseline: Baseline | None = None

    @classmethod
    def of(cls, table: ExperimentTable, name: str, domain: Domain | None = None) -> "Measurements":
        """A property that was never below 0, or that lay within 0 and 1, is taken to be bounded so."""
        results, rows = table.result(name), np.arange(len(table))
        every = cls(
            name,
            table.recipes,
            rows,
            results.values,
            results.sides,
            results.variances,
            table.origins,
            domain=domain,
        )
        return every.where(results.are_measured).with_usual_bounds()

    def __len__(self) -> int:
        return len(self.values)

    def where(self, kept: Bools) -> "Measurements":
        return replace(
            self,
            recipes=self.recipes.take(np.flatnonzero(kept)),
            rows=self.rows[kept],
            values=self.values[kept],
            sides=self.sides[kept],
            variances=self.variances[kept],
            origins=self.origins[kept],
            effects=tuple(each._replace(block=each.block.take(kept)) for each in self.effects),
            progress=tuple(block.take(kept) for block in self.progress),
        )

    def residuals(self) -> "Measurements":
        """What any baseline leaves to be learned, on the scale of learning."""
        if self.baseline is None:
            return self
        return replace(
            self,
            values=self.scale.forward(self.values) - self.baseline(Experiments.of(self.recipes)),
            variances=self.variances * self.scale.slope(self.values) ** 2,
            bounds=(-math.inf, math.inf),
            scale=LINEAR,
            grades=(),
            baseline=None,
        )

    def pooled(self) -> "Measurements":
        """For a panel, the mean of each recipe's scores. Any other table keeps its rows.

        One taster's score says little, and what a formulator asks for is the mean of the next panel.
        """
        if not self.effects or self.sides.any():
            return self
        experiments = Experiments.of(self.recipes).groups()
        counts = np.bincount(experiments)
        if np.median(counts) < _PANEL_SIZE:
            return self
        scaled = self.scale.forward(self.values)
        means = np.bincount(experiments, scaled) / counts
        within = np.sum((scaled - means[experiments]) ** 2) / (len(self) - len(counts))
        firsts = self.where(np.isin(np.arange(len(self)), np.unique(experiments, return_index=True)[1]))
        order = experiments[np.isin(self.rows, firsts.rows)]
        values = self.scale.inverse(means[order])
        # The mean of several levels shifts less than one level does.
        effects = tuple(
            each._replace(variance=each.variance / np.median(_levels_seen(experiments, whole.block)))
            for each, whole in zip(firsts.effects, self.effects)
        )
        variances = within / counts[order] / self.scale.slope(values) ** 2
        return replace(firsts, values=values, variances=variances, effects=effects)

    def sample(self, count: int, seed: int, sign: int = 0) -> "Measurements":
        """At most so many rows at random. With a `sign`, a third of them are the highest or the lowest."""
        if len(self) <= count:
            return self
        keys = np.random.default_rng(seed).random(len(self))
        if sign:
            keys[np.argsort(-sign * self.values)[: count // 3]] = -1
        return self.where(np.isin(np.arange(len(self)), np.argsort(keys)[:count]))

    def with_usual_bounds(self) -> "Measurements":
        """A limit such as `<0` or `>1` shows that the property passes that bound."""
        least = (self.values + 1e-9 * self.sides).min(initial=0)
        most = (self.values + 1e-9 * self.sides).max(initial=0)
        floor = 0 if least >= 0 else -math.inf
        return replace(self, bounds=(floor, 1 if least >= 0 and most <= 1 else math.inf))

    @cached_property
    def groups(self) -> Ints:
        return recipe_groups(self.recipes)

    @cached_property
    def schema(self) -> InputSchema:
        schema = (self.domain or Domain.of(self.recipes)).schema(self.recipes)
        width = len(schema.ingredients) + sum(len(s.setting_range.categories) for s in schema.settings)
        if len(self) * width > limits.MEASURED_CELLS:
            raise BurgerctlError(
                f"{quote(self.name)} has over {limits.MEASURED_CELLS:,} rows × ingredients, the limit; "
                "learn from fewer rows"
            )
        return schema

    @property
    def standardisation(self) -> tuple[float, float]:
        """The mean and the standard deviation of the values on their scale."""
        scaled = self.scale.forward(self.values.clip(-_LARGEST_VALUE, _LARGEST_VALUE))
        mean = float(scaled.mean()) if len(self) else 0.0
        return mean, float(scaled.std()) if len(self) and np.ptp(scaled) else abs(mean) / 4 or 1.0

    @cached_property
    def targets(self) -> Targets:
        """The values on their scale, in standard deviations from their mean."""
        mean, deviation = self.standardisation
        values = self.values.clip(-_LARGEST_VALUE, _LARGEST_VALUE)
        noise = self.variances * (self.scale.slope(values) / deviation) ** 2
        return Targets((self.scale.forward(values) - mean) / deviation, self.sides, noise.clip(max=1e4))

    @property
    def distinct_suspects(self) -> list[Suspect]:
        """A repeated placeholder counts once, with its first row."""
        first = next((suspect for suspect in self.suspects if suspect.repeats > 1), None)
        return [suspect for suspect in self.suspects if suspect.repeats == 1 or suspect is first]

    @property
    def is_pass_or_fail(self) -> bool:
        is_binary = np.isin(self.values, (0, 1)).all() and not self.sides.any()
        return bool(len(self) and is_binary and self.bounds == (0, 1))

    @property
    def why_unlearnable(self) -> str | None:
        """The reason why the property cannot be learned, or None if it can."""
        name = quote(self.name)
        if (count := len(set(self.groups.tolist()))) < MIN_RECIPES:
            return f"{name} is measured for {count} different recipes, and {MIN_RECIPES} are needed"
        largest = np.abs(self.values).max()
        if largest > _LARGEST_VALUE:
            return f"{name} has a value beyond {_LARGEST_VALUE:g}, the limit"
        if abs(self.sides.sum()) == len(self):
            return f"{name} is beyond its limit in every row"
        varies = self.values.std() > 1e-12 * largest or np.ptp(self.sides) > 0
        return None if varies else f"{name} never varies"


def success_of(table: ExperimentTable, names: Sequence[str], domain: Domain | None = None) -> Measurements:
    """Whether each experiment gave these results (1) or failed (0), under the name `success`.

    A failure that is written under another result counts where the row has none of these. A result that the
    failed experiments have too, as a cost, does not show that an experiment was made.
    """
    results = [table.result(name) for name in names]
    nowhere = np.zeros(len(table), bool)
    has_failed = np.any([nowhere, *(each.have_failed for each in results)], 0)
    telling = [
        each
        for each in results
        if each.have_failed.any() or 2 * each.are_measured[has_failed].sum() <= has_failed.sum()
    ]
    has_result = np.any([nowhere, *(each.are_measured for each in telling)], 0)
    has_failed |= table.have_failed & ~has_result
    name = "success"
    while name in map(fold, table.filled):
        name = f"overall {name}"
    zeros, rows = np.zeros(len(table)), np.arange(len(table))
    outcomes = Measurements(
        name,
        table.recipes,
        rows,
        1.0 - has_failed,
        zeros,
        zeros,
        table.origins,
        (0, 1),
        is_success=True,
        domain=domain,
    )
    return outcomes.where(has_result | has_failed)
