"""Matching of names regardless of letter case and spacing, and suggestions for unknown names."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060"))


@lru_cache(maxsize=2 * limits.INGREDIENTS)  # Every batch of a stream asks for the same names.
def tidy(name: str) -> str:
    """Normalise a name for storage: composed Unicode, without invisible characters or extra spaces."""
    return " ".join(unicodedata.normalize("NFC", name).translate(_INVISIBLE).split())


def fold(name: str) -> str:
    """Return the key that is equal for all spellings of one name, whatever their case or spacing."""
    return tidy(name).casefold()


def is_cyclic_smiles(text: str) -> bool:
    """Whether this is a SMILES string with a ring, the only kind in which letter case can tell two apart."""
    outside_brackets = re.sub(r"\[[^]]+\]", "C", text)
    digits = re.findall("[0-9]", outside_brackets)
    is_smiles = re.fullmatch(r"(Cl|Br|[BCNOPSFIbcnops0-9()=#%./\\@:+-])+", outside_brackets)
    has_atoms = len(re.findall("[A-Za-z]", outside_brackets)) > 2
    return bool(is_smiles and has_atoms and digits) and all(digits.count(d) % 2 == 0 for d in digits)


def category_key(text: str) -> str:
    """As `fold`, except that benzene, c1ccccc1, stays apart from cyclohexane, C1CCCCC1."""
    return tidy(text) if is_cyclic_smiles(tidy(text)) else fold(text)


def split_qualifier(name: str) -> tuple[str | None, str]:
    """Split `property:Tc` into ("property", "Tc"). A plain name has None for its kind."""
    match = re.fullmatch(r"\s*(ingredient|property|setting) ?: ?(.+)", name, re.IGNORECASE)
    return (match[1].lower(), match[2]) if match else (None, name)


def printable(text: str) -> str:
    """Escape the control characters in a text, so that it cannot control a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def suggest(name: str, known: Sequence[str]) -> str:
    """Return the end of a message about an unknown name: close matches, or else the known names."""
    spellings = {fold(k): k for k in known}
    matches = difflib.get_close_matches(fold(name), spellings, n=3, cutoff=0.7)
    matches = matches or [k for k in spellings if fold(name) and fold(name) in k][:3]
    if matches:
        return "did you mean " + " or ".join(quote(spellings[k]) for k in matches) + "?"
    return f"choose from {listing([quote(k) for k in known])}" if known else "there are none"


class ExactNames(tuple[str, ...]):
    """Ingredient names that are case-sensitive, as Co and CO are.

    Any names that are matched against them must be treated as case-sensitive too.
    """

    __slots__ = ()


def keeps_case(*name_lists: Iterable[str]) -> bool:
    """Whether any of these lists of names is case-sensitive."""
    return any(isinstance(names, ExactNames) for names in name_lists)


def key_for(*name_lists: Iterable[str]) -> Callable[[str], str]:
    """Return the function that gives the key by which these lists of names are matched."""
    return tidy if keeps_case(*name_lists) else fold


def like(names: Iterable[str], *name_lists: Iterable[str]) -> tuple[str, ...]:
    """Return `names` as a tuple, which is case-sensitive if they or any of the other lists are."""
    return ExactNames(names) if keeps_case(names, *name_lists) else tuple(names)


def find(name: str, known: Sequence[str], kind: str = "ingredient") -> int:
    """Return the position of `name` in `known`, or raise an error that suggests alternatives."""
    key = key_for(known)
    for position, candidate in enumerate(known):
        if key(candidate) == key(name):
            return position
    raise UsageError(f"unknown {kind} {quote(name)}; {suggest(name, known)}")


def positions(names: Iterable[str], known: Sequence[str]) -> list[int]:
    """Return the position of each name in `known`, or -1 for one that is not there."""
    key = key_for(names, known)
    index = {key(name): position for position, name in enumerate(known)}
    return [index.get(key(name), -1) for name in names]


def mostly_among(names: Sequence[str], counts: Iterable[int], known: Sequence[str]) -> bool:
    """Whether over half of all occurrences of `names` are in `known`. `counts` gives each one's number."""
    occurrences = zip(map(int, counts), positions(names, known))
    return sum(count if position >= 0 else -count for count, position in occurrences) > 0


class Vocabulary:
    """A numbering of names in the order that they appear. The first spelling of each is kept."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.names: list[str] = []
        self.spellings: dict[str, int] = {}
        self.merged: list[tuple[str, str]] = []
        """Pairs of a spelling and the kept spelling, where the two differ in letter case."""
        self.exact = False
        self._positions: dict[str, int] = {}
        self.admit(names)

    def keep_case(self) -> None:
        """Treat names as case-sensitive from now on."""
        if not self.exact:
            self.exact = True
            self._positions = {name: position for position, name in enumerate(self.names)}
            self.spellings = dict(self._positions)

    def admit(self, names: Iterable[str]) -> list[int]:
        """Add all these names and return their positions. `ExactNames` switch on case sensitivity."""
        if keeps_case(names):
            self.keep_case()
        return [self.add(name) for name in names]

    def frozen(self) -> tuple[str, ...]:
        return ExactNames(self.names) if self.exact else tuple(self.names)

    def add(self, name: str) -> int:
        """Return the position of a name, which is added if it is new."""
        if name in self.spellings:
            return self.spellings[name]
        if len(name) > limits.NAME_CHARACTERS:
            raise BurgerctlError(f"the name {quote(name)} is over {limits.NAME_CHARACTERS} characters long")
        key = tidy(name) if self.exact else fold(name)
        if not key:
            raise BurgerctlError("an ingredient has an empty name")
        if key not in self._positions:
            if len(self.names) == limits.INGREDIENTS:
                raise BurgerctlError(f"more than {limits.INGREDIENTS:,} different ingredients, the limit")
            self._positions[key] = len(self.names)
            self.names.append(tidy(name))
        elif tidy(name) != (kept := self.names[self._positions[key]]):
            self.merged.append((tidy(name), kept))
        self.spellings[name] = self._positions[key]
        return self._positions[key]
