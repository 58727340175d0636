"""What the user says of a sheet's columns: by flags, a file of columns, prefixes, goals and clauses."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import fold
from burgerctl.data.records import nearest
from burgerctl.data.schema import Auxiliary, Column, Role, Schema
from burgerctl.formats.tables.cells.results import auxiliaries_of
from burgerctl.formats.tables.cells.text import as_text
from burgerctl.formats.tables.cells.titles import find_title, parse_title, short_key, words_of
from burgerctl.formats.tables.columns import kinds
from burgerctl.formats.tables.columns.roles import IGNORED, TEXT, ColumnRoles
from burgerctl.formats.tables.columns.selection import PREFIX, find_column, find_pairs, select, without_prefix
from burgerctl.formats.tables.layout import ImpliedRoles, Layout
from burgerctl.formats.tables.sheets.sheet import Sheet

_SHAPE_FLAGS = "--long", "--formula", "--mixture", "--pairs"
FLAG_ROLES = {
    "--ignore": Role.unused,
    "--property": Role.result,
    "--setting": Role.setting,
    "--block": Role.block,
    "--rename": Role.ingredient,
    "--ingredients": Role.ingredient,
}


class Claim(NamedTuple):
    """A flag's claim on a column. Of two claims on one column, the higher rank wins.

    The rank says, in order: whether it comes from the command line and not from a file; whether it names this
    column alone; and whether it is any other flag than --ingredients.
    """

    rank: tuple[bool, bool, bool]
    flag: str
    name: str | None = None
    selector: str = ""

    @property
    def is_broad(self) -> bool:
        return not self.rank[1]


def selectors_of(layout: Layout) -> Iterator[tuple[str, str]]:
    """Yield each flag that selects columns, with each of its values."""
    ingredients = [selector.removeprefix("+") for selector in layout.ingredients]
    texts = layout.ignore, layout.properties, layout.settings, layout.blocks, layout.rename, ingredients
    return ((flag, selector) for flag, selectors in zip(FLAG_ROLES, texts) for selector in selectors)


def _selection_claims(layout: Layout, header: list[str]) -> Iterator[tuple[int, Claim]]:
    """Yield each column that the flags or the file of columns select, with its claim.

    Where several files are read together, one may lack the column of a flag. Recipes beside the data need
    not have the results of the file of columns either.
    """
    is_beside_data = layout.implied is not None and layout.implied.known is not None
    for choices, by_flag in ((layout, True), (layout.filed or Layout(), False)):
        for flag, selector in selectors_of(choices):
            try:
                columns, names, is_broad = select(selector, header)
            except UsageError:
                is_optional = flag == "--block" or (is_beside_data and flag in ("--property", "--ignore"))
                if layout.implied and (by_flag or is_optional):
                    continue
                raise
            if flag == "--rename" and None in names:
                raise UsageError("--rename takes COLUMN=NAME, and names an ingredient of a wide table")
            rank = by_flag, not is_broad, flag != "--ingredients"
            for column, name in zip(columns, names):
                if not (is_broad and header[column].startswith(nearest.PREFIX)):
                    yield column, Claim(rank, flag, name, selector)


def _shape(layout: Layout, header: list[str]) -> tuple[ColumnRoles, dict[int, Claim]]:
    """The columns of --long, --formula, --mixture or --pairs, and their claims."""
    shapes = layout.long, layout.formula, layout.mixture, layout.pairs or None
    flags = [flag for flag, value in zip(_SHAPE_FLAGS, shapes) if value is not None]
    if len(flags) > 1:
        raise UsageError(f"{flags[0]} and {flags[1]} are different shapes; give one")
    long = [] if layout.long is None else layout.long.split(",")
    if len(long) not in (0, 3):
        raise UsageError("--long takes three columns: RECIPE,INGREDIENT,AMOUNT")
    shape = ColumnRoles(
        formula=None if layout.formula is None else find_column(layout.formula, header),
        mixture=None if layout.mixture is None else find_column(layout.mixture, header),
        long=tuple(find_column(part, header) for part in long),
        pairs=tuple(pair for text in layout.pairs for pair in find_pairs(text, header)),
    )
    for column, count in Counter([*shape.long, *(column for pair in shape.pairs for column in pair)]).items():
        if count > 1:
            raise UsageError(f"column {quote(header[column])} is named twice by {flags[0]}")
    return shape, {column: Claim((True, True, True), flags[0]) for column in shape.structural}


def _winning_claims(layout: Layout, header: list[str], of_shape: dict[int, Claim]) -> dict[int, Claim]:
    """The winning claim on each column. Conflicting claims of equal rank are refused."""
    claims = dict(of_shape)
    for column, claim in _selection_claims(layout, header):
        earlier = claims.setdefault(column, claim)
        flags = {earlier.flag, claim.flag}
        same_rank = earlier.rank == claim.rank or (earlier.rank[:2] == claim.rank[:2] and not claim.is_broad)
        conflicts = len(flags) > 1 or earlier.name != claim.name
        if same_rank and conflicts and flags != {"--rename", "--ingredients"}:
            raise UsageError(
                f"column {quote(header[column])} is named by both {earlier.flag} and {claim.flag}"
            )
        claims[column] = max(earlier, claim, key=lambda candidate: candidate.rank)
    return claims


def _unit_columns(sheet: Sheet, shape: ColumnRoles, claims: dict[int, Claim]) -> dict[int, str]:
    """The columns that give the amounts' units, each with the number of its pair, if it has one."""
    unclaimed = [c for c in range(len(sheet.header)) if c not in claims or claims[c].flag == "--ingredients"]
    pair_numbers = {c: number for c in unclaimed if (number := kinds.unit_number(sheet, c)) is not None}
    if shape.formula is not None:
        return {}
    if shape.is_wide or shape.mixture is not None:
        # In these shapes `unit` may also mean a unit of a plant, so the cells must confirm it.
        return {
            c: ""
            for c in pair_numbers
            if fold(sheet.header[c]) in ("unit", "units")
            and (kinds.holds_units(sheet, c) or len(set(sheet.preview_values(c))) == 1)
        }
    if len(shape.pairs) > 1 and any(pair_numbers.values()):
        return {column: number for column, number in pair_numbers.items() if number}
    # Of several, such as `unit` and `price unit`, the one that follows the amounts is taken.
    amounts = shape.amounts[0]
    by_header = [c for c in pair_numbers if fold(sheet.header[c]).startswith(("unit", "uom"))]
    by_content = [
        c for c in unclaimed if kinds.holds_units(sheet, c) and (c in pair_numbers or abs(c - amounts) == 1)
    ]
    return dict.fromkeys(sorted(by_header or by_content, key=lambda c: abs(c - amounts - 0.5))[:1], "")


