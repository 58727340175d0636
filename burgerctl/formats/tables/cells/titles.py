"""What a header says besides a name: a unit of amount, a unit of measurement, or a note in brackets."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from burgerctl.data.names import fold, key_for, like, positions, tidy
from burgerctl.formats.tables.cells.units import Unit, known_unit

_FULL_WIDTH = str.maketrans("（）［］【】％", "()[][]%")
_BRACKETS = re.compile(r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]")
# Letter case counts: PA, PS and PC are polymers, and W, V, N and K elements.
_MEASURED = re.compile(
    r"""[kMGhm]?Pa(\W?s)?|(?i:[kmg]pa|psi|ksi|m?bar|atm|torr|mmhg|rpm|kcal)|[°º]\ ?[CFK]?|(?i:deg\ ?[cfk])
    |(?i:degrees?(\ ?[cf])?|celsius|kelvin|fahrenheit|°?brix|°bx)
    |(?i:days?|hours?|hrs?|minutes?|sec(ond)?s?|weeks?|months?|years?|cycles)|h|min|ms
    |[nμumck]m[23]?|Å|[mk]?eV|[mk]V|[mμu]A|[mkM]W|[kM]J|[mk]N|[kMG]?Hz|cP|cps|cSt|[mμ]S|[kM]?Ω|(?i:k?ohms?)
    |m?Ah|k?Wh|HV[\d.]*|HR[ABC]|HBW?|Shore\ ?[AD]|dB|Oe|emu|k?Da|NTU|[$€£¥]|USD|EUR|GBP|(?i:kg\ ?co2\S*)""",
    re.VERBOSE,
)
_LETTER = re.compile(r"[CKFVAWNJSTsdmh]|in|g/cm3|g/cc|g/m[lL]|kg/m3|g/mol|m2|m3/\w+")
"""A unit of measurement only beside the name of a quantity, or as part of a compound unit."""
_QUANTITY = re.compile(
    r"""(?<![a-z])(temp(erature)?|t[gmxlc]|time|age|duration|pressure|strength|stress|modulus|hardness|toughness
    |elongation|strain|(?<!low\W)(?<!high\W)density|viscosity|conductivity|resistivity|resistance|voltage|current
    |(over)?potential|power|force|load|energy|capacity|efficiency|yield|conversion|selectivity|porosity|shrinkage
    |slump|thickness|length|diameter|size|area|speed|rate|ratio|price|cost|score|rating|loss|error|year|gwp|hv|uts
    |firmness|juiciness|chewiness|sweetness|liking
    |ph|humidity|result|response|value|mean|std|count)(?![a-z])""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class ColumnTitle:
    short: str
    unit: Unit | None = None
    """Of an amount."""
    measured_in: str | None = None

    @property
    def names_a_quantity(self) -> bool:
        return _QUANTITY.search(fold(self.short)) is not None or self.short == "T"


def measurement_unit(text: str, of_a_quantity: bool = False) -> str | None:
    """The text, if it is a unit that no amount of an ingredient has."""
    text = unicodedata.normalize("NFKC", text).strip()
    plain = re.sub(r"[\\{}]|\$(?=.*\$)|(?<=.)\$", "", text.replace(r"^\circ", "°").replace(r"\mu", "μ"))
    plain = plain.replace("^", "").partition(",")[0].strip()
    if of_a_quantity and _LETTER.fullmatch(plain):
        return text
    if not plain or known_unit(plain):
        return None
    parts = [re.sub(r"[-−]\d$", "", part) for part in re.split(r"[/·* ()]+", plain) if part]
    compound = "/" in plain and len(parts) > 1 and _LETTER.fullmatch(parts[0]) and len(parts[1]) > 1
    compound = compound and re.fullmatch(r"[a-z]+[23K]?", parts[1]) and len(parts[1]) <= 3
    return text if _MEASURED.fullmatch(plain) or compound or _starts_measured(plain, parts) else None


def _starts_measured(plain: str, parts: list[str]) -> bool:
    """mPa·s and mAh/g, but not the note `min 99% pure`."""
    if len(parts) < 2 or not _MEASURED.fullmatch(parts[0]) or parts[0] == "min":
        return False
    return all(len(part) <= 4 and not part[:1].isdigit() for part in parts[1:]) or "/" in plain


