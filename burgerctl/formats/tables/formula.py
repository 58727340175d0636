"""Chemical formulas: Al0.25 Co1 Fe1 Ni1, Ba0.4K0.6Fe2As2, Ca(OH)2, CuSO4·5H2O."""

import re
import unicodedata
from collections import Counter

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote

ELEMENTS = frozenset(
    """H D T He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
    Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu
    Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr Rf Db Sg
    Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og""".split()  # noqa: SIM905
)
_COUNT = r"\s*([0-9]+(?:[.,][0-9]+)?|\.[0-9]+)?\s*"
_TOKEN = re.compile(rf"([(\[{{])\s*|([A-Z][a-z]?|[)\]}}]){_COUNT}")
_OPENING = {")": "(", "]": "[", "}": "{"}


def parse_formula(text: str) -> dict[str, float]:
    """Element -> atoms. Letter case is part of a formula: Co is not CO."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise BurgerctlError(
            f"is over {limits.FORMULA_CHARACTERS:,} characters long, the limit for a formula"
        )
    atoms: Counter[str] = Counter()
    for part in re.split(r"[·•⋅*]", unicodedata.normalize("NFKC", text).strip()):
        leading = re.match(_COUNT, part)
        assert leading is not None  # the pattern matches the empty string
        _add(atoms, _group(part[leading.end() :]), leading[1])
    if not any(atoms.values()):
        raise BurgerctlError("holds no element")
    return {element: float(f"{count:.12g}") for element, count in atoms.items() if count}


def _add(atoms: Counter[str], more: Counter[str], times: str | None) -> None:
    factor = float((times or "1").replace(",", "."))
    atoms.update({element: count * factor for element, count in more.items()})


def _group(text: str) -> Counter[str]:
    stack: list[tuple[str, Counter[str]]] = [("", Counter())]
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            raise BurgerctlError(f"is not a formula from {quote(text[position:], 20)} on")
        opening, symbol, count = token.groups()
        if opening:
            if len(stack) > limits.NESTING:
                raise BurgerctlError(f"is nested over {limits.NESTING} deep, the limit")
            stack.append((opening, Counter()))
        elif symbol in _OPENING:
            if stack[-1][0] != _OPENING[symbol]:
                raise BurgerctlError(f"closes a {symbol!r} that it never opened")
            inner = stack.pop()[1]
            _add(stack[-1][1], inner, count)
        elif symbol in ELEMENTS:
            _add(stack[-1][1], Counter([symbol]), count)
        else:
            raise BurgerctlError(f"holds {symbol!r}, which is not an element (letter case matters)")
        position = token.end()
    if len(stack) > 1:
        raise BurgerctlError(f"never closes its {stack[-1][0]!r}")
    return stack[0][1]
