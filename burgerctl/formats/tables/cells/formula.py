"""Chemical formulas: Al0.25 Co1 Fe1 Ni1, Ba0.4K0.6Fe2As2, Ca(OH)2, CuSO4·5H2O, (Fe70B30)96Y4, Ti-6Al-4V."""

import math
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote

ELEMENTS = frozenset(
    """H D He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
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
_HYPHEN = re.compile(r"(?<![0-9][eE])-")
_TOLERANCE = 0.005
"""The relative amount by which rounded shares, such as three of 33.3, may miss their total."""

SHARE = "a bracket read as a share of the alloy, since the counts beside it sum to 100 or 1"
DESIGNATION = "a designation, read as wt% unless it says at%, with the first element as the balance"
COMPOUND = "a bracket with oxygen read as a share of the atoms; for shares of whole compounds use --mixture"


class ChemicalFormula(NamedTuple):
    """The count of each element. `interpretation` describes any reading that goes beyond counting atoms."""

    atoms: dict[str, float]
    interpretation: str | None = None


class _Term(NamedTuple):
    """An element or a bracketed group, and the count that follows it."""

    atoms: Counter[str]
    multiplier: float
    is_bracket: bool


def parse_formula(text: str) -> ChemicalFormula:
    """Parse a formula or an alloy's designation. Letter case is significant: Co is not CO."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise BurgerctlError(
            f"is over {limits.FORMULA_CHARACTERS:,} characters long, the limit for a formula"
        )
    text = _plain(text)
    atoms: Counter[str] = Counter()
    interpretations: set[str] = set()
    if _HYPHEN.search(text):
        atoms = _parse_designation(text)
        interpretations.add(DESIGNATION)
    else:
        for part in re.split(r"[·•⋅*@]", text):
            leading = re.match(_COUNT, part)
            assert leading is not None  # The pattern matches the empty string.
            _add_atoms(atoms, _parse_group(part[leading.end() :], interpretations), _parse_count(leading[1]))
    if not any(atoms.values()):
        raise BurgerctlError("holds no element")
    interpretation = next((note for note in (COMPOUND, SHARE, DESIGNATION) if note in interpretations), None)
    rounded = {element: float(f"{count:.12g}") for element, count in atoms.items() if count}
    return ChemicalFormula(rounded, interpretation)


def _plain(text: str) -> str:
    return re.sub("[‐‑–—−]", "-", unicodedata.normalize("NFKC", text).strip())


def designation_basis(text: str) -> str | None:
    """The basis that a designation states, which may be none. For a formula this is None."""
    if not _HYPHEN.search(text := _plain(text)):
        return None
    if (stated := re.search(r"(wt|mass|at|mol)\.? ?%", text)) is None:
        return ""
    return "mass" if stated[1] in ("wt", "mass") else "atoms"


def _parse_count(text: str | None) -> float:
    return float((text or "1").replace(",", "."))


def _add_atoms(atoms: Counter[str], more: Counter[str], multiplier: float) -> None:
    atoms.update({element: count * multiplier for element, count in more.items()})


def _element(symbol: str) -> str:
    if symbol not in ELEMENTS:
        raise BurgerctlError(f"holds {symbol!r}, which is not an element (letter case matters)")
    return symbol


def _parse_designation(text: str) -> Counter[str]:
    """Parse an alloy's designation such as Ti-6Al-4V, whose first element may be the balance of 100."""
    parts = _HYPHEN.split(re.sub(rf"\s*\(?(in )?{_PERCENT}\)?$", "", text))
    matches = [match for part in parts if (match := _ADDITION.fullmatch(part))]
    if len(matches) < len(parts) or not all(match[1] for match in matches[1:]):
        raise BurgerctlError("is neither a formula nor a designation such as Ti-6Al-4V; see also --mixture")
    atoms: Counter[str] = Counter()
    balance = 100 - sum(_parse_count(match[1]) for match in matches[1:])
    if not matches[0][1] and not balance > 0:
        raise BurgerctlError("leaves nothing of 100% for its first element")
    for match in matches:
        _add_atoms(atoms, Counter([_element(match[2])]), _parse_count(match[1]) if match[1] else balance)
    return atoms


def _is_near(total: float, expected: float) -> bool:
    return abs(total - expected) <= _TOLERANCE * expected


def _sum_terms(terms: list[_Term], interpretations: set[str]) -> Counter[str]:
    """Add up the atoms of adjacent terms.

    Where their counts sum to 100 or 1, a bracket is a share. Otherwise its count multiplies it, as in
    Ca3(PO4)2.
    """
    total = sum(term.multiplier for term in terms)
    in_shares = _is_near(total, 100) or (len(terms) > 1 and _is_near(total, 1))
    atoms: Counter[str] = Counter()
    for term in terms:
        inner_total = sum(term.atoms.values())
        in_percent = len(terms) > 1 and len(term.atoms) > 1 and _is_near(inner_total, 100)
        if (
            term.is_bracket
            and inner_total > 0
            and (in_shares or in_percent)
            and not math.isclose(inner_total, 1)
        ):
            interpretations.add(COMPOUND if "O" in term.atoms and not in_percent else SHARE)
            _add_atoms(atoms, term.atoms, term.multiplier / inner_total)
        else:
            _add_atoms(atoms, term.atoms, term.multiplier)
    return atoms


def _parse_group(text: str, interpretations: set[str]) -> Counter[str]:
    """Parse elements and nested brackets, adding any special reading to `interpretations`."""
    stack: list[tuple[str, list[_Term]]] = [("", [])]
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
            inner = _sum_terms(stack.pop()[1], interpretations)
            stack[-1][1].append(_Term(inner, _parse_count(count), True))
        else:
            stack[-1][1].append(_Term(Counter([_element(symbol)]), _parse_count(count), False))
        position = token.end()
    if len(stack) > 1:
        raise BurgerctlError(f"never closes its {stack[-1][0]!r}")
    return _sum_terms(stack[0][1], interpretations)
