"""The text of a --where clause, as sums of known things that must not be negative.

    clause   := sum (("<=" | ">=") sum)+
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
    """How many of these ingredients and @groups' members a recipe holds; of any, if none is named."""

    names: tuple[str, ...]


Atom = str | Count | None
"""A name, an @group, a count, or None for the number 1."""
Sum = dict[Atom, float]


@dataclass(frozen=True)
class Comparison:
    """`difference` is the left side less the right, and `at_least` says which way it must lie from zero."""

    difference: Sum
    at_least: bool
    denominator: Sum | None


class _Ratio(NamedTuple):
    above: Sum
    below: Sum | None = None

    @property
    def constant(self) -> float | None:
        return self.above.get(None, 0.0) if self.below is None and self.above.keys() <= {None} else None


_NUMBER = re.compile(r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.])")
_BOUNDARY = re.compile(r"\s*(?:[-+*/(),<>=≤≥×÷−·]|$)")
_SIGNS = {"≤": "<=", "≥": ">=", "×": "*", "·": "*", "÷": "/", "−": "-"}
_SIGN = re.compile(r"<=|>=|[-+*/(),≤≥×÷−·]")
_QUOTED = re.compile(r"(@?)`((?:[^`]|``)+)`")
_FORM = "a clause is 'NAME<=X' or 'NAME>=X', in quotes for the shell; either side may be a sum or a ratio"


def unquoted(name: str) -> str:
    match = _QUOTED.fullmatch(name.strip())
    return match[1] + match[2].replace("``", "`") if match else name


def _times(terms: Sum, factor: float) -> Sum:
    return {atom: weight * factor for atom, weight in terms.items()}


def _plus(first: Sum, second: Sum) -> Sum:
    return {atom: first.get(atom, 0.0) + second.get(atom, 0.0) for atom in first | second}


