"""The units of amounts, and the factors between them.

The factors come from pint. The spellings do not, because pint reads `pinch` as a picoinch.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any


@dataclass(frozen=True)
class Unit:
    """A unit of amount. `definition` is its expression in pint.

    `kind` is mass, volume, moles, share or a ratio of two of them, and None for a word such as `slice`.
    The kind `parts` only gives proportions, as the atoms of a formula do. `basis` says whether a share or a
    part is one of mass, volume, moles or atoms, where that is known.
    """

    symbol: str
    kind: str | None = None
    definition: str = ""
    basis: str | None = None

    def __str__(self) -> str:
        return self.symbol

    @property
    def denominator(self) -> str:
        """The kind of what a concentration is per, such as `volume`. Any other unit has none."""
        return (self.kind or "").partition("/")[2]

    def of_basis(self, basis: str) -> "Unit":
        """A plain share, such as %, as one of this basis."""
        prefix = next(word for word, kind in _KIND_OF_BASIS.items() if kind == basis)
        return known_unit(prefix + self.symbol) or self


_SIMPLE_UNITS = {
    "mass": {
        "g": ("gram", "gr gm gram gramme"),
        "kg": ("kilogram", "kilo kilogram kilogramme"),
        "mg": ("milligram", "milligram"),
        "µg": ("microgram", "ug mcg microgram"),
        "tonne": ("metric_ton", "megagram"),
        "oz": ("ounce", "ounce"),
        "lb": ("pound", "pound"),
        "cwt": ("hundredweight", "hundredweight uscwt shortcwt"),
        "imp cwt": ("long_hundredweight", "imperialcwt ukcwt longcwt"),
    },
    "volume": {
        "ml": ("milliliter", "cc cm3 milliliter millilitre"),
        "cl": ("centiliter", "centiliter centilitre"),
        "dl": ("deciliter", "deciliter decilitre"),
        "l": ("liter", "dm3 liter litre"),
        "µl": ("microliter", "ul microliter microlitre"),
        "m3": ("meter ** 3", ""),
        "yd3": ("yard ** 3", ""),
        "ft3": ("foot ** 3", ""),
        "tsp": ("teaspoon", "teaspoon"),
        "tbsp": ("tablespoon", "tbl tblsp tablespoon"),
        "fl oz": ("fluid_ounce", "fluidounce fluidoz"),
        "cup": ("cup", ""),
        "pint": ("pint", "uspint"),
        "quart": ("quart", "qt usquart usqt"),
        "gallon": ("gallon", "gal usgallon usgal"),
        "imp fl oz": ("imperial_fluid_ounce", "imperialfloz ukfloz"),
        "imp pint": ("imperial_pint", "imperialpint ukpint"),
        "imp quart": ("imperial_quart", "imperialquart ukquart"),
        "imp gallon": ("imperial_gallon", "imperialgallon ukgallon impgal ukgal"),
    },
    "moles": {"mol": ("mole", "mole"), "mmol": ("millimole", ""), "µmol": ("micromole", "umol")},
}
"""By kind and symbol, each unit's definition in pint and its other spellings."""
_BASES = {
    "wt": "wt w weight mass m w/w m/m byweight bymass gew ma",
    "at": "at atom atomic",
    "mol": "mol mole molar",
    "vol": "vol v volume v/v byvolume",
}
_BASIS_OF = {word: basis for basis, words in _BASES.items() for word in words.split()}
_KIND_OF_BASIS = {"wt": "mass", "at": "atoms", "mol": "moles", "vol": "volume"}
_SHARE = re.compile(r"([a-z/]*?)(%|percent|pct|‰|ppm|ppb|fraction)([a-z/]*)")
_SHARES = {"%": "percent", "‰": "1e-3", "ppm": "ppm", "ppb": "1e-9", "fraction": "1"}
_MOLAR = {"M": "mol/l", "mM": "mmol/l", "μM": "µmol/l", "uM": "µmol/l"}
_PARTS_OF = {
    basis: Unit(symbol, "parts", "1", basis)
    for basis, symbol in (
        (None, "parts"),
        ("mass", "parts by weight"),
        ("volume", "parts by volume"),
        ("moles", "parts by mole"),
        ("atoms", "atoms"),
    )
}
ATOMS = _PARTS_OF["atoms"]
"""The unit of a formula."""
_PHR = Unit("phr", "phr", "1", "mass")
_PARTS = {"phr": _PHR, "pphr": _PHR, "pbw": _PARTS_OF["mass"], "part": _PARTS_OF[None]} | {
    unit.symbol.replace(" ", ""): unit for unit in _PARTS_OF.values()
}
_BASE_UNITS = {"mass": "g", "volume": "l", "moles": "mol"}
_ELEMENTS = ("Mg", "Cl")
"""These are magnesium and chlorine, and not a milligram and a centilitre."""
_SPOONS = {"T": "tbsp", "t": "tsp"}
_US_MEASURES = {"gallon": "3.785 l", "quart": "946 ml", "pint": "473 ml", "cwt": "100 lb"}


