"""Experiments, which are recipes with their settings, and a laboratory's table of them with results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from burgerctl.data.names import fold
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes, Setting
from burgerctl.data.schema import Schema
from burgerctl.data.settings import SettingRange, codes_of


def _own_coding(name: str, values: Sequence[Setting | None]) -> SettingRange:
    """A coding that loses none of these values, and says nothing of their distribution."""
    distinct = [value for value in dict.fromkeys(values) if value is not None]
    if all(isinstance(value, float) for value in distinct):
        return SettingRange(name)
    return SettingRange(name, tuple(v if isinstance(v, str) else f"{v:.15g}" for v in distinct))


@dataclass(frozen=True)
class Experiments:
    """`codes` has the shape (recipes, settings), and is NaN where a setting is left open."""

    recipes: Recipes
    settings: tuple[SettingRange, ...]
    codes: Floats

    @classmethod
    def of(cls, recipes: Recipes, settings: Sequence[SettingRange] | None = None) -> "Experiments":
        """Read the records' settings: either these, or else all that the records have."""
        if settings is None:
            settings = [_own_coding(name, recipes.setting_values(name)) for name in recipes.setting_names()]
        return cls(recipes, tuple(settings), codes_of(settings, recipes))

    @classmethod
    def join(cls, parts: Sequence["Experiments"]) -> "Experiments":
        """Concatenate experiments that have the same settings."""
        parts = [part for part in parts if len(part)] or parts[:1]
        recipes = Recipes.join(part.recipes for part in parts)
        return cls(recipes, parts[0].settings, np.concatenate([part.codes for part in parts]))

    def __len__(self) -> int:
        return len(self.recipes)

    def take(self, rows: Ints) -> "Experiments":
        return Experiments(self.recipes.take(rows), self.settings, self.codes[rows])

    def where(self, kept: Bools) -> "Experiments":
        return self.take(np.flatnonzero(kept))

    def with_recipes(self, recipes: Recipes) -> "Experiments":
        return replace(self, recipes=recipes)

    def with_codes(self, codes: Floats) -> "Experiments":
        return replace(self, codes=codes)

    def without_records(self) -> "Experiments":
        """The amounts and settings alone, which are much quicker to select and to join."""
        return self.with_recipes(replace(self.recipes, records=None, ids=None))

    def setting_values(self, name: str) -> list[Setting | None]:
        """One value for each experiment, and None where it has none."""
        for setting, column in zip(self.settings, self.codes.T):
            if fold(setting.name) == fold(name):
                return setting.known(column)
        return [None] * len(self)

    def groups(self) -> Ints:
        """A number from 0 for each experiment, which is the same for its replicates."""
        bits = np.nan_to_num(self.codes + 0.0, nan=-1e300).astype(np.float64).view(np.uint64)
        return np.unique(np.c_[self.recipes.hashes(), bits], axis=0, return_inverse=True)[1].ravel()

    def first_occurrences(self) -> Ints:
        """The first row of each different experiment."""
        return np.sort(np.unique(self.groups(), return_index=True)[1])


class State(IntEnum):
    empty = 0
    measured = 1
    failed = 2


class Results(NamedTuple):
    """One result of each experiment. A value is NaN unless it was measured.

    A result beyond a limit has that limit as its value, and the side 1 if it lies above or -1 if below.
    `variances` are those of the errors, as far as the table tells them, and otherwise 0.
    """

    values: Floats
    sides: Floats
    variances: Floats
    states: Ints

    @classmethod
    def of(cls, values: Floats, sides: Floats | None = None, has_failed: Bools | bool = False) -> "Results":
        """A value outranks the mark of a failure."""
        states = np.where(np.isnan(values), np.where(has_failed, State.failed, State.empty), State.measured)
        return cls(values, np.zeros(len(values)) if sides is None else sides, np.zeros(len(values)), states)

    @property
    def are_measured(self) -> Bools:
        return self.states == State.measured

    @property
    def have_failed(self) -> Bools:
        return self.states == State.failed

    def take(self, rows: Ints) -> "Results":
        return Results(self.values[rows], self.sides[rows], self.variances[rows], self.states[rows])


class Block(NamedTuple):
    """Something that shifts results, and that nobody chooses. A code is a place in `levels`, or -1."""

    name: str
    levels: tuple[str, ...]
    codes: Ints
    is_declared: bool = False

    def take(self, rows: Ints | Bools) -> "Block":
        return self._replace(codes=self.codes[rows])


@dataclass(frozen=True, eq=False)
class RelatedCampaign:
    """The results of an earlier campaign on something else, in the unit of the present one."""

    label: str
    table: "ExperimentTable"


@dataclass(frozen=True)
class ExperimentTable:
    """The arrays have an entry for each of the `recipes`, whose records hold settings and own keys."""

    schema: Schema = field(default_factory=Schema)
    recipes: Recipes = field(default_factory=lambda: Recipes.join([]))
    results: Mapping[str, Results] = field(default_factory=dict)
    """Every result of the schema by its name, even if its column is blank."""
    have_failed: Bools = field(default_factory=lambda: np.zeros(0, bool))
    """Whether each row is marked with any failure."""
    origins: NDArray[np.object_] = field(default_factory=lambda: np.zeros(0, object))
    """Where each row was read, as in `lab.csv, row 7`."""
    blocks: tuple[Block, ...] = ()
    related: tuple[RelatedCampaign, ...] = ()

    def __len__(self) -> int:
        return len(self.recipes)

    def result(self, name: str) -> Results:
        """A result that the table lacks is empty in every row."""
        column = self.schema.column(name)
        return self.results[column.name] if column else Results.of(np.full(len(self), np.nan))

    @cached_property
    def filled(self) -> list[str]:
        """The results that have a value or a failure in any row."""
        return [name for name, results in self.results.items() if results.states.any()]

    @cached_property
    def principal(self) -> list[str]:
        """The same, without replicates, errors and the order of the runs."""
        auxiliary = {fold(column.name) for column in self.schema.columns if column.auxiliary}
        return [name for name in self.filled if fold(name) not in auxiliary]

    def take(self, rows: Ints) -> "ExperimentTable":
        return ExperimentTable(
            self.schema,
            self.recipes.take(rows),
            {name: results.take(rows) for name, results in self.results.items()},
            self.have_failed[rows],
            self.origins[rows],
            tuple(block.take(rows) for block in self.blocks),
            self.related,
        )

    def where(self, kept: Bools) -> "ExperimentTable":
        return self.take(np.flatnonzero(kept))

    def with_recipes(self, recipes: Recipes) -> "ExperimentTable":
        """The same experiments, with their recipes in another unit or over other names."""
        return replace(self, recipes=recipes)
