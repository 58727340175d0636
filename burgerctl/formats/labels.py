"""Names that differ only by a unit or a note: matching them, and warning where files disagree."""

import logging
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from burgerctl.data.errors import listing, quote
from burgerctl.data.names import Vocabulary, key_for, like, positions
from burgerctl.data.recipes import Recipes
from burgerctl.formats.tables.cells.titles import find_title, parse_title
from burgerctl.formats.units import factor, unit_named

log = logging.getLogger(__name__)

_MAX_WARNINGS = 3


def unlabelled(names: Sequence[str]) -> tuple[str, ...]:
    """The names without their units, as other tables and briefs give them: `cement` for `cement (kg/m3)`.

    A name stays whole if its short form would equal another's. A note that is not a unit, as in `cheese
    (vegan)`, stays unless every name has one.
    """
    titles = [parse_title(name) for name in names]
    key = key_for(names)
    all_noted = len(names) > 2 and all(title.short != name for title, name in zip(titles, names))
    counts = Counter(key(title.short) for title in titles)
    shortened = (
        title.short if (title.unit or all_noted) and counts[key(title.short)] == 1 else name
        for title, name in zip(titles, names)
    )
    return like(shortened, names)


class LabelledNames:
    """Ingredients' names, each of which also answers to its `unlabelled` form. The whole name comes first."""

    def __init__(self, names: Sequence[str]) -> None:
        self._forms = names, unlabelled(names)
        self._key = key_for(names)
        self._positions = {
            self._key(name): index for form in reversed(self._forms) for index, name in enumerate(form)
        }

    def position(self, name: str) -> int | None:
        """Return the position of the ingredient that answers to this name, or None."""
        return self._positions.get(self._key(name))

    def positions_in(self, known: Sequence[str]) -> list[int]:
        """Return each ingredient's position among the `known` names, or -1."""
        whole, short = (positions(form, known) for form in self._forms)
        return [first if first >= 0 else second for first, second in zip(whole, short)]


@lru_cache(maxsize=8, typed=True)
def respelled(names: tuple[str, ...], known: tuple[str, ...]) -> tuple[str, ...]:
    """Give each name its spelling in `known` where only a label differs, as in `water` and `water (g)`."""
    exact_matches = positions(names, known)
    loose_matches = positions(unlabelled(names), unlabelled(known))
    taken = {-1, *exact_matches}
    spellings = (
        known[loose] if exact < 0 and loose not in taken else name
        for name, exact, loose in zip(names, exact_matches, loose_matches)
    )
    return like(spellings, names)


def whole_name(name: str, known: Sequence[str]) -> str | None:
    """The one of the known names that this name stands for, as `strength` does for `strength (MPa)`."""
    position = find_title(name, dict(enumerate(known)))
    return None if position is None else known[position]


class ConsistencyCheck:
    """Watches all the files of one command for merged names and mixed units.

    `converted` says that the amounts are about to be converted to one unit, so that mixed units need no
    warning.
    """

    def __init__(self, converted: bool = False) -> None:
        self._vocabulary = Vocabulary()
        self._names: tuple[str, ...] = ()
        self._merged: set[tuple[str, str]] = set()
        self._warnings = 0
        self._unit: str | None = None
        self._watching_units = not converted

    def check(self, batch: Recipes, vocabulary: Vocabulary, label: str) -> None:
        """Check one batch, and warn about what is new. `vocabulary` is that of the batch's own file."""
        if batch.names != self._names:
            self._vocabulary.admit(batch.names)
            self._names = batch.names
        merges = [pair for pair in (*vocabulary.merged, *self._vocabulary.merged) if pair not in self._merged]
        self._merged.update(merges)
        if merges and (warnings := self._warnings + 1) <= _MAX_WARNINGS:
            self._warnings = warnings
            log.warning(
                "%s: names that differ only in letter case are merged: %s; "
                "`convert --keep-case` keeps them apart",
                label,
                listing([f"{quote(spelling)} into {quote(kept)}" for spelling, kept in merges], 4),
            )
        for unit in batch.units() if self._watching_units else ():
            self._unit = self._unit or unit
            if self._watching_units and factor(unit_named(unit), unit_named(self._unit)) != 1:
                self._watching_units = False
                log.warning(
                    "%s: mixed units: some recipes are in %s and some in %s, so their amounts do not "
                    "compare; `convert --unit` converts them",
                    label,
                    quote(self._unit),
                    quote(unit),
                )
