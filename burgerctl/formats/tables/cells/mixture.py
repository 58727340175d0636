"""Cells with several ingredients: 70SiO2-20Na2O-10CaO, `SiO2: 55; PbO: 45`, or a list beside a list."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.formats.tables.cells.numbers import is_amount, read_cell
from burgerctl.formats.tables.cells.text import Cell, as_text, is_blank, is_blank_label
from burgerctl.formats.units import known_unit


class MixturePart(NamedTuple):
    """One ingredient of a mixture. Its amount is still a cell, to be parsed and then multiplied."""

    name: str
    amount: Cell
    multiplier: float = 1.0


_COUNT = (
    r"(?:[0-9]+ )?[0-9]+/[0-9]+(?= )|[0-9]* ?[¼-¾⅐-⅞]|(?:[0-9]+(?:[.,][0-9]+)?|\.[0-9]+)(?:[eE][-+][0-9]+)?"
)
_LEADING_AMOUNT = re.compile(rf"({_COUNT})( ?)(.+)")
_SIGNS = r"-–—−+·•⋅∙*,;|/:"
_BEFORE_AMOUNT = rf"(?=(?:{_COUNT}) ?(?:%|[^\W\d]|[(\[]))"
# A comma between two digits may be a decimal mark, or part of 1,2-dichloroethane.
_PART_SEPARATOR = re.compile(
    rf" ?(?:[-–—−+·•⋅∙*;|:]|(?<! [0-9])/|(?<![-–—−+·•⋅∙*;| ][0-9])(?<![-–—−+·•⋅∙*;| ][0-9]{{2}}),)"
    rf" ?{_BEFORE_AMOUNT}"
)
_SPACE_SEPARATOR = re.compile(rf" {_BEFORE_AMOUNT}")
_BRACKETED = re.compile(r"\(([^()]+|[^()]*\([^()]*\)[^()]*)\) ?([0-9]+(?:[.,][0-9]+)?)[-–+· ]*")
_UNDERSCORED_AMOUNT = re.compile(
    r"_((?:[0-9]+(?:[.,][0-9]+)?|\.[0-9]+)(?:[eE]-[0-9]+)?%?)"
    r"(?: ?[-–+;,/|] ?| |_(?![0-9.]+(?:[-–+;,/|_ ]|$))|$)"
)
_QUOTED = re.compile(r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)\"""")
_LIST_SEPARATORS = (";", "|", "\n", ", ", ",", "/", ":", " + ", "+", " ")
_FORMS_HINT = "write it as 70SiO2-30Na2O, as 70 sand + 30 lime, or as sand: 70; lime: 30"


def _has_letter(text: str) -> bool:
    return re.search(r"[^\W\d_]", text) is not None


def _split_outside_brackets(text: str, pattern: re.Pattern[str]) -> list[str]:
    """Split at each match of `pattern` that lies outside brackets and follows an amount and a name."""
    pieces = []
    start = 0
    for separator in pattern.finditer(text):
        piece = text[start : separator.start()]
        closed = sum(map(piece.count, "([")) == sum(map(piece.count, ")]"))
        leading = _LEADING_AMOUNT.fullmatch(piece)
        if closed and leading and _has_letter(leading[3]) and not known_unit(leading[3]):
            pieces.append(piece)
            start = separator.end()
    return [*pieces, text[start:]]


def _parse_amounts_first(text: str, depth: int = 0) -> list[MixturePart] | None:
    """Parse a mixture in which each amount precedes its name, or return None if the text is not one."""
    if depth > limits.NESTING:
        raise BurgerctlError(f"is nested over {limits.NESTING} deep, the limit")
    pieces = _split_outside_brackets(text, _PART_SEPARATOR)
    parts = []
    for piece in pieces if len(pieces) > 1 else _split_outside_brackets(text, _SPACE_SEPARATOR):
        if (leading := _LEADING_AMOUNT.fullmatch(piece.strip())) is None:
            return None
        amount, space, name = leading.groups()
        spaced = bool(space)
        for count in (2, 1):
            words = name.replace("%", "% ", 1).split(None, count)
            if len(words) > count and known_unit(" ".join(words[:count])):
                amount = f"{amount} {' '.join(words[:count])}"
                name = words[count]
                spaced = True
                break
        is_bracketed = name[0] in "([" and name[-1] in ")]"
        if is_bracketed and len(inner := _parse_amounts_first(name[1:-1], depth + 1) or ()) > 1:
            shares = [read_cell(as_text(part.amount).replace(",", "."), ".") for part in inner]
            sizes = [share.value * part.multiplier if share else 0 for share, part in zip(shares, inner)]
            if not all(size > 0 for size in sizes):
                return None
            parts += [MixturePart(part.name, amount, size / sum(sizes)) for part, size in zip(inner, sizes)]
        # In 70SiO2-Na2O the second part lacks an amount, and must not be read as the end of the first name.
        elif not _has_letter(name) or re.search("[;|]| [-+] |, " if spaced else f"[{_SIGNS}]", name):
            return None
        else:
            parts.append(MixturePart(name.removeprefix("of "), amount))
    return parts


