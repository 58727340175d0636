"""The ranges and levels that --vary declares."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from burgerctl.brief.expressions import unquoted
from burgerctl.data import limits
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import split_qualifier, tidy
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Setting

Declarations = Sequence[str] | Mapping[str, str | Sequence[Setting]]
"""Texts such as `silica=1..5`; or by name a tuple (low, high), a list of levels, or the text after the =."""
_SYNTAX = "--vary takes NAME=LOW..HIGH, or levels as in NAME=a,b,c"


@dataclass(frozen=True)
class DeclaredRange:
    """Any number from `low` to `high`, or only the `levels`. Where those are words, the ends are NaN."""

    name: str
    kind: str | None
    """`ingredient` or `setting`, if the name had that prefix."""
    low: float
    high: float
    levels: tuple[Setting, ...] = ()
    floor: float = 0.0
    """The least of an ingredient that may also be absent, as in `wax=0,3..5`."""

    @property
    def is_numeric(self) -> bool:
        return not math.isnan(self.low)

    @property
    def is_of_group(self) -> bool:
        return self.kind is None and self.name.startswith("@")

    @property
    def qualified_name(self) -> str:
        return f"{self.kind}:{self.name}" if self.kind else self.name

    @property
    def text(self) -> str:
        levels = ",".join(level if isinstance(level, str) else f"{level:g}" for level in self.levels)
        low = f"0,{self.floor:g}" if self.floor else f"{self.low:g}"
        return f"--vary {self.name}={levels or f'{low}..{self.high:g}'}"


def _number(value: object) -> float | None:
    with suppress(UsageError):
        return parse_number(str(value), "--vary")
    return None


def _values(text: str) -> tuple[str, ...] | list[str]:
    """The two ends of a range as a tuple, or else a list of levels."""
    if ends := re.fullmatch(r"([^`]*?)\.{2,3}([^`]*)", text):
        return ends.groups()
    return [unquoted(piece) for piece in re.findall(r"(?:`[^`]*`|[^,])+", text)]


def split_declaration(text: str) -> tuple[str, str]:
    """Split at the last = if numbers follow it, and else at the first, as SMILES strings hold some."""
    name, _, values = text.rpartition("=")
    if name and all(_number(value) is not None for value in _values(values)):
        return name, values
    return text.partition("=")[0], text.partition("=")[2]


def _declared(written: str, given: object) -> DeclaredRange:
    kind, name = split_qualifier(written)
    name = tidy(unquoted(name))
    if isinstance(given, str) and (
        gap := re.fullmatch(r"\s*0(?:\.0*)?\s*,(.+\.\..+)", given.replace("`", ""))
    ):
        present = _declared(written, gap[1])
        if kind == "setting" or present.low < 0 or present.floor:
            raise UsageError(f"--vary {quote(name)}: 0,LOW..HIGH is for an ingredient that may be absent")
        return DeclaredRange(name, kind, 0.0, present.high, floor=present.low)
    values = _values(given) if isinstance(given, str) else given
    if not name or not isinstance(values, tuple | list) or not values or kind == "property":
        raise UsageError(f"{_SYNTAX}, for an ingredient or a setting; not {quote(f'{written}={given}')}")
    if len(values) > limits.CATEGORIES:
        raise UsageError(f"--vary {quote(name)} has over {limits.CATEGORIES:,} levels, the limit")
    numbers = [number for number in map(_number, values) if number is not None]
    if max(map(abs, numbers), default=0) > limits.LARGEST_AMOUNT:
        raise UsageError(f"--vary {quote(name)} has a number beyond {limits.LARGEST_AMOUNT:g}, the limit")
    if isinstance(values, tuple) and (isinstance(given, str) or len(numbers) == len(values) == 2):
        if len(numbers) < 2:
            raise UsageError(f"--vary {quote(name)} needs a number at both ends, not {quote(given)}")
        if numbers[0] > numbers[1]:
            raise UsageError(
                f"--vary {name}={numbers[0]:g}..{numbers[1]:g} is reversed; put the low end first"
            )
        return DeclaredRange(name, kind, numbers[0], numbers[1])
    if len(numbers) == len(values):
        return DeclaredRange(name, kind, min(numbers), max(numbers), tuple(sorted(set(numbers))))
    words = tuple(dict.fromkeys(tidy(str(value)) for value in values))
    if not all(words):
        raise UsageError(f"--vary {quote(name)} has an empty level")
    if len(words) == 1 and re.fullmatch(r"[0-9.]+ ?(-|–|:|to) ?[0-9.]+", words[0]):
        raise UsageError(f"{_SYNTAX}; write a range with two dots, not as {quote(words[0])}")
    return DeclaredRange(name, kind, math.nan, math.nan, words)


def declared_ranges(declarations: Declarations) -> list[DeclaredRange]:
    if isinstance(declarations, str):
        raise UsageError("vary is a list or a dict, not a single string")
    if len(declarations) > limits.DECLARED_RANGES:
        raise UsageError(f"a brief has at most {limits.DECLARED_RANGES} of --vary, the limit")
    pairs: Iterable[tuple[str, object]]
    pairs = (
        declarations.items() if isinstance(declarations, Mapping) else map(split_declaration, declarations)
    )
    return list({declared.text: declared for declared in (_declared(*pair) for pair in pairs)}.values())
