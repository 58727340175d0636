"""What the names in a brief stand for: a model's ingredients and settings, groups, and properties."""

import logging
import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from burgerctl.analysis.properties import complete_per_unit, load_properties, per_model_unit
from burgerctl.data.errors import UsageError, listing, quote
from burgerctl.data.names import fold, key_for, positions, suggest, tidy
from burgerctl.data.predictions import ENDS, split_end
from burgerctl.data.recipes import Bools, Floats
from burgerctl.data.settings import Dial
from burgerctl.design.brief.expressions import unquoted
from burgerctl.design.brief.request import Brief
from burgerctl.formats.tables.cells.titles import unlabelled
from burgerctl.formats.tables.group_table import read_groups
from burgerctl.formats.tables.property_table import Property

log = logging.getLogger(__name__)


class Lexicon:
    """Of things with one name, an ingredient comes before a setting, and that before a property.

    Of properties, the user's table comes before a prediction, and that before the built-in nutrition.
    A recipe's *readings* are its settings' codes, then each `predicted` property's mean, low and high.
    """

    def __init__(
        self,
        brief: Brief,
        names: Sequence[str],
        unit: str,
        dials: Sequence[Dial] = (),
        measured: Sequence[str] = (),
        predicted: Sequence[str] = (),
    ) -> None:
        self.predicted, self.width = tuple(predicted), len(dials) + len(ENDS) * len(predicted)
        self.names, self.dials, self._measured = names, dials, measured
        self._brief, self._unit, self._key = brief, unit, key_for(names)
        self._ingredients = {self._key(name): at for at, name in enumerate(names)}
        self._unlabelled = {self._key(name): at for at, name in enumerate(unlabelled(names))}
        self.groups: dict[str, Bools] = {}
        for given in [brief.groups] if isinstance(brief.groups, Mapping) else brief.groups:
            self._add_groups(given if isinstance(given, Mapping) else read_groups(given))
        if brief.properties:
            _ = self.properties

    def _add_groups(self, groups: Mapping[str, Sequence[str]]) -> None:
        unknown: dict[str, None] = {}
        for group, members in groups.items():
            if isinstance(members, str):
                raise UsageError(f"the members of the group {quote(group)} are a list, not a single string")
            places = [*map(max, positions(members, self.names), positions(members, unlabelled(self.names)))]
            held = self.groups.setdefault(
                "@" + fold(group).removeprefix("@"), np.zeros(len(self.names), bool)
            )
            held[[at for at in places if at >= 0]] = True
            unknown |= {quote(name): None for name, at in zip(members, places) if at < 0}
        if unknown:
            log.warning(
                "the groups name ingredients that the model does not know: %s", listing(list(unknown))
            )

    @cached_property
    def properties(self) -> dict[str, Property]:
        columns = per_model_unit(load_properties(self._brief.properties, self.names), self._unit)
        return {fold(column.name): column for column in columns}

    def ingredient(self, name: str) -> int | None:
        """A name without its unit comes last of all."""
        if (key := self._key(name)) in self._ingredients or key not in self._unlabelled:
            return self._ingredients.get(key)
        others = *self.properties, *map(fold, self.predicted), *(fold(dial.name) for dial in self.dials)
        return None if fold(name) in others else self._unlabelled[key]

    def dial(self, name: str) -> int | None:
        return next((at for at, dial in enumerate(self.dials) if fold(dial.name) == fold(name)), None)

    def reading(self, name: str) -> int | None:
        """The place of a setting or a prediction among a recipe's readings."""
        if self.ingredient(name) is not None:
            return None
        if (at := self.dial(name)) is not None:
            return at
        keys = [fold(own) for own in self.predicted]
        stem, end = (name, "mean") if fold(name) in keys else split_end(name)
        if fold(stem) not in keys or ((column := self.properties.get(fold(stem))) and not column.built_in):
            return None
        return len(self.dials) + len(ENDS) * keys.index(fold(stem)) + ENDS.index(end)

    def spelling(self, name: str) -> str | None:
        if (at := self.ingredient(name)) is not None:
            return self.names[at]
        key = fold(name)
        return key if key in self.groups or key in self.properties or self.reading(name) is not None else None

    def advice(self, name: str) -> str:
        """About an unknown name in a clause."""
        if self.reading(name) is not None:
            return f"{quote(tidy(name))} is no sum over ingredients; bound it with --where"
        if fold(split_end(name)[0]) in map(fold, self._measured):
            return (
                f"{quote(tidy(name))} is measured, not computed; aim at it with --target, "
                "or learn to predict it with `burgerctl train-property`"
            )
        if name.strip().startswith("@"):
            return self._unknown(name)
        known = [
            *self.names,
            *(dial.name for dial in self.dials),
            *(c.name for c in self.properties.values()),
            *self.predicted,
        ]
        glued = re.match(r"([0-9.]+) ?(\D.*)", name)
        hint = f"write {glued[1]}*{glued[2]}" if glued and self.spelling(glued[2]) else suggest(name, known)
        return f"unknown ingredient or property {quote(name)}; {hint}"

    def _unknown(self, name: str) -> str:
        if not name.strip().startswith("@"):
            return f"unknown ingredient {quote(name)}; {suggest(name, [*self.names, *self.groups])}"
        hint = suggest(name, list(self.groups)) if self.groups else "name a table of them with --groups FILE"
        return f"unknown group {quote(name)}; {hint}"

    def _members(self, name: str) -> Bools | None:
        for spelling in (name, unquoted(name)):
            if (at := self.ingredient(spelling)) is not None:
                return np.arange(len(self.names)) == at
            if fold(spelling) in self.groups:
                return self.groups[fold(spelling)]
        return None

    def members(self, name: str) -> Bools:
        """Of an ingredient or an @group."""
        if (found := self._members(name)) is None:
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

    def weights(self, name: str, excused: Bools) -> Floats:
        """Of an ingredient, a group or a property. Its table may lack the `excused` ingredients."""
        if (members := self._members(name)) is not None:
            if fold(name) in self.properties:
                log.warning("%s is an ingredient and a property; the brief takes the ingredient", tidy(name))
            return members.astype(float)
        if fold(name) not in self.properties:
            raise UsageError(self.advice(name))
        return complete_per_unit(self.properties[fold(name)], self.names, np.flatnonzero(excused).tolist())
