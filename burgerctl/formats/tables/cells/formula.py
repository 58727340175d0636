"""Chemical formulas, as chemists and metallurgists write them.

Ba0.4K0.6Fe2As2, Ca(OH)2, MgSO4.7H2O, 0.7BiFeO3-0.3BaTiO3, SrCoO3-δ, ZnO:0.02Al, (Fe70B30)96Y4, Ti-6Al-4V.
"""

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
_ANIONS = frozenset(["O", "S", "Se", "Te", "F", "Cl", "Br", "I", "N", "H", "D"])
_METALLOIDS = frozenset(["B", "C", "Si", "P", "As", "Sb"])
"""These are found in alloys as in compounds."""
_MIN_ANION_SHARE = 0.2
"""With less of its atoms, an anion is an interstitial of an alloy."""
_TOLERANCE = 0.005
"""The relative amount by which rounded shares, such as three of 33.3, may miss their total."""

_DECIMAL = r"(?:[0-9]+(?:[.,][0-9]+)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?"
NUMBER = rf"(?:[0-9]{{1,2}}/[1-9][0-9]?(?![0-9.])|{_DECIMAL})"
_COUNT = re.compile(rf"\s*({NUMBER})?\s*")
_SYMBOL = re.compile(r"[A-Z][a-z]?")
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_PERCENT = r"(?:(?:wt|at|mol|mass)\.? ?)?%"
_ADDITION = re.compile(rf"\s*({_DECIMAL})?\s*(?:{_PERCENT})?\s*([A-Z][a-z]?)\s*")
_HYPHEN = re.compile(r"(?<![0-9][eE])-")
_PUNCTUATION = str.maketrans(
    dict.fromkeys("‐‑‒–—―−", "-") | dict.fromkeys("•⋅∙・×*", "·") | {"⁄": "/", "∂": "δ"}
)
_RAISED_CHARGE = re.compile("[²³¹⁴-⁷]?⁺")
_MISREAD_WHEN_LOWERED = re.compile("[²³¹⁰⁴-⁹]|[0-9₀-₉][¼-¾⅐-⅞]")
_PHASE = re.compile(r"^[α-ω]['′]*-(?=[A-Z(\[])")
_DEVIATION = re.compile(r"\s*(?:\+/?-|[-+±])\s*(delta|[δdxyz])(?![a-z])")
_UNKNOWN = re.compile(r"(?<![a-z])(?:δ|(?:(?<!D)y|[xz])(?![a-z]))|(?<=[A-Z][a-z])[xyzδ](?![a-z])")
_SOLVATE = re.compile(r"([0-9]*)[.,]([0-9]+(?:\.[0-9]+)?)(?= ?\(?(?:[HD]2O|NH3)\)?(?:$|[-+·)\]]|\.[A-Z]))")
_OTHER_DOT = re.compile(r"\.(?= ?[A-Z(\[])|@(?=C[0-9]{2})")
"""As in CaO.SiO2 and Li@C60."""
_ANION = r"(?:Se|Te|Cl|Br|[OSFIN](?![a-z]))"
_CATION = rf"(?:(?!{_ANION}|H(?![a-z]))[A-Z]|\(?NH4|H[0-9]*(?=[A-Z][a-z]?[0-9]*O))"
_DOT_OR_DECIMAL = re.compile(
    rf"(?:[A-Z][a-z]?|[)\]])[0-9]*(?:{_ANION}|[(\[][^()\[\]]+[)\]])"
    rf"(?P<count>(?:[1-9][0-9]*)?[.,][1-9][0-9]?)(?= ?{_CATION}[A-Za-z0-9()\[\]]*?{_ANION})"
)
"""A cation and its anion, a count such as 2.2, and what could be a second compound: Ca3(PO4)2.2CaO."""
_DECIMAL_COUNT = re.compile(r"[A-Za-z)\]][0-9]*[.,][0-9]")
_DOPANT = re.compile(rf"\s*({_DECIMAL})?\s*([A-Z][a-z]?)(?:[1-7]?\+|({_DECIMAL}))?\s*[,;/]?")

