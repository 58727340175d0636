"""The flags that say how results are written down, and how they are learned."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from burgerctl.formats.tables.cells.results import ResultWords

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


@dataclass(frozen=True)
class WordFlags:
    missing: Missing = None
    failed: Failed = None
    grades: Grades = None

    @property
    def words(self) -> ResultWords:
        return ResultWords.of(self.missing or (), self.failed or (), self.grades or ())


@dataclass(frozen=True)
class ResultFlags(WordFlags):
    log: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Learn this result on a log scale. Default: as fits best. Repeatable."),
    ] = None
    descriptors: Annotated[
        list[str] | None,
        Option(
            metavar="FILE|NAME",
            help="What the ingredients or categories are like: a table of numbers or SMILES, `elements`, "
            "`smiles` for their own names, or `none`. Default: elements, if they are that. Repeatable.",
        ),
    ] = None

    def parse(self) -> "ResultOptions":
        from burgerctl.models.prediction.measurements import ResultOptions

        return ResultOptions(self.words, tuple(self.log or ()), tuple(self.descriptors or ()))
