"""Groups of foods, the diets that rule some out, and allergens."""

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


def ruled_out(diet: str) -> tuple[str, ...]:
    if fold(diet) not in _DIETS:
        raise UsageError(f"unknown diet {quote(diet)}; {suggest(diet, list(_DIETS))}")
    return _DIETS[fold(diet)]


def groups_of(food: Food, *, hidden: bool) -> set[str]:
    groups = {*(food.groups or ()), *(food.may_hold if hidden else ())}
    return groups | {WITHIN[group] for group in groups & set(WITHIN)}


def group_names(foods: Sequence[Food]) -> list[str]:
    return sorted({g for food in (*built_in_foods().values(), *foods) for g in groups_of(food, hidden=True)})


def allergens(names: Sequence[str], matching: Matching) -> str:
    """A line for a recipe's card. It is empty for a recipe that is mostly of no known foods."""
    foods = matching.of(names)
    unknown = [name for name, food in zip(names, foods) if food.groups is None]
    if 2 * len(unknown) >= len(names):
        return ""
    held = {group for food in foods for group in groups_of(food, hidden=True)}
    found = [
        ", ".join(name for name in ALLERGENS if name in held),
        f"unknown for {listing(unknown, 4)}" * bool(unknown),
    ]
    return "allergens: " + ("; ".join(filter(None, found)) or "none known")