def _is_note(match: re.Match[str], earlier_end: int) -> bool:
    """Not the bracket of Ca(OH)2, poly(vinyl alcohol) or a SMILES string."""
    before, after = match.string[: match.start()], match.string[match.end() :]
    if not before.strip() or after[:1] not in ("", " ", "(", "[", ","):
        return False
    words = match[1].split()
    has_unit = known_unit(match[1]) or measurement_unit(match[1], ColumnTitle(before).names_a_quantity)
    return bool(
        before[-1] in " _" or match.start() == earlier_end or has_unit or (words[1:] and known_unit(words[0]))
    )


def _suffixes(name: str) -> list[tuple[str, str]]:
    """Ways to read `strength_MPa`, `flour, g`, `T/°C`, `sugar in g` or `Cr wt%` as a name and a unit."""
    cuts = [(m.start(), m.end()) for m in re.finditer(r" in |\s*[,/_]\s*| |(?<=\w)(?=%$)", name) if m.start()]
    pairs = [(name[:start], name[end:], name[start:end]) for start, end in cuts[-4:]]
    return [
        (stem, rest.replace("_", "/") if rest.count("_") == 1 and "pct" not in rest else rest)
        for stem, rest, cut in pairs
        # In `cream 30%` and `PEG 10 kDa` the unit is the number's.
        if cut.strip() or ((not cut or _may_follow_a_space(rest)) and not re.search(r"[ (-][0-9.,]+$", stem))
    ]


def _may_follow_a_space(text: str) -> bool:
    """A letter or a plain word is more likely part of the name: vitamin K, butter cup, 7 day."""
    is_word = text.isalpha() and (text.islower() or text.isupper() or text.istitle())
    return not is_word or text in ("g", "kg", "mg", "ml", "oz", "ppm", "phr", "psi")


@lru_cache(maxsize=8192)
def parse_title(header: str) -> ColumnTitle:
    header = header.translate(_FULL_WIDTH)
    notes, stem, end = [], "", 0
    for match in _BRACKETS.finditer(header[:400]):
        if _is_note(match, end or -1):
            notes.append(match[1])
            stem, end = f"{stem}{header[end : match.start()]} ", match.end()
    short = tidy(stem + header[end:]).rstrip(" ,_") if notes else header
    for name, text in [(short, note) for note in reversed(notes)] + _suffixes(short):
        if measured := measurement_unit(text, ColumnTitle(name).names_a_quantity):
            return ColumnTitle(name, measured_in=measured)
        if (unit := known_unit(text)) and (
            text in notes or text not in ("G", "L", "M", "l", "part", "parts")
        ):
            return ColumnTitle(name, unit)
        # oz/cwt binder
        if text in notes and "/" in (first := text.partition(" ")[0]) and (unit := known_unit(first)):
            return ColumnTitle(name, unit)
    return ColumnTitle(short or header)


def unlabelled(names: Sequence[str]) -> tuple[str, ...]:
    """`cement` for `cement (kg/m3)`, as other tables and briefs call it, where no other name is then alike.

    A note that is no unit, as in `cheese (vegan)`, stays unless every name has one.
    """
    titles, key = [parse_title(name) for name in names], key_for(names)
    all_noted = len(names) > 2 and all(title.short != name for title, name in zip(titles, names))
    counts = Counter(key(title.short) for title in titles)
    return like(
        (
            title.short if (title.unit or all_noted) and counts[key(title.short)] == 1 else name
            for title, name in zip(titles, names)
        ),
        names,
    )


def respelled(names: Sequence[str], known: Sequence[str]) -> tuple[str, ...]:
    """Each as it is known, where the two differ by a label alone: `water` for `water (g)`, or the reverse."""
    exact, loose = positions(names, known), positions(unlabelled(names), unlabelled(known))
    taken = {-1, *exact}
    return like(
        (known[at] if own < 0 and at not in taken else name for name, own, at in zip(names, exact, loose)),
        names,
    )
