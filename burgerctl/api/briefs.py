"""Reading the tables that a brief names, once, so that resolving it opens no file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from burgerctl.brief.request import Brief, BriefText
from burgerctl.data.errors import UsageError
from burgerctl.food.matching import Matching, read_matching
from burgerctl.food.published import properties_of_file
from burgerctl.formats.tables.ingredient_tables import Property, read_groups


def brief_of_flags(file: str | None, values: Mapping[str, Any]) -> Brief:
    """The brief of these fields of `BriefText`, added to the one in the `file`. None is no value."""
    flags = BriefText(**{name: value for name, value in values.items() if value is not None})
    return (flags.added_to(BriefText.read(file)) if file else flags).brief()


def read_tables(properties: Sequence[Any], matching: Sequence[Any]) -> tuple[list[Property], Matching]:
    """The columns of these tables of properties, and the foods by which the published ones are looked up."""
    foods = Matching({name: food for file in matching for name, food in read_matching(file).items()})
    return [column for file in properties for column in properties_of_file(file, foods)], foods


def with_tables_read(brief: Brief) -> Brief:
    """The brief with the contents of its `properties`, `matching` and `groups` in place of their files."""
    for key in ("properties", "matching", "groups"):
        if isinstance(getattr(brief, key), str):
            raise UsageError(f"a brief's {key} is a list of files, not a single string")
    columns, foods = read_tables(brief.properties, brief.matching)
    sources = [brief.groups] if isinstance(brief.groups, Mapping) else brief.groups
    groups = [source if isinstance(source, Mapping) else read_groups(source) for source in sources]
    return replace(brief, properties=columns, matching=list(foods.own.items()), groups=groups)
