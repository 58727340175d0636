"""What an ingredient is: its groups, its rows in the published tables, and the built-in food it is like."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.names import fold, suggest, tidy
from burgerctl.food.nutrition import nutrition
from burgerctl.formats.stored import shipped
from burgerctl.formats.tables.cells.text import as_text, breakage
from burgerctl.formats.tables.cells.titles import unlabelled
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.property_table import numbers_in
from burgerctl.formats.tables.sheets.opening import open_sheet
from burgerctl.formats.tables.sheets.sheet import Row, Sheet

log = logging.getLogger(__name__)

_TITLES = {
    "": r".* match|notes?|comments?",
    "ingredient": r"ingredients?|names?",
    "like": r"like|as|same as",
    "fped_grams": r"fped grams",
    "groups": r"groups?",
    "may_hold": r"may hold",
    "agribalyse": r".*(agribalyse|agb|ciqual).*",
    "fped": r".*(fped|food ?code).*",
}
_CODE = re.compile(r"([0-9]{1,8}(?:_[0-9]+)?)(?:[.,]0*)?")
_FPED_DIGITS = 8


@dataclass(frozen=True)
class Food:
    """`groups` are those that it is one of, and None where nobody has said. `may_hold` hide in it."""

    agribalyse: str = ""
    fped: str = ""
    fped_grams: float = 1.0
    """Of the FPED's food, which is mostly cooked, from a gram of this one."""
    groups: frozenset[str] | None = None
    may_hold: frozenset[str] = frozenset()
    nutrients: Mapping[str, float] = field(default_factory=dict)
    """Per gram."""


def code_of(text: str) -> str | None:
    """Without the decimals that a spreadsheet may add."""
    return found[1] if (found := _CODE.fullmatch(text.strip())) else None


def _roles(sheet: Sheet, known: Mapping[str, Food]) -> dict[int, str]:
    """The ingredient comes first, unless a header says so. Under an unknown header stands any match."""
    nutrients, roles, unused = {column.name for column in nutrition()}, dict[int, str](), []
    columns = [c for c in range(len(sheet.header)) if sheet.previewed(c)]
    for column in columns:
        title = fold(sheet.header[column]).replace("_", " ")
        role = next((role for role, pattern in _TITLES.items() if re.fullmatch(pattern, title)), "any")
        is_second_name = role == "ingredient" and role in roles.values()
        roles[column] = (
            name if (name := title.replace(" ", "_")) in nutrients else "any" if is_second_name else role
        )
    if "ingredient" not in roles.values() and columns:
        roles[columns[0]] = "ingredient"
    for column in (c for c in columns if roles[c] == "any" and len(columns) > 2):
        texts = [as_text(cell) for cell in sheet.previewed(column)]
        is_coded = "code" in fold(sheet.header[column]) and any(map(code_of, texts))
        if not is_coded and not any(fold(text) in known for text in texts):
            roles[column] = ""
            unused.append(quote(sheet.title(column)))
    if unused:
        log.warning("%s: left out, since they match nothing: %s", sheet.label, listing(unused))
    if len(set(roles.values()) - {""}) < 2:
        raise BurgerctlError(
            f"{sheet.label} needs a column of ingredients, and like, agribalyse or fped beside it"
        )
    return {column: role for column, role in roles.items() if role}


def _said(role: str, text: str, known: Mapping[str, Food]) -> tuple[str, Any]:
    if role in ("groups", "may_hold"):
        return role, frozenset(re.findall(r"[^\s,;|@]+", fold(text))) - {"none"}
    if role in ("any", "agribalyse", "fped") and (code := code_of(text)):
        guess = "fped" if code.isdigit() and len(code) == _FPED_DIGITS else "agribalyse"
        return guess if role == "any" else role, code
    if role in ("agribalyse", "fped"):
        raise BurgerctlError(f"{quote(text)} is no code")
    if fold(text) not in known:
        raise BurgerctlError(f"{quote(text)} is no built-in food; {suggest(text, list(known))}")
    return "like", fold(text)