SHARE = "a bracket read as a share of the alloy, since the counts beside it sum to 100 or 1"
DESIGNATION = "a designation, read as wt% unless it says at%, with the first element as the balance"
SUM = "a sum of compounds, read by moles"
PERCENT_SUM = "a sum of compounds in percent, read as mol%; for wt% use --mixture"
NOMINAL = "a count such as O3-δ, read without its unknown part"
DOPED = "a dopant after a colon, added to the host's counts as they are written"
_BY_IMPORTANCE = (PERCENT_SUM, SUM, NOMINAL, DOPED, SHARE)


class ChemicalFormula(NamedTuple):
    """The count of each element. `interpretation` describes any reading that goes beyond counting atoms."""

    atoms: dict[str, float]
    interpretation: str | None = None


class _Term(NamedTuple):
    """An element, a bracket or one compound of a sum, and its count if one is written."""

    atoms: Counter[str]
    written: float | None
    is_bracket: bool = False

    @property
    def multiplier(self) -> float:
        return 1.0 if self.written is None else self.written

    @property
    def size(self) -> float:
        return sum(self.atoms.values())


def parse_formula(text: str) -> ChemicalFormula:
    """Parse a formula or an alloy's designation. Letter case is significant: Co is not CO."""
    text = plain_text(text)
    interpretation: str | None = DESIGNATION
    if additions := _additions(text):
        atoms = _parse_designation(additions)
    else:
        parser = _Parser(text)
        atoms = parser.formula()
        interpretation = next((note for note in _BY_IMPORTANCE if note in parser.interpretations), None)
    if not any(atoms.values()):
        raise BurgerctlError("holds no element")
    rounded = {element: float(f"{count:.12g}") for element, count in atoms.items() if count}
    return ChemicalFormula(rounded, interpretation)


def plain_text(text: str) -> str:
    """The formula with plain digits for subscripts, one kind of dash and of dot, and no phase such as α-."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise BurgerctlError(
            f"is over {limits.FORMULA_CHARACTERS:,} characters long, the limit for a formula"
        )
    host, colon, dopants = text.partition(":")
    text = host + colon + _RAISED_CHARGE.sub("+", dopants)
    if misread := _MISREAD_WHEN_LOWERED.search(text):
        raise BurgerctlError(f"holds {misread[0]!r}, which is no count; leave out charges and isotopes")
    return _PHASE.sub("", _normalise(text))


def _normalise(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_PUNCTUATION).strip()


def designation_basis(text: str) -> str | None:
    """The basis that a designation states, which may be none. For a formula this is None."""
    if not _additions(text := _PHASE.sub("", _normalise(text[: limits.FORMULA_CHARACTERS]))):
        return None
    if (stated := re.search(r"(wt|mass|at|mol)\.? ?%", text)) is None:
        return ""
    return "mass" if stated[1] in ("wt", "mass") else "atoms"


def parse_count(text: str | None) -> float:
    numerator, _, denominator = (text or "1").replace(",", ".").partition("/")
    return float(numerator) / float(denominator or 1)


def _element(symbol: str) -> str:
    if symbol not in ELEMENTS:
        raise BurgerctlError(f"holds {symbol!r}, which is not an element (letter case matters)")
    return symbol


def _is_near(total: float, expected: float) -> bool:
    return abs(total - expected) <= _TOLERANCE * expected


def _add_up(terms: list[_Term], scale: float = 1.0) -> Counter[str]:
    atoms: Counter[str] = Counter()
    for term in terms:
        atoms.update({element: count * term.multiplier * scale for element, count in term.atoms.items()})
    return atoms


def _additions(text: str) -> list[re.Match[str]]:
    """The parts of an alloy's designation such as Ti-6Al-4V. Any other text has none."""
    if "-" not in text:
        return []
    parts = _HYPHEN.split(re.sub(rf"\(?(in )?{_PERCENT}\)?$", "", text))
    matches = [match for part in parts if (match := _ADDITION.fullmatch(" ".join(part.split())))]
    return matches if len(matches) == len(parts) > 1 else []