def _claimed(sheet: Sheet, layout: Layout, column: int, claim: Claim) -> Column | None:
    """A column with the role that its claim asks for."""
    title, role = sheet.header[column], FLAG_ROLES.get(claim.flag)
    is_readable = kinds.is_result if role is Role.result else kinds.is_numeric
    if role is Role.unused:
        return Column(title, title, role, IGNORED)
    if role is None or (claim.is_broad and not title and not sheet.preview_values(column)):
        return None
    needs_numbers = claim.is_broad and role in (Role.ingredient, Role.result)
    if needs_numbers and not is_readable(sheet, column, layout.words):
        return Column(title, title, Role.unused, TEXT, alternative=role)
    if not (name := claim.name or without_prefix(title)):
        raise UsageError(f"column {column + 1} has no header; name it, as in {claim.flag} {column + 1}=NAME")
    source = claim.flag if claim.rank[0] else "--columns or the model"
    return Column(title, name, role, f"is named by {source}")


def _prefixed(sheet: Sheet, layout: Layout, column: int) -> Column | None:
    title = sheet.header[column]
    if title in kinds.REVIEW_KEYS and "chance_best" in sheet.header:
        return Column(title, title, Role.unused, "a figure of `review`")
    if not (prefix := PREFIX.fullmatch(title)):
        return None
    role = Role(prefix[1].lower())
    if role in (Role.ingredient, Role.prediction) and not kinds.is_numeric(sheet, column, layout.words):
        return Column(title, title, Role.unused, TEXT, alternative=role)
    return Column(title, without_prefix(title), role, "says so in its header")


