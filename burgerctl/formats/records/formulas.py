"""Compositions as chemical formulas: writing them, and reading one that is given in place of a file."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from burgerctl.data.digits import significant, to_total
from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.recipes import Recipes
from burgerctl.formats.records.basis import UnitConverter, require_whole, units_by_row, with_stated_unit
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.stored.elements import are_elements, atomic_weights, elements
from burgerctl.formats.tables.cells.formula import parse_formula
from burgerctl.formats.tables.cells.substances import atoms_in
from burgerctl.formats.units import ATOMS, basis_of, total_of_shares, unit_named

Composition = dict[str, float | None] | list[str]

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
    if others := [quote(name) for name in names if not are_elements(list(atoms_in(name) or ()))]:
        raise UsageError(
            f"--format formula needs elements or their compounds, and these are none: {listing(others, 3)}"
        )


def counts_atoms(unit: str) -> bool:
    """Whether amounts of elements in this unit are those of a formula. Without a unit they are."""
    return not unit or basis_of(unit_named(unit)) in ("atoms", "moles")


def _in_moles(recipes: Recipes) -> Recipes:
    """The proportions of the ingredients by moles. Counts of elements stay as they are written."""
    recipes = with_stated_unit(recipes)
    by_unit, amounts = units_by_row(recipes), recipes.amounts.copy()
    for name, rows in by_unit.items():
        part, unit = recipes.with_amounts(recipes.amounts).take(np.flatnonzero(rows)), unit_named(name)
        if np.isnan(part.amounts).all() or (not name and are_elements(part.used_names())):
            continue
        if basis_of(unit) is None:
            raise BurgerctlError(
                f"--format formula needs to know whether amounts in {quote(name) if name else 'no unit'} are "
                "by weight or by moles; say so with `convert --unit wt%`, `--unit mol%` or `--unit at%`"
            )
        if not (counts_atoms(name) and are_elements(part.used_names())) and basis_of(unit) != "moles":
            converter = UnitConverter("at%" if are_elements(part.used_names()) else "mol%", 100)
            amounts[rows[recipes.rows]] = significant(converter.amounts(part, name))
        elif whole := total_of_shares(unit):
            require_whole(part, unit, ATOMS, whole)
    return recipes.with_amounts(amounts)


def formula_lines(recipes: Recipes) -> bytes:
    """Each recipe's formula, in atoms whatever its unit. Compounds are taken apart into their elements."""
    require_elements(recipes.used_names())
    moles = _in_moles(recipes)
    compositions = moles.ingredients()
    if not are_elements(moles.used_names()):
        compositions = map(_elements_of, compositions)
    return "".join(formula_of(composition) + "\n" for composition in compositions).encode()


def _elements_of(moles: Composition) -> Composition:
    if not isinstance(moles, dict):
        return list({element: None for name in moles for element in atoms_in(name) or ()})
    counts: defaultdict[str, float] = defaultdict(float)
    for name, amount in moles.items():
        for element, count in (atoms_in(name) or {}).items():
            counts[element] += count * (math.nan if amount is None else amount)
    return {
        element: None if math.isnan(count) else float(f"{count:.6g}") for element, count in counts.items()
    }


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
    recipes = from_records([{"name": text, "ingredients": _atoms(text), "unit": ATOMS.symbol}])
    return recipes if total is None else to_total(recipes, total)


class PartialFormula(NamedTuple):
    """A partial recipe, and the clauses that keep its elements in their proportions."""

    recipes: Recipes
    clauses: list[str]


def read_partial_formula(text: str, total: float | None, unit: str = "") -> PartialFormula:
    """Read YBa2Cu3Ox, in which x or ? marks an open count. Without a mark, every missing count is open.

    Where a model has a total, counts far below it are those of a formula unit, and only their ratios hold.
    So it is in a model by weight, where the ratios are those of the masses.
    """
    plain = re.sub(r"(?<=[A-Za-z])-(?=[A-Z])", "", text)
    open_symbols = _OPEN_COUNT.findall(plain) or _WITHOUT_COUNT.findall(plain)
    atoms = _atoms(_OPEN_COUNT.sub(r"\1", plain))
    given = {symbol: count for symbol, count in atoms.items() if symbol not in open_symbols}
    clauses = []
    is_by_weight = not counts_atoms(unit)
    if is_by_weight and basis_of(unit_named(unit)) != "mass":
        raise UsageError(f"a formula counts atoms, which do not convert to this model's {quote(unit)}")
    if is_by_weight:
        given = {symbol: count * atomic_weights()[symbol] for symbol, count in given.items()}
    is_formula_unit = total is not None and len(given) > 1 and not total / 4 <= sum(given.values()) < total
    if given and (is_by_weight or is_formula_unit):
        (first, first_count), *others = given.items()
        clauses = [
            f"{first_count!r}*ingredient:{symbol}={count!r}*ingredient:{first}" for symbol, count in others
        ]
        given = {}
    return PartialFormula(from_records([{"ingredients": dict.fromkeys(atoms) | given}]), clauses)
