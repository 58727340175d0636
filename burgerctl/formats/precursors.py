"""The --precursors and --excess of `convert`: what to weigh out for each formula."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, counted, listing, quote
from burgerctl.data.names import ExactNames, Vocabulary, fold, suggest
from burgerctl.data.recipes import Recipes, Record
from burgerctl.formats.records.basis import require_whole, units_by_row, with_stated_unit
from burgerctl.formats.records.formulas import atom_counts, elements_in, formula_lines
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.records.weighing import BatchSize, WeighingTable
from burgerctl.formats.records.xlsx_out import recipes_workbook, within_a_sheet
from burgerctl.formats.stoichiometry import VOLATILE, Atoms, balance, is_oxide, molar_mass
from burgerctl.formats.tables.cells.formula import DOPED, NOMINAL, PERCENT_SUM, parse_formula
from burgerctl.formats.tables.cells.substances import atoms_in, is_formula, per_mole
from burgerctl.formats.units import ATOMS, GRAM, basis_of, factor, total_of_shares, unit_named

log = logging.getLogger(__name__)

_MOST_PRECURSORS = 200
_MOLE = unit_named("mol")
_SMALL_WEIGHT = 0.01
"""Below this many grams, the last digit of an analytical balance is over 1% of a weight."""
_ZERO_FOR_OXYGEN = re.compile(r"[A-Za-z)](?:0(?!\.)|[0-9]0[0-9])|(?:^[A-Z][a-z]?|H)[0-9]0$")
"""As in Zr02, Fe203, Li20 and CuSO4·5H20."""
_ANIONS = ("S", "Se", "Te", "F", "Cl", "Br", "I")


def _pieces(texts: Iterable[str]) -> list[str]:
    return [piece.strip() for text in texts for piece in text.split(",") if piece.strip()]


def _precursor(text: str) -> Atoms:
    try:
        if _ZERO_FOR_OXYGEN.search(text):
            raise BurgerctlError("seems to have a zero for the letter O; if not, write the count as in 20.0")
        if re.fullmatch(r"[0-9.]+[^·.*]*", text):
            raise BurgerctlError("starts with a number; write a hydrate as in MgSO4.7H2O")
        atoms, interpretation = parse_formula(text)
        if interpretation in (NOMINAL, DOPED, PERCENT_SUM):
            raise BurgerctlError("has no one molar mass; write out its counts")
        if elements_in(text) is None:
            raise BurgerctlError("may be an abbreviation or an alloy; write out its counts, as in V1N1")
    except BurgerctlError as error:
        raise UsageError(f"the precursor {quote(text)} {error}") from None
    return atoms


def parse_precursors(texts: Iterable[str]) -> dict[str, Atoms]:
    """The atoms of each formula in these comma-separated lists."""
    names = _pieces(texts)
    if not 0 < len(names) <= _MOST_PRECURSORS:
        raise UsageError(f"--precursors takes 1 to {_MOST_PRECURSORS} formulas, such as Li2CO3,La2O3,ZrO2")
    return {name: _precursor(name) for name in names}


def parse_excess(texts: Iterable[str], precursors: Mapping[str, Atoms]) -> dict[str, float]:
    """The share that is added of each element or precursor."""
    known = list(
        dict.fromkeys([*(element for atoms in precursors.values() for element in atoms), *precursors])
    )
    shares: dict[str, float] = {}
    for text in _pieces(texts):
        if (match := re.fullmatch(r"(.+?)\s*=\s*\+?([0-9]{1,4}(?:\.[0-9]*)?|\.[0-9]+)\s*%", text)) is None:
            raise UsageError(f"--excess takes NAME=X%, such as Li=10%, not {quote(text)}")
        name, share = match[1], float(match[2]) / 100
        if name not in known:
            raise UsageError(
                f"--excess names {quote(name)}, which no precursor holds; {suggest(name, known)}"
            )
        if shares.setdefault(name, share) != share:
            raise UsageError(f"--excess gives {quote(name)} two values")
    return shares


def _products(batch: Recipes) -> Iterator[tuple[Atoms, str]]:
    """Each recipe's moles of each element, in proportion, and its formula."""
    if others := [quote(name) for name in batch.used_names() if not atoms_in(name)]:
        raise BurgerctlError(
            f"--precursors needs elements or formulas, and these are none: {listing(others, 4)}"
        )
    if not (batch.amounts > 0).all() or not batch.sizes.all():
        raise BurgerctlError("--precursors needs positive amounts in every recipe")
    for name, rows in units_by_row(batch).items():
        unit = unit_named(name)
        if basis_of(unit) not in ("mass", "moles", "atoms"):
            raise BurgerctlError(
                f"--precursors needs to know whether amounts in {quote(name) if name else 'no unit'} are by "
                "weight or by moles; put their unit in the headers, or give --unit atoms, at%, mol% or wt%"
            )
        if whole := total_of_shares(unit):
            require_whole(batch.take(np.flatnonzero(rows)), unit, GRAM, whole)
    for record, formula in zip(batch, formula_lines(batch).decode().splitlines()):
        basis = basis_of(unit_named(record["unit"]))
        moles = {name: x / (per_mole(name, basis) or 1) for name, x in record["ingredients"].items()}
        yield atom_counts(moles), formula