def _keys(sheet: Sheet, columns: list[int]) -> dict[str, int]:
    """The record keys, such as `id`, that the headers of these columns name."""
    keys: dict[str, int] = {}
    has_predictions = any(fold(title).startswith("prediction:") for title in sheet.header)
    for column in columns:
        title, cells = fold(sheet.header[column]), sheet.preview_values(column)
        if sheet.header[column].startswith(nearest.PREFIX):
            title, is_key = sheet.header[column], True
        elif title in kinds.REMARK_KEYS:
            is_key = (has_predictions or "id" in keys) and not (cells and kinds.is_numeric(sheet, column))
        elif title == "keep_case":
            is_key = {fold(as_text(cell)) for cell in cells} == {"true"}
        elif title == "origin":  # `sample --near` writes it.
            is_key = "id" in keys
        else:
            is_key = title in ("id", "step", "noised_by", *kinds.NAME_HEADERS)
        if is_key:
            keys.setdefault("name" if title in kinds.NAME_HEADERS else title, column)
    return keys


def declared_roles(sheet: Sheet, layout: Layout) -> tuple[ColumnRoles, dict[int, Claim]]:
    """The roles that the user has given, and the claims behind them. The other columns are left open."""
    header = sheet.header
    shape, claims = _shape(layout, header)
    claims = _winning_claims(layout, header, claims)
    keys = {}
    if layout.name is not None:
        keys["name"] = named = find_column(layout.name, header)
        if named not in claims or claims[named].is_broad:
            claims[named] = Claim((True, True, True), "--name")
    for claim in claims.values():
        if FLAG_ROLES.get(claim.flag) is Role.ingredient and not (shape.is_wide or shape.pairs):
            raise UsageError(
                f"{claim.flag} names an ingredient of a wide table, and this one has another shape"
            )
    units = _unit_columns(sheet, shape, claims)
    unclaimed = [column for column in range(len(header)) if column not in claims and column not in units]
    if shape.is_wide:
        keys = _keys(sheet, unclaimed) | keys
    columns = {at: _claimed(sheet, layout, at, claim) for at, claim in claims.items() if at not in units}
    columns |= {at: _prefixed(sheet, layout, at) for at in unclaimed if shape.is_wide}
    if "noised_by" in keys:  # Noised amounts look like results, but `forward` writes none.
        for at in (at for at in unclaimed if columns[at] is None and at not in keys.values()):
            columns[at] = Column(header[at], header[at], Role.ingredient, "was noised by `forward`")
    roles = replace(
        shape,
        columns={at: column for at, column in columns.items() if column is not None},
        keys=keys,
        units=tuple(units.items()),
        keep_case=layout.keep_case or "keep_case" in keys,
    )
    return roles, claims


class Use(Enum):
    """How a command uses a name."""

    goal = auto()
    word_of_goal = auto()
    """The goal is only one word of the header, and names no quantity."""
    result = auto()
    setting = auto()
    input = auto()
    clause = auto()


class Mention(NamedTuple):
    name: str
    use: Use


def auxiliary_columns(header: Sequence[str], results: Sequence[str]) -> dict[int, Auxiliary]:
    """The columns that are named like replicates, errors or an order. `results` are known names."""
    titles = [without_prefix(title) for title in header]
    quantities = (title for title in titles if parse_title(title).measured_in)
    stems = (re.sub(r"[ _.-]*[0-9]+$", "", parse_title(title).short) for title in quantities)
    by_name = auxiliaries_of(filter(None, titles), [*results, *stems])
    return {column: by_name[title] for column, title in enumerate(titles) if title in by_name}