def _entries(sheet: Sheet, rows: list[Row], known: Mapping[str, Food]) -> Iterator[tuple[int, str, str, Any]]:
    """(row, ingredient, what is said of it, its value)"""
    roles = _roles(sheet, known)
    numeric = [c for c, role in roles.items() if role == "fped_grams" or role not in (*_TITLES, "any")]
    numbers = dict(zip(numeric, numbers_in(sheet, rows, numeric)))
    key = next(column for column, role in roles.items() if role == "ingredient")
    for at, (number, cells) in enumerate(rows):
        texts = {c: tidy(as_text(cells[c])) if c < len(cells) else "" for c in roles}
        try:
            if fault := next(filter(None, (breakage(cells[c]) for c in roles if c < len(cells))), None):
                raise BurgerctlError(f"a cell {fault}")
            if not texts[key] or any(map(as_text, cells[len(sheet.header) :])):
                raise BurgerctlError("it names no ingredient, or has more cells than the header")
            for column, role in ((c, role) for c, role in roles.items() if c != key and texts[c]):
                if column not in numbers:
                    yield number, fold(texts[key]), *_said(role, texts[column], known)
                elif (value := float(numbers[column][at])) < 0:
                    raise BurgerctlError(f"{role} is negative")
                elif value == value:
                    yield number, fold(texts[key]), role, value
        except BurgerctlError as error:
            raise BurgerctlError(f"{sheet.label}, row {number}: {error}") from None


def _read(given: str | Path, known: Mapping[str, Food]) -> dict[str, Food]:
    """A row changes what the food that it is like, or the built-in one of its name, says."""
    with open_sheet(given, Layout()) as sheet:
        rows = list(sheet.rows())
    if not (titles := [fold(title) for title in sheet.header]) or any(
        t in known or code_of(t) for t in titles[1:]
    ):
        raise BurgerctlError(f"{sheet.label} needs a header, such as ingredient,like,agribalyse,fped")
    said: dict[str, dict[str, Any]] = {}
    for number, name, role, value in _entries(sheet, rows, known):
        if said.setdefault(name, {}).setdefault(role, value) != value:
            raise BurgerctlError(f"{sheet.label}, row {number}: {quote(name)} has a second {role}; keep one")
    foods = {}
    for name, own in said.items():
        model = known.get(own.pop("like", name), Food())
        nutrients = {key: own.pop(key) for key in list(own) if key not in _TITLES}
        # A yield belongs to its row, and what hides in a food to its groups.
        resets: dict[str, Any] = ({"fped_grams": 1.0} if "fped" in own else {}) | (
            {"may_hold": frozenset()} if "groups" in own else {}
        )
        foods[name] = replace(model, nutrients={**model.nutrients, **nutrients}, **resets | own)
    return foods


@cache
def built_in_foods() -> dict[str, Food]:
    columns = nutrition()
    plain = {
        name: Food(
            groups=frozenset(), nutrients={column.name: float(column.values[at]) for column in columns}
        )
        for at, name in enumerate(columns[0].ingredients)
    }
    return _read(shipped.RECIPES / "foods.csv", plain)


class Matching:
    """The built-in foods, and those of the user's files. A later file overrides an earlier."""

    def __init__(self, files: Sequence[str | Path] = ()) -> None:
        if isinstance(files, str):
            raise UsageError("matching is a list of files, not a single string")
        self.own = {name: food for file in files for name, food in _read(file, built_in_foods()).items()}

    @property
    def foods(self) -> dict[str, Food]:
        return built_in_foods() | self.own

    def of(self, names: Sequence[str]) -> list[Food]:
        """An unmatched name gets a food of which nothing is known."""
        foods = self.foods
        return [foods.get(fold(a)) or foods.get(fold(b)) or Food() for a, b in zip(names, unlabelled(names))]


def nearest_rows(name: str, rows: Mapping[str, str], count: int = 3) -> list[str]:
    """The keys of the descriptions that share most of its words, or words spelled much like them."""
    from difflib import SequenceMatcher, get_close_matches

    words = {key: re.findall(r"\w+", fold(text)) for key, text in rows.items()}
    every, scores = {word for some in words.values() for word in some}, dict.fromkeys(rows, 0.0)
    for own in re.findall(r"\w{2,}", fold(name))[:6]:
        close = {w: SequenceMatcher(None, own, w).ratio() for w in get_close_matches(own, every, 5, 0.6)}
        for key, some in words.items():
            scores[key] += max(
                (close.get(w, 0) ** 2 * (1 - 0.02 * min(at, 5)) for at, w in enumerate(some)), default=0
            )
    return sorted(filter(scores.__getitem__, rows), key=lambda key: (-scores[key], len(rows[key])))[:count]


def like_advice(name: str) -> str:
    near = nearest_rows(name, {own: own for own in built_in_foods()})
    offer = f"; the nearest to {quote(name)} are {', '.join(map(quote, near))}" if near else ""
    return f"say with --matching which built-in food each is like{offer}"
