"""Names match whatever their letter case or spacing; an unknown one gets a suggestion."""

import difflib
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060"))


def tidy(name: str) -> str:
    """The name as it is kept: composed, without stray or doubled spaces."""
    return " ".join(unicodedata.normalize("NFC", name).translate(_INVISIBLE).split())


def fold(name: str) -> str:
    """The key under which two spellings are one name."""
    return tidy(name).casefold()


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def suggest(name: str, known: Sequence[str]) -> str:
    """The end of a message about an unknown name."""
    spelling = {fold(k): k for k in known}
    close = difflib.get_close_matches(fold(name), spelling, n=3, cutoff=0.7)
    close = close or [k for k in spelling if fold(name) and fold(name) in k][:3]
    if close:
        return "did you mean " + " or ".join(quote(spelling[k]) for k in close) + "?"
    return f"choose from {listing([quote(k) for k in known])}" if known else "there are none"


class ExactNames(tuple[str, ...]):
    """Ingredients that letter case tells apart, as Co and CO. What is matched with them must keep it too."""

    __slots__ = ()


def keeps_case(*sides: Iterable[str]) -> bool:
    return any(isinstance(names, ExactNames) for names in sides)


def key_for(*sides: Iterable[str]) -> Callable[[str], str]:
    """What makes two spellings one name, between these sets of names."""
    return tidy if keeps_case(*sides) else fold


def like(names: Iterable[str], *sides: Iterable[str]) -> tuple[str, ...]:
    """The names as a tuple, which keeps case if they or any of the other sets do."""
    return ExactNames(names) if keeps_case(names, *sides) else tuple(names)


def find(name: str, known: Sequence[str], kind: str = "ingredient") -> int:
    """The position of `name` in `known`."""
    key = key_for(known)
    for position, candidate in enumerate(known):
        if key(candidate) == key(name):
            return position
    raise UsageError(f"unknown {kind} {quote(name)}; {suggest(name, known)}")


def positions(names: Iterable[str], known: Sequence[str]) -> list[int]:
    """The position of each name in `known`, or -1."""
    key = key_for(names, known)
    index = {key(name): position for position, name in enumerate(known)}
    return [index.get(key(name), -1) for name in names]


def mostly_among(names: Sequence[str], counts: Iterable[int], known: Sequence[str]) -> bool:
    """Whether over half of what some recipes hold is known. `counts` says how often they hold each name."""
    return sum(n if at >= 0 else -n for n, at in zip(map(int, counts), positions(names, known))) > 0


class Vocabulary:
    """Numbers names in the order that they appear. The first spelling of each is kept."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.names: list[str] = []
        self.spellings: dict[str, int] = {}
        self.merged: list[tuple[str, str]] = []
        """Each spelling that differs from the kept one in letter case, with that one."""
        self.exact = False
        self._folded: dict[str, int] = {}
        self.admit(names)

    def keep_case(self) -> None:
        """From now on."""
        if not self.exact:
            self.exact, self._folded = True, {name: position for position, name in enumerate(self.names)}
            self.spellings = dict(self._folded)

    def admit(self, names: Iterable[str]) -> list[int]:
        if keeps_case(names):
            self.keep_case()
        return [self.add(name) for name in names]

    def frozen(self) -> tuple[str, ...]:
        return ExactNames(self.names) if self.exact else tuple(self.names)

    def add(self, name: str) -> int:
        if name in self.spellings:
            return self.spellings[name]
        if len(name) > limits.NAME_CHARACTERS:
            raise BurgerctlError(f"the name {quote(name)} is over {limits.NAME_CHARACTERS} characters long")
        key = tidy(name) if self.exact else fold(name)
        if not key:
            raise BurgerctlError("an ingredient has an empty name")
        if key not in self._folded:
            if len(self.names) == limits.INGREDIENTS:
                raise BurgerctlError(f"more than {limits.INGREDIENTS:,} different ingredients, the limit")
            self._folded[key] = len(self.names)
            self.names.append(tidy(name))
        elif tidy(name) != (kept := self.names[self._folded[key]]):
            self.merged.append((tidy(name), kept))
        self.spellings[name] = self._folded[key]
        return self._folded[key]
