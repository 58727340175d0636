"""The flags that say how a table is read, and how a laboratory's results are written down in it."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from typer import Option

from burgerctl.cli.flags.common import READING
from burgerctl.data.numbers import parse_number
from burgerctl.formats.stored.overwriting import Content
from burgerctl.formats.tables.layout import Layout

if TYPE_CHECKING:
    from burgerctl.prediction.measurements import ResultOptions


def repeatable(flag: str, metavar: str, text: str) -> Any:
    return Option(flag, metavar=metavar, help=f"{text} Repeatable.")


Ingredients = Annotated[
    list[str] | None, repeatable("--ingredients", "COLUMNS", "Only these are ingredients; +COLUMN adds one.")
]
ResultColumns = Annotated[
    list[str] | None, repeatable("--property", "COLUMNS[=NAME]", "A measured property.")
]
SettingColumns = Annotated[
    list[str] | None,
    repeatable("--setting", "COLUMNS[=NAME]", "What else the maker chooses: numbers or categories."),
]
Blocks = Annotated[
    list[str] | None,
    repeatable("--block", "COLUMNS", "What shifts results and is never chosen, such as a day or a taster."),
]
Ranges = Annotated[
    list[str] | None,
    Option(
        "--range",
        metavar="NAME=LOW..HIGH",
        help="The ends of a result's scale, such as 1..9. Repeatable.",
        rich_help_panel=READING,
    ),
]
Results = Annotated[
    list[str] | None,
    Option(
        "--results",
        metavar="FILE",
        help="Results kept apart, a row for each test, which name their recipes. Repeatable.",
        rich_help_panel=READING,
    ),
]
Ignore = Annotated[list[str] | None, repeatable("--ignore", "COLUMNS", "Leave these out.")]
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


def layout_of(flags: object, columns: Path | None, **parsed: Any) -> Layout:
    """The layout of those flags that are named as its fields, added to the --columns file if there is one."""
    given = {field.name: getattr(flags, field.name, None) for field in fields(Layout)} | parsed
    values: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in given.items() if v is not None
    }
    layout = Layout(**values)
    from burgerctl.api.reading import open_layout

    return open_layout(layout, columns)


@dataclass(frozen=True)
class ReadingFlags:
    heading: ClassVar[str] = READING
    ingredients: Ingredients = None
    ignore: Ignore = None
    columns: Annotated[
        Path | None,
        Option(metavar="FILE", help="How your tables are read, as `convert --write-columns` drafts it."),
    ] = None
    sheet: Sheets = None
    transpose: Transpose = False
    missing: Missing = None
    failed: Failed = None
    grades: Grades = None

    def layout(self) -> Layout:
        return layout_of(self, self.columns)


@dataclass(frozen=True)
class ResultFlags(ReadingFlags):
    measured: ResultColumns = None
    settings: SettingColumns = None
    blocks: Blocks = None
    results_files: Results = None
    related: Annotated[
        list[str] | None,
        repeatable("--related", "FILE", "Results of an earlier campaign on something similar."),
    ] = None
    ranges: Ranges = None
    log: Log = None
    descriptors: Descriptors = None

    @property
    def properties(self) -> list[str] | None:
        """The field has another name, since a brief has tables of properties."""
        return self.measured

    def parse(self) -> "ResultOptions":
        from burgerctl.prediction.measurements import ResultOptions

        return ResultOptions(
            self.layout(),
            self.log or (),
            self.descriptors or (),
            self.results_files or (),
            self.related or (),
        )


@dataclass(frozen=True)
class TableFlags:
    """The flags for reading a table. Except for the last two, the fields are those of `Layout`."""

    heading: ClassVar[str] = READING
    long: Annotated[
        str | None,
        Option(metavar="RECIPE,INGREDIENT,AMOUNT", help="The columns of a table with a row an ingredient."),
    ] = None
    pairs: Annotated[
        list[str] | None,
        repeatable(
            "--pairs", "NAMES,AMOUNTS", "Numbered columns, as 'part*,share*', or two that hold lists."
        ),
    ] = None
    mixture: Annotated[str | None, Option(metavar="COLUMN", help="Read cells such as 70SiO2-30Na2O.")] = None
    formula: Annotated[
        str | None, Option(metavar="COLUMN", help="Read chemical formulas, or alloys such as Ti-6Al-4V.")
    ] = None
    ingredients: Ingredients = None
    properties: ResultColumns = None
    settings: SettingColumns = None
    blocks: Blocks = None
    name: Annotated[str | None, Option(metavar="COLUMN", help="The recipes' names.")] = None
    ignore: Ignore = None
    rename: Annotated[
        list[str] | None, repeatable("--rename", "COLUMN=NAME", "An ingredient, under this name.")
    ] = None
    short_names: Annotated[
        bool, Option("--short-names", help="Drop units and notes in brackets from the headers.")
    ] = False
    keep_case: Annotated[bool, Option("--keep-case", help="Co and CO are different ingredients.")] = False
    sheet: Sheets = None
    transpose: Transpose = False
    no_header: Annotated[bool, Option("--no-header", help="The first row is a recipe too.")] = False
    header_row: Annotated[int | None, Option(metavar="N", min=1, help="The header's row, from 1.")] = None
    separator: Annotated[str | None, Option(metavar="CHAR", help="Between cells; `tab` for a tab.")] = None
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of a text file, such as cp1250.")] = None
    missing: Missing = None
    failed: Failed = None
    grades: Grades = None
    balance: Annotated[
        str | None,
        Option(metavar="NAME[=X]", help="The ingredient that fills each recipe up to 100, or to X."),
    ] = None
    unit: Annotated[
        str | None, Option(metavar="NAME", help="Of the amounts; those in other units are converted to it.")
    ] = None
    total: Annotated[str | None, Option(metavar="X", help="Scale each recipe to this sum, such as 100.")] = (
        None
    )
    skip_bad: Annotated[bool, Option("--skip-bad", help="Go on without a table's bad rows.")] = False
    columns: Annotated[
        Path | None, Option(metavar="FILE", help="All of these choices, as YAML; flags add to it.")
    ] = None
    write_columns: Annotated[
        Path | None, Option(metavar="FILE", help="Draft such a file from what was detected."), Content.choices
    ] = None

    def parse(self) -> Layout:
        total = None if self.total is None else parse_number(self.total, "--total")
        return layout_of(self, self.columns, draft=self.write_columns, total=total)
