"""Formulas with unknown counts: MgBx, YBa2Cu3O7-δ, La2-xSrxCuO4, (1-x)BiFeO3-xBaTiO3.

The unknowns are given values, and `parse_formula` reads the result, so a template has no grammar of its own.
"""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Floats
from burgerctl.formats.tables.cells.formula import (
    NUMBER,
    designation_basis,
    parse_count,
    parse_formula,
    plain_text,
)

_UNKNOWN = r"(?:[xzδ?]|(?<!D)y)(?![a-z])"
_MULTIPLE = rf"(?P<factor>{NUMBER})?(?P<unknown>{_UNKNOWN})(?:/(?P<divisor>[1-9]))?"
_BARE_MULTIPLE = re.sub(r"\?P<\w+>", "?:", _MULTIPLE)
_SIGNED = rf"\s*[-+±]\s*{_BARE_MULTIPLE}"
_COUNT = rf"(?:(?:{_BARE_MULTIPLE}|{NUMBER})?(?:{_SIGNED})+|{_BARE_MULTIPLE})"
_OPEN_COUNT = re.compile(rf"\((?P<bracketed>{_COUNT})\)|{_COUNT}")
_TERM = re.compile(rf"(?P<sign>[-+±]?)\s*{_MULTIPLE}")
_CONSTANT = re.compile(rf"({NUMBER})?\s*[-+±]")
_LEADING_COEFFICIENT = re.compile(rf"\({_COUNT}\)|{_COUNT}|{NUMBER}")
_NEXT_COMPOUND = re.compile(rf"(?<![(\[])[-+]\s*(?=\(|{_BARE_MULTIPLE}\s*[A-Z(\[])")
_WITHOUT_COUNT = re.compile(r"[A-Z][a-z]?(?![a-z0-9.,]|\s+[0-9.])")
_JOIN = "\0"
"""Marks a sign that joins two compounds, and so is no part of a count."""
_MAX_UNKNOWNS = 20
_SMALLEST_COUNT, _LARGEST_COUNT = 1e-6, 1e4
_TRIAL_VALUES = (0.0313, 0.00313, 0.0000313)
"""They are small, so that 1-x-y stays positive, and odd, so that no counts sum to 1 or 100 by chance."""


class Template(NamedTuple):
    """The counts of `elements` are `constants + factors @ values`, with a value for each of the `unknowns`.

    An unknown is not negative, unless it follows ±.
    """

    elements: tuple[str, ...]
    constants: Floats
    factors: Floats
    unknowns: tuple[str, ...]
    may_be_negative: tuple[bool, ...]


class _OpenCount(NamedTuple):
    constant: float
    factors: list[tuple[str, float]]

    def value(self, values: Mapping[str, float]) -> float:
        return self.constant + sum(factor * values[unknown] for unknown, factor in self.factors)


def _open_count(match: re.Match[str]) -> _OpenCount:
    """A count that starts with its sign, as in ZnO-δ, starts from one. Each ? is an unknown of its own."""
    text = (match["bracketed"] or match[0]).strip()
    constant = _CONSTANT.match(text)
    factors = []
    for term in _TERM.finditer(text):
        unknown = f"?{match.start()}" if term["unknown"] == "?" else term["unknown"]
        size = parse_count(term["factor"]) / parse_count(term["divisor"])
        factors.append((unknown, -size if term["sign"] == "-" else size))
    return _OpenCount(parse_count(constant[1]) if constant else 0.0, factors)


def _with_joins_marked(text: str) -> str:
    """Tell the -x of (1-x)BiFeO3-xBaTiO3, which begins a compound, from that of LaFeAsO1-xFx."""
    leading = _LEADING_COEFFICIENT.match(text)
    if leading is None:
        return text

    def marked(sign: re.Match[str]) -> str:
        term = _TERM.match(text, sign.start())
        if term is None or term["unknown"] in leading[0] or text.count(term["unknown"]) == 1:
            return sign[0] + _JOIN
        return sign[0]

    return _NEXT_COMPOUND.sub(marked, text)


