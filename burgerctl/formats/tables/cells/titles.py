"""Parsing a header into a name and a unit of amount, a unit of measurement, or a note in brackets."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from burgerctl.data.names import fold, tidy
from burgerctl.formats.units import Unit, known_unit

_FULL_WIDTH = str.maketrans("（）［］【】％", "()[][]%")
_BRACKETS = re.compile(r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]")
# Letter case counts: PA, PS and PC are polymers, and W, V, N and K elements.
_MEASUREMENT_UNIT = re.compile(
    r"""[kMGhm]?Pa(\W?s)?|(?i:[kmg]pa|psi|ksi|m?bar|atm|torr|mmhg|rpm|kcal)|[°º]\ ?[CFK]?|(?i:deg\ ?[cfk])
    |(?i:degrees?(\ ?[cf])?|celsius|kelvin|fahrenheit|°?brix|°bx)
    |(?i:days?|hours?|hrs?|minutes?|sec(ond)?s?|weeks?|months?|years?|cycles)|h|min|ms
    |[nμumck]m[23]?|Å|[mk]?eV|[mk]V|[mμu]A|[mkM]W|[kM]J|[mk]N|[kMG]?Hz|cP|cps|cSt|[mμ]S|[kM]?Ω|(?i:k?ohms?)
    |m?Ah|k?Wh|HV[\d.]*|HR[ABC]|HBW?|Shore\ ?[AD]|dB|Oe|emu|k?Da|NTU|[$€£¥]|USD|EUR|GBP|(?i:kg\ ?co2\S*)""",
    re.VERBOSE,
)
_AMBIGUOUS_UNIT = re.compile(r"[CKFVAWNJSTsdmh]|in|g/cm3|g/cc|g/m[lL]|kg/m3|g/mol|m2|m3/\w+")
"""These are units of measurement only beside the name of a quantity, or as part of a compound unit."""
_QUANTITY_NAME = re.compile(
    r"""(?<![a-z])(temp(erature)?|t[gmxlc]|time|age|duration|pressure|strength|stress|modulus|hardness|toughness
    |elongation|strain|(?<!low\W)(?<!high\W)density|viscosity|conductivity|resistivity|resistance|voltage|current
    |(over)?potential|power|force|load|energy|capacity|efficiency|yield|conversion|selectivity|porosity|shrinkage
    |slump|thickness|length|diameter|size|area|speed|rate|ratio|price|cost|score|rating|loss|error|year|gwp|hv|uts
    |firmness|juiciness|chewiness|sweetness|liking
    |ph|humidity|result|response|measurements?|value|mean|std|count)(?![a-z])""",
    re.VERBOSE,
)
_SETTING_NAME = re.compile(r"(?<![a-z])(temp(erature)?|time|age|duration|pressure|speed|humidity)(?![a-z])")
_RESULT_QUALIFIER = re.compile(
    r"\b(set(ting)?|gel|peak|onset|flow|drying|retention|vapou?r|final|initial|transition|melting|boiling)\b"
)
"""Words that make such a name a result, as a setting time and a melting temperature are."""


@dataclass(frozen=True)
class ColumnTitle:
    """A parsed header. `short` is the name without its unit and notes."""

    short: str
    unit: Unit | None = None
    """The unit of an ingredient's amount, such as g or wt%."""
    measured_in: str | None = None
    """The unit of a measurement, such as MPa or °C."""

    @property
    def names_a_quantity(self) -> bool:
        """Whether the name is that of a measured quantity, such as strength or temperature."""
        return _QUANTITY_NAME.search(fold(self.short)) is not None or self.short == "T"

    @property
    def names_a_setting(self) -> bool:
        """Whether the name is that of a usual setting, such as a time or a temperature."""
        words = words_of(self.short)
        return bool(_SETTING_NAME.search(words)) and not _RESULT_QUALIFIER.search(words)


def measurement_unit(text: str, of_a_quantity: bool = False) -> str | None:
    """Return the text if it is a unit that no amount of an ingredient has, and otherwise None.

    `of_a_quantity` says that the text follows the name of a quantity, so that ambiguous units count too.
    """
    text = unicodedata.normalize("NFKC", text).strip()
    # LaTeX markup is removed, and so is anything after a comma.
    plain = text.replace(r"^\circ", "°").replace(r"\mu", "μ")
    plain = re.sub(r"[\\{}]|\$(?=.*\$)|(?<=.)\$", "", plain)
    plain = plain.replace("^", "").partition(",")[0].strip()
    if of_a_quantity and _AMBIGUOUS_UNIT.fullmatch(plain):
        return text
    if not plain or known_unit(plain):
        return None
    parts = [re.sub(r"[-−]\d$", "", part) for part in re.split(r"[/·* ()]+", plain) if part]
    compound = "/" in plain and len(parts) > 1 and _AMBIGUOUS_UNIT.fullmatch(parts[0]) and len(parts[1]) > 1
    compound = compound and re.fullmatch(r"[a-z]+[23K]?", parts[1]) and len(parts[1]) <= 3
    is_unit = _MEASUREMENT_UNIT.fullmatch(plain) or compound or _starts_with_measurement_unit(plain, parts)
    return text if is_unit else None


