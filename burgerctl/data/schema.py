"""What the columns of a table are. Reading decides that once, and nothing looks at a header again."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Literal, NamedTuple

import msgspec

from burgerctl.data.names import fold


class Role(StrEnum):
    """The values are the words of the flags and of the headers' prefixes."""

    ingredient = "ingredient"
    setting = "setting"
    result = "property"
    prediction = "prediction"
    block = "block"
    unused = "left out"


class Auxiliary(NamedTuple):
    """What a column is that only describes a result. `of` is that result's name, as far as it is known."""

    kind: Literal["replicate", "sd", "sem", "spread", "order"]
    of: str = ""


@dataclass(frozen=True)
class Column:
    """`title` is the header as it is written, and `name` what the records and the flags call the column."""

    title: str
    name: str
    role: Role
    evidence: str = ""
    """Why it has this role, in words that follow its name."""
    alternative: Role | None = None
    """The role that it nearly got, if the decision was near."""
    unit: str = ""
    """That of a result or a setting, if its name does not show it."""
    kind: Literal["number", "pass or fail", "grade", "category", "blank"] = "number"
    grades: tuple[str, ...] = ()
    auxiliary: Auxiliary | None = None


class ColumnChoice(msgspec.Struct, frozen=True):
    """What a column with this title was taken for."""

    title: str
    name: str
    role: Role


class TableReading(msgspec.Struct, frozen=True, omit_defaults=True):
    """How a table was read. A model keeps it, and reads new tables likewise.

    Columns go by their titles, since a new table may have them in another order.
    """

    formula: str | None = None
    mixture: str | None = None
    long: tuple[str, ...] = ()
    pairs: tuple[tuple[str, str], ...] = ()
    name: str | None = None
    columns: tuple[ColumnChoice, ...] = ()
    """All but the ingredients that kept their titles, and the columns whose titles state their roles."""
    balance: str | None = None
    keep_case: bool = False
    skip_bad: bool = False
    transposed: bool = False
    missing: tuple[str, ...] = ()
    failed: tuple[str, ...] = ()
    grades: tuple[tuple[str, tuple[str, ...]], ...] = ()


@dataclass(frozen=True)
class Schema:
    """The columns of all the files that were read together, each once."""

    columns: tuple[Column, ...] = ()
    requested: tuple[str, ...] = ()
    """The results that --property names, in the order of the flags."""

    @cached_property
    def _by_name(self) -> dict[tuple[Role, str], Column]:
        return {(column.role, fold(column.name)): column for column in reversed(self.columns)}

    def column(self, name: str, role: Role = Role.result) -> Column | None:
        return self._by_name.get((role, fold(name)))

    def names(self, role: Role) -> list[str]:
        return list(dict.fromkeys(column.name for column in self.columns if column.role is role))

    @property
    def units(self) -> dict[str, str]:
        return {column.name: column.unit for column in self.columns if column.unit}

    @property
    def grades(self) -> dict[str, tuple[str, ...]]:
        return {column.name: column.grades for column in self.columns if column.grades}

    def auxiliaries_of(self, name: str, kind: str) -> list[str]:
        """The names of a result's replicates, or of its errors of one kind."""
        return [
            column.name
            for column in self.columns
            if column.auxiliary and column.auxiliary.kind == kind and fold(column.auxiliary.of) == fold(name)
        ]
