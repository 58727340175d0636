"""Experiments: recipes together with the settings under which each is made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from burgerctl.data.names import fold
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes, Setting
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
