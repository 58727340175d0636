"""Food groups, the diets that exclude some of them, and allergens."""

from collections.abc import Sequence

from burgerctl.data.errors import UsageError, listing, quote
from burgerctl.data.names import fold, suggest
from burgerctl.food.matching import Food, Matching, built_in_foods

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


def allergens(names: Sequence[str], matching: Matching) -> str:
    """The allergen line of a recipe's card. It is empty if half or more of the foods are unknown."""
    foods = matching.of(names)
    unknown = [name for name, food in zip(names, foods) if food.groups is None]
    if 2 * len(unknown) >= len(names):
        return ""
    groups = {group for food in foods for group in groups_of(food, hidden=True)}
    present = ", ".join(name for name in ALLERGENS if name in groups)
    caveat = f"unknown for {listing(unknown, 4)}" if unknown else ""
    return "allergens: " + ("; ".join(filter(None, (present, caveat))) or "none known")
