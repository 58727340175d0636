"""What each column of a table is taken for: by the user's choices first, then by its header and cells."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import fold, tidy
from burgerctl.formats.tables.cells.text import as_text
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.tables.columns import kinds
from burgerctl.formats.tables.columns.selection import PREFIX, find_column, find_pairs, select, unprefixed
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.sheet import Sheet

IGNORED, UNASKED = "ignored", "not asked for"


@dataclass
class ColumnRoles:
    ingredients: dict[int, str] = field(default_factory=dict)
    properties: dict[int, str] = field(default_factory=dict)
    settings: dict[int, str] = field(default_factory=dict)
    predictions: dict[int, str] = field(default_factory=dict)
    keys: dict[str, int] = field(default_factory=dict)
    """The columns of `id`, `name`, `step` and the like."""
    formula: int | None = None
    mixture: int | None = None
    long: tuple[int, ...] = ()
    pairs: list[tuple[int, int]] = field(default_factory=list)
    units: dict[int, int] = field(default_factory=dict)
    """For a column of amounts, the column of their units."""
    keep_case: bool = False
    left_out: dict[int, str] = field(default_factory=dict)
    guessed: set[int] = field(default_factory=set)
    """Ingredients that nothing named, and that may prove to be none."""
    vouched: set[int] = field(default_factory=set)
    """Ingredients that were named one by one, and are not doubted."""
    doubts: dict[int, str] = field(default_factory=dict)

    @property
    def is_wide(self) -> bool:
        return not (self.long or self.pairs) and self.formula is None and self.mixture is None

    @property
    def amounts(self) -> list[int]:
        """The columns that hold amounts, as numbers or among names."""
        mixture = [] if self.mixture is None else [self.mixture]
        return [*self.ingredients, *self.long[2:], *(amounts for _, amounts in self.pairs), *mixture]


class _Claim(NamedTuple):
    """Of two claims on a column the higher rank wins: a flag over a file, and one column over many."""

    rank: tuple[bool, bool, bool]
    flag: str
    name: str | None = None

    @property
    def broad(self) -> bool:
        return not self.rank[1]


def _claims(layout: Layout, header: list[str], by_flag: bool) -> Iterator[tuple[int, _Claim]]:
    chosen = {
        "--ignore": layout.ignore,
        "--property": layout.properties,
        "--setting": layout.settings,
        "--rename": layout.rename,
        "--ingredients": layout.ingredients,
    }
    for flag, texts in chosen.items():
        for text in texts:
            columns, names, broad = select(text, header)
            if flag == "--rename" and None in names:
                raise UsageError("--rename takes COLUMN=NAME, and names an ingredient of a wide table")
            rank = by_flag, not broad, flag != "--ingredients"
            yield from ((column, _Claim(rank, flag, name)) for column, name in zip(columns, names))


def _shape(layout: Layout, header: list[str], columns: ColumnRoles) -> dict[int, _Claim]:
    shapes = {"--long": layout.long, "--formula": layout.formula, "--mixture": layout.mixture}
    given = [flag for flag, value in shapes.items() if value is not None] + ["--pairs"] * bool(layout.pairs)
    if len(given) > 1:
        raise UsageError(f"{given[0]} and {given[1]} are different shapes; give one")
    if layout.long is not None:
        if len(parts := layout.long.split(",")) != 3:
            raise UsageError("--long takes three columns: RECIPE,INGREDIENT,AMOUNT")
        columns.long = tuple(find_column(part, header) for part in parts)
    columns.formula = None if layout.formula is None else find_column(layout.formula, header)
    columns.mixture = None if layout.mixture is None else find_column(layout.mixture, header)
    columns.pairs = [pair for text in layout.pairs for pair in find_pairs(text, header)]
    taken = [*columns.long, columns.formula, columns.mixture, *(c for pair in columns.pairs for c in pair)]
    for column in (column for column, count in Counter(taken).items() if count > 1 and column is not None):
        raise UsageError(f"column {quote(header[column])} is named twice by {given[0]}")
    return {column: _Claim((True, True, True), given[0]) for column in taken if column is not None}


def _settle(layout: Layout, header: list[str], columns: ColumnRoles) -> dict[int, _Claim]:
    claims = _shape(layout, header, columns)
    filed = _claims(layout.filed, header, False) if layout.filed else ()
    for column, claim in (*_claims(layout, header, True), *filed):
        earlier = claims.setdefault(column, claim)
        flags = {earlier.flag, claim.flag}
        same_rank = earlier.rank == claim.rank or (earlier.rank[:2] == claim.rank[:2] and not claim.broad)
        if (
            same_rank
            and (len(flags) > 1 or earlier.name != claim.name)
            and flags != {"--rename", "--ingredients"}
        ):
            raise UsageError(
                f"column {quote(header[column])} is named by both {earlier.flag} and {claim.flag}"
            )
        claims[column] = max(earlier, claim, key=lambda one: one.rank)
    if layout.name is not None:
        columns.keys["name"] = column = find_column(layout.name, header)
        if column not in claims or claims[column].broad:
            claims[column] = _Claim((True, True, True), "--name")
    return claims


def assign(sheet: Sheet, layout: Layout) -> ColumnRoles:
    columns, header = ColumnRoles(keep_case=layout.keep_case), sheet.header
    claims = _settle(layout, header, columns)
    only_named = bool(layout.ingredients or (layout.filed and layout.filed.ingredients))
    named = [claim.flag for claim in claims.values() if claim.flag in ("--rename", "--ingredients")]
    if named and not (columns.is_wide or columns.pairs):
        raise UsageError(f"{named[0]} names an ingredient of a wide table, and this one has another shape")
    unit_columns = _unit_columns(sheet, columns, claims)
    for column, title in enumerate(header):
        if column in unit_columns:
            continue
        if column in claims:
            _take(sheet, layout, column, claims[column], columns)
        elif columns.is_wide and _take_key(sheet, column, columns):
            pass
        elif columns.is_wide and not only_named:
            _guess(sheet, layout, column, columns)
        elif title or sheet.previewed(column):
            # A sheet may have gained a column since its choices were written down.
            is_new = bool(layout.filed and layout.filed.ingredients and kinds.is_numeric(sheet, column))
            columns.left_out[column] = "not in the file of columns" if is_new else UNASKED
    for column, number in unit_columns.items():
        numbered = [a for _, a in columns.pairs if number in re.findall("[0-9]+", header[a])]
        columns.units |= dict.fromkeys(numbered if number else columns.amounts, column)
    columns.left_out |= {c: UNASKED for c in unit_columns if c not in columns.units.values()}
    if layout.short_names:
        _shorten(columns, {column for column, claim in claims.items() if claim.name})
    return columns


def _unit_columns(sheet: Sheet, columns: ColumnRoles, claims: dict[int, _Claim]) -> dict[int, str]:
    """The columns that give the amounts' units, each with the number of its pair, if it has one."""
    free = [c for c in range(len(sheet.header)) if c not in claims or claims[c].flag == "--ingredients"]
    found = {c: number for c in free if (number := kinds.unit_number(sheet, c)) is not None}
    if columns.formula is not None:
        return {}
    if columns.is_wide or columns.mixture is not None:  # where `unit` may as well be a plant's
        return {
            c: ""
            for c in found
            if fold(sheet.header[c]) in ("unit", "units")
            and (kinds.holds_units(sheet, c) or len(set(sheet.previewed(c))) == 1)
        }
    if len(columns.pairs) > 1 and any(found.values()):
        return {column: number for column, number in found.items() if number}
    # Of `unit` and `price unit`, the one that follows the amounts.
    amounts = columns.amounts[0]
    plain = [c for c in found if fold(sheet.header[c]).startswith(("unit", "uom"))]
    fitting = [c for c in free if kinds.holds_units(sheet, c) and (c in found or abs(c - amounts) == 1)]
    return dict.fromkeys(sorted(plain or fitting, key=lambda c: abs(c - amounts - 0.5))[:1], "")