def _with_open_counts_marked(text: str) -> str:
    """Without any unknown, as in La-Sr-Cu-O and LaSrCuO4, every missing count is open."""
    text = re.sub(r"(?<=[-+±])(?:delta|d)(?![a-z])", "δ", text.replace("+/-", "±"))
    if re.search(_UNKNOWN, text):
        return _with_joins_marked(text)
    text = re.sub(r"(?<=[A-Za-z])-(?=[A-Z])", "", text)
    is_plain = re.fullmatch(r"[A-Z][A-Za-z0-9., ]*", text) is not None
    return _WITHOUT_COUNT.sub(r"\g<0>?", text) if is_plain else text


def _linear_form(
    atoms_at: Callable[[Floats], dict[str, float]], step: float, spread: Floats
) -> tuple[tuple[str, ...], Floats, Floats]:
    """The elements, constants and factors, from a step along each unknown. One more point tests them.

    A product of unknowns is allowed if it spans no other formulas than its linear part:
    (K1-xNax)1-yLiy is K1-x-yNaxLiy at another x.
    """
    trial = atoms_at(step * spread)
    elements, expected = tuple(trial), np.array(list(trial.values()))

    def tangent(start: Floats) -> tuple[Floats, Floats]:
        points = start + np.vstack([np.zeros(len(start)), np.eye(len(start))]) * step / 2
        table = np.array([[atoms.get(name, 0.0) for name in elements] for atoms in map(atoms_at, points)])
        factors = (table[1:] - table[0]).T / (step / 2)
        return table[0] - factors @ start, factors

    constants, factors = tangent(np.full(len(spread), step))
    if np.allclose(constants + factors @ (step * spread), expected, rtol=1e-9, atol=0):
        return elements, constants, factors
    constants, factors = tangent(np.zeros(len(spread)))
    if np.allclose(
        constants + factors @ np.linalg.lstsq(factors, expected - constants)[0], expected, 1e-9, 0
    ):
        return elements, constants, factors
    raise BurgerctlError("has counts that are not linear in its unknowns; give one of them its value")


def parse_template(text: str) -> Template:
    """Parse a formula whose counts are linear in x, y, z, δ and any number of ?."""
    text = _with_open_counts_marked(plain_text(text))
    if designation_basis(re.sub(_UNKNOWN, "1", text.replace(_JOIN, ""))) is not None:
        raise BurgerctlError("is an alloy's designation; write its counts of atoms, as in Ti100-xAlx")
    counts = {match.start(): _open_count(match) for match in _OPEN_COUNT.finditer(text)}
    unknowns = tuple({unknown: None for count in counts.values() for unknown, _ in count.factors})
    if len(unknowns) > _MAX_UNKNOWNS:
        raise BurgerctlError(f"has over {_MAX_UNKNOWNS} unknown counts, the limit")

    def are_positive(point: Floats) -> bool:
        return all(count.value(dict(zip(unknowns, point.tolist()))) > 0 for count in counts.values())

    def atoms_at(point: Floats) -> dict[str, float]:
        values = dict(zip(unknowns, point.tolist()))
        filled = _OPEN_COUNT.sub(lambda match: f"{counts[match.start()].value(values):.14f}", text)
        atoms = parse_formula(filled.replace(_JOIN, "")).atoms
        if not all(_SMALLEST_COUNT <= count <= _LARGEST_COUNT for count in atoms.values()):
            raise BurgerctlError(f"has a count outside {_SMALLEST_COUNT:g} to {_LARGEST_COUNT:g}, the limits")
        return atoms

    spread = np.linspace(1.2, 1.6, len(unknowns))
    step = next((step for step in _TRIAL_VALUES if are_positive(step * spread)), None)
    if step is None:
        raise BurgerctlError("has a count that is not positive while its unknowns are small")
    elements, constants, factors = _linear_form(atoms_at, step, spread)
    signed = re.findall(rf"±\s*(?:{NUMBER})?({_UNKNOWN})", text)
    return Template(
        elements, constants.round(7), factors.round(7), unknowns, tuple(name in signed for name in unknowns)
    )
