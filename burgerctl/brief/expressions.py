"""The parser of a --where clause, which turns it into comparisons of linear sums with zero.

    clause   := sum (("<=" | ">=" | "=") sum)+
    sum      := product (("+" | "-") product)*
    product  := factor (("*" | "/") factor)*
    factor   := ("+" | "-") factor | number | name | "@" name | "count(" names ")" | "(" sum ")"

A ratio is cleared of its denominator, which must then be positive. So every clause is linear.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from burgerctl.data import limits
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import printable


class Count(NamedTuple):
    """The term count(...): how many of these ingredients and @groups' members a recipe holds.

    Without names, it counts all of the recipe's ingredients.
    """

    names: tuple[str, ...]


Atom = str | Count | None
"""A name, an @group, a count, or None for the number 1."""
Sum = dict[Atom, float]
"""A linear combination: the coefficient of each atom."""


@dataclass(frozen=True)
class Comparison:
    """One comparison: `difference`, the left side minus the right, is `sign` 0. That is <=, >= or =.

    If a ratio was cleared, `denominator` is the sum that both sides were multiplied by.
    """

    difference: Sum
    sign: str
    denominator: Sum | None


class _Ratio(NamedTuple):
    """The value of a subexpression: a linear sum, or the ratio of two."""

    numerator: Sum
    denominator: Sum | None = None

    @property
    def constant(self) -> float | None:
        """The value if this is a plain number, and None otherwise."""
        return (
            self.numerator.get(None, 0.0)
            if self.denominator is None and self.numerator.keys() <= {None}
            else None
        )


_NUMBER = re.compile(r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.])")
_BOUNDARY = re.compile(r"\s*(?:[-+*/(),<>=≤≥×÷−·]|$)")
_ASCII_SIGNS = {"==": "=", "≤": "<=", "≥": ">=", "×": "*", "·": "*", "÷": "/", "−": "-"}
_SIGN = re.compile(r"<=|>=|==?(?![<>])|[-+*/(),≤≥×÷−·]")
_QUOTED = re.compile(r"(@?)`((?:[^`]|``)+)`")
_SYNTAX_HINT = (
    "a clause is 'NAME<=X' or 'NAME>=X' or 'NAME=X', in quotes for the shell; "
    "either side may be a sum or a ratio"
)


def unquoted(name: str) -> str:
    """Remove the backquotes around a name or a group's name, within which two stand for one."""
    match = _QUOTED.fullmatch(name.strip())
    return match[1] + match[2].replace("``", "`") if match else name


def _times(terms: Sum, factor: float) -> Sum:
    return {atom: weight * factor for atom, weight in terms.items()}


def _plus(first: Sum, second: Sum) -> Sum:
    return {atom: first.get(atom, 0.0) + second.get(atom, 0.0) for atom in first | second}


