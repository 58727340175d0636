"""Matching ingredients to food groups, to rows of the published tables, and to built-in foods."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.names import fold, suggest, tidy
from burgerctl.food.nutrition import nutrition
from burgerctl.formats.stored import shipped
from burgerctl.formats.tables.cells.text import as_text, spreadsheet_error
from burgerctl.formats.tables.cells.titles import LabelledNames
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.property_table import parse_numeric_columns
from burgerctl.formats.tables.sheets.frames import TableSource
from burgerctl.formats.tables.sheets.opening import open_sheet
from burgerctl.formats.tables.sheets.sheet import Row, Sheet, column_cells

log = logging.getLogger(__name__)

_HEADER_PATTERNS = {
    "": r".* match|notes?|comments?",
    "ingredient": r"ingredients?|names?",
    "like": r"like|as|same as",
    "fped_grams": r"fped grams",
    "groups": r"groups?",
    "may_hold": r"may hold",
    "agribalyse": r".*(agribalyse|agb|ciqual).*",
    "fped": r".*(fped|food ?code).*",
}
"""The headers that give a column each role. A column whose role is empty is ignored."""
_CODE = re.compile(r"([0-9]{1,8}(?:_[0-9]+)?)(?:[.,]0*)?")
_FPED_DIGITS = 8


@dataclass(frozen=True)
class Food:
    """What is known about one ingredient: its codes in the published tables, its groups and its nutrients.

    `groups` are the groups that it belongs to, or None if they are unknown. `may_hold` are the groups of
    which it may contain some.
    """

    agribalyse: str = ""
    fped: str = ""
    fped_grams: float = 1.0
    """The grams of the FPED's food, which is mostly cooked, that one gram of this food yields."""
    groups: frozenset[str] | None = None
    may_hold: frozenset[str] = frozenset()
    nutrients: Mapping[str, float] = field(default_factory=dict)
    """The amount of each nutrient per gram."""


def parse_code(text: str) -> str | None:
    """The food code in a cell, without the decimals that a spreadsheet may add. None if it holds no code."""
    return match[1] if (match := _CODE.fullmatch(text.strip())) else None


def _column_roles(sheet: Sheet, known_foods: Mapping[str, Food]) -> dict[int, str]:
    """The role of each column that is used.

    The first column holds the ingredient, unless a header says otherwise. A column with an unknown header has
    the role `any`, and may hold any kind of match.
    """
    nutrients = {column.name for column in nutrition()}
    roles: dict[int, str] = {}
    unused = []
    columns = [c for c in range(len(sheet.header)) if sheet.preview_values(c)]
    for column in columns:
        title = fold(sheet.header[column]).replace("_", " ")
        matches = (role for role, pattern in _HEADER_PATTERNS.items() if re.fullmatch(pattern, title))
        role = next(matches, "any")
        is_second_name = role == "ingredient" and role in roles.values()
        if (nutrient := title.replace(" ", "_")) in nutrients:
            roles[column] = nutrient
        else:
            roles[column] = "any" if is_second_name else role
    if "ingredient" not in roles.values() and columns:
        roles[columns[0]] = "ingredient"
    for column in (c for c in columns if roles[c] == "any" and len(columns) > 2):
        texts = [as_text(cell) for cell in sheet.preview_values(column)]
        is_coded = "code" in fold(sheet.header[column]) and any(map(parse_code, texts))
        if not is_coded and not any(fold(text) in known_foods for text in texts):
            roles[column] = ""
            unused.append(quote(sheet.title(column)))
    if unused:
        log.warning("%s: left out, since they match nothing: %s", sheet.label, listing(unused))
    if len(set(roles.values()) - {""}) < 2:
        raise BurgerctlError(
            f"{sheet.label} needs a column of ingredients, and like, agribalyse or fped beside it"
        )
    return {column: role for column, role in roles.items() if role}


def _parse_attribute(role: str, text: str, known_foods: Mapping[str, Food]) -> tuple[str, Any]:
    """The attribute that a cell of text sets, and its value."""
    if role in ("groups", "may_hold"):
        return role, frozenset(re.findall(r"[^\s,;|@]+", fold(text))) - {"none"}
    if role in ("any", "agribalyse", "fped") and (code := parse_code(text)):
        guess = "fped" if code.isdigit() and len(code) == _FPED_DIGITS else "agribalyse"
        return guess if role == "any" else role, code
    if role in ("agribalyse", "fped"):
        raise BurgerctlError(f"{quote(text)} is no code")
    if fold(text) not in known_foods:
        raise BurgerctlError(f"{quote(text)} is no built-in food; {suggest(text, list(known_foods))}")
    return "like", fold(text)