def _take(sheet: Sheet, layout: Layout, column: int, claim: _Claim, columns: ColumnRoles) -> None:
    title = sheet.header[column]
    roles = {"--property": columns.properties, "--setting": columns.settings}
    role = roles.get(claim.flag, columns.ingredients if claim.flag in ("--rename", "--ingredients") else None)
    if claim.flag == "--ignore":
        columns.left_out[column] = IGNORED
    elif role is None or (claim.broad and not title and not sheet.previewed(column)):
        pass
    elif claim.broad and role is not columns.settings and not kinds.is_numeric(sheet, column, layout.missing):
        columns.left_out[column] = "text"
    elif not (name := claim.name or unprefixed(title)):
        raise UsageError(f"column {column + 1} has no header; name it, as in {claim.flag} {column + 1}=NAME")
    else:
        role[column] = name
        if not claim.broad:
            columns.vouched.add(column)


def _take_key(sheet: Sheet, column: int, columns: ColumnRoles) -> bool:
    title = fold(sheet.header[column])
    if title == "keep_case" and {fold(as_text(cell)) for cell in sheet.previewed(column)} == {"true"}:
        columns.keep_case, columns.keys["keep_case"] = True, column
    elif title in ("id", "step", *kinds.NAME_HEADERS):
        columns.keys.setdefault(title if title in ("id", "step") else "name", column)
    elif title == "origin" and columns.keys.get("id") is not None:  # as `sample --near` writes it
        columns.keys.setdefault(title, column)
    elif title in kinds.REMARKS and (columns.predictions or "id" in columns.keys):
        is_amount = sheet.previewed(column) and kinds.is_numeric(sheet, column)
        columns.keys |= {} if is_amount or title in columns.keys else {title: column}
    return column in columns.keys.values()


