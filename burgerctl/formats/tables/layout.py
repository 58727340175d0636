"""The user's choices of how a table is read. docs/tables.md explains how columns are named."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from burgerctl.data import limits
from burgerctl.data.errors import UsageError
from burgerctl.data.schema import Role, Schema, TableReading
from burgerctl.formats.tables.cells.results import ResultWords

_BY_POSITION = re.compile(r"^\s*[0-9]+\s*(=|$)|\.\.")


@dataclass(frozen=True)
class ImpliedRoles:
    """What a command's other flags say of names. A table need not have such columns.

    `--maximize strength --set age=28` say what two columns of a plain sheet are, so it needs no `convert`.
    """

    goals: tuple[str, ...] = ()
    """Each is a result, unless there is evidence that it goes in."""
    results: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    """Those of the results that at least one file must have."""
    settings: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    """Each is an ingredient or else a setting."""
    clauses: tuple[str, ...] = ()
    summed: tuple[str, ...] = ()
    """The goals that may be sums over the ingredients, so that `protein` does not mean `pea protein`."""
    known: Schema | None = None
    """The columns of the data or of a predictor, if these are other recipes, which need not have results."""
    remembered: tuple[TableReading, Schema] | None = None
    """How the table of a --model was read, and the columns that it knows."""


@dataclass(frozen=True)
class Layout:
    """How a table is read. The fields are the flags of `convert`, and the keys of a --columns file."""

    long: str | None = None
    formula: str | None = None
    mixture: str | None = None
    pairs: tuple[str, ...] = ()
    ingredients: tuple[str, ...] = ()
    properties: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()
    blocks: tuple[str, ...] = ()
    name: str | None = None
    ignore: tuple[str, ...] = ()
    rename: tuple[str, ...] = ()
    short_names: bool = False
    keep_case: bool = False
    sheet: tuple[str, ...] = ()
    transpose: bool = False
    no_header: bool = False
    header_row: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()
    failed: tuple[str, ...] = ()
    grades: tuple[str | tuple[str, tuple[str, ...]], ...] = ()
    ranges: tuple[str, ...] = ()
    """The ends of the results' scales, each as NAME=LOW..HIGH."""
    balance: str | None = None
    unit: str | None = None
    total: float | None = None
    skip_bad: bool = False
    filed: "Layout | None" = None
    """The choices in the --columns file. Where a flag names the same column, the flag wins."""
    draft: Path | None = None
    """The file to which --write-columns writes the choices that were made."""
    implied: ImpliedRoles | None = field(default=None, compare=False)
    """Only a command that learns from a table's results, or predicts them, has these."""
    open_amounts: bool = field(default=False, compare=False)
    """Whether these are partial recipes, in which a null amount is always one to fill in."""
    is_results: bool = field(default=False, compare=False)
    """Whether this is a table of --results, whose rows name their recipes."""
    is_for_training: bool = field(default=False, compare=False)
    """Whether a generator is to learn from the recipes, so that an ambiguous column is refused."""
    is_reference: bool = field(default=False, compare=False)
    """Whether results are to cite these recipes, which then keep their written formula and their notes."""

    @property
    def describes_a_table(self) -> bool:
        """Whether any choice is about columns or rows, and so means nothing for records.

        A command that learns from several files applies such choices to the tables among them.
        """
        choices = replace(self, encoding=None, unit=None, total=None, keep_case=False, skip_bad=False)
        return not self.implied and choices != Layout()

    @cached_property
    def words(self) -> ResultWords:
        """The words that stand in place of numbers."""
        return ResultWords.of(self.missing, self.failed, self.grades)

    @property
    def has_shape(self) -> bool:
        """Whether the table is said to have another shape than a column for each ingredient."""
        return bool(self.long or self.formula or self.mixture or self.pairs)

    @property
    def lists_all_ingredients(self) -> bool:
        """Whether the columns that are not named are left out. `--ingredients +NAME` only adds one."""
        selectors = (*self.ingredients, *(self.filed.ingredients if self.filed else ()))
        return any(not selector.startswith("+") for selector in selectors)

    @property
    def result_names(self) -> tuple[str, ...]:
        """The names by which results are asked for."""
        selectors = (*self.properties, *(self.filed.properties if self.filed else ()))
        names = [text.rpartition("=")[0] or text for text in selectors]
        if self.implied is None:
            return tuple(names)
        known = self.implied.known.names(Role.result) if self.implied.known else []
        return *self.implied.goals, *self.implied.results, *known, *self.words.grades, *names

    def for_batch(self) -> "Layout":
        """A batch that `suggest` wrote is read as it stands, beside a sheet that these choices describe.

        Only the flags that name a column by its header hold for it too.
        """
        if self.implied is None:
            return self
        by_header: dict[str, Any] = {
            key: tuple(text for text in getattr(self, key) if not _BY_POSITION.search(text))
            for key in ("properties", "settings", "blocks", "ignore")
        }
        by_header |= {"missing": self.missing, "failed": self.failed, "grades": self.grades}
        return Layout(implied=self.implied, skip_bad=self.skip_bad, **by_header)

    def for_results(self, name: str) -> "Layout":
        """The layout of a table of --results, whose column `name` names the recipes."""
        return replace(self.for_batch(), name=name, is_results=True)

    def for_other_recipes(self, known: Schema) -> "Layout":
        """The layout of recipes that are pending, on offer or to be predicted, beside these known columns."""
        return replace(self, properties=(), implied=replace(self.implied or ImpliedRoles(), known=known))

    def __post_init__(self) -> None:
        if self.total is not None and limits.amount_fault(self.total):
            raise UsageError(f"--total needs a positive number, not {self.total:g}")
        ResultWords.of(self.missing, self.failed, self.grades)  # It refuses words that clash.