def _attributes(
    sheet: Sheet, rows: list[Row], known_foods: Mapping[str, Food]
) -> Iterator[tuple[int, str, str, Any]]:
    """Yield (row number, ingredient, attribute, value) for each filled cell of a matching table."""
    roles = _column_roles(sheet, known_foods)
    numeric = [
        c for c, role in roles.items() if role == "fped_grams" or role not in (*_HEADER_PATTERNS, "any")
    ]
    numbers = dict(zip(numeric, parse_numeric_columns(sheet, rows, numeric)))
    name_column = next(column for column, role in roles.items() if role == "ingredient")
    cells_by_column = {column: column_cells(rows, column) for column in roles}
    for position, (row_number, row) in enumerate(rows):
        cells = {column: cells_by_column[column][position] for column in roles}
        texts = {column: tidy(as_text(cell)) for column, cell in cells.items()}
        try:
            if problem := next(filter(None, map(spreadsheet_error, cells.values())), None):
                raise BurgerctlError(f"a cell {problem}")
            if not texts[name_column] or any(map(as_text, row[len(sheet.header) :])):
                raise BurgerctlError("it names no ingredient, or has more cells than the header")
            for column, role in ((c, role) for c, role in roles.items() if c != name_column and texts[c]):
                if column not in numbers:
                    yield (
                        row_number,
                        fold(texts[name_column]),
                        *_parse_attribute(role, texts[column], known_foods),
                    )
                elif (value := float(numbers[column][position])) < 0:
                    raise BurgerctlError(f"{role} is negative")
                elif value == value:
                    yield row_number, fold(texts[name_column]), role, value
        except BurgerctlError as error:
            raise BurgerctlError(f"{sheet.label}, row {row_number}: {error}") from None


def _read_matching(path: TableSource, known_foods: Mapping[str, Food]) -> dict[str, Food]:
    """Read a matching file into foods by name.

    Each row starts from the food that it is `like`, or else from the built-in food of its own name, and
    overrides the attributes that it gives.
    """
    with open_sheet(path, Layout()) as sheet:
        rows = list(sheet.rows())
    titles = [fold(title) for title in sheet.header]
    if not titles or any(title in known_foods or parse_code(title) for title in titles[1:]):
        raise BurgerctlError(f"{sheet.label} needs a header, such as ingredient,like,agribalyse,fped")
    attributes_by_name: dict[str, dict[str, Any]] = {}
    for row_number, name, role, value in _attributes(sheet, rows, known_foods):
        if attributes_by_name.setdefault(name, {}).setdefault(role, value) != value:
            raise BurgerctlError(
                f"{sheet.label}, row {row_number}: {quote(name)} has a second {role}; keep one"
            )
    foods = {}
    for name, attributes in attributes_by_name.items():
        base = known_foods.get(attributes.pop("like", name), Food())
        nutrients = {key: attributes.pop(key) for key in list(attributes) if key not in _HEADER_PATTERNS}
        # An inherited yield is valid only for the inherited FPED row, and `may_hold` only for those groups.
        resets: dict[str, Any] = {}
        if "fped" in attributes:
            resets["fped_grams"] = 1.0
        if "groups" in attributes:
            resets["may_hold"] = frozenset()
        foods[name] = replace(base, nutrients={**base.nutrients, **nutrients}, **resets | attributes)
    return foods


@cache
def built_in_foods() -> dict[str, Food]:
    """The shipped foods by name, with their nutrients, groups and codes."""
    columns = nutrition()
    with_nutrients = {
        name: Food(
            groups=frozenset(), nutrients={column.name: float(column.values[position]) for column in columns}
        )
        for position, name in enumerate(columns[0].ingredients)
    }
    return _read_matching(shipped.RECIPES / "foods.csv", with_nutrients)


class Matching:
    """The built-in foods together with those of the user's files. A later file overrides an earlier one."""

    def __init__(self, files: Sequence[TableSource] = ()) -> None:
        if isinstance(files, str):
            raise UsageError("matching is a list of files, not a single string")
        self.own = {
            name: food for file in files for name, food in _read_matching(file, built_in_foods()).items()
        }

    @property
    def foods(self) -> dict[str, Food]:
        return built_in_foods() | self.own

    def of(self, names: Sequence[str]) -> list[Food]:
        """The food of each name. An unmatched name gets a food of which nothing is known."""
        foods = self.foods
        choices = [*foods.values(), Food()]
        # Foods are matched in any letter case, even where the ingredients' names keep theirs.
        return [choices[row] for row in LabelledNames(tuple(names)).positions_in(list(foods))]


def nearest_rows(name: str, rows: Mapping[str, str], count: int = 3) -> list[str]:
    """The keys of the rows whose descriptions share most words with `name`, allowing for misspellings."""
    from difflib import SequenceMatcher, get_close_matches

    row_words = {key: re.findall(r"\w+", fold(text)) for key, text in rows.items()}
    all_words = {word for words in row_words.values() for word in words}
    scores = dict.fromkeys(rows, 0.0)
    for query in re.findall(r"\w{2,}", fold(name))[:6]:
        close_words = get_close_matches(query, all_words, 5, 0.6)
        similarity = {word: SequenceMatcher(None, query, word).ratio() for word in close_words}
        for key, words in row_words.items():
            # A word counts a little more near the start of a description.
            word_scores = (
                similarity.get(word, 0) ** 2 * (1 - 0.02 * min(position, 5))
                for position, word in enumerate(words)
            )
            scores[key] += max(word_scores, default=0)
    matched = filter(scores.__getitem__, rows)
    return sorted(matched, key=lambda key: (-scores[key], len(rows[key])))[:count]


def like_advice(name: str) -> str:
    """The end of a message about an unmatched ingredient, which offers the nearest built-in foods."""
    nearest = nearest_rows(name, {food: food for food in built_in_foods()})
    offer = f"; the nearest to {quote(name)} are {', '.join(map(quote, nearest))}" if nearest else ""
    return f"say with --matching which built-in food each is like{offer}"
