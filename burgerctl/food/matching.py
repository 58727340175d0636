"""Matching ingredients to food groups and published tables, and the diets and allergens that follow."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import fold, suggest
from burgerctl.data.recipes import Record
from burgerctl.food.nutrition import grams_in, nutrition
from burgerctl.formats.labels import LabelledNames
from burgerctl.formats.sources import TableSource
from burgerctl.formats.stored import shipped
from burgerctl.formats.tables.food_tables import read_matching_table

ALLERGENS = (
    "gluten",
    "dairy",
    "egg",
    "fish",
    "shellfish",
    "nuts",
    "peanut",
    "soy",
    "sesame",
    "mustard",
    "celery",
)
_DIETS = {
    "pescatarian": ("meat",),
    "vegetarian": ("meat", "fish", "shellfish"),
    "vegan": ("meat", "fish", "shellfish", "dairy", "egg", "honey"),
}
WITHIN = {"pork": "meat", "red_meat": "meat", "poultry": "meat", "cheese": "dairy"}
"""The parent of each group that is part of a wider one."""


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

    @property
    def is_weighed_dry(self) -> bool:
        return "dry" in (self.groups or ())


def _read_matching(path: TableSource, known_foods: Mapping[str, Food]) -> dict[str, Food]:
    """Read a matching file into foods by name.

    Each row starts from the food that it is `like`, or else from the built-in food of its own name, and
    overrides the attributes that it gives.
    """
    nutrient_names = {column.name for column in nutrition()}
    foods = {}
    for name, attributes in read_matching_table(path, known_foods, nutrient_names).items():
        base = known_foods.get(attributes.pop("like", name), Food())
        nutrients = {key: attributes.pop(key) for key in list(attributes) if key in nutrient_names}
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


def read_matching(file: TableSource) -> dict[str, Food]:
    """The foods of one of the user's matching files."""
    return _read_matching(file, built_in_foods())


@dataclass(frozen=True)
class Matching:
    """The built-in foods together with the user's `own`, which override them."""

    own: dict[str, Food] = field(default_factory=dict)

    @property
    def foods(self) -> dict[str, Food]:
        return built_in_foods() | self.own

    def of(self, names: Sequence[str]) -> list[Food]:
        """The food of each name. An unmatched name gets a food of which nothing is known."""
        foods = self.foods
        choices = [*foods.values(), Food()]
        # Foods are matched in any letter case, even where the ingredients' names keep theirs.
        return [choices[row] for row in LabelledNames(tuple(names)).positions_in(list(foods))]

    def knows_most(self, names: Sequence[str]) -> bool:
        """Whether the groups of over half of these ingredients are known."""
        return 2 * sum(food.groups is not None for food in self.of(names)) > len(names)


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


def ruled_out(diet: str) -> tuple[str, ...]:
    """The food groups that a diet excludes."""
    if fold(diet) not in _DIETS:
        raise UsageError(f"unknown diet {quote(diet)}; {suggest(diet, list(_DIETS))}")
    return _DIETS[fold(diet)]


def groups_of(food: Food, *, hidden: bool) -> set[str]:
    """A food's groups and their parents. With `hidden`, the groups that it may contain count too."""
    groups = {*(food.groups or ()), *(food.may_hold if hidden else ())}
    return groups | {WITHIN[group] for group in groups & set(WITHIN)}


def group_names(foods: Sequence[Food]) -> list[str]:
    """The names of all groups that occur among the built-in foods and the given ones."""
    all_foods = (*built_in_foods().values(), *foods)
    return sorted({group for food in all_foods for group in groups_of(food, hidden=True)})


def allergens(foods: Mapping[str, Food]) -> str:
    """The allergen line of a card, for the food of each of its ingredients."""
    groups = {group for food in foods.values() for group in groups_of(food, hidden=True)}
    present = ", ".join(name for name in ALLERGENS if name in groups)
    unknown = ", ".join(name for name, food in foods.items() if food.groups is None)
    caveat = f"unknown for {unknown}" if unknown else ""
    return "allergens: " + ("; ".join(filter(None, (present, caveat))) or "none known")


def nutrient_units(record: Record, unit: str, foods: Mapping[str, Food]) -> dict[str, str]:
    """The unit of each property that is the recipe's sum of a nutrient. A measured one may have any unit."""
    if not foods or not isinstance(amounts := record["ingredients"], dict):
        return {}
    grams = {name: grams_in(unit) * (amount or 0) for name, amount in amounts.items()}
    units = {}
    for nutrient, value in (record.get("properties") or {}).items():
        total = sum(food.nutrients.get(nutrient, math.nan) * grams[name] for name, food in foods.items())
        if nutrient != "kcal" and value is not None and math.isclose(total, value, rel_tol=1e-3):
            units[nutrient] = "mg" if nutrient == "sodium" else "g"
    return units