def _spelling_key(text: str) -> str:
    return re.sub(r"[\s.^_()]|\*\*", "", unicodedata.normalize("NFKC", text).casefold())


_KNOWN = {
    _spelling_key(spelling) + plural: Unit(symbol, kind, definition)
    for kind, units in _SIMPLE_UNITS.items()
    for symbol, (definition, others) in units.items()
    for spelling in (symbol, *others.split())
    for plural in ("", ("s" if len(spelling) > 1 else ""))
}
GRAM, OUNCE, FLUID_OUNCE = _KNOWN["g"], _KNOWN["oz"], _KNOWN["floz"]


@lru_cache(maxsize=4096)
def known_unit(text: str) -> Unit | None:
    """The unit that the text spells, or None if it is not a known unit of amount."""
    text = unicodedata.normalize("NFKC", text).strip().replace("−", "-")
    if text in _ELEMENTS or len(text) > 40:
        return None
    # A negative power is rewritten as a ratio: kg m-3 becomes kg/m3.
    text = re.sub(r"[ ·.]+([a-zA-Z]+)\^?-([13])$", lambda match: f"/{match[1]}{match[2].strip('1')}", text)
    text = _MOLAR.get(text, text).replace(" per ", "/")
    # No litre or kilogram holds a megagram, so there Mg is a milligram that was capitalised.
    text = re.sub(r"^Mg ?(?=/ ?m\^?3$)|^t ?(?=/)|(?<=/) ?(t|Mg)$", "tonne", text)
    key = _spelling_key(text)
    if key in _KNOWN:
        return _KNOWN[key]
    if key in _PARTS:
        return _PARTS[key]
    if (share := _SHARE.fullmatch(key)) and (word := share[1] + share[3]) in ("", *_BASIS_OF):
        sign = "%" if share[2] in ("percent", "pct") else share[2]
        basis = _BASIS_OF.get(word, "")
        symbol = basis + sign if sign == "%" else f"{basis} {sign}".strip()
        return Unit(symbol, "share", _SHARES[sign], _KIND_OF_BASIS.get(basis))
    numerator, _, denominator = key.partition("/")
    if (top := _KNOWN.get(numerator)) and (bottom := _KNOWN.get(denominator)):
        definition = f"({top.definition}) / ({bottom.definition})"
        if top.kind == bottom.kind:
            return Unit(f"{top}/{bottom}", "share", definition, top.kind)
        return Unit(f"{top}/{bottom}", f"{top.kind}/{bottom.kind}", definition)
    return None


def unit_named(text: str) -> Unit:
    """The unit that the text names. Any word is a unit, though only a known one converts."""
    return known_unit(text) or Unit(" ".join(text.split()))


def is_same_symbol(first: str, second: str) -> bool:
    """Whether two spellings are one unit. Capitals count only in T and t, and in mega and milli."""
    if first == second or first.casefold() != second.casefold():
        return first == second
    has_both_cases = all(
        text[1:] != text[1:].lower() and text[1:] != text[1:].upper() for text in (first, second)
    )
    return len(first) > 1 and not (has_both_cases and {first[0], second[0]} == {"m", "M"})


