"""Assigning each column a role, first by the user's choices and then by its header and cells."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import fold, tidy
from burgerctl.formats.tables.cells.text import as_text
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.tables.columns import kinds
from burgerctl.formats.tables.columns.selection import PREFIX, find_column, find_pairs, select, without_prefix
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.sheet import Sheet

IGNORED, NOT_SELECTED, NOT_FILED = "ignored", "not asked for", "not in the file of columns"


@dataclass
class ColumnRoles:
    """The role of each column of a table. Columns are counted from 0, and map to the names that they get."""

    ingredients: dict[int, str] = field(default_factory=dict)
    properties: dict[int, str] = field(default_factory=dict)
    settings: dict[int, str] = field(default_factory=dict)
    predictions: dict[int, str] = field(default_factory=dict)
    keys: dict[str, int] = field(default_factory=dict)
    """The column of each record key, such as `id`, `name` and `step`."""
    formula: int | None = None
    mixture: int | None = None
    long: tuple[int, ...] = ()
    pairs: list[tuple[int, int]] = field(default_factory=list)
    units: dict[int, int] = field(default_factory=dict)
    """For each column of amounts, the column that holds their units."""
    grades: dict[int, Sequence[str]] = field(default_factory=dict)
    """For each property that is written in words, those words, the lowest first."""
    keep_case: bool = False
    left_out: dict[int, str] = field(default_factory=dict)
    """The reason why each unused column is left out."""
    inferred: set[int] = field(default_factory=set)
    """The columns that are ingredients only by default, which the evidence may overturn."""
    explicit: set[int] = field(default_factory=set)
    """The columns that the user named one by one, which are never suspected."""
    suspicions: dict[int, str] = field(default_factory=dict)
    """The evidence that a column may have the wrong role, as words for a warning."""
    warned: set[int] = field(default_factory=set)
    """The columns of which another file has given the same warning."""
    chosen: set[int] = field(default_factory=set)
    """The columns that are filled in the rows that await their results, as inputs are."""

    @property
    def is_wide(self) -> bool:
        return not (self.long or self.pairs) and self.formula is None and self.mixture is None

    def make_property(self, column: int, name: str, evidence: str | None = None) -> None:
        """Overturn the role that a column had by default."""
        self.properties = dict(sorted((self.properties | {column: name}).items()))
        self.ingredients.pop(column, None)
        self.left_out.pop(column, None)
        self.inferred.discard(column)
        if evidence:
            self.suspicions[column] = evidence

    @property
    def amounts(self) -> list[int]:
        """The columns that hold amounts, whether alone or together with names."""
        mixture = [] if self.mixture is None else [self.mixture]
        return [*self.ingredients, *self.long[2:], *(amounts for _, amounts in self.pairs), *mixture]


class _Claim(NamedTuple):
    """A flag's claim on a column. Of two claims on one column, the higher rank wins.

    The rank says, in order: whether it comes from the command line and not from a file; whether it names this
    column alone; and whether it is any other flag than --ingredients.
    """

    rank: tuple[bool, bool, bool]
    flag: str
    name: str | None = None

    @property
    def broad(self) -> bool:
        return not self.rank[1]


def _selection_claims(
    layout: Layout, header: list[str], by_flag: bool, unmeasured: bool = False
) -> Iterator[tuple[int, _Claim]]:
    """Yield each column that a layout selects, with its claim. `by_flag` is false for a file's layout.

    A table of `unmeasured` recipes need not have the results, or the columns that are ignored.
    """
    selections = {
        "--ignore": layout.ignore,
        "--property": layout.properties,
        "--setting": layout.settings,
        "--rename": layout.rename,
        "--ingredients": layout.ingredients,
    }
    for flag, texts in selections.items():
        for text in texts:
            try:
                columns, names, broad = select(text, header)
            except UsageError:
                if unmeasured and flag in ("--property", "--ignore"):
                    continue
                raise
            if flag == "--rename" and None in names:
                raise UsageError("--rename takes COLUMN=NAME, and names an ingredient of a wide table")
            rank = by_flag, not broad, flag != "--ingredients"
            yield from ((column, _Claim(rank, flag, name)) for column, name in zip(columns, names))


def _shape_claims(layout: Layout, header: list[str], columns: ColumnRoles) -> dict[int, _Claim]:
    """Record the columns of --long, --formula, --mixture or --pairs, and return their claims."""
    shapes = {"--long": layout.long, "--formula": layout.formula, "--mixture": layout.mixture}
    shape_flags = [flag for flag, value in shapes.items() if value is not None] + ["--pairs"] * bool(
        layout.pairs
    )
    if len(shape_flags) > 1:
        raise UsageError(f"{shape_flags[0]} and {shape_flags[1]} are different shapes; give one")
    if layout.long is not None:
        if len(parts := layout.long.split(",")) != 3:
            raise UsageError("--long takes three columns: RECIPE,INGREDIENT,AMOUNT")
        columns.long = tuple(find_column(part, header) for part in parts)
    columns.formula = None if layout.formula is None else find_column(layout.formula, header)
    columns.mixture = None if layout.mixture is None else find_column(layout.mixture, header)
    columns.pairs = [pair for text in layout.pairs for pair in find_pairs(text, header)]
    taken = [*columns.long, columns.formula, columns.mixture, *(c for pair in columns.pairs for c in pair)]
    for column in (column for column, count in Counter(taken).items() if count > 1 and column is not None):
        raise UsageError(f"column {quote(header[column])} is named twice by {shape_flags[0]}")
    return {column: _Claim((True, True, True), shape_flags[0]) for column in taken if column is not None}


def _resolve_claims(layout: Layout, header: list[str], columns: ColumnRoles) -> dict[int, _Claim]:
    """The winning claim on each column. Conflicting claims of equal rank are refused."""
    claims = _shape_claims(layout, header, columns)
    unmeasured = bool(layout.expected and layout.expected.unmeasured)
    file_claims = _selection_claims(layout.filed, header, False, unmeasured) if layout.filed else ()
    for column, claim in (*_selection_claims(layout, header, True), *file_claims):
        earlier = claims.setdefault(column, claim)
        flags = {earlier.flag, claim.flag}
        same_rank = earlier.rank == claim.rank or (earlier.rank[:2] == claim.rank[:2] and not claim.broad)
        conflicts = len(flags) > 1 or earlier.name != claim.name
        if same_rank and conflicts and flags != {"--rename", "--ingredients"}:
            raise UsageError(
                f"column {quote(header[column])} is named by both {earlier.flag} and {claim.flag}"
            )
        claims[column] = max(earlier, claim, key=lambda candidate: candidate.rank)
    if layout.name is not None:
        columns.keys["name"] = column = find_column(layout.name, header)
        if column not in claims or claims[column].broad:
            claims[column] = _Claim((True, True, True), "--name")
    return claims


def assign(sheet: Sheet, layout: Layout) -> ColumnRoles:
    """Give each column of a sheet its role."""
    columns = ColumnRoles(keep_case=layout.keep_case)
    header = sheet.header
    claims = _resolve_claims(layout, header, columns)
    only_named = bool(layout.ingredients or (layout.filed and layout.filed.ingredients))
    ingredient_flags = [
        claim.flag for claim in claims.values() if claim.flag in ("--rename", "--ingredients")
    ]
    if ingredient_flags and not (columns.is_wide or columns.pairs):
        raise UsageError(
            f"{ingredient_flags[0]} names an ingredient of a wide table, and this one has another shape"
        )
    unit_columns = _unit_columns(sheet, columns, claims)
    for column, title in enumerate(header):
        if column in unit_columns:
            continue
        if column in claims:
            _apply_claim(sheet, layout, column, claims[column], columns)
        elif columns.is_wide and _assign_key(sheet, column, columns):
            pass
        elif columns.is_wide and not only_named:
            _infer_role(sheet, layout, column, columns)
        elif title or sheet.preview_values(column):
            # A sheet may have gained a column since its choices were written down.
            is_new = bool(layout.filed and layout.filed.ingredients and kinds.is_numeric(sheet, column))
            columns.left_out[column] = NOT_FILED if is_new else NOT_SELECTED
    for column, number in unit_columns.items():
        numbered = [
            amounts for _, amounts in columns.pairs if number in re.findall("[0-9]+", header[amounts])
        ]
        columns.units |= dict.fromkeys(numbered if number else columns.amounts, column)
    columns.left_out |= {c: NOT_SELECTED for c in unit_columns if c not in columns.units.values()}
    if layout.short_names:
        _shorten_names(columns, {column for column, claim in claims.items() if claim.name})
    return columns


def _unit_columns(sheet: Sheet, columns: ColumnRoles, claims: dict[int, _Claim]) -> dict[int, str]:
    """The columns that give the amounts' units, each with the number of its pair, if it has one."""
    unclaimed = [c for c in range(len(sheet.header)) if c not in claims or claims[c].flag == "--ingredients"]
    pair_numbers = {c: number for c in unclaimed if (number := kinds.unit_number(sheet, c)) is not None}
    if columns.formula is not None:
        return {}
    if columns.is_wide or columns.mixture is not None:
        # In these shapes `unit` may also mean a unit of a plant, so the cells must confirm it.
        return {
            c: ""
            for c in pair_numbers
            if fold(sheet.header[c]) in ("unit", "units")
            and (kinds.holds_units(sheet, c) or len(set(sheet.preview_values(c))) == 1)
        }
    if len(columns.pairs) > 1 and any(pair_numbers.values()):
        return {column: number for column, number in pair_numbers.items() if number}
    # Of several, such as `unit` and `price unit`, the one that follows the amounts is taken.
    amounts = columns.amounts[0]
    by_header = [c for c in pair_numbers if fold(sheet.header[c]).startswith(("unit", "uom"))]
    by_content = [
        c for c in unclaimed if kinds.holds_units(sheet, c) and (c in pair_numbers or abs(c - amounts) == 1)
    ]
    return dict.fromkeys(sorted(by_header or by_content, key=lambda c: abs(c - amounts - 0.5))[:1], "")