class _Parser:
    def __init__(
        self, text: str, spelling: Callable[[str], str | None], advice: Callable[[str], str]
    ) -> None:
        self.text, self.spelling, self.advice = text, spelling, advice
        self.at = self.depth = 0

    def fail(self, problem: str, at: int | None = None) -> NoReturn:
        at = self.at if at is None else at
        before, after = printable(self.text[max(0, at - 60) : at]), printable(self.text[at : at + 40])
        raise UsageError(
            f"--where, at character {at + 1}: {problem}\n  {before}{after}\n  {' ' * len(before)}^"
        )

    def _skip(self) -> None:
        self.at = len(self.text) - len(self.text[self.at :].lstrip())

    def take(self, *signs: str) -> str | None:
        self._skip()
        if (match := _SIGN.match(self.text, self.at)) and (sign := _SIGNS.get(match[0], match[0])) in signs:
            self.at = match.end()
            return sign
        return None

    def clause(self) -> list[Comparison]:
        comparisons, left = [], self.sum()
        while sign := self.take("<=", ">="):
            at, right = self.at - len(sign), self.sum()
            difference = self.add(left, right, -1, at)
            if not any(weight for atom, weight in difference.above.items() if atom) and not difference.below:
                self.fail("this compares no amount with anything", at)
            if not all(map(math.isfinite, (*difference.above.values(), *(difference.below or {}).values()))):
                self.fail("a number is too large", at)
            comparisons.append(Comparison(difference.above, sign == ">=", difference.below))
            left = right
        if self.at < len(self.text) or not comparisons:
            rest = self.text[self.at :]
            self.fail("this ) closes nothing" if rest.startswith(")") else f"expected <= or >=; {_FORM}")
        return comparisons

    def add(self, left: _Ratio, right: _Ratio, sign: int, at: int) -> _Ratio:
        below = left.below or right.below
        sides = []
        for side in (left, right):
            if side.below != below and side.constant is None:
                self.product_refused(at)
            sides.append(side.above if side.below == below else _times(below or {}, side.constant or 0))
        return _Ratio(_plus(sides[0], _times(sides[1], sign)), below)

    def product_refused(self, at: int) -> NoReturn:
        self.fail(
            "this takes a product of two amounts; a clause may hold sums, multiples and one denominator", at
        )

    def sum(self) -> _Ratio:
        value = self.product()
        while sign := self.take("+", "-"):
            at = self.at - 1
            value = self.add(value, self.product(), 1 if sign == "+" else -1, at)
        return value

    def product(self) -> _Ratio:
        value = self.factor()
        while sign := self.take("*", "/"):
            at, other = self.at - 1, self.factor()
            if sign == "/" and other.constant == 0:
                self.fail("this divides by zero", at)
            if other.constant is not None:
                value = value._replace(
                    above=_times(value.above, other.constant if sign == "*" else 1 / other.constant)
                )
            elif sign == "*" and value.constant is not None:
                value = other._replace(above=_times(other.above, value.constant))
            elif sign == "/" and value.below is None and other.below is None:
                flip = -1 if max(other.above.values()) <= 0 else 1
                value = _Ratio(_times(value.above, flip), _times(other.above, flip))
            else:
                self.product_refused(at)
        return value

    def factor(self) -> _Ratio:
        self._skip()
        self.depth += 1
        if self.depth > limits.NESTING:
            self.fail(f"nested over {limits.NESTING} deep, the limit")
        value = self._factor()
        self.depth -= 1
        return value

    def _factor(self) -> _Ratio:
        number, (known, end) = _NUMBER.match(self.text, self.at), self.longest_name()
        if number and number.end() >= end:
            self.at = number.end()
            return _Ratio({None: float(number[0])})
        if known is None and (count := re.compile(r"count\s*\(", re.IGNORECASE).match(self.text, self.at)):
            self.at = count.end()
            return _Ratio({self.count(): 1.0})
        if known is None and (sign := self.take("+", "-")):
            inner = self.factor()
            return inner._replace(above=_times(inner.above, 1 if sign == "+" else -1))
        if known is None and self.take("("):
            opened, inner = self.at - 1, self.sum()
            if not self.take(")"):
                self.fail(f"expected ) to close the ( at character {opened + 1}")
            return inner
        return _Ratio({self.name(): 1.0})

    def count(self) -> Count:
        names: list[str] = []
        while not self.take(")"):
            if names and not self.take(","):
                self.fail("expected , or ) in count(...)")
            self._skip()
            names.append(self.name())
        return Count(tuple(names))

    def longest_name(self) -> tuple[str | None, int]:
        """A known name may hold spaces and signs, as `w/b` and `n-heptane` do."""
        last = min(len(self.text), self.at + limits.NAME_CHARACTERS + 1)
        for end in range(last, self.at, -1):
            ends_here = not self.text[end - 1].isspace() and _BOUNDARY.match(self.text, end)
            if ends_here and (known := self.spelling(self.text[self.at : end])) is not None:
                return known, end
        return None, self.at

    def name(self) -> str:
        start, (known, end) = self.at, self.longest_name()
        if known is None and (quoted := _QUOTED.match(self.text, start)):
            known, end = self.spelling(given := unquoted(quoted[0])), quoted.end()
        elif known is None:
            given = self.text[start : next(_BOUNDARY.finditer(self.text, start)).start()]
        if known is None:
            if given.lstrip("@").startswith("`"):
                self.fail("this ` is never closed")
            self.fail(self.advice(given) if given else f"expected a name or a number; {_FORM}")
        self.at = end
        return known


def parse_clause(
    text: str, spelling: Callable[[str], str | None], advice: Callable[[str], str]
) -> list[Comparison]:
    """`spelling` gives a known name or @group as it is kept, and `advice` the message for an unknown one."""
    if len(text) > limits.CLAUSE_CHARACTERS:
        raise UsageError(
            f"--where {quote(text)} is over {limits.CLAUSE_CHARACTERS:,} characters long, the limit"
        )
    # One name against one number needs no backquotes, however odd the name.
    plain = re.fullmatch(r"(.*)([<>]=|[≤≥])([^<>=≤≥]*)", text, re.DOTALL)
    if plain and (name := spelling(plain[1])) is not None and _is_finite(plain[3]):
        return [Comparison({name: 1.0, None: -float(plain[3])}, plain[2] in (">=", "≥"), None)]
    return _Parser(text.rstrip(), spelling, advice).clause()


def _is_finite(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False
