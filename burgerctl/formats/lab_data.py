"""A laboratory's files as one set of recipes, in one unit."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import find, fold
from burgerctl.data.recipes import Recipes
from burgerctl.formats.consistency import ConsistencyCheck
from burgerctl.formats.conversion import UnitConverter
from burgerctl.formats.reading import read_batches
from burgerctl.formats.tables.cells.titles import parse_title, respelled
from burgerctl.formats.tables.layout import ExpectedColumns, Layout

DataSource = str | Path | Recipes


def _mistaken(recipes: Recipes, others: Sequence[str]) -> list[str]:
    """Those of its ingredients that are something else in another file."""
    keys = set(map(fold, others))
    return [n for n in recipes.used_names() if keys & {fold(n), fold(parse_title(n).short)}]


def in_one_unit(parts: Sequence[Recipes]) -> Recipes:
    """That of the first record that names one. Labels, as in `water (g)`, follow the first part."""
    parts = [*parts[:1], *(replace(part, names=respelled(part.names, parts[0].names)) for part in parts[1:])]
    unit = next((unit for part in parts for unit in part.units()), "")
    joined = Recipes.join(map(UnitConverter(unit), parts))
    return replace(joined, records=[record | {"unit": unit} for record in joined]) if unit else joined


def read_lab_data(files: Sequence[DataSource], expected: ExpectedColumns) -> Recipes:
    """Where one file marks a column as a property or a setting, so is a plain table's of that name."""
    consistency = ConsistencyCheck(converted=True)

    def read(file: DataSource, expected: ExpectedColumns) -> Recipes:
        if isinstance(file, Recipes):
            return file
        return Recipes.join(read_batches(file, Layout(expected=expected), consistency=consistency))

    parts = [read(file, expected) for file in files]
    for at, file in enumerate(files):
        own = set(map(fold, (*parts[at].property_names(), *parts[at].setting_names())))
        measured = tuple(n for part in parts for n in part.property_names() if fold(n) not in own)
        chosen = tuple(n for part in parts for n in part.setting_names() if fold(n) not in own)
        if _mistaken(parts[at], measured + chosen) and not isinstance(file, Recipes) and Path(file).is_file():
            more = replace(
                expected, properties=expected.properties + measured, settings=expected.settings + chosen
            )
            parts[at] = read(file, more)
        if names := _mistaken(parts[at], measured + chosen):
            raise BurgerctlError(
                f"{file} has {listing(list(map(quote, names)))} among its ingredients, and another file as a "
                "property or setting; `burgerctl convert` can make them agree"
            )
    recipes = in_one_unit(parts)
    for name in expected.required:
        known = dict.fromkeys([*recipes.setting_names(), *recipes.property_names(), *expected.found])
        find(name, list(known), "column")
    return recipes
