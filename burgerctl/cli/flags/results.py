"""The flags that say how a laboratory's results are written down, and how they are learned."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar

from typer import Option

from burgerctl.cli.flags.common import READING
from burgerctl.formats.tables.cells.results import ResultWords
from burgerctl.formats.tables.layout import Layout

if TYPE_CHECKING:
    from burgerctl.models.prediction.measurements import ResultOptions

Missing = Annotated[
    list[str] | None, Option(metavar="TEXT", help="A cell that stands for no value, such as -1. Repeatable.")
]
Failed = Annotated[
    list[str] | None,
    Option(metavar="TEXT", help="A result that means a failed experiment, as `failed` does. Repeatable."),
]
Grades = Annotated[
    list[str] | None,
    Option(metavar="NAME=a,b,c", help="A result in words, the lowest first. They count from 1. Repeatable."),
]


Sheets = Annotated[
    list[str] | None,
    Option(
        metavar="NAME|N",
        help="A workbook's sheet, or a pattern such as 'week*'. Repeatable; they are stacked.",
    ),
]
Transpose = Annotated[
    bool, Option("--transpose", help="Each column is a recipe, with the ingredients down the rows.")
]
_PREDICTING = "Predicting results"
Log = Annotated[
    list[str] | None,
    Option(
        metavar="NAME",
        help="Learn this result on a log scale. Default: as fits best. Repeatable.",
        rich_help_panel=_PREDICTING,
    ),
]
Descriptors = Annotated[
    list[str] | None,
    Option(
        metavar="FILE|NAME",
        help="What the ingredients or categories are like: a table of numbers or SMILES, `elements`, "
        "`smiles` for their own names, or `none`. Default: elements, if they are that. Repeatable.",
        rich_help_panel=_PREDICTING,
    ),
]


def with_columns(layout: Layout, file: Path | None) -> Layout:
    """Add the choices of the --columns file, if there is one."""
    if file is None:
        return layout
    from burgerctl.formats.tables.columns.choices_file import with_choices

    return with_choices(layout, file)


@dataclass(frozen=True)
class ReadingFlags:
    heading: ClassVar[str] = READING
    columns: Annotated[
        Path | None,
        Option(metavar="FILE", help="How your tables are read, as `convert --write-columns` drafts it."),
    ] = None
    sheet: Sheets = None
    transpose: Transpose = False
    missing: Missing = None
    failed: Failed = None
    grades: Grades = None

    def options(self, log: Sequence[str] = (), descriptors: Sequence[str] = ()) -> "ResultOptions":
        from burgerctl.models.prediction.measurements import ResultOptions

        words = ResultWords.of(self.missing or (), self.failed or (), self.grades or ())
        layout = with_columns(Layout(sheet=tuple(self.sheet or ()), transpose=self.transpose), self.columns)
        return ResultOptions.of(words, log, descriptors, layout)


@dataclass(frozen=True)
class ResultFlags(ReadingFlags):
    log: Log = None
    descriptors: Descriptors = None

    def parse(self) -> "ResultOptions":
        return self.options(self.log or (), self.descriptors or ())