class _Parser:
    """A recursive-descent parser, with a method for each rule of the grammar above."""

    def __init__(
        self, text: str, spelling: Callable[[str], str | None], unknown_message: Callable[[str], str]
    ) -> None:
        self.text, self.spelling, self.unknown_message = text, spelling, unknown_message
        self.position = self.depth = 0

    def fail(self, problem: str, position: int | None = None) -> NoReturn:
        """Raise an error that points a caret at `position`, or else at the current one."""
        position = self.position if position is None else position
        before = printable(self.text[max(0, position - 60) : position])
        after = printable(self.text[position : position + 40])
        raise UsageError(
            f"--where, at character {position + 1}: {problem}\n  {before}{after}\n  {' ' * len(before)}^"
        )

    def _skip_spaces(self) -> None:
        self.position = len(self.text) - len(self.text[self.position :].lstrip())

    def accept(self, *signs: str) -> str | None:
        """Consume and return the next sign if it is one of `signs`, and return None otherwise."""
        self._skip_spaces()
        match = _SIGN.match(self.text, self.position)
        if match and (sign := _ASCII_SIGNS.get(match[0], match[0])) in signs:
            self.position = match.end()
            return sign
        return None

    def clause(self) -> list[Comparison]:
        comparisons = []
        left = self.sum()
        while sign := self.accept("<=", ">=", "="):
            position = self.position - len(sign)
            right = self.sum()
            numerator, denominator = self.add(left, right, -1, position)
            if not any(weight for atom, weight in numerator.items() if atom) and not denominator:
                self.fail("this compares no amount with anything", position)
            if not all(map(math.isfinite, (*numerator.values(), *(denominator or {}).values()))):
                self.fail("a number is too large", position)
            comparisons.append(Comparison(numerator, sign, denominator))
            left = right
        if self.position < len(self.text) or not comparisons:
            rest = self.text[self.position :]
            self.fail(
                "this ) closes nothing" if rest.startswith(")") else f"expected <= or >= or =; {_SYNTAX_HINT}"
            )
        return comparisons

    def add(self, left: _Ratio, right: _Ratio, sign: int, position: int) -> _Ratio:
        """Return left + sign × right. A side without the common denominator must be a constant."""
        denominator = left.denominator or right.denominator
        numerators = []
        for side in (left, right):
            if side.denominator == denominator:
                numerators.append(side.numerator)
            elif side.constant is None:
                self.refuse_product(position)
            else:
                numerators.append(_times(denominator or {}, side.constant or 0))
        return _Ratio(_plus(numerators[0], _times(numerators[1], sign)), denominator)

    def refuse_product(self, position: int) -> NoReturn:
        self.fail(
            "this takes a product of two amounts; a clause may hold sums, multiples and one denominator",
            position,
        )

    def sum(self) -> _Ratio:
        value = self.product()
        while sign := self.accept("+", "-"):
            position = self.position - 1
            value = self.add(value, self.product(), 1 if sign == "+" else -1, position)
        return value

    def product(self) -> _Ratio:
        value = self.factor()
        while sign := self.accept("*", "/"):
            position = self.position - 1
            other = self.factor()
            if sign == "/" and other.constant == 0:
                self.fail("this divides by zero", position)
            if other.constant is not None:
                multiplier = other.constant if sign == "*" else 1 / other.constant
                value = value._replace(numerator=_times(value.numerator, multiplier))
            elif sign == "*" and value.constant is not None:
                value = other._replace(numerator=_times(other.numerator, value.constant))
            elif sign == "/" and value.denominator is None and other.denominator is None:
                flip = -1 if max(other.numerator.values()) <= 0 else 1
                value = _Ratio(_times(value.numerator, flip), _times(other.numerator, flip))
            else:
                self.refuse_product(position)
        return value

    def factor(self) -> _Ratio:
        self._skip_spaces()
        self.depth += 1
        if self.depth > limits.NESTING:
            self.fail(f"nested over {limits.NESTING} deep, the limit")
        value = self._factor()
        self.depth -= 1
        return value

    def _factor(self) -> _Ratio:
        number = _NUMBER.match(self.text, self.position)
        known, end = self.longest_name()
        if number and number.end() >= end:
            self.position = number.end()
            return _Ratio({None: float(number[0])})
        if known is None and (
            count := re.compile(r"count\s*\(", re.IGNORECASE).match(self.text, self.position)
        ):
            self.position = count.end()
            return _Ratio({self.count(): 1.0})
        if known is None and (sign := self.accept("+", "-")):
            inner = self.factor()
            return inner._replace(numerator=_times(inner.numerator, 1 if sign == "+" else -1))
        if known is None and self.accept("("):
            opened = self.position - 1
            inner = self.sum()
            if not self.accept(")"):
                self.fail(f"expected ) to close the ( at character {opened + 1}")
            return inner
        return _Ratio({self.name(): 1.0})

    def count(self) -> Count:
        names: list[str] = []
        while not self.accept(")"):
            if names and not self.accept(","):
                self.fail("expected , or ) in count(...)")
            self._skip_spaces()
            names.append(self.name())
        return Count(tuple(names))

    def longest_name(self) -> tuple[str | None, int]:
        """Return the longest known name that starts here, or None, and the position where it ends.

        A known name may hold spaces and signs, as `w/b` and `n-heptane` do.
        """
        last = min(len(self.text), self.position + limits.NAME_CHARACTERS + 1)
        for end in range(last, self.position, -1):
            ends_here = not self.text[end - 1].isspace() and _BOUNDARY.match(self.text, end)
            if ends_here and (known := self.spelling(self.text[self.position : end])) is not None:
                return known, end
        return None, self.position

    def name(self) -> str:
        start = self.position
        known, end = self.longest_name()
        if known is None and (quoted := _QUOTED.match(self.text, start)):
            written = unquoted(quoted[0])
            known, end = self.spelling(written), quoted.end()
        elif known is None:
            written = self.text[start : next(_BOUNDARY.finditer(self.text, start)).start()]
        if known is None:
            if written.lstrip("@").startswith("`"):
                self.fail("this ` is never closed")
            self.fail(
                self.unknown_message(written) if written else f"expected a name or a number; {_SYNTAX_HINT}"
            )
        self.position = end
        return known


def parse_clause(
    text: str, spelling: Callable[[str], str | None], unknown_message: Callable[[str], str]
) -> list[Comparison]:
    """Parse the text of one --where into its comparisons.

    `spelling` gives the canonical form of a known name or @group, and None for any other. `unknown_message`
    gives the error message for an unknown one.
    """
    if len(text) > limits.CLAUSE_CHARACTERS:
        raise UsageError(
            f"--where {quote(text)} is over {limits.CLAUSE_CHARACTERS:,} characters long, the limit"
        )
    return _Parser(text.rstrip(), spelling, unknown_message).clause()
