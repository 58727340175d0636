"""The arguments that the public functions share: data, tables, seeds, threads and lists of names."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from burgerctl.data.errors import UsageError
from burgerctl.data.numbers import checked_count, checked_seed, fresh_seed
from burgerctl.data.recipes import Recipes
from burgerctl.formats.conversion import rescaled
from burgerctl.formats.reading import read_batches, with_choices
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.records.nulls import are_from_a_frame, without_absent
from burgerctl.formats.sources import DataSource, Frame, TableSource, wrapped
from burgerctl.formats.stored import output
from burgerctl.formats.tables.layout import Layout
from burgerctl.machine.hardware import available_cpus
from burgerctl.prediction.measurements import ResultOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from burgerctl.models.model import Model

_log = logging.getLogger(__name__)


class DataFrame(Protocol):
    """A frame of pandas or polars."""

    @property
    def columns(self) -> Any: ...


Table = str | Path | DataFrame
Tables = Table | Sequence[Table]
Data = Table | Recipes | Iterable[Mapping[str, Any]]
"""A file, a data frame, recipes, or records such as {"ingredients": {"bun": 55}}."""
Names = str | Sequence[str]
"""A name, or a list of them."""
Ranges = Mapping[str, tuple[float | None, float | None]]
"""The ends of each result's scale, with None for an open end."""
Sheets = str | int | Sequence[str | int]


def names_of(names: Names) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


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
    return sources[0] if len(sources) == 1 else Recipes.join(batches_of(sources))


def batches_of(data: Any, layout: Layout | None = None, *, noised: bool = False) -> Iterator[Recipes]:
    layout = layout or Layout()
    for source in sources_of(data):
        yield from rescaled(read_batches(source, layout, noised=noised), layout.total, layout.unit)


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
    return layout if columns is None else with_choices(layout, Path(columns))


def result_options(arguments: Mapping[str, Any]) -> ResultOptions:
    """How results are read and learned, from a public function's arguments, which have one name in all."""
    lists = "ingredients", "properties", "settings", "blocks", "ignore", "missing", "failed"
    ends = (arguments["ranges"] or {}).items()
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for _, pair in ends):
        raise UsageError("ranges maps each result to a pair (low, high)")
    layout = layout_of(
        arguments["columns"],
        arguments["sheet"],
        arguments["transpose"],
        arguments["grades"],
        ranges=[
            f"{name}={'' if low is None else low}..{'' if high is None else high}"
            for name, (low, high) in ends
        ],
        **{key: arguments[key] for key in lists},
    )
    descriptors, results = tables_of(arguments["descriptors"]), sources_of(arguments["results"])
    return ResultOptions(
        layout, names_of(arguments["log"]), descriptors, results, sources_of(arguments.get("related"))
    )


def folder_of(model: "str | Path | Model") -> str | Path:
    return model if isinstance(model, str | Path) else model.folder


def seed_of(seed: int | None) -> int:
    if seed is None:
        _log.info("seed %d", seed := fresh_seed())
    return checked_seed(seed)


def threads_of(threads: int | None) -> int:
    return available_cpus() if threads is None else checked_count(threads, "threads", least=1, most=1024)


def write(path: str | Path, content: bytes) -> None:
    with output.whole_file(Path(path)) as file:
        file.write(content)


def save_plot(path: str | Path, draw: Callable[[], "Figure"]) -> None:
    from burgerctl.analysis.plots import canvas

    write(path, canvas.render(draw, output.plot_format(Path(path))))
