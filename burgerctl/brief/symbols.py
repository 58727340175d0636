"""What the names in a brief stand for: a model's ingredients, settings and properties, and @groups."""

import logging
import re
from collections.abc import Iterable, Sequence
from copy import copy
from functools import cached_property
from itertools import compress
from typing import cast

import numpy as np

from burgerctl.brief.constraints import IndexFormula
from burgerctl.brief.expressions import unquoted
from burgerctl.brief.groups import Groups, split_names
from burgerctl.brief.properties import complete_per_unit, load_properties, per_model_unit
from burgerctl.brief.request import Brief
from burgerctl.data.errors import UsageError, listing, quote
from burgerctl.data.names import fold, key_for, split_qualifier, suggest, tidy
from burgerctl.data.recipes import Bools, Floats
from burgerctl.data.records.results import ENDS, split_end
from burgerctl.data.settings import SettingRange
from burgerctl.food.matching import Food, Matching
from burgerctl.food.published import SOURCES
from burgerctl.formats.labels import LabelledNames
from burgerctl.formats.records.formulas import elements_in
from burgerctl.formats.stored.elements import CHARGE, are_elements, atomic_weights
from burgerctl.formats.tables.ingredient_tables import Property
from burgerctl.laws.neutrality import ChargeLaw

log = logging.getLogger(__name__)