def _parse_designation(additions: list[re.Match[str]]) -> Counter[str]:
    """The first element may be the balance of 100."""
    if not all(match[1] for match in additions[1:]):
        raise BurgerctlError("names the elements of an alloy without their amounts, as in Ti-6Al-4V")
    balance = 100 - sum(parse_count(match[1]) for match in additions[1:])
    if not additions[0][1] and not balance > 0:
        raise BurgerctlError("leaves nothing of 100% for its first element")
    return _add_up(
        [
            _Term(Counter([_element(match[2])]), parse_count(match[1]) if match[1] else balance)
            for match in additions
        ]
    )


def _is_compound(bracket: _Term, is_beside_percentages: bool) -> bool:
    """Whether a bracket holds a formula unit, such as Li2S or SiC, and not an alloy's proportions."""
    if _is_near(bracket.size, 100) or _is_near(bracket.size, 1):
        return False
    anions = sum(count for element, count in bracket.atoms.items() if element in _ANIONS)
    if len(bracket.atoms) == 1 or anions >= _MIN_ANION_SHARE * bracket.size:
        return True
    is_binary = len(bracket.atoms) == 2 and not _METALLOIDS.isdisjoint(bracket.atoms)
    return is_binary and not is_beside_percentages


def _require_site_shares(terms: list[_Term]) -> None:
    """Refuse (LaSr)MnO3 and (MgCoNiCuZn)O, whose metals may have one atom each, or share one."""
    non_metals = _ANIONS | _METALLOIDS
    for position, term in enumerate(terms):
        has_anion = any(
            later.multiplier >= 1 and not (_ANIONS | {"B", "C"}).isdisjoint(later.atoms)
            for later in terms[position + 1 :]
        )
        are_bare_metals = set(term.atoms.values()) == {1} and non_metals.isdisjoint(term.atoms)
        fills_one_site = math.isclose(term.size * term.multiplier, 1, rel_tol=0.02)  # As (BiNa)0.5 does.
        if has_anion and len(term.atoms) > 1 and are_bare_metals and not fills_one_site:
            raise BurgerctlError(
                f"is ambiguous, since ({''.join(term.atoms)}) may be one site or an atom of each; "
                "give the shares, as in (La0.5Sr0.5), or leave out the bracket"
            )


def _mark_solvate(match: re.Match[str]) -> str:
    """Write the full stop or comma of MgSO4.7H2O as a raised dot, unless it is a decimal point."""
    count, molecules = match.groups()
    host = match.string[: match.start()].rstrip()
    if count == "0" or not host or host[-1] in "·-+([":
        return match[0]
    ends_in_anion = re.search(r"(?:O|F|Cl|Br|I|[)\]])$", host) is not None
    has_two_readings = bool(count) and "." in molecules and not molecules.startswith("0.")
    if has_two_readings or ("." in host and not ends_in_anion):
        raise BurgerctlError(
            f"is ambiguous, since {match[0]!r} may hold a decimal point or a hydrate's dot; write that as ·"
        )
    return f"{count}·{molecules}"


def _refuse_dots_that_may_join(text: str) -> None:
    """Refuse Ca3(PO4)2.2CaO. Beside a count that is surely a decimal, such a dot is taken for one too."""
    matches = list(_DOT_OR_DECIMAL.finditer(text))
    if matches and len(matches) == len(_DECIMAL_COUNT.findall(text)):
        count = matches[0]["count"]
        raise BurgerctlError(
            f"is ambiguous, since {count!r} may be a count or join two compounds; "
            f"write {re.sub('[.,]', '·', count)} to join them, or {count}00 for the count"
        )