def _product_name(record: Record, atoms: Atoms, formula: str) -> str:
    """The formula as the record has it, or else written out, with any other name after it."""
    name, written = (str(record.get(key) or "") for key in ("name", "formula"))
    for text in (name, written):
        if is_formula(text) and parse_formula(text).atoms.keys() == atoms.keys():
            formula = text
            break
    return formula if name in ("", formula) else f"{formula} ({name})"


def _renamed(record: Record, name: str) -> Record:
    """The record with this name after its id, and without the keys that no longer say anything."""
    stale = {"name", "keep_case"}
    if str(record.get("formula")) in name:
        stale.add("formula")
    leading = {"id": record["id"], "name": name} if "id" in record else {"name": name}
    return leading | {key: value for key, value in record.items() if key not in stale}


@dataclass(frozen=True)
class Synthesis:
    """The precursors at hand, the excesses to add, how much of each product, and the weights' unit."""

    precursors: Mapping[str, Atoms]
    excess: Mapping[str, float]
    size: BatchSize
    unit: str

    @classmethod
    def parse(
        cls, precursors: Sequence[str], excess: Sequence[str], total: str | float | None, unit: str | None
    ) -> "Synthesis":
        """`unit` is that of the weights, and of a `total` that names none. The default is grams."""
        by_name = parse_precursors(precursors)
        if total is None:
            raise UsageError("--precursors needs --total, the amount of each product, such as 5 or 500mg")
        size = BatchSize.parse(total, "--total")
        size = size._replace(unit=size.unit or unit or "g")
        if unit_named(size.unit).kind == "volume":
            raise UsageError(f"--precursors takes a mass or moles for --total, and {size} is a volume")
        masses = (each for each in (unit, size.unit) if each and unit_named(each).kind == "mass")
        return cls(by_name, parse_excess(excess, by_name), size, next(masses, "g"))

    @property
    def _grams_per_unit(self) -> float:
        return factor(unit_named(self.unit), GRAM) or 1

    @property
    def _product_weight(self) -> float | None:
        """The weight of each product, or None if its amount is given in moles."""
        ratio = factor(unit_named(self.size.unit), unit_named(self.unit))
        return None if ratio is None else ratio * self.size.total

    @property
    def _decimals(self) -> int:
        """Those of 0.1 mg, unless the product's weight would then have over six digits."""
        of_balance = round(math.log10(self._grams_per_unit)) + 4
        return max(0, min(of_balance, 5 - math.floor(math.log10(self._product_weight or 1))))

    def _rounded(self, weight: float) -> float:
        """A dopant keeps three digits, even if a balance shows fewer."""
        return round(weight, max(self._decimals, 2 - math.floor(math.log10(weight))))

    def _sources(self, element: str, product: Atoms, moles: Mapping[str, float]) -> list[str]:
        """The precursors that give more of an element, and of no other that stays.

        A sulfide or a halide has none such for its metals, so there the main anion may come along.
        """
        anion = max(_ANIONS, key=lambda symbol: product.get(symbol, 0))
        may_leave = VOLATILE if is_oxide(product) else frozenset()

        def supplying(names: Iterable[str], others: Iterable[str]) -> list[str]:
            rest = set(others) - {element}
            return [name for name in names if self.precursors[name].keys() - rest == {element}]

        unused = supplying(self.precursors, may_leave)
        with_anion = [] if is_oxide(product) else supplying(moles, {*VOLATILE, anion})
        if sources := supplying(moles, VOLATILE) or with_anion or (unused if len(unused) == 1 else []):
            return sources
        holders = [name for name in moles if element in self.precursors[name]]
        if unused:
            raise BurgerctlError(
                f"could take its excess of {element} from any of {listing(unused)}; keep one"
            )
        if not holders:
            raise BurgerctlError(f"takes its {element} from the air, so it can have no excess")
        raise BurgerctlError(
            f"cannot have an excess of {element} alone, since {listing(holders)} would bring other elements "
            f"too; add a precursor of {element} alone, or write --excess {holders[0]}=X%"
        )

    def _with_excess(
        self, product: Atoms, moles: dict[str, float], notes: dict[str, None]
    ) -> dict[str, float]:
        raised = dict(moles)
        for name, share in self.excess.items():
            if name in product:
                weights = {source: moles.get(source, 1) for source in self._sources(name, product, moles)}
                supply = sum(weight * self.precursors[source][name] for source, weight in weights.items())
                for source, weight in weights.items():
                    raised[source] = raised.get(source, 0) + weight * share * product[name] / supply
                    for other in self.precursors[source].keys() - VOLATILE - {name}:
                        notes[f"the excess of {name} is weighed as {source}, which adds {other} too"] = None
            elif name in moles:
                raised[name] += share * moles[name]
        return raised

    def _weights(self, product: Atoms, unit: str, notes: dict[str, None]) -> dict[str, float]:
        moles, passed_over = balance(product, self.precursors)
        if passed_over:
            note = f"{listing(passed_over)} could serve too, but less leaves with {listing(list(moles))}"
            notes[note] = None
        if self._product_weight is not None:
            scale = self._product_weight / molar_mass(product)
        elif unit_named(unit) == ATOMS:
            scale = self.size.total * (factor(unit_named(self.size.unit), _MOLE) or 1) / self._grams_per_unit
        else:
            raise BurgerctlError(f"is in {unit}, and so has no formula unit to count; give --total as a mass")
        raised = self._with_excess(product, moles, notes)
        return {
            name: self._rounded(raised[name] * scale * molar_mass(atoms))
            for name, atoms in self.precursors.items()
            if raised.get(name)
        }

    def weigh(self, batches: Iterable[Recipes], skip_bad: bool = False) -> Iterator[Recipes]:
        """The same records, with the weights of the precursors as their ingredients."""
        are_alike = len(set(map(fold, self.precursors))) < len(self.precursors)
        notes: dict[str, None] = {}
        smallest: dict[str, float] = {}
        for batch in map(with_stated_unit, filter(len, batches)):
            records = []
            for record, (product, formula) in zip(batch, _products(batch)):
                name = _product_name(record, product, formula)
                try:
                    weights = self._weights(product, record["unit"], notes)
                except BurgerctlError as error:
                    if not skip_bad:
                        raise BurgerctlError(f"{quote(name)} {error}") from None
                    log.warning("%s %s; it is left out", quote(name), error)
                    continue
                smallest |= {key: min(weight, smallest.get(key, math.inf)) for key, weight in weights.items()}
                records.append(_renamed(record, name) | {"ingredients": weights, "unit": self.unit})
            yield from_records(records, Vocabulary(ExactNames() if are_alike else ()))
        self._report(list(notes), smallest)

    def _report(self, notes: Sequence[str], smallest: Mapping[str, float]) -> None:
        for note in notes[:5]:
            log.warning("%s", note)
        if notes[5:]:
            log.warning("%s of that kind are not shown", counted(len(notes) - 5, "more warning"))
        if unused := [name for name in self.precursors if name not in smallest]:
            log.info("no formula needs %s", listing(unused))
        grams = {name: weight * self._grams_per_unit for name, weight in smallest.items()}
        if small := [f"{1000 * g:.3g} mg of {name}" for name, g in grams.items() if g < _SMALL_WEIGHT]:
            log.warning("a balance that shows 0.1 mg cannot weigh to 1%%: %s", listing(small))

    def workbook(self, weighed: Iterable[Recipes]) -> bytes:
        """The records on one sheet, and on a second what to weigh out."""
        recipes = Recipes.join(within_a_sheet(weighed))
        return recipes_workbook([recipes], self.unit, (), {}, self._weighing_table(recipes))

    def _weighing_table(self, recipes: Recipes) -> WeighingTable:
        """A row for each weighing, with room to note it, and then one for each product's sum."""
        settings = recipes.setting_names()
        values = [recipes.setting_values(name) for name in settings]
        rows: list[list[str | float | None]] = []
        for row, record in enumerate(recipes):
            product, weights = [record.get("id"), record["name"]], record["ingredients"]
            for name, weight in weights.items():
                mass = round(molar_mass(self.precursors[name]), 3)
                rows.append([*product, name, mass, weight, None, *[None] * len(settings)])
            total = round(sum(weights.values()), self._decimals)
            rows.append([*product, "total", None, total, None, *(column[row] for column in values)])
        excess = [f"{100 * share:g}% {name}" for name, share in self.excess.items()]
        title = f"What to weigh out for {self.size} of each product"
        header = ["id", "product", "precursor", "molar mass (g/mol)", f"to weigh ({self.unit})"]
        return WeighingTable(
            f"{title}, with an excess of {', '.join(excess)}" if excess else title,
            [*header, f"weighed ({self.unit})", *settings],
            rows,
            decimals={len(header) - 1: self._decimals},
        )
