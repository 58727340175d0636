"""One property's measurements, as a surrogate model learns them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.results import censoring, failures, result_names
from burgerctl.data.scales import LINEAR, Scale
from burgerctl.formats.stored.predictor_file import InputSchema
from burgerctl.formats.tables.cells.results import ResultWords
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.frames import TableSource
from burgerctl.models.prediction.domain import Domain
from burgerctl.models.prediction.noise import known_variances

MIN_RECIPES = 3
_LARGEST_VALUE = 1e100


@dataclass(frozen=True)
class ResultOptions:
    """What the user has said of the results: the words among them, and how they are to be learned."""

    words: ResultWords = field(default_factory=ResultWords)
    log: Sequence[str] = ()
    descriptors: Sequence[TableSource] = ()
    layout: Layout = field(default_factory=Layout)
    """How the tables that hold them are read."""

    @classmethod
    def of(
        cls, words: ResultWords, log: Sequence[str], descriptors: Sequence[TableSource], layout: Layout
    ) -> "ResultOptions":
        """The words of a file of columns are added to those that are given."""
        grades = {**layout.words.grades, **words.grades}
        words = ResultWords.of(
            (*layout.missing, *words.missing), (*layout.failed, *words.failed), grades.items()
        )
        return cls(words, tuple(log), tuple(descriptors), layout)

    @property
    def names(self) -> tuple[str, ...]:
        """The properties that these options name."""
        return *self.log, *self.words.grades

    def is_logged(self, name: str) -> bool:
        return fold(name) in map(fold, self.log)

    def grades_of(self, name: str) -> Sequence[str]:
        grades = self.words.grades.items()
        return next((words for graded, words in grades if fold(graded) == fold(name)), ())


class Suspect(NamedTuple):
    """A measurement that is far from what the other rows predict. `intended` is a likely correction."""

    location: str
    value: float
    expected: float
    intended: float | None
    is_left_out: bool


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
    bounds: tuple[float, float] = -math.inf, math.inf
    scale: Scale = LINEAR
    suspects: tuple[Suspect, ...] = ()
    is_success: bool = False
    domain: Domain | None = None
    """Where predictions are wanted, if that is more than these rows show."""

    @classmethod
    def of(cls, recipes: Recipes, name: str) -> "Measurements":
        """A property that was never below 0, or that lay within 0 and 1, is taken to be bounded so."""
        values, sides = censoring(recipes, name)
        every = cls(name, recipes, np.arange(len(recipes)), values, sides, known_variances(recipes, name))
        return every.where(~np.isnan(values)).with_usual_bounds()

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
        )

    def sample(self, count: int, seed: int, sign: int = 0) -> "Measurements":
        """At most so many rows at random. With a `sign`, a third of them are the highest or the lowest."""
        if len(self) <= count:
            return self
        keys = np.random.default_rng(seed).random(len(self))
        keys[np.argsort(-sign * self.values)[: abs(sign) * count // 3]] = -1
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
        varies = self.values.std() > 1e-12 * largest or np.ptp(self.sides) > 0
        return None if varies else f"{name} never varies"


def success_of(recipes: Recipes, names: Sequence[str], domain: Domain | None = None) -> Measurements:
    """Whether each experiment gave these results (1) or failed (0), under the name `success`.

    A failure that is written under another result counts where the row has none of these.
    """
    has_result, has_failed = np.zeros((2, len(recipes)), bool)
    for name in names:
        has_result |= ~np.isnan(recipes.property_values(name))
        has_failed |= failures(recipes, name)
    has_failed |= failures(recipes) & ~has_result
    name = "success"
    while name in map(fold, result_names(recipes)):
        name = f"overall {name}"
    zeros = np.zeros(len(recipes))
    outcomes = Measurements(
        name,
        recipes,
        np.arange(len(recipes)),
        1.0 - has_failed,
        zeros,
        zeros,
        (0, 1),
        is_success=True,
        domain=domain,
    )
    return outcomes.where(has_result | has_failed)