class _Parser:
    """A recursive descent through: formula = sum [: dopants]; sum = [count] compound {dash or dot, again};
    compound = {(element or bracketed sum) [count]}.
    """

    def __init__(self, text: str) -> None:
        self.interpretations: set[str] = set()
        host, colon, self.dopants = text.partition(":")
        if colon and not self.dopants:
            raise BurgerctlError("names no dopant after its colon")
        host = re.sub(r"\(?(in )?mol\.? ?%\)?$", "", host).rstrip()
        if "%" in host:
            raise BurgerctlError("is neither a formula nor a designation such as Ti-6Al-4V; see --mixture")
        host = _DEVIATION.sub(self._drop_deviation, host)
        if unknown := _UNKNOWN.search(host):
            raise BurgerctlError(f"has the unknown count {unknown[0]}; write its value")
        self.text = _OTHER_DOT.sub("·", _SOLVATE.sub(_mark_solvate, host))
        self.position = 0

    def _drop_deviation(self, match: re.Match[str]) -> str:
        """δ is small by convention. A letter such as x is taken to be so only of oxygen."""
        if match[1] in "xyz" and not re.search(r"O[0-9.]*$", match.string[: match.start()]):
            return match[0]
        self.interpretations.add(NOMINAL)
        return " "

    def formula(self) -> Counter[str]:
        atoms = self._sum(depth=0)
        if self._next in _CLOSING.values():
            raise BurgerctlError(f"closes a {self._next!r} that it never opened")
        if self._next:
            raise self._unreadable()
        _refuse_dots_that_may_join(self.text)
        atoms.update(self._dopants())
        return atoms

    @property
    def _next(self) -> str:
        return self.text[self.position : self.position + 1]

    def _unreadable(self) -> BurgerctlError:
        rest = self.text[self.position :]
        if re.match(r", ?[A-Z]", rest):
            return BurgerctlError("lists elements without their shares; write them as in (Ba0.6Sr0.4)TiO3")
        if not rest:
            return BurgerctlError(
                "is neither a formula nor a designation such as Ti-6Al-4V"
                if self.text
                else "holds no element"
            )
        return BurgerctlError(f"is not a formula from {quote(rest, 20)} on")

    def _count(self) -> float | None:
        match = _COUNT.match(self.text, self.position)
        assert match is not None  # The pattern matches the empty string.
        self.position = match.end()
        return parse_count(match[1]) if match[1] else None

    def _sum(self, depth: int) -> Counter[str]:
        terms, signs = [], set()
        while True:
            coefficient = self._count()
            terms.append(_Term(self._compound(depth), coefficient))
            if self._next not in ("-", "+", "·"):
                break
            signs.add(self._next)
            self.position += 1
        if "·" in signs and len(signs) > 1:
            raise BurgerctlError("is ambiguous, since it joins compounds by dots and by dashes; add brackets")
        in_percent = len(terms) > 1 and _is_near(sum(term.multiplier for term in terms), 100)
        if signs - {"·"}:
            self._require_coefficients(terms, in_percent)
            self.interpretations.add(SUM)
        if in_percent and all(term.written for term in terms):
            self.interpretations.add(PERCENT_SUM)
            return _add_up(terms, 0.01)
        return _add_up(terms)

    @staticmethod
    def _require_coefficients(terms: list[_Term], in_percent: bool) -> None:
        """Only in a ratio of small whole numbers, as in 3Li2S-P2S5, is a missing coefficient surely one."""
        is_ratio = terms[0].written is not None and all(term.multiplier in range(1, 10) for term in terms)
        if not is_ratio and any(term.written is None for term in terms):
            raise BurgerctlError(
                "is ambiguous, since a part of the sum has no coefficient; "
                "give each one, as in 0.7BiFeO3-0.3BaTiO3, or see --mixture"
            )
        if in_percent and any(len(term.atoms) == 1 for term in terms):
            raise BurgerctlError(
                "is ambiguous, since the percent of an element in a composite may be by weight; see --mixture"
            )

    def _compound(self, depth: int) -> Counter[str]:
        terms = []
        may_be_joined: dict[str, str] = {}
        while True:
            if symbol := _SYMBOL.match(self.text, self.position):
                element, self.position = _element(symbol[0]), symbol.end()
                if element in may_be_joined:
                    raise BurgerctlError(
                        f"is ambiguous, since {may_be_joined[element]!r} may be a count or join two "
                        "compounds; join them by ·, or give each element once"
                    )
                terms.append(_Term(Counter([element]), self._count()))
                written = self.text[symbol.start() : self.position].strip()
                if re.fullmatch(r"(?:O|S|F|Cl)(?:[1-9][0-9]*)?[./][0-9]+", written):  # As in Al2O3.2SiO2.
                    may_be_joined[element] = written
            elif self._next in _CLOSING:
                terms.append(_Term(self._bracket(depth + 1), self._count(), is_bracket=True))
            elif terms:
                return self._combine(terms)
            else:
                raise self._unreadable()

    def _bracket(self, depth: int) -> Counter[str]:
        if depth > limits.NESTING:
            raise BurgerctlError(f"is nested over {limits.NESTING} deep, the limit")
        opening = self._next
        self.position += 1
        atoms = self._sum(depth)
        if not self._next or self._next in set(_CLOSING.values()) - {_CLOSING[opening]}:
            raise BurgerctlError(f"never closes its {opening!r}")
        if self._next != _CLOSING[opening]:
            raise self._unreadable()
        self.position += 1
        return atoms

    def _combine(self, terms: list[_Term]) -> Counter[str]:
        """Add up adjacent terms. A bracket's count multiplies it, as in Ca3(PO4)2 and (Li2S)0.75(P2S5)0.25.

        It is a share only in an alloy whose counts sum to 100 or 1, or of a bracket that is in percent.
        """
        brackets = [term for term in terms if term.is_bracket and term.size > 0]
        if not brackets:
            return _add_up(terms)
        total = sum(term.multiplier for term in terms)
        in_percent, has_elements = _is_near(total, 100), len(brackets) < len(terms)
        in_shares = in_percent or (len(terms) > 1 and _is_near(total, 1))
        are_compounds = [_is_compound(term, in_percent and has_elements) for term in brackets]
        if in_percent and len(terms) > 1 and all(are_compounds) and not has_elements:
            self.interpretations.add(PERCENT_SUM)
            return _add_up(terms, 0.01)
        is_alloy = in_shares and not any(are_compounds)
        if not is_alloy:
            _require_site_shares(terms)
        scaled = []
        for term in terms:
            holds_percentages = len(terms) > 1 and len(term.atoms) > 1 and _is_near(term.size, 100)
            if term in brackets and (is_alloy or holds_percentages) and not math.isclose(term.size, 1):
                self.interpretations.add(SHARE)
                scaled.append(term._replace(written=term.multiplier / term.size))
            else:
                scaled.append(term)
        return _add_up(scaled)

    def _dopants(self) -> Counter[str]:
        """Read 0.02Eu2+,0.01Dy3+ or Ce0.03, in atoms for each formula unit of the host."""
        if "%" in self.dopants:
            raise BurgerctlError(
                "is ambiguous, since a dopant's percent may be of a site, of the formula or by weight; "
                "give its count, as in Y2.97Al5O12:0.03Ce"
            )
        terms, position = [], 0
        while position < len(self.dopants):
            match = _DOPANT.match(self.dopants, position)
            if match is None or (match[1] and match[3]):
                raise BurgerctlError(f"names no dopant from {quote(self.dopants[position:], 20)} on")
            element, count = _element(match[2]), parse_count(match[1] or match[3])
            if count >= 1:
                raise BurgerctlError(
                    f"does not give the dopant {element} a count below 1, as in Y2.97Al5O12:0.03Ce"
                )
            terms.append(_Term(Counter([element]), count))
            self.interpretations.add(DOPED)
            position = match.end()
        return _add_up(terms)