def _apply_claim(sheet: Sheet, layout: Layout, column: int, claim: _Claim, columns: ColumnRoles) -> None:
    """Give a column the role that its claim asks for."""
    title = sheet.header[column]
    roles = {"--property": columns.properties, "--setting": columns.settings}
    role = roles.get(claim.flag, columns.ingredients if claim.flag in ("--rename", "--ingredients") else None)
    is_readable = kinds.is_result if role is columns.properties else kinds.is_numeric
    if claim.flag == "--ignore":
        columns.left_out[column] = IGNORED
    elif role is None or (claim.broad and not title and not sheet.preview_values(column)):
        pass
    elif claim.broad and role is not columns.settings and not is_readable(sheet, column, layout.words):
        columns.left_out[column] = "text"
    elif not (name := claim.name or without_prefix(title)):
        raise UsageError(f"column {column + 1} has no header; name it, as in {claim.flag} {column + 1}=NAME")
    else:
        role[column] = name
        if not claim.broad:
            columns.explicit.add(column)


def _assign_key(sheet: Sheet, column: int, columns: ColumnRoles) -> bool:
    """Assign a column to a record key such as `id` if its header names one, and return whether it did."""
    title = fold(sheet.header[column])
    if title == "keep_case" and {fold(as_text(cell)) for cell in sheet.preview_values(column)} == {"true"}:
        columns.keep_case = True
        columns.keys["keep_case"] = column
    elif title in ("id", "step", *kinds.NAME_HEADERS):
        columns.keys.setdefault(title if title in ("id", "step") else "name", column)
    elif title == "origin" and columns.keys.get("id") is not None:  # `sample --near` writes this column.
        columns.keys.setdefault(title, column)
    elif title in kinds.REMARK_KEYS and (columns.predictions or "id" in columns.keys):
        is_amount = sheet.preview_values(column) and kinds.is_numeric(sheet, column)
        columns.keys |= {} if is_amount or title in columns.keys else {title: column}
    return column in columns.keys.values()


