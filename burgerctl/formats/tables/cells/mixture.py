"""Several ingredients in a cell: 70SiO2-20Na2O-10CaO, `SiO2: 55; PbO: 45`, or a list beside a list."""

import re
from typing import NamedTuple

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.formats.tables.cells.numbers import is_amount, read_cell
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank, is_nothing
from burgerctl.formats.tables.cells.units import known_unit


class Part(NamedTuple):
    """The amount is still a cell, to be read as any other and then multiplied."""

    name: str
    amount: Cell
    times: float = 1.0


_COUNT = (
    r"(?:[0-9]+ )?[0-9]+/[0-9]+(?= )|[0-9]* ?[¼-¾⅐-⅞]|(?:[0-9]+(?:[.,][0-9]+)?|\.[0-9]+)(?:[eE][-+][0-9]+)?"
)
_LEADING = re.compile(rf"({_COUNT})( ?)(.+)")
_SIGNS = r"-–—−+·•⋅∙*,;|/:"
_NEXT = rf"(?=(?:{_COUNT}) ?(?:%|[^\W\d]|[(\[]))"
# A comma between two digits may be a decimal mark, or part of 1,2-dichloroethane.
_BETWEEN = re.compile(
    rf" ?(?:[-–—−+·•⋅∙*;|:]|(?<! [0-9])/|(?<![-–—−+·•⋅∙*;| ][0-9])(?<![-–—−+·•⋅∙*;| ][0-9]{{2}}),) ?{_NEXT}"
)
_SPACE = re.compile(rf" {_NEXT}")
_BRACKETED = re.compile(r"\(([^()]+|[^()]*\([^()]*\)[^()]*)\) ?([0-9]+(?:[.,][0-9]+)?)[-–+· ]*")
_QUOTED = re.compile(r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)\"""")
_LIST_SIGNS = (";", "|", "\n", ", ", ",", "/", ":", " + ", "+", " ")
_FORMS = "write it as 70SiO2-30Na2O, as 70 sand + 30 lime, or as sand: 70; lime: 30"


def _has_letter(text: str) -> bool:
    return re.search(r"[^\W\d_]", text) is not None


def _outside_brackets(text: str, pattern: re.Pattern[str]) -> list[str]:
    pieces, start = [], 0
    for cut in pattern.finditer(text):
        piece = text[start : cut.start()]
        closed = sum(map(piece.count, "([")) == sum(map(piece.count, ")]"))
        lead = _LEADING.fullmatch(piece)
        if closed and lead and _has_letter(lead[3]) and not known_unit(lead[3]):
            pieces.append(piece)
            start = cut.end()
    return [*pieces, text[start:]]


def _amounts_first(text: str, depth: int = 0) -> list[Part] | None:
    if depth > limits.NESTING:
        raise BurgerctlError(f"is nested over {limits.NESTING} deep, the limit")
    pieces = _outside_brackets(text, _BETWEEN)
    parts = []
    for piece in pieces if len(pieces) > 1 else _outside_brackets(text, _SPACE):
        if (lead := _LEADING.fullmatch(piece.strip())) is None:
            return None
        amount, name, spaced = lead[1], lead[3], bool(lead[2])
        for count in (2, 1):
            words = name.replace("%", "% ", 1).split(None, count)
            if len(words) > count and known_unit(" ".join(words[:count])):
                amount, name, spaced = f"{amount} {' '.join(words[:count])}", words[count], True
                break
        if (
            name[0] in "(["
            and name[-1] in ")]"
            and len(inner := _amounts_first(name[1:-1], depth + 1) or ()) > 1
        ):
            shares = [read_cell(as_text(part.amount).replace(",", "."), ".") for part in inner]
            sizes = [share.value * part.times if share else 0 for share, part in zip(shares, inner)]
            if not all(size > 0 for size in sizes):
                return None
            parts += [Part(part.name, amount, size / sum(sizes)) for part, size in zip(inner, sizes)]
        # In 70SiO2-Na2O the second part has no amount, and is no tail of the first one's name.
        elif not _has_letter(name) or re.search("[;|]| [-+] |, " if spaced else f"[{_SIGNS}]", name):
            return None
        else:
            parts.append(Part(name.removeprefix("of "), amount))
    return parts


def _names_first(text: str) -> list[Part] | None:
    parts = []
    for piece in re.split(r"[;|]|, |,(?=[^\W\d])| \+ | / ", text.strip("{}")):
        if not (piece := piece.strip()):
            continue
        cuts = [*re.finditer(r" ?[:=] ?", piece), *re.finditer(r" \(?|\(", piece)]
        for cut in cuts:
            name, amount = piece[: cut.start()].strip("'\" "), piece[cut.end() :].removesuffix(")")
            reading = read_cell(amount, ".") or read_cell(amount, ",")
            if _has_letter(name) and amount and reading and (not reading.unit or reading.unit.kind):
                if re.search(r"[:=]| [0-9.,]+ ?%? [^\W\d]", name):
                    return None
                parts.append(Part(name, amount))
                break
        else:
            return None
    return parts


def parse_mixture(cell: str) -> list[Part]:
    if len(cell) > limits.MIXTURE_CHARACTERS:
        raise BurgerctlError(
            f"is over {limits.MIXTURE_CHARACTERS:,} characters long, the limit for a mixture"
        )
    text = " ".join(cell.strip().replace("\n", ";").split()).rstrip(";.")
    if text.startswith("(") and not _BRACKETED.sub("", text):  # (Li2O)30(SiO2)70
        return [Part(name, amount) for name, amount in _BRACKETED.findall(text)]
    named = re.search(r"[^\W\d][\w)]* ?[:=] ?[0-9.]+ ?%?($|[;,|])", text)
    parts = (None if named else _amounts_first(text)) or _names_first(text)
    if not parts:
        raise BurgerctlError(f"is not a mixture; {_FORMS}")
    return parts


def _inside(text: str) -> str | None:
    return text[1:-1].strip().removesuffix(",") if text[:1] + text[-1:] in ("[]", "()", "{}") else None


def _quoted(text: str) -> list[str] | None:
    """The items of a list as Python or JSON prints it."""
    inside = _inside(text)
    if inside is None or re.search(r"[^\s,;]", _QUOTED.sub("", inside)):
        return None
    return [re.sub(r"\\(['\"\\/])", r"\1", a or b) for a, b in _QUOTED.findall(inside)]


def parse_lists(names: Cell, amounts: Cell) -> list[Part]:
    """A cell of names beside a cell of as many amounts. One name may itself hold commas."""
    words, numbers = as_text(names), as_text(amounts)
    if is_nothing(names) or (is_blank(names) and is_blank(amounts)):
        return [] if is_blank(amounts) else [Part("", amounts)]
    given, listed, inside = _quoted(words), _quoted(numbers), _inside(numbers)
    if given is None and inside is not None:
        words = _inside(words) or words
    numbers = numbers if inside is None else inside

    def split(text: str, sign: str) -> list[str]:
        return text.split() if sign == " " else [item.strip() for item in text.rstrip(";| ").split(sign)]

    spellings = [given] if given is not None else [split(words, sign) for sign in _LIST_SIGNS[:-1]]
    readings = [listed] if listed is not None else [split(numbers, sign) for sign in _LIST_SIGNS]
    one = inside is None and is_amount(amounts)
    for sign, items in zip(_LIST_SIGNS, readings):
        if one and sign in ("/", " "):  # 1 1/2 oz
            continue
        for some in spellings:
            if len(items) == len(some) > 1 and all(map(_has_letter, some)) and all(map(is_amount, items)):
                return [Part(name, item) for name, item in zip(some, items)]
    if given == []:
        return []
    several = len(given) > 1 if given is not None else re.search(r"[;|\n]", words.rstrip(";| "))
    if several or (inside is not None and not is_amount((listed or [numbers])[0])) or len(listed or ()) > 1:
        raise BurgerctlError(f"does not hold one name for each amount of {quote(as_text(amounts))}")
    return [Part(given[0] if given else words, amounts if inside is None else (listed or [numbers])[0])]