def _without_homonyms(name: str, titles: dict[int, str], is_ingredient: bool) -> dict[int, str]:
    """The titles without those that stay ingredients, though a result has their name, as Tc may.

    Of two columns with that name, the result is the one with a unit of measurement, or else the later one.
    """
    same = [column for column, title in titles.items() if short_key(title) == fold(name)]
    measured = [column for column in same if parse_title(titles[column]).measured_in]
    are_alike = len({titles[column] for column in same}) == 1 and len(same) > 1
    if not (measured or are_alike or is_ingredient):
        return titles
    kept = measured or (same[-1:] if are_alike else [])
    return {column: title for column, title in titles.items() if column not in same or column in kept}


def mentions_of(
    titles: dict[int, str], roles: Mapping[int, Role], implied: ImpliedRoles, results: Sequence[str]
) -> dict[int, Mention]:
    """The name by which each column is asked for. Those without a declared role may be taken for anything.

    `results` are further names of results.
    """
    known = implied.known or Schema()
    results = [*implied.results, *results, *known.names(Role.result)]
    header = [titles.get(column, "") for column in range(max(titles, default=-1) + 1)]
    auxiliaries = auxiliary_columns(header, [*implied.goals, *results])
    known_ingredients = set(map(short_key, known.names(Role.ingredient)))
    shorts = {column: short_key(title) for column, title in titles.items()}
    declared = {(role, shorts[column]) for column, role in roles.items()}
    mentions: dict[int, Mention] = {}

    def look_for(name: str, use: Use, role: Role) -> None:
        is_declared = (role, short_key(name)) in declared
        allowed = (role,) if is_declared else (role, None)
        choices = {c: title for c, title in titles.items() if c not in mentions and roles.get(c) in allowed}
        if role is Role.result and not is_declared:
            choices = _without_homonyms(name, choices, fold(name) in known_ingredients)
        whole = [column for column, title in choices.items() if fold(title) == fold(name)]
        principal = {column: title for column, title in choices.items() if column not in auxiliaries}
        # No mere word of another header takes a name that a column has already.
        if any(shorts[column] == fold(name) for column in titles.keys() - choices.keys()):
            principal = {column: title for column, title in principal.items() if shorts[column] == fold(name)}
        if (column := whole[0] if len(whole) == 1 else find_title(name, principal)) is not None:
            mentions[column] = Mention(name, use)
        elif role is Role.result and (column := find_title(name, principal, any_word=True)) is not None:
            is_summed = name in implied.summed and words_of(shorts[column]).endswith(words_of(name))
            if shorts[column] not in known_ingredients and not is_summed:
                mentions[column] = Mention(name, Use.word_of_goal)

    for name in (*implied.settings, *known.names(Role.setting)):
        look_for(name, Use.setting, Role.setting)
    for name in results:
        look_for(name, Use.result, Role.result)
    for names, use, role in (
        (implied.goals, Use.goal, Role.result),
        (implied.inputs, Use.input, Role.setting),
    ):
        asked = {fold(mention.name) for mention in mentions.values()}
        for name in names:
            if fold(name) not in asked:
                look_for(name, use, role)
    if not (clauses := fold(" ; ".join(implied.clauses))):
        return mentions
    for column, title in titles.items():
        for name in filter(None, (parse_title(title).short, title)):
            match = re.search(
                rf"(?<!\w)(?:(property|setting): ?)?{re.escape(fold(name))}(?!\w| ?\()", clauses
            )
            if match and column not in mentions and fold(name) not in asked:
                use = {"property": Use.result, "setting": Use.setting}.get(match[1], Use.clause)
                if use is not Use.result or column in _without_homonyms(name, titles, False):
                    mentions[column] = Mention(name, use)
    return mentions
