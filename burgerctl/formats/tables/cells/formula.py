"""Chemical formulas: Al0.25 Co1 Fe1 Ni1, Ba0.4K0.6Fe2As2, Ca(OH)2, CuSO4·5H2O, (Fe70B30)96Y4, Ti-6Al-4V."""

import math
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote

ELEMENTS = frozenset(
    """H D T He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
    Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu
    Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr Rf Db Sg
    Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og""".split()  # noqa: SIM905
)
_NUMBER = r"(?:[0-9]+(?:[.,][0-9]+)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?"
_COUNT = rf"\s*({_NUMBER})?\s*"
_TOKEN = re.compile(rf"([(\[{{])\s*|([A-Z][a-z]?|[)\]}}]){_COUNT}")
_OPENING = {")": "(", "]": "[", "}": "{"}
_PERCENT = r"(?:(?:wt|at|mol|mass)\.? ?)?%"
_ADDITION = re.compile(rf"\s*({_NUMBER})?\s*(?:{_PERCENT})?\s*([A-Z][a-z]?)\s*")
_SLACK = 0.005
"""Shares that were rounded, such as three of 33.3, miss their whole by this much of it."""

SHARE = "a bracket read as a share of the alloy, since the counts beside it sum to 100 or 1"
DESIGNATION = "a designation, read as percentages with the first element as the balance"
COMPOUND = "a bracket with oxygen read as a share of the atoms; for shares of whole compounds use --mixture"


class ChemicalFormula(NamedTuple):
    """`how` names a reading that goes beyond counting atoms."""

    atoms: dict[str, float]
    how: str | None = None


class _Item(NamedTuple):
    atoms: Counter[str]
    times: float
    is_bracket: bool


def parse_formula(text: str) -> ChemicalFormula:
    """Letter case is part of a formula: Co is not CO."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise BurgerctlError(
            f"is over {limits.FORMULA_CHARACTERS:,} characters long, the limit for a formula"
        )
    text = re.sub("[‐‑–—−]", "-", unicodedata.normalize("NFKC", text).strip())
    atoms: Counter[str] = Counter()
    readings: set[str] = set()
    if re.search(r"(?<![0-9][eE])-", text):
        atoms, readings = _designation(text), {DESIGNATION}
    else:
        for part in re.split(r"[·•⋅*@]", text):
            leading = re.match(_COUNT, part)
            assert leading is not None  # the pattern matches the empty string
            _add(atoms, _group(part[leading.end() :], readings), _count(leading[1]))
    if not any(atoms.values()):
        raise BurgerctlError("holds no element")
    how = next((how for how in (COMPOUND, SHARE, DESIGNATION) if how in readings), None)
    return ChemicalFormula(
        {element: float(f"{count:.12g}") for element, count in atoms.items() if count}, how
    )


def _count(text: str | None) -> float:
    return float((text or "1").replace(",", "."))


def _add(atoms: Counter[str], more: Counter[str], times: float) -> None:
    atoms.update({element: count * times for element, count in more.items()})


def _element(symbol: str) -> str:
    if symbol not in ELEMENTS:
        raise BurgerctlError(f"holds {symbol!r}, which is not an element (letter case matters)")
    return symbol


def _designation(text: str) -> Counter[str]:
    """Ti-6Al-4V."""
    parts = re.split(r"(?<![0-9][eE])-", re.sub(rf"\s*\(?(in )?{_PERCENT}\)?$", "", text))
    matches = [match for part in parts if (match := _ADDITION.fullmatch(part))]
    if len(matches) < len(parts) or not all(match[1] for match in matches[1:]):
        raise BurgerctlError("is neither a formula nor a designation such as Ti-6Al-4V; see also --mixture")
    atoms: Counter[str] = Counter()
    rest = 100 - sum(_count(match[1]) for match in matches[1:])
    if not matches[0][1] and not rest > 0:
        raise BurgerctlError("leaves nothing of 100% for its first element")
    for match in matches:
        _add(atoms, Counter([_element(match[2])]), _count(match[1]) if match[1] else rest)
    return atoms


def _is_whole(total: float, whole: float) -> bool:
    return abs(total - whole) <= _SLACK * whole


def _summed(items: list[_Item], readings: set[str]) -> Counter[str]:
    """Where the counts sum to 100 or 1, a bracket is a share. Otherwise it multiplies, as in Ca3(PO4)2."""
    total = sum(item.times for item in items)
    in_shares = _is_whole(total, 100) or (len(items) > 1 and _is_whole(total, 1))
    atoms: Counter[str] = Counter()
    for item in items:
        inner = sum(item.atoms.values())
        in_percent = len(items) > 1 and len(item.atoms) > 1 and _is_whole(inner, 100)
        if item.is_bracket and inner > 0 and (in_shares or in_percent) and not math.isclose(inner, 1):
            readings.add(COMPOUND if "O" in item.atoms and not in_percent else SHARE)
            _add(atoms, item.atoms, item.times / inner)
        else:
            _add(atoms, item.atoms, item.times)
    return atoms


def _group(text: str, readings: set[str]) -> Counter[str]:
    stack: list[tuple[str, list[_Item]]] = [("", [])]
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            raise BurgerctlError(f"is not a formula from {quote(text[position:], 20)} on")
        opening, symbol, count = token.groups()
        if opening:
            if len(stack) > limits.NESTING:
                raise BurgerctlError(f"is nested over {limits.NESTING} deep, the limit")
            stack.append((opening, []))
        elif symbol in _OPENING:
            if stack[-1][0] != _OPENING[symbol]:
                raise BurgerctlError(f"closes a {symbol!r} that it never opened")
            inner = _summed(stack.pop()[1], readings)
            stack[-1][1].append(_Item(inner, _count(count), True))
        else:
            stack[-1][1].append(_Item(Counter([_element(symbol)]), _count(count), False))
        position = token.end()
    if len(stack) > 1:
        raise BurgerctlError(f"never closes its {stack[-1][0]!r}")
    return _summed(stack[0][1], readings)