def _infer_role(sheet: Sheet, layout: Layout, column: int, columns: ColumnRoles) -> None:
    """Infer the role of a column that nothing names, from its header and cells."""
    title = sheet.header[column]
    role = prefix[1].lower() if (prefix := PREFIX.fullmatch(title)) else None
    numeric = kinds.is_numeric(sheet, column, layout.words)
    if role == "setting":
        columns.settings[column] = without_prefix(title)
    elif role == "prediction" and numeric:
        columns.predictions[column] = without_prefix(title)
    elif role == "property" or (role and numeric):
        (columns.properties if role == "property" else columns.ingredients)[column] = without_prefix(title)
        columns.explicit.add(column)
    elif not title and not sheet.preview_values(column):
        pass  # This is an empty margin, and any value that turns up in it later is a bad cell.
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
        columns.inferred.add(column)


def _shorten_names(columns: ColumnRoles, renamed: set[int]) -> None:
    """Apply --short-names. Names that would become equal, as `age (d)` and `age (h)` would, stay whole."""
    key = tidy if columns.keep_case else fold
    roles = (columns.ingredients, columns.properties, columns.settings)
    short = {
        c: name if c in renamed else parse_title(name).short for role in roles for c, name in role.items()
    }
    for role in roles:
        counts = Counter(key(short[column]) for column in role)
        role |= {column: short[column] for column in role if counts[key(short[column])] == 1}


def check(sheet: Sheet, columns: ColumnRoles) -> None:
    """Refuse a wide table without inputs, and two columns of one role that have the same name."""
    if columns.is_wide and not columns.ingredients and not columns.settings:
        raise BurgerctlError(
            f"{sheet.label} is neither records nor a table with columns of amounts; for another shape use "
            "`burgerctl convert` with --long, --pairs, --mixture or --formula, "
            "and for a table of settings alone name them with --setting"
        )
    for role in (columns.ingredients, columns.properties, columns.settings):
        key = tidy if columns.keep_case and role is columns.ingredients else fold
        seen: dict[str, int] = {}
        for column, name in role.items():
            if (first := seen.setdefault(key(name), column)) != column:
                differs_by_case = role is columns.ingredients and role[first] != name
                raise BurgerctlError(
                    f"{sheet.label}: columns {first + 1} and {column + 1} are both {quote(name)}; use "
                    f"`burgerctl convert` with {'--keep-case to keep them apart, or ' * differs_by_case}"
                    "--rename or --ignore and a column's number"
                )