def _parse_names_first(text: str) -> list[MixturePart] | None:
    """Parse a mixture in which each name precedes its amount, or return None if the text is not one."""
    parts = []
    for piece in re.split(r"[;|]|, |,(?=[^\W\d])| \+ | / ", text.strip("{}")):
        if not (piece := piece.strip()):
            continue
        separators = [*re.finditer(r" ?[:=] ?", piece), *re.finditer(r" \(?|\(", piece)]
        for separator in separators:
            name = piece[: separator.start()].strip("'\" ")
            amount = piece[separator.end() :].removesuffix(")")
            parsed = read_cell(amount, ".") or read_cell(amount, ",")
            if _has_letter(name) and amount and parsed and (not parsed.unit or parsed.unit.kind):
                if re.search(r"[:=]| [0-9.,]+ ?%? [^\W\d]", name):
                    return None
                parts.append(MixturePart(name, amount))
                break
        else:
            return None
    return parts


def _parse_underscored(text: str) -> list[MixturePart] | None:
    """Parse MEK_0.3-IPA_0.7, or return None if the text is not of that form. A name may hold hyphens."""
    *pieces, rest = _UNDERSCORED_AMOUNT.split(text)
    names, amounts = pieces[::2], pieces[1::2]
    is_whole = not rest and all(
        _has_letter(name) and not re.search(r"_[0-9]*[.,][0-9]", name) for name in names
    )
    return list(map(MixturePart, names, amounts)) if is_whole else None


def parse_mixture(cell: str) -> list[MixturePart]:
    """Split a cell into ingredients and their amounts, whichever of the two comes first."""
    if len(cell) > limits.MIXTURE_CHARACTERS:
        raise BurgerctlError(
            f"is over {limits.MIXTURE_CHARACTERS:,} characters long, the limit for a mixture"
        )
    text = " ".join(cell.strip().replace("\n", ";").split()).rstrip(";.")
    if text.startswith("(") and not _BRACKETED.sub("", text):  # (Li2O)30(SiO2)70
        return [MixturePart(name, amount) for name, amount in _BRACKETED.findall(text)]
    has_name_first = re.search(r"[^\W\d][\w)]* ?[:=] ?[0-9.]+ ?%?($|[;,|])", text)
    parts = (None if has_name_first else _parse_amounts_first(text)) or _parse_names_first(text)
    parts = parts or _parse_underscored(text)
    if not parts:
        raise BurgerctlError(f"is not a mixture; {_FORMS_HINT}")
    return parts


def _inside_brackets(text: str) -> str | None:
    return text[1:-1].strip().removesuffix(",") if text[:1] + text[-1:] in ("[]", "()", "{}") else None


def _quoted_items(text: str) -> list[str] | None:
    """The items of a list of strings as Python or JSON prints it, or None for any other text."""
    inside = _inside_brackets(text)
    if inside is None or re.search(r"[^\s,;]", _QUOTED.sub("", inside)):
        return None
    return [re.sub(r"\\(['\"\\/])", r"\1", single or double) for single, double in _QUOTED.findall(inside)]


def _splits(text: str, separators: Sequence[str]) -> list[list[str]]:
    """The items of a list, by each of these separators."""
    bare = text.rstrip(";| ")
    return [text.split() if by == " " else [item.strip() for item in bare.split(by)] for by in separators]


def parse_lists(names: Cell, amounts: Cell) -> list[MixturePart]:
    """Pair a cell of names with a cell of as many amounts.

    A name may itself hold commas, so separators are tried until both cells split into equally many items.
    """
    names_text, amounts_text = as_text(names), as_text(amounts)
    if is_blank_label(names) or (is_blank(names) and is_blank(amounts)):
        return [] if is_blank(amounts) else [MixturePart("", amounts)]
    quoted_names = _quoted_items(names_text)
    quoted_amounts = _quoted_items(amounts_text)
    bracketed_amounts = _inside_brackets(amounts_text)
    if quoted_names is None and bracketed_amounts is not None:
        names_text = _inside_brackets(names_text) or names_text
    amounts_text = amounts_text if bracketed_amounts is None else bracketed_amounts

    name_splits = _splits(names_text, _LIST_SEPARATORS[:-1]) if quoted_names is None else [quoted_names]
    amount_splits = _splits(amounts_text, _LIST_SEPARATORS) if quoted_amounts is None else [quoted_amounts]
    is_one_amount = bracketed_amounts is None and is_amount(amounts)
    for separator, amount_items in zip(_LIST_SEPARATORS, amount_splits):
        if is_one_amount and separator in ("/", " "):  # `1 1/2 oz` is not a list.
            continue
        for name_items in name_splits:
            is_as_long = len(amount_items) == len(name_items) > 1
            if is_as_long and all(map(_has_letter, name_items)) and all(map(is_amount, amount_items)):
                return [MixturePart(name, item) for name, item in zip(name_items, amount_items)]
    if quoted_names == []:
        return []
    # No split fits, so the cells must hold one name and one amount.
    has_several_names = (
        len(quoted_names) > 1 if quoted_names else re.search(r"[;|\n]", names_text.rstrip(";| "))
    )
    amount = amounts if bracketed_amounts is None else (quoted_amounts or [amounts_text])[0]
    is_bad_list = bracketed_amounts is not None and not is_amount(amount)
    if has_several_names or is_bad_list or len(quoted_amounts or ()) > 1:
        raise BurgerctlError(f"does not hold one name for each amount of {quote(as_text(amounts))}")
    return [MixturePart(quoted_names[0] if quoted_names else names_text, amount)]
