"""Compositions as chemical formulas: writing them, and reading one that is given in place of a file."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.recipes import Recipes
from burgerctl.data.rescaling import to_total
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.stored.elements import are_elements, elements
from burgerctl.formats.tables.cells.formula import parse_formula

_NON_METALS = ("B", "Si", "C", "Sb", "As", "P", "N", "H", "D", "Te", "Se", "S", "O", "I", "Br", "Cl", "F")
"""They end a formula in this order, as in BO3, PO4, SO4 and OCl."""
_OPEN_COUNT = re.compile(r"([A-Z][a-z]??)[x?](?![a-z])")
_WITHOUT_COUNT = re.compile(r"[A-Z][a-z]?(?![a-z0-9.,]|\s+[0-9.])")


def _position(symbol: str) -> tuple[int, float]:
    """The metals come first, from the most electropositive."""
    return (
        (1, _NON_METALS.index(symbol)) if symbol in _NON_METALS else (0, elements()[symbol].electronegativity)
    )


def formula_of(ingredients: Mapping[str, float | None] | Sequence[str]) -> str:
    """A count of one is left out, and one that is unknown is written as x. A bare list has no counts."""
    amounts = ingredients if isinstance(ingredients, Mapping) else dict.fromkeys(ingredients, 1.0)
    parts = []
    for symbol in sorted(amounts, key=lambda symbol: (_position(symbol), symbol)):
        amount = amounts[symbol]
        count = "x" if amount is None else np.format_float_positional(amount, trim="-")
        parts.append(symbol if amount == 1 else symbol + count)
    return "".join(parts)


def require_elements(names: Sequence[str]) -> None:
    if others := [quote(name) for name in names if not are_elements([name])]:
        raise UsageError(f"--format formula needs elements, and these are none: {listing(others, 3)}")


def formula_lines(recipes: Recipes) -> bytes:
    require_elements(recipes.used_names())
    return "".join(formula_of(ingredients) + "\n" for ingredients in recipes.ingredients()).encode()


def is_formula_argument(source: object, names: Sequence[str]) -> bool:
    """Whether text that is given for a file of a model of elements is no file, and starts as a formula."""
    if not isinstance(source, str) or not are_elements(names) or not re.match(r"[(\[]*[A-Z]", source):
        return False
    looks_like_a_file = re.search(r"[/\\]|\.[A-Za-z]{2,}$", source) is not None
    return not looks_like_a_file and not (len(source) < 255 and Path(source).exists())


def _atoms(text: str) -> dict[str, float]:
    try:
        return parse_formula(text).atoms
    except BurgerctlError as error:
        raise UsageError(f"{quote(text)} is no file, and as a formula it {error}") from None


def read_formula(text: str, total: float | None) -> Recipes:
    """The composition under the name of its formula, scaled to a model's total."""
    recipes = from_records([{"name": text, "ingredients": _atoms(text)}])
    return recipes if total is None else to_total(recipes, total)


class PartialFormula(NamedTuple):
    """A partial recipe, and the clauses that keep its elements in their proportions."""

    recipes: Recipes
    clauses: list[str]


def read_partial_formula(text: str, total: float | None) -> PartialFormula:
    """Read YBa2Cu3Ox, in which x or ? marks an open count. Without a mark, every missing count is open.

    Where a model has a total, counts far below it are those of a formula unit, and only their ratios hold.
    """
    plain = re.sub(r"(?<=[A-Za-z])-(?=[A-Z])", "", text)
    open_symbols = _OPEN_COUNT.findall(plain) or _WITHOUT_COUNT.findall(plain)
    atoms = _atoms(_OPEN_COUNT.sub(r"\1", plain))
    given = {symbol: count for symbol, count in atoms.items() if symbol not in open_symbols}
    clauses = []
    if total is not None and len(given) > 1 and not total / 4 <= math.fsum(given.values()) < total:
        (first, first_count), *others = given.items()
        clauses = [
            f"{first_count!r}*ingredient:{symbol}={count!r}*ingredient:{first}" for symbol, count in others
        ]
        given = {}
    return PartialFormula(from_records([{"ingredients": dict.fromkeys(atoms) | given}]), clauses)