def _beside(unit: Unit, other: Unit) -> Unit:
    """T and t are spoons beside a volume or each other. Beside a mass, t might also be a tonne."""
    is_spoon = unit.symbol in _SPOONS and (other.kind == "volume" or other.symbol in _SPOONS)
    return _KNOWN[_SPOONS[unit.symbol]] if is_spoon else unit


def assumption(unit: Unit, target: Unit) -> str | None:
    """What a conversion takes for granted, where a unit has several meanings."""
    if (spoon := _beside(unit, target)) != unit:
        return f"{unit} is read as {spoon}"
    for symbol in set(unit.symbol.split("/")) ^ set(target.symbol.split("/")):
        if symbol in _US_MEASURES:
            return f"a {symbol} is the US one of {_US_MEASURES[symbol]}; or write `imp {symbol}`"
    return None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=4096)
def factor(unit: Unit, target: Unit) -> float | None:
    """The number of `target` in one `unit`, or None if that would need a guess, such as a density."""
    unit, target = _beside(unit, target), _beside(target, unit)
    if unit.kind is None or target.kind is None:
        return 1.0 if is_same_symbol(unit.symbol, target.symbol) else None
    if unit.kind != target.kind or len({unit.basis, target.basis} - {None}) > 1:
        return None
    if unit.definition == target.definition:
        return 1.0
    ratio = _registry().Quantity(f"1 * ({unit.definition}) / ({target.definition})")
    return float(f"{ratio.m_as('dimensionless'):.14g}")


def basis_of(unit: Unit) -> str | None:
    """Whether amounts in this unit go by mass, volume, moles or atoms, or None if the unit does not say."""
    numerator = (unit.kind or "").partition("/")[0]
    return numerator if numerator in _BASE_UNITS else unit.basis


def in_base_units(unit: Unit) -> float | None:
    """The size of a quantity or a concentration in grams, litres and moles. A share or a part has none."""
    symbols = [_BASE_UNITS.get(kind) for kind in (unit.kind or "").split("/")]
    return None if None in symbols else factor(unit, unit_named("/".join(map(str, symbols))))


def unit_at_total(unit: Unit, total: float) -> Unit:
    """The unit of recipes that were in `unit`, and have been scaled to this sum. It has the same basis."""
    basis = basis_of(unit)
    if unit.kind is None or unit.kind in _BASE_UNITS or total_of_shares(unit) == total:
        return unit
    if total == 100:
        return unit_named("%") if basis is None else unit_named("%").of_basis(basis)
    return _PARTS_OF[basis]


def resized(unit: str, before: float | None, after: float | None) -> str:
    """The unit of recipes whose sum goes from `before` to `after`. Whole shares are then no longer shares."""
    if before is None or after is None or total_of_shares(unit_named(unit)) != before:
        return unit
    return str(unit_at_total(unit_named(unit), after))


def conversion_problem(unit: Unit, target: Unit) -> str:
    """The end of a message about an amount that `factor` cannot convert."""
    if unit.symbol in _SPOONS and target.kind == "mass":
        return f"is not a number of {target}: a spoon needs a density, and a tonne is written `tonne`"
    bases = {basis_of(unit), basis_of(target)}
    cause = ""
    if len(bases - {None}) == 2 and "volume" in bases:
        cause = f": {unit} is a {basis_of(unit)} and {target} a {basis_of(target)}, and no density is guessed"
    elif bases == {"mass", "moles"} and in_base_units(unit) and unit.denominator == target.denominator:
        cause = ": only an ingredient that is named by its formula has a molar mass"
    elif unit.kind and target.kind:
        cause = f": {unit} in {target} depends on the whole recipe; give all its amounts in one of them"
    return f"is not a number of {target}{cause}"


def total_of_shares(unit: Unit | None) -> float | None:
    """What all the shares of a recipe sum to in this unit, or None if the unit is not a share."""
    if unit is None or unit.kind != "share":
        return None
    return 100.0 if unit.definition == "percent" else factor(Unit("", "share", "1"), unit)
