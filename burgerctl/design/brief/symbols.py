"""What the names in a brief stand for: a model's ingredients and settings, groups, and properties."""

import logging
import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from burgerctl.analysis.properties import complete_per_unit, load_properties, per_model_unit
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import fold, key_for, suggest, tidy
from burgerctl.data.predictions import ENDS, split_end
from burgerctl.data.recipes import Bools, Floats
from burgerctl.data.settings import SettingRange
from burgerctl.design.brief.bounds import IndexFormula
from burgerctl.design.brief.expressions import unquoted
from burgerctl.design.brief.groups import Groups
from burgerctl.design.brief.request import Brief
from burgerctl.food.matching import Matching
from burgerctl.food.published import SOURCES
from burgerctl.formats.tables.cells.titles import unlabelled
from burgerctl.formats.tables.property_table import Property

log = logging.getLogger(__name__)


class SymbolTable:
    """Of things with one name, an ingredient comes before a setting, and that before a property.

    Of properties, the user's table comes before a prediction, and that before the built-in nutrition.
    A recipe's *readings* are its settings' codes, then each `predicted` property's mean, low and high,
    and then the properties that are no sums.
    """

    def __init__(
        self,
        brief: Brief,
        names: Sequence[str],
        unit: str,
        setting_ranges: Sequence[SettingRange] = (),
        measured: Sequence[str] = (),
        predicted: Sequence[str] = (),
    ) -> None:
        self.predicted = tuple(predicted)
        self.names, self.setting_ranges, self._measured = names, setting_ranges, measured
        self._brief, self._unit, self._key = brief, unit, key_for(names)
        self._ingredients = {self._key(name): at for at, name in enumerate(names)}
        self._unlabelled = {self._key(name): at for at, name in enumerate(unlabelled(names))}
        self.matching = Matching(brief.matching)
        self.groups = Groups(brief, names, self.matching)
        tables = self.properties.values() if brief.properties else ()
        self.indices = [column for column in tables if column.index]

    @property
    def width(self) -> int:
        return len(self.setting_ranges) + len(ENDS) * len(self.predicted) + len(self.indices)

    @cached_property
    def properties(self) -> dict[str, Property]:
        columns = per_model_unit(
            load_properties(self._brief.properties, self.names, self.matching), self._unit
        )
        return {fold(column.name): column for column in columns}

    def ingredient(self, name: str) -> int | None:
        """A name without its unit comes last of all."""
        if (key := self._key(name)) in self._ingredients or key not in self._unlabelled:
            return self._ingredients.get(key)
        others = (
            *self.properties,
            *map(fold, self.predicted),
            *(fold(setting_range.name) for setting_range in self.setting_ranges),
        )
        return None if fold(name) in others else self._unlabelled[key]

    def setting_range(self, name: str) -> int | None:
        return next(
            (
                at
                for at, setting_range in enumerate(self.setting_ranges)
                if fold(setting_range.name) == fold(name)
            ),
            None,
        )

    def covariate(self, name: str) -> int | None:
        """The place of a setting, a prediction or an index among a recipe's readings."""
        if self.ingredient(name) is not None:
            return None
        if (at := self.setting_range(name)) is not None:
            return at
        for at, index in enumerate(self.indices, self.width - len(self.indices)):
            if fold(index.name) == fold(name):
                return at
        keys = [fold(own) for own in self.predicted]
        stem, end = (name, "mean") if fold(name) in keys else split_end(name)
        if fold(stem) not in keys or ((column := self.properties.get(fold(stem))) and not column.built_in):
            return None
        return len(self.setting_ranges) + len(ENDS) * keys.index(fold(stem)) + ENDS.index(end)

    def spelling(self, name: str) -> str | None:
        if (at := self.ingredient(name)) is not None:
            return self.names[at]
        key = fold(name)
        return (
            key if key in self.groups or key in self.properties or self.covariate(name) is not None else None
        )

    def advice(self, name: str) -> str:
        """About an unknown name in a clause."""
        if self.covariate(name) is not None:
            return f"{quote(tidy(name))} is no sum over ingredients; bound it with --where"
        if fold(split_end(name)[0]) in map(fold, self._measured):
            return (
                f"{quote(tidy(name))} is measured, not computed; aim at it with --target, "
                "or learn to predict it with `burgerctl train-property`"
            )
        if name.strip().startswith("@"):
            return self._unknown(name)
        if source := SOURCES.get(fold(name)):
            return f"unknown ingredient or property {quote(name)}; for foods, {source}"
        known = [
            *self.names,
            *(setting_range.name for setting_range in self.setting_ranges),
            *(c.name for c in self.properties.values()),
            *self.predicted,
        ]
        glued = re.match(r"([0-9.]+) ?(\D.*)", name)
        hint = f"write {glued[1]}*{glued[2]}" if glued and self.spelling(glued[2]) else suggest(name, known)
        return f"unknown ingredient or property {quote(name)}; {hint}"

    def _unknown(self, name: str) -> str:
        if not name.strip().startswith("@"):
            return f"unknown ingredient {quote(name)}; {suggest(name, [*self.names, *self.groups.names])}"
        groups = self.groups.names
        hint = suggest(name, groups) if groups else "name a table of them with --groups FILE"
        return f"unknown group {quote(name)}; {hint}"

    def _members(self, name: str, hidden: bool = False) -> Bools | None:
        for spelling in (name, unquoted(name)):
            if (at := self.ingredient(spelling)) is not None:
                return np.arange(len(self.names)) == at
            if fold(spelling) in self.groups:
                return self.groups.members(fold(spelling), hidden)
        return None

    def members(self, name: str, hidden: bool = False) -> Bools:
        """Of an ingredient or an @group. To ban or cap a group, count where it may be `hidden` too."""
        if (found := self._members(name, hidden)) is None:
            raise UsageError(self._unknown(unquoted(name)))
        return found

    def listed(self, text: str) -> Bools:
        """Of names with commas between. A known name may hold commas of its own."""
        pieces, found = re.findall(r"(?:`[^`]*`|[^,])+", text), np.zeros(len(self.names), bool)
        while pieces:
            longest = range(min(len(pieces), 12), 0, -1)
            count = next((k for k in longest if self._members(",".join(pieces[:k])) is not None), 1)
            if (name := ",".join(pieces[:count])).strip():
                found |= self.members(name.strip())
            pieces = pieces[count:]
        return found

    def weights(self, name: str, excused: Bools, hidden: bool = False) -> Floats:
        """Of an ingredient, a group or a property. Its table may lack the `excused` ingredients."""
        if (members := self._members(name, hidden)) is not None:
            if fold(name) in self.properties:
                log.warning("%s is an ingredient and a property; the brief takes the ingredient", tidy(name))
            return members.astype(float)
        if fold(name) not in self.properties or self.properties[fold(name)].index:
            raise UsageError(self.advice(name))
        return complete_per_unit(self.properties[fold(name)], self.names, np.flatnonzero(excused).tolist())

    def formula(self, column: Property, excused: Bools) -> IndexFormula:
        assert column.index is not None
        return IndexFormula(
            complete_per_unit(column, self.names, np.flatnonzero(excused).tolist()), column.index
        )
