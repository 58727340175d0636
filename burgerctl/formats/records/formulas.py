"""Compositions as chemical formulas: writing them, and reading them from lines or in place of a file."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import significant, to_total
from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Recipes, Record
from burgerctl.formats.records.basis import UnitConverter, require_whole, units_by_row, with_stated_unit
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.stored.elements import are_elements, electronegativities
from burgerctl.formats.tables.cells.formula import PERCENT_SUM, designation_basis, parse_formula
from burgerctl.formats.tables.cells.substances import atoms_in, is_formula
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.units import ATOMS, basis_of, total_of_shares, unit_named
from burgerctl.laws.sites import possible_sites

log = logging.getLogger(__name__)

Composition = dict[str, float | None] | list[str]

_NON_METALS = ("B", "Si", "C", "Sb", "As", "P", "N", "H", "D", "Te", "Se", "S", "O", "I", "Br", "Cl", "F")
"""They end a formula in this order, as in BO3, PO4, SO4 and OCl."""
_HEAVY_CATIONS = ("Hg", "Tl", "Pb", "Bi")
_RARE_EARTHS = ("Y", "La", "Ce", "Pr", "Nd", "Pm", "Sm", "Eu", "Gd", "Tb", "Dy", "Ho", "Er", "Tm", "Yb", "Lu")
_LARGE_CATION = 1.29
"""An electronegativity between those of the rare earths and of the transition metals."""
_FORMULA_START = re.compile(r"[-+(\[0-9./xyzα-ω) ]*[A-Z]")
_SYSTEM = re.compile(r"[A-Z][a-z]?(?:-[A-Z][a-z]?)+")
_LINES_TRIED = 20


def _position(symbol: str, symbols: Collection[str]) -> tuple[int, float, str]:
    """The metals come first, from the most electropositive.

    Oxides have customs of their own: PbTiO3 and BiFeO3, and in cuprates Bi2Sr2CaCu2O8 and YBa2Cu3O7.
    """
    if symbol in _NON_METALS:
        return 2, _NON_METALS.index(symbol), symbol
    electronegativity = electronegativities()[symbol]
    if "O" in symbols and "Cu" in symbols:
        leaders = _HEAVY_CATIONS if any(heavy in symbols for heavy in _HEAVY_CATIONS) else _RARE_EARTHS
        if symbol in leaders:
            return 0, electronegativity, symbol
    if "O" in symbols and symbol in _HEAVY_CATIONS:
        return 1, _LARGE_CATION, symbol
    return 1, electronegativity, symbol


@lru_cache(maxsize=4096)
def _in_order(symbols: frozenset[str]) -> tuple[str, ...]:
    return tuple(sorted(symbols, key=lambda symbol: _position(symbol, symbols)))


def _hosts(symbols: Sequence[str], counts: Sequence[float]) -> dict[str, str]:
    """The host of each element that shares a site. Of several groupings, the most alike elements win."""

    def unlikeness(group: Sequence[int]) -> tuple[int, float]:
        values = [electronegativities()[symbols[at]] for at in group]
        return len(group), max(values) - min(values)

    hosts: dict[str, str] = {}
    for group in sorted(possible_sites(counts, symbols), key=unlikeness):
        if not any(symbols[at] in hosts for at in group):
            hosts |= {symbols[at]: symbols[max(group, key=counts.__getitem__)] for at in group}
    return hosts


def _by_sites(amounts: Mapping[str, float | None]) -> list[str]:
    """The elements in order, with each dopant after its host. Percentages have no sites."""
    order = _in_order(frozenset(amounts))
    counts = {symbol: amounts[symbol] or 0.0 for symbol in order}
    fractions = {symbol: count for symbol, count in counts.items() if count % 1}
    if len(fractions) < 2 or math.isclose(sum(counts.values()), 100, rel_tol=0.01):
        return list(order)
    hosts = _hosts(list(fractions), list(fractions.values()))
    return sorted(order, key=lambda symbol: (order.index(hosts.get(symbol, symbol)), -counts[symbol]))


def formula_of(ingredients: Mapping[str, float | None] | Sequence[str]) -> str:
    """A count of one is left out, and an unknown one is x, or ? among several. A list is as Ba-Ti-O."""
    if not isinstance(ingredients, Mapping):
        return "-".join(_in_order(frozenset(ingredients)))
    unknown = "x" if list(ingredients.values()).count(None) == 1 else "?"
    parts = []
    for symbol in _by_sites(ingredients):
        amount = ingredients[symbol]
        count = unknown if amount is None else np.format_float_positional(amount, trim="-")
        parts.append(symbol if amount == 1 else symbol + count)
    # Ca1.5H2O would be read as a hydrate.
    return re.sub(r"(\.[0-9]+)([HD]2O$|N(?=H3$))", r"\1\g<2>1", "".join(parts))


def elements_in(name: str) -> frozenset[str] | None:
    """The elements of an ingredient, or None unless its name is a formula.

    A note may add others, as in `SiO2 (PbO coated)`.
    """
    atoms = atoms_in(name) if parse_title(name).short == name else None
    return None if atoms is None else frozenset(atoms)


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


def atom_counts(moles: Mapping[str, float]) -> dict[str, float]:
    """The moles of each element in these moles of elements and compounds."""
    counts: defaultdict[str, float] = defaultdict(float)
    for name, amount in moles.items():
        for element, count in (atoms_in(name) or {}).items():
            counts[element] += count * amount
    return dict(counts)


def _elements_of(moles: Composition) -> Composition:
    if not isinstance(moles, dict):
        return list({element: None for name in moles for element in atoms_in(name) or ()})
    counts = atom_counts({name: math.nan if amount is None else amount for name, amount in moles.items()})
    return {
        element: None if math.isnan(count) else float(f"{count:.6g}") for element, count in counts.items()
    }


def is_formula_argument(source: object, names: Sequence[str]) -> bool:
    """Whether text that is given for a file of a model of elements is no file, and starts as a formula."""
    if not isinstance(source, str) or not are_elements(names) or not _FORMULA_START.match(source):
        return False
    looks_like_a_file = re.search(r"\\|/(?![0-9-])|\.[a-z]{2,}$|\.[A-Z]{3,}$", source) is not None
    return not looks_like_a_file and not (
        len(source.encode(errors="replace")) < 255 and Path(source).exists()
    )


def _record(text: str, notes: set[str]) -> Record:
    """A formula under its own name. A reading beyond counting atoms is said once, and put in `notes`."""
    if _SYSTEM.fullmatch(text) and are_elements(symbols := text.split("-")):
        return {"ingredients": symbols}
    atoms, interpretation = parse_formula(text)
    if interpretation and interpretation not in notes:
        notes.add(interpretation)
        level = logging.WARNING if interpretation == PERCENT_SUM else logging.INFO
        log.log(level, "%s: %s", quote(text), interpretation)
    basis = designation_basis(text)
    unit = ATOMS if basis is None else unit_named("%").of_basis(basis or "mass")
    return {"name": text[: limits.NAME_CHARACTERS], "ingredients": atoms, "unit": unit.symbol}


def read_formula(text: str, total: float | None) -> Recipes:
    """The composition under the name of its formula, scaled to a model's total."""
    try:
        recipes = from_records([_record(text, set())])
    except BurgerctlError as error:
        raise UsageError(f"{quote(text)} is no file, and as a formula it {error}") from None
    return recipes if total is None or not recipes.has_amounts else to_total(recipes, total)


