"""Reading a laboratory's files as one set of recipes, in one unit."""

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


def _misread_as_ingredients(recipes: Recipes, non_ingredients: Sequence[str]) -> list[str]:
    """The ingredients of these recipes that another file has as a property or a setting."""
    keys = set(map(fold, non_ingredients))
    return [name for name in recipes.used_names() if keys & {fold(name), fold(parse_title(name).short)}]


def in_one_unit(parts: Sequence[Recipes]) -> Recipes:
    """Join sets of recipes, converted to the unit of the first record that names one.

    Names that differ only by a label, as `water` and `water (g)` do, take the spelling of the first set.
    """
    parts = [*parts[:1], *(replace(part, names=respelled(part.names, parts[0].names)) for part in parts[1:])]
    unit = next((unit for part in parts for unit in part.units()), "")
    joined = Recipes.join(map(UnitConverter(unit), parts))
    return replace(joined, records=[record | {"unit": unit} for record in joined]) if unit else joined


def read_lab_data(files: Sequence[DataSource], expected: ExpectedColumns) -> Recipes:
    """Read and join files of experiments.

    Where one file marks a column as a property or a setting, a plain table's column of that name is read as
    one too.
    """
    consistency = ConsistencyCheck(converted=True)

    def read(file: DataSource, expected: ExpectedColumns) -> Recipes:
        if isinstance(file, Recipes):
            return file
        return Recipes.join(read_batches(file, Layout(expected=expected), consistency=consistency))

    parts = [read(file, expected) for file in files]
    for position, file in enumerate(files):
        declared = set(map(fold, (*parts[position].property_names(), *parts[position].setting_names())))
        properties = tuple(
            name for part in parts for name in part.property_names() if fold(name) not in declared
        )
        settings = tuple(
            name for part in parts for name in part.setting_names() if fold(name) not in declared
        )
        if (
            _misread_as_ingredients(parts[position], properties + settings)
            and not isinstance(file, Recipes)
            and Path(file).is_file()
        ):
            extended = replace(
                expected, properties=expected.properties + properties, settings=expected.settings + settings
            )
            parts[position] = read(file, extended)
        if names := _misread_as_ingredients(parts[position], properties + settings):
            raise BurgerctlError(
                f"{file} has {listing(list(map(quote, names)))} among its ingredients, and another file as a "
                "property or setting; `burgerctl convert` can make them agree"
            )
    recipes = in_one_unit(parts)
    for name in expected.required:
        known = dict.fromkeys([*recipes.setting_names(), *recipes.property_names(), *expected.found])
        find(name, list(known), "column")
    return recipes
