"""Reading a laboratory's files as one set of recipes, in one unit."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.names import find, fold
from burgerctl.data.recipes import Recipes
from burgerctl.data.results import LOCATION, result_names
from burgerctl.formats.consistency import ConsistencyCheck
from burgerctl.formats.conversion import UnitConverter, rescaled
from burgerctl.formats.reading import DataSource, read_batches
from burgerctl.formats.replicates import with_replicate_means
from burgerctl.formats.tables.cells.formula import ELEMENTS
from burgerctl.formats.tables.cells.titles import parse_title, respelled
from burgerctl.formats.tables.layout import ExpectedColumns, Layout
from burgerctl.formats.text import label_of


def _misread_as_ingredients(recipes: Recipes, non_ingredients: Sequence[str]) -> list[str]:
    """The ingredients of these recipes that another file has as a property or a setting."""
    keys = set(map(fold, non_ingredients))
    return [name for name in recipes.used_names() if keys & {fold(name), fold(parse_title(name).short)}]


def _homonyms(parts: Sequence[Recipes]) -> tuple[str, ...]:
    """The names that some file has both as an ingredient and as a result, or as an element among elements."""
    names = []
    for part in parts:
        results = set(map(fold, result_names(part)))
        is_alloy = ELEMENTS.issuperset(part.names)
        names += [name for name in part.used_names() if fold(name) in results or is_alloy]
    return tuple(names)


def _located(recipes: Recipes, label: str | None) -> Recipes:
    """A table's records know their rows already. Any others are counted."""
    if recipes.records and LOCATION in recipes.records[0]:
        return recipes
    prefix = f"{label}, " if label else ""
    records = [record | {LOCATION: f"{prefix}record {number}"} for number, record in enumerate(recipes, 1)]
    return replace(recipes, records=records)


def _check_passes_and_fails(recipes: Recipes, expected: ExpectedColumns) -> None:
    """A sheet whose few results are all `fail` must not put zeros among another's numbers."""
    for name, columns in expected.found.items():
        labels = [column.label for column in columns if column.is_pass_or_fail]
        if labels and not np.isin(np.nan_to_num(recipes.property_values(name)), (0, 1)).all():
            raise BurgerctlError(
                f"{labels[0]} has {quote(name)} as pass or fail, and another file as numbers; "
                "give the word for a failed experiment to --failed"
            )


def in_one_unit(parts: Sequence[Recipes]) -> Recipes:
    """Join sets of recipes, converted to the unit of the first record that names one.

    Names that differ only by a label, as `water` and `water (g)` do, take the spelling of the first set.
    """
    parts = [*parts[:1], *(replace(part, names=respelled(part.names, parts[0].names)) for part in parts[1:])]
    unit = next((unit for part in parts for unit in part.units()), "")
    joined = Recipes.join(map(UnitConverter(unit), parts))
    return replace(joined, records=[record | {"unit": unit} for record in joined]) if unit else joined


@contextmanager
def _in_silence() -> Iterator[None]:
    logger = logging.getLogger("burgerctl.formats")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _read(
    file: DataSource, layout: Layout, expected: ExpectedColumns, consistency: ConsistencyCheck
) -> Recipes:
    batches = read_batches(file, replace(layout, expected=expected), consistency=consistency)
    recipes = Recipes.join(rescaled(batches, layout.total, layout.unit))
    return _located(recipes, None if isinstance(file, Recipes) else label_of(file))


def _can_be_read_twice(file: DataSource) -> bool:
    return Path(file).is_file() if isinstance(file, str | Path) else True


def read_lab_data(files: Sequence[DataSource], expected: ExpectedColumns, layout: Layout) -> Recipes:
    """Read and join files of experiments. The `layout` applies to the tables among them.

    Where one file marks a column as a property or a setting, a plain table's column of that name is read as
    one too. So several files get a first reading, in silence. Each record says where it was read.
    """
    consistency = ConsistencyCheck(converted=True)
    expected = replace(expected, locate=True)
    is_read_twice = [len(files) > 1 and _can_be_read_twice(file) for file in files]
    parts = []
    for file, is_trial in zip(files, is_read_twice):
        with _in_silence() if is_trial else nullcontext():
            trial = replace(expected, found={}, units={}, doubted=set()), ConsistencyCheck(converted=True)
            parts.append(_read(file, layout, *(trial if is_trial else (expected, consistency))))
    homonyms = (*expected.ingredients, *_homonyms(parts))
    for position, file in enumerate(files):
        own = *result_names(parts[position]), *parts[position].setting_names()
        declared = set(map(fold, (*own, *homonyms)))
        properties = tuple(
            name for part in parts for name in result_names(part) if fold(name) not in declared
        )
        settings = tuple(
            name for part in parts for name in part.setting_names() if fold(name) not in declared
        )
        if is_read_twice[position]:
            extended = replace(
                expected, properties=expected.properties + properties, settings=expected.settings + settings
            )
            shortened = {fold(parse_title(name).short) for name in own} & set(
                map(fold, properties + settings)
            )
            is_misread = shortened or _misread_as_ingredients(parts[position], properties + settings)
            parts[position] = _read(file, layout, extended if is_misread else expected, consistency)
        if names := _misread_as_ingredients(parts[position], properties + settings):
            raise BurgerctlError(
                f"{file} has {listing(list(map(quote, names)))} among its ingredients, and another file as a "
                "property or setting; `burgerctl convert` can make them agree"
            )
    recipes = with_replicate_means(in_one_unit(parts), expected.properties)
    _check_passes_and_fails(recipes, expected)
    for name in expected.required:
        known = dict.fromkeys([*recipes.setting_names(), *result_names(recipes), *expected.found])
        find(name, list(known), "column")
    return recipes
