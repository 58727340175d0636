"""One property's measurements, as a surrogate model learns them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import fold
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.scales import LINEAR, Scale
from burgerctl.data.table import ExperimentTable
from burgerctl.formats.lab_data import read_lab_data
from burgerctl.formats.sources import DataSource, TableSource
from burgerctl.formats.stored.predictor_file import InputSchema
from burgerctl.formats.tables.layout import ImpliedRoles, Layout
from burgerctl.models.prediction.domain import Domain

MIN_RECIPES = 3
_LARGEST_VALUE = 1e100


@dataclass(frozen=True)
class ResultOptions:
    """What the user has said of the results: how their tables are read, and how they are to be learned."""

    layout: Layout = field(default_factory=Layout)
    log: Sequence[str] = ()
    descriptors: Sequence[TableSource] = ()

    def read(self, files: Sequence[DataSource], implied: ImpliedRoles = ImpliedRoles()) -> ExperimentTable:
        """Read the data. The results of --log must be in it."""
        implied = replace(implied, results=(*implied.results, *self.log), required=tuple(self.log))
        return read_lab_data(files, replace(self.layout, implied=implied))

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
