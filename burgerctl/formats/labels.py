"""Matching names that differ only by a unit or a note, as `cement` and `cement (kg/m3)` do."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from burgerctl.data.names import key_for, like, positions
from burgerctl.formats.tables.cells.titles import find_title, parse_title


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