class SymbolTable:
    """Resolves each name in a brief to an ingredient, a group, a summed property or a covariate.

    Of things with one name, an ingredient comes before a setting, and that before a property. Of properties,
    the user's table comes before a prediction, and that before the built-in nutrition. A prefix, as in
    `property:Tc` or `ingredient:Tc`, settles which is meant.

    A recipe's covariates are its settings' codes, then each `predicted` property's mean, low and high, and
    then the `indices`, which are the properties that are not plain sums over the ingredients. The brief's
    tables have been read.
    """

    def __init__(
        self,
        brief: Brief,
        names: Sequence[str],
        unit: str,
        setting_ranges: Sequence[SettingRange] = (),
        measured: Sequence[str] = (),
        predicted: Sequence[str] = (),
        can_grow: bool = False,
        charges: ChargeLaw | None = None,
    ) -> None:
        self._remedy = "; --vary NAME=LOW..HIGH brings in a new ingredient" if can_grow else ""
        self.predicted = tuple(predicted)
        self.names = names
        self.setting_ranges = setting_ranges
        self._measured = measured
        self._brief = brief
        self.unit = unit
        self.charges = charges
        self._key = key_for(names)
        self._ingredients = LabelledNames(names)
        self._warned: set[str] = set()
        self.matching = Matching(dict(cast(Sequence[tuple[str, Food]], brief.matching)))
        self.groups = Groups(brief, names, self.matching)
        tables = self.properties.values() if brief.properties or are_elements(names) else ()
        self.indices = [column for column in tables if column.index]

    def predicting(self, names: Iterable[str]) -> "SymbolTable":
        """Return a copy in which these are predicted properties too."""
        extended = copy(self)
        extended.predicted = (*self.predicted, *names)
        return extended

    @property
    def width(self) -> int:
        """The number of covariates."""
        return len(self.setting_ranges) + len(ENDS) * len(self.predicted) + len(self.indices)

    @cached_property
    def properties(self) -> dict[str, Property]:
        """The summed properties and indices, per unit of the model, by their folded names."""
        own = cast(Sequence[Property], self._brief.properties)
        loaded = load_properties(own, self.names, self.matching, self.charges, self.unit)
        columns = per_model_unit(loaded, self.unit)
        if CHARGE in map(fold, (*self.predicted, *self._measured)):  # A measured charge is another thing.
            columns = [column for column in columns if not (column.built_in and column.name == CHARGE)]
        return {fold(column.name): column for column in columns}

    def _is_property_or_setting(self, name: str) -> bool:
        names = (*self.properties, *self.predicted, *(setting.name for setting in self.setting_ranges))
        return fold(name) in map(fold, names)

    def _qualified(self, name: str) -> tuple[str | None, str]:
        """Split off a prefix such as `property:`, unless it is part of a known name."""
        kind, bare = split_qualifier(name)
        if kind is None:
            return None, name
        is_known = self._ingredients.position(name) is not None or self._is_property_or_setting(name)
        return (None, name) if is_known else (kind, bare)

    def ingredient(self, name: str) -> int | None:
        """Return the position of an ingredient, or None.

        A name without its unit, as `cement` for `cement (kg/m3)`, matches only if it names nothing else.
        """
        kind, name = self._qualified(name)
        position = self._ingredients.position(name) if kind in (None, "ingredient") else None
        if position is None or kind or self._key(self.names[position]) == self._key(name):
            return position
        return None if self._is_property_or_setting(name) else position

    def setting_index(self, name: str) -> int | None:
        """Return the position of a setting, or None."""
        kind, name = self._qualified(name)
        keys = [fold(setting_range.name) for setting_range in self.setting_ranges]
        return keys.index(fold(name)) if kind in (None, "setting") and fold(name) in keys else None

    def covariate(self, name: str) -> int | None:
        """Return the position of a setting, a prediction or an index among the covariates, or None."""
        if self.ingredient(name) is not None:
            return None
        if (index := self.setting_index(name)) is not None:
            return index
        kind, name = self._qualified(name)
        if kind not in (None, "property"):
            return None
        for index, derived in enumerate(self.indices, self.width - len(self.indices)):
            if fold(derived.name) == fold(name):
                return index
        keys = [fold(predicted) for predicted in self.predicted]
        stem, end = (name, "mean") if fold(name) in keys else split_end(name)
        if not self.is_predicted(stem):
            return None
        return len(self.setting_ranges) + len(ENDS) * keys.index(fold(stem)) + ENDS.index(end)

    def is_predicted(self, name: str) -> bool:
        """Whether a property is predicted, and no table of the user's gives it."""
        column = self.properties.get(fold(name))
        return fold(name) in map(fold, self.predicted) and (column is None or column.built_in)

    def spelling(self, name: str) -> str | None:
        """Return the canonical form of any name that a clause may use, or None if it is unknown."""
        if (index := self.ingredient(name)) is not None:
            return ("ingredient:" if self._qualified(name)[0] else "") + self.names[index]
        key = fold(name)
        is_known = key in self.groups or self._summed(name) or self.covariate(name) is not None
        return key if is_known else None

    def _summed(self, name: str) -> Property | None:
        kind, name = self._qualified(name)
        return self.properties.get(fold(name)) if kind in (None, "property") else None

    def advice(self, name: str) -> str:
        """Return the error message for a name that is unknown, or cannot be used where it stands."""
        if self.covariate(name) is not None:
            return f"{quote(tidy(name))} is no sum over ingredients; bound it with --where"
        if fold(split_end(name)[0]) in map(fold, self._measured):
            return (
                f"{quote(tidy(name))} is measured, not computed; aim at it with --target, "
                "or learn to predict it with `burgerctl train-property`"
            )
        if name.strip().startswith("@"):
            return self._unknown_member_message(name)
        if source := SOURCES.get(fold(name)):
            return f"unknown ingredient or property {quote(name)}; for foods, {source}"
        known = [
            *self.names,
            *(setting_range.name for setting_range in self.setting_ranges),
            *(column.name for column in self.properties.values()),
            *self.predicted,
        ]
        number_and_name = re.match(r"([0-9.]+) ?(\D.*)", name)
        if number_and_name and self.spelling(number_and_name[2]):
            hint = f"write {number_and_name[1]}*{number_and_name[2]}"
        else:
            hint = suggest(name, known)
        return f"unknown ingredient or property {quote(name)}; {hint}{self._remedy}"

    def _unknown_member_message(self, name: str) -> str:
        if not name.strip().startswith("@"):
            hint = suggest(name, [*self.names, *self.groups.names])
            return f"unknown ingredient {quote(name)}; {hint}{self._remedy}"
        if self.groups.elements_of(fold(name)):
            return (
                f"{tidy(name)} is a group of elements, and no ingredient is named by its element or formula; "
                "list its members in --groups FILE"
            )
        groups = self.groups.names
        hint = suggest(name, groups) if groups else "name a table of them with --groups FILE"
        return f"unknown group {quote(name)}; {hint}"

    def _find_members(self, name: str, hidden: bool = False) -> Bools | None:
        for spelling in (name, unquoted(name)):
            if (index := self.ingredient(spelling)) is not None:
                return np.arange(len(self.names)) == index
            if fold(spelling) in self.groups:
                return self.groups.members(fold(spelling), hidden)
        return None

    def members(self, name: str, hidden: bool = False) -> Bools:
        """Mark the ingredient, or the members of the @group, that has this name.

        `hidden` adds the foods that only may hold some of a group, as banning or capping it requires.
        """
        if (members := self._find_members(name, hidden)) is None:
            raise UsageError(self._unknown_member_message(unquoted(name)))
        return members

    def names_in(self, text: str) -> list[str]:
        """Split a comma-separated list. An ingredient's own name may hold commas."""
        return list(split_names(text, lambda name: self.ingredient(name) is not None))

    def excluded_by(self, name: str) -> Bools:
        """Mark what --without rules out. An element that is no ingredient stands for all that hold it."""
        is_element = name in atomic_weights() and self.groups.has_formulas
        elements = frozenset([name]) if is_element else self.groups.elements_of(fold(name))
        if is_element and self.ingredient(name) is None and self.setting_index(name) is None:
            members = self.groups.all_holding(elements, f"--without {name}")
            holders = listing(list(compress(self.names, members)))
            log.info("--without %s rules out %s", name, holders or "nothing, since no ingredient holds it")
        else:
            members = self.members(name, hidden=True)
        if elements:
            self._warn_of_other_holders(name, elements, members)
        return members

    def _warn_of_other_holders(self, name: str, elements: frozenset[str], members: Bools) -> None:
        """Where Al is an ingredient, --without Al leaves Al2O3. Nor does it reach a setting's categories."""
        others = list(compress(self.names, self.groups.holding(elements) & ~members))
        others += [
            f"{setting.name}={category}"
            for setting in self.setting_ranges
            for category in setting.categories
            if not elements.isdisjoint(elements_in(category) or ())
        ]
        if others:
            log.warning("--without %s does not rule out %s", name, listing(list(map(quote, others))))

    def weights(self, name: str, excused: Bools, hidden: bool = False) -> Floats:
        """Return the weights on the amounts whose sum is this ingredient, group or property.

        A property's table may lack the `excused` ingredients.
        """
        if (members := self._find_members(name, hidden)) is not None:
            self._warn_if_also_a_property(tidy(name))
            return members.astype(float)
        if (column := self._summed(name)) is None or column.index:
            raise UsageError(self.advice(name))
        return complete_per_unit(column, self.names, np.flatnonzero(excused).tolist())

    def _warn_if_also_a_property(self, name: str) -> None:
        properties = (*self.properties, *self.predicted, *self._measured)
        if fold(name) in map(fold, properties) and name not in self._warned:
            self._warned.add(name)
            log.warning(
                "%(name)s is an ingredient and a property; the brief takes the ingredient. "
                "Write property:%(name)s or ingredient:%(name)s to settle it",
                {"name": name},
            )

    def formula(self, column: Property, excused: Bools) -> IndexFormula:
        """Return the formula of an index. Its table may lack the `excused` ingredients."""
        assert column.index is not None
        values = complete_per_unit(column, self.names, np.flatnonzero(excused).tolist())
        return IndexFormula(values, column.index)