def _guess(sheet: Sheet, layout: Layout, column: int, columns: ColumnRoles) -> None:
    title = sheet.header[column]
    role = prefix[1].lower() if (prefix := PREFIX.fullmatch(title)) else None
    numeric = kinds.is_numeric(sheet, column, layout.missing)
    if role == "setting":
        columns.settings[column] = unprefixed(title)
    elif role == "prediction" and numeric:
        columns.predictions[column] = unprefixed(title)
    elif role and numeric:
        (columns.properties if role == "property" else columns.ingredients)[column] = unprefixed(title)
        columns.vouched.add(column)
    elif not title and not sheet.previewed(column):
        pass  # a margin; any value that turns up in it is a bad cell
    elif kinds.looks_like_index(sheet, column):
        columns.left_out[column] = "an index"
    elif kinds.looks_like_total(sheet, column):
        columns.left_out[column] = "a total"
    elif not numeric:
        columns.left_out[column] = "text"
    elif not title:
        raise BurgerctlError(
            f"{sheet.label}: column {column + 1} has numbers but no header; use `burgerctl convert` with "
            f"--rename {column + 1}=NAME or --ignore {column + 1}"
        )
    else:
        columns.ingredients[column] = title
        columns.guessed.add(column)


def _shorten(columns: ColumnRoles, named: set[int]) -> None:
    """Names that would then be alike, as `strength (7 d)` and `strength (28 d)`, stay whole."""
    key = tidy if columns.keep_case else fold
    roles = (columns.ingredients, columns.properties, columns.settings)
    short = {c: n if c in named else parse_title(n).short for role in roles for c, n in role.items()}
    for role in roles:
        counts = Counter(key(short[column]) for column in role)
        role |= {column: short[column] for column in role if counts[key(short[column])] == 1}


def check(sheet: Sheet, columns: ColumnRoles) -> None:
    if columns.is_wide and not columns.ingredients:
        raise BurgerctlError(
            f"{sheet.label} is neither records nor a table with columns of amounts; for another shape use "
            "`burgerctl convert` with --long, --pairs, --mixture or --formula"
        )
    for role in (columns.ingredients, columns.properties, columns.settings):
        key = tidy if columns.keep_case and role is columns.ingredients else fold
        seen: dict[str, int] = {}
        for column, name in role.items():
            if (first := seen.setdefault(key(name), column)) != column:
                by_case = role is columns.ingredients and role[first] != name
                raise BurgerctlError(
                    f"{sheet.label}: columns {first + 1} and {column + 1} are both {quote(name)}; use "
                    f"`burgerctl convert` with {'--keep-case to keep them apart, or ' * by_case}"
                    "--rename or --ignore and a column's number"
                )
