"""Reading recipes and results, from whatever a job is given: files, data frames or records."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from burgerctl.api.arguments import Names, names_of
from burgerctl.api.recipes import PublicRecipes
from burgerctl.data.errors import UsageError, refuse
from burgerctl.data.recipes import Recipes
from burgerctl.formats.conversion import rescaled
from burgerctl.formats.reading import or_nothing, read_batches, with_choices
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.records.nulls import are_from_a_frame, without_absent
from burgerctl.formats.sources import DataSource, Frame, TableSource, wrapped
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.units import unit_named

if TYPE_CHECKING:
    from burgerctl.formats.precursors import Synthesis

Batch = TypeVar("Batch")
Watch = Callable[[Iterator[Any]], Iterator[Any]]
"""A function that passes a job's input on as it is read. A command shows its progress there."""


class DataFrame(Protocol):
    """A frame of pandas or polars."""

    @property
    def columns(self) -> Any: ...


Table = str | Path | DataFrame
Tables = Table | Sequence[Table]
Data = Table | Recipes | Iterable[Mapping[str, Any]]
"""A file, a data frame, recipes, or records such as {"ingredients": {"bun": 55}}."""
Ranges = Mapping[str, tuple[float | None, float | None]]
"""The ends of each result's scale, with None for an open end."""
Sheets = str | int | Sequence[str | int]


def tables_of(tables: Tables) -> list[TableSource]:
    given = wrapped(tables)
    return [given] if isinstance(given, TableSource) else list(map(wrapped, given))


def sources_of(data: Data | Sequence[Data] | None) -> list[DataSource]:
    """A list holds either records, or several sets of data."""
    given = wrapped(data)
    if given is None or isinstance(given, str | Path | Frame | Recipes):
        return [] if given is None else [given]
    items: list[Any] = [item if isinstance(item, Mapping) else wrapped(item) for item in given]
    if all(isinstance(item, str | Path | Frame | Recipes | list) for item in items):
        return [_recipes_of(item) if isinstance(item, list) else item for item in items]
    return [_recipes_of(items)]


def _recipes_of(records: list[Any]) -> Recipes:
    return from_records(without_absent(records) if are_from_a_frame(records) else records)


def source_of(data: Data) -> DataSource:
    sources = sources_of(data)
    return sources[0] if len(sources) == 1 else Recipes.join(converted(sources, Layout()))


def converted(sources: Sequence[DataSource], layout: Layout, may_be_empty: bool = False) -> Iterator[Recipes]:
    """The job of `read` and `convert`: the recipes in batches, in the layout's unit and at its total."""
    for source in sources:
        batches = read_batches(source, layout)
        yield from rescaled(or_nothing(batches) if may_be_empty else batches, layout.total, layout.unit)


def from_precursors(
    sources: Sequence[DataSource],
    layout: Layout,
    precursors: Names,
    excess: Names,
    total: str | float | None,
) -> tuple["Synthesis", Iterator[Recipes]]:
    """The job of --precursors. A --unit such as mg is the total's, and one such as wt% is the data's."""
    from burgerctl.formats.precursors import Synthesis

    is_of_total = unit_named(layout.unit or "").kind in ("mass", "volume", "moles")
    unit_of_total, unit_of_data = (layout.unit, None) if is_of_total else (None, layout.unit)
    synthesis = Synthesis.parse(names_of(precursors), names_of(excess), total, unit_of_total)
    layout = replace(layout, total=None, unit=unit_of_data, is_reference=bool(layout.formula))
    batches = converted(sources, layout, may_be_empty=True)
    return synthesis, synthesis.weigh(batches, layout.skip_bad)


def unless_empty(batches: Iterator[Batch]) -> Iterator[Batch] | None:
    """All the batches, or None if there is not even one."""
    first = next(batches, None)
    return None if first is None else chain([first], batches)


def open_layout(layout: Layout, columns: str | Path | None) -> Layout:
    """The layout, added to the choices in the file of `columns` if there is one."""
    return layout if columns is None else with_choices(layout, Path(columns))


def layout_of(
    columns: str | Path | None,
    sheet: Sheets,
    transpose: bool,
    grades: Mapping[str, Sequence[str]] | None = None,
    **names: Names,
) -> Layout:
    """`names` are the fields of a layout that list columns or words."""
    if any(isinstance(words, str) for words in (grades or {}).values()):
        raise UsageError("a result's grades are a list, not a single string")
    lists: dict[str, Any] = {key: names_of(given) for key, given in names.items()}
    layout = Layout(
        sheet=tuple(map(str, [sheet] if isinstance(sheet, str | int) else sheet)),
        transpose=transpose,
        grades=tuple((name, tuple(words)) for name, words in (grades or {}).items()),
        **lists,
    )
    return open_layout(layout, columns)


def read(
    path: Data,
    *,
    columns: str | Path | None = None,
    sheet: Sheets = (),
    transpose: bool = False,
    ingredients: Names = (),
    properties: Names = (),
    settings: Names = (),
    ignore: Names = (),
    precursors: Names = (),
    total: float | str | None = None,
    excess: Names = (),
) -> PublicRecipes:
    """The recipes of a file or a data frame. The other arguments are the flags of `convert`."""
    layout = layout_of(
        columns,
        sheet,
        transpose,
        ingredients=ingredients,
        properties=properties,
        settings=settings,
        ignore=ignore,
    )
    if precursors:
        return PublicRecipes.join(from_precursors(sources_of(path), layout, precursors, excess, total)[1])
    refuse("needs --precursors", total=total, excess=excess or None)
    return PublicRecipes.join(converted(sources_of(path), layout))