def _starts_with_measurement_unit(plain: str, parts: list[str]) -> bool:
    """Whether this is a compound unit such as mPa·s or mAh/g, and not a note such as `min 99% pure`."""
    if len(parts) < 2 or not _MEASUREMENT_UNIT.fullmatch(parts[0]) or parts[0] == "min":
        return False
    return all(len(part) <= 4 and not part[:1].isdigit() for part in parts[1:]) or "/" in plain


def _is_note(match: re.Match[str], previous_note_end: int) -> bool:
    """Whether a bracket is a note. Those in Ca(OH)2, poly(vinyl alcohol) or a SMILES string are not."""
    before, after = match.string[: match.start()], match.string[match.end() :]
    if not before.strip() or after[:1] not in ("", " ", "(", "[", ","):
        return False
    words = match[1].split()
    has_unit = known_unit(match[1]) or measurement_unit(match[1], ColumnTitle(before).names_a_quantity)
    stands_apart = before[-1] in " _" or match.start() == previous_note_end
    return bool(stands_apart or has_unit or (words[1:] and known_unit(words[0])))


def _unit_suffixes(name: str) -> list[tuple[str, str]]:
    """The ways to split `strength_MPa`, `flour, g`, `T/°C`, `sugar in g` or `Cr wt%` into name and unit."""
    separators = re.finditer(r" in |\s*[,/_]\s*| |(?<=\w)(?=%$)", name)
    spans = [match.span() for match in separators if match.start()]
    splits = [(name[:start], name[end:], name[start:end]) for start, end in spans[-4:]]
    return [
        (stem, suffix.replace("_", "/") if suffix.count("_") == 1 and "pct" not in suffix else suffix)
        for stem, suffix, separator in splits
        # In `cream 30%` and `PEG 10 kDa` the unit belongs to the number.
        if separator.strip()
        or ((not separator or _may_follow_a_space(suffix)) and not re.search(r"[ (-][0-9.,]+$", stem))
    ]


def _may_follow_a_space(text: str) -> bool:
    """Whether text after a mere space may be a unit.

    A letter or a plain word is more likely part of the name, as in vitamin K, butter cup or 7 day.
    """
    is_word = text.isalpha() and (text.islower() or text.isupper() or text.istitle())
    return not is_word or text in ("g", "kg", "mg", "ml", "oz", "ppm", "phr", "psi")


@lru_cache(maxsize=8192)
def parse_title(header: str) -> ColumnTitle:
    """Split a header into its short name and its unit, if it has one."""
    header = header.translate(_FULL_WIDTH)
    notes = []
    stem = ""
    end = 0
    for match in _BRACKETS.finditer(header[:400]):
        if _is_note(match, end or -1):
            notes.append(match[1])
            stem = f"{stem}{header[end : match.start()]} "
            end = match.end()
    short = tidy(stem + header[end:]).rstrip(" ,_") if notes else header
    for name, text in [(short, note) for note in reversed(notes)] + _unit_suffixes(short):
        if measured := measurement_unit(text, ColumnTitle(name).names_a_quantity):
            return ColumnTitle(name, measured_in=measured)
        if (unit := known_unit(text)) and (
            text in notes or text not in ("G", "L", "M", "l", "part", "parts", "atoms")
        ):
            return ColumnTitle(name, unit)
        # A note may start with a ratio of units, as in `oz/cwt binder`.
        if text in notes and "/" in (first := text.partition(" ")[0]) and (unit := known_unit(first)):
            return ColumnTitle(name, unit)
    return ColumnTitle(short or header)


def short_key(header: str) -> str:
    """What is equal for headers that differ only in their letter case, units and notes."""
    return fold(parse_title(header).short)


def is_mentioned(name: str, text: str) -> bool:
    return re.search(rf"(?<![^\W_]){re.escape(fold(name))}(?![^\W_])", fold(text)) is not None


def words_of(name: str) -> str:
    """A name in lower case, with single spaces for its underscores, brackets and other separators."""
    return " ".join(re.sub(r"[-_.,:#()\[\]]", " ", fold(name)).split())


def find_title(name: str, titles: dict[int, str], any_word: bool = False) -> int | None:
    """Find a column by its whole header, by that without its unit, or as the only one with that word.

    Unless `any_word`, the word must name a quantity. A header that starts with the word comes first.
    """
    shorts = {column: parse_title(title).short for column, title in titles.items()}
    wanted = words_of(name)
    spaced = {c: words_of(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", short)) for c, short in shorts.items()}
    ways = [
        [c for c, title in titles.items() if fold(title) == fold(name)],
        [c for c, short in shorts.items() if fold(short) == fold(name)],
    ]
    if any_word or parse_title(name).names_a_quantity:
        ways.append([c for c, words in spaced.items() if words == wanted])
        ways.append([c for c, words in spaced.items() if f" {wanted} " in f" {words} "])
    if any_word:
        ways.append([c for c, words in spaced.items() if words.startswith(f"{wanted} ")])
    return next((matches[0] for matches in ways if len(matches) == 1), None)


def unit_label(header: str) -> str | None:
    """A header's unit as it is written, or else a short word in brackets at its end, as in `gloss (GU)`."""
    title, note = parse_title(header), re.search(r" [(\[]([^()\[\] ]{1,8})[)\]]$", header)
    return title.measured_in or (note[1] if note else title.unit and str(title.unit)) or None