def looks_like_formulas(start: bytes) -> bool:
    """Whether text is a formula on each line, without a header, as `formula_lines` writes it."""
    lines = list(filter(None, map(str.strip, start.decode().split("\n", _LINES_TRIED)[:_LINES_TRIED])))
    if not lines or "\t" in lines[0] or not (is_formula(lines[0]) or _SYSTEM.fullmatch(lines[0])):
        return False
    return 2 * sum(_FORMULA_START.match(line) is not None for line in lines) > len(lines)


def read_formula_lines(
    blocks: Iterable[tuple[int, bytes]], label: str, vocabulary: Vocabulary, skip_bad: bool
) -> Iterator[Recipes]:
    """Read blocks of lines, each with the number of its first."""
    notes: set[str] = set()
    for first, data in blocks:
        records = []
        for number, line in enumerate(map(str.strip, data.decode().split("\n")), first):
            try:
                records += [_record(line, notes)] if line else []
            except BurgerctlError as error:
                problem = f"{label}, line {number}: {quote(line)} {error}"
                if not skip_bad:
                    raise BurgerctlError(problem) from None
                log.warning("%s; it is left out", problem)
        try:
            yield from from_records(records, vocabulary).parts(8192)
        except BurgerctlError as error:
            raise BurgerctlError(f"{label}, from line {first}, {error}") from None
