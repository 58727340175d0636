"""What one file by itself says of its columns. The decision is then taken over all files."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import fold, tidy
from burgerctl.data.recipes import Recipes
from burgerctl.data.records.results import result_names
from burgerctl.data.schema import Column, Role, Schema
from burgerctl.formats.tables.cells.numbers import detect_decimal_mark, is_amount
from burgerctl.formats.tables.cells.results import split_limit
from burgerctl.formats.tables.cells.text import as_text
from burgerctl.formats.tables.cells.titles import find_title, parse_title, short_key
from burgerctl.formats.tables.columns import bookkeeping, kinds
from burgerctl.formats.tables.columns.claims import (
    FLAG_ROLES,
    Claim,
    Mention,
    Use,
    auxiliary_columns,
    declared_roles,
    mentions_of,
    selectors_of,
)
from burgerctl.formats.tables.columns.order import weigh_columns
from burgerctl.formats.tables.columns.profile import Profile
from burgerctl.formats.tables.columns.roles import (
    IGNORED,
    NOT_FILED,
    NOT_SELECTED,
    TEXT,
    TOTAL,
    ColumnRoles,
    previewed_amounts,
)
from burgerctl.formats.tables.columns.selection import find_column, select, without_prefix
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.header import is_corner
from burgerctl.formats.tables.sheets.sheet import Sheet

_MAX_TEXTS = 500


class ColumnProposal(NamedTuple):
    """A column with the role that its file gives it."""

    column: Column
    is_declared: bool = False
    mention: Mention | None = None
    claim: Claim | None = None
    constant: float | None = None
    """The whole number that every row has, if the column stands before all other numbers."""


class SourceProposals(NamedTuple):
    """`roles` has a sheet's shape and keys. `weight` is that of its evidence among all files."""

    proposals: dict[int, ColumnProposal]
    roles: ColumnRoles = ColumnRoles()
    weight: float = 0


def _mentions(
    layout: Layout, titles: dict[int, str], roles: Mapping[int, Role], claims: Mapping[int, Claim]
) -> dict[int, Mention]:
    """In a command that learns, `--property strength` also gives `strength (MPa)` that name.

    A --property that selects nothing is looked for as a result's name, which may have replicates alone.
    """
    if layout.implied is None:
        return {}
    uses = {"--property": Use.result, "--setting": Use.setting}
    by_flag = {
        column: Mention(tidy(claim.selector), uses[claim.flag])
        for column, claim in claims.items()
        if claim.rank[0] and claim.flag in uses and not claim.name and column in titles
        if find_title(claim.selector, {column: titles[column]}) is not None
    }
    selectors = {claim.selector for claim in claims.values()}
    unmatched = [text for text in layout.properties if text not in selectors]
    return by_flag | mentions_of(titles, roles, layout.implied, [*layout.words.grades, *unmatched])


def of_records(recipes: Recipes, layout: Layout) -> SourceProposals:
    """Records declare every role. The flags may choose and rename their results and settings."""
    named = {
        Role.setting: recipes.setting_names(),
        Role.result: result_names(recipes),
        Role.ingredient: recipes.used_names(),
        Role.block: recipes.by_column.names("blocks"),
    }
    columns = [Column(name, name, role) for role, names in named.items() for name in names]
    claims: dict[int, Claim] = {}
    for flag, selector in selectors_of(layout):
        role = FLAG_ROLES[flag]
        header = [column.title if column.role is role else "" for column in columns]
        is_position = selector.strip().isdecimal() and selector.strip() not in header
        if role in (Role.ingredient, Role.unused) or is_position:
            continue
        with suppress(UsageError):
            positions, names, is_broad = select(selector, header)
            rank = True, not is_broad, True
            for at, name in zip(positions, names):
                if header[at]:
                    claims[at] = Claim(rank, flag, name, selector)
    titles = {at: column.title for at, column in enumerate(columns)}
    mentions = _mentions(layout, titles, {at: column.role for at, column in enumerate(columns)}, claims)
    for at, claim in claims.items():
        columns[at] = replace(columns[at], name=claim.name or columns[at].name)
    return SourceProposals(
        {at: ColumnProposal(c, True, mentions.get(at), claims.get(at)) for at, c in enumerate(columns)}
    )


def _as_known(sheet: Sheet, column: int, known: Schema) -> Column | None:
    """An ingredient or an unused column of the data, or of a predictor, is that here too."""
    title = sheet.header[column]
    parsed = parse_title(title)
    for other in known.columns:
        if other.role in (Role.unused, Role.block) and fold(other.title) == fold(title):
            return Column(title, title, Role.unused, other.evidence)
        is_same = short_key(other.name) == fold(parsed.short) and not parsed.measured_in
        if other.role is Role.ingredient and is_same and kinds.is_numeric(sheet, column):
            return Column(title, title, Role.ingredient, "is an ingredient of the data")
    return None


def _of_text(sheet: Sheet, column: int, layout: Layout, has_ingredients: bool) -> Column:
    """A column of words. If they recur it may be a setting, and if some are numbers it may be mistyped."""
    title, cells = sheet.header[column], sheet.preview_values(column)
    distinct = list(dict.fromkeys(cells))[:_MAX_TEXTS]
    # Yes and no, or true and false, may as well be a setting.
    says_pass = any(fold(as_text(cell)).startswith("pass") for cell in distinct)
    if title and says_pass and layout.words.is_pass_or_fail(cells):
        return Column(title, title, Role.result, "holds passes and fails")
    recur = 1 < len(distinct) <= len(cells) / 2
    if recur and (bookkeeping.names_a_group(title) or fold(title) in ("date", "day")):
        return Column(title, title, Role.unused, kinds.GROUPS_ROWS)
    if title and recur and len(cells) == len(sheet.preview) and layout.implied and not has_ingredients:
        return Column(title, title, Role.setting, "has a few recurring words", alternative=Role.unused)
    is_name = len(distinct) >= min(len(sheet.preview), _MAX_TEXTS) and not any(map(is_amount, distinct))
    is_clear = (is_name or kinds.looks_like_label(sheet, column)) and not is_corner(title)
    return Column(title, title, Role.unused, TEXT, alternative=None if is_clear else Role.setting)


def _without_numbers(sheet: Sheet, column: int, layout: Layout, mention: Mention | None) -> Column | None:
    """The role that a column has by its mention or its kind of cells. None if its numbers must decide."""
    title, filed = sheet.header[column], layout.filed
    use, is_numeric = mention and mention.use, kinds.is_numeric(sheet, column, layout.words)
    takes_the_rest = not (layout.has_shape or layout.lists_all_ingredients)
    if use is Use.setting or (use is Use.input and not is_numeric):
        return Column(title, title, Role.setting, "is named as a setting")
    is_weighed = is_numeric and takes_the_rest
    is_goal = use is Use.goal or (use is Use.word_of_goal and kinds.is_result(sheet, column, layout.words))
    if use is Use.result or (is_goal and not is_weighed):
        return Column(title, title, Role.result, "is named as a result")
    if use is Use.clause and not is_weighed and kinds.is_result(sheet, column, layout.words):
        role = Role.setting if parse_title(title).names_a_setting else Role.result
        return Column(title, title, role, "is bounded by a clause")
    if not takes_the_rest:
        # A sheet may have gained a column since its choices were written down.
        if filed and filed.ingredients and is_numeric:
            return Column(title, title, Role.unused, NOT_FILED, alternative=Role.ingredient)
        return Column(title, title, Role.unused, NOT_SELECTED)
    if use is not Use.goal and kinds.looks_like_index(sheet, column):
        return Column(title, title, Role.unused, kinds.index_kind(sheet, column))
    if use is not Use.goal and kinds.looks_like_total(sheet, column):
        return Column(title, title, Role.unused, TOTAL)
    if is_numeric and not title:
        raise BurgerctlError(
            f"{sheet.label}: column {column + 1} has numbers but no header; give it one, or use "
            f"{sheet.option('ignore', str(column + 1))}, or `burgerctl convert --rename {column + 1}=NAME`"
        )
    return None


def _decimal_mark(sheet: Sheet, layout: Layout, roles: ColumnRoles, open_columns: list[int]) -> str:
    if layout.decimal not in (None, ".", ","):
        raise UsageError(f"--decimal takes . or , and not {quote(layout.decimal)}")
    settings = [
        c for c in roles.settings if kinds.numeric_share(sheet, c, layout.words) >= kinds.NUMERIC_SETTING
    ]
    measured = map(sheet.preview_values, (*roles.properties, *roles.predictions, *settings, *open_columns))
    numbers = (split_limit(cell)[0] for cell in chain(*measured))
    cells = chain(*previewed_amounts(sheet, roles).values(), numbers)
    remedy = "name the decimal mark with `burgerctl convert --decimal .` or `--decimal ,`"
    return layout.decimal or detect_decimal_mark(cells, sheet.separator, sheet.label, remedy)


def _graded(sheet: Sheet, layout: Layout, declared: ColumnRoles) -> Iterator[tuple[int, Column]]:
    """In `convert`, --grades names a column as --property does."""
    for name in layout.words.grades:
        named = [at for at, given in declared.properties.items() if fold(given) == fold(name)]
        at = named[0] if named else find_column(name, sheet.header)
        title = sheet.header[at]
        column = Column(title, without_prefix(title), Role.result, "is named by --grades")
        if declared.left_out.get(at) != IGNORED:
            column = declared.columns[at] if at in declared.properties else column
            yield at, replace(column, grades=tuple(layout.words.grades[name]))


def _bookkeeping(
    profile: Profile, roles: ColumnRoles, numeric: list[int], mentions: Mapping[int, Mention]
) -> tuple[dict[int, str], list[int]]:
    """The reason for each column of numbers that is left out, and the others that nothing names."""
    sheet = profile.sheet
    results = [*roles.properties.values(), *(mention.name for mention in mentions.values())]
    orders = {at for at, each in auxiliary_columns(sheet.header, results).items() if each.kind == "order"}
    unnamed = [at for at in numeric if at not in mentions and at not in orders]
    counters = [*(at for at, reason in roles.left_out.items() if reason == kinds.INDEX), *orders]
    counters += [at for key, at in roles.keys.items() if key == "id" and kinds.is_numeric(sheet, at)]
    first_ingredient = min(roles.ingredients, default=len(sheet.header))
    left_out = bookkeeping.counters_and_groups(profile, unnamed, counters, first_ingredient)
    left_out |= bookkeeping.copies(profile, [at for at in unnamed if at not in left_out])
    return left_out, [at for at in unnamed if at not in left_out]


def of_sheet(sheet: Sheet, layout: Layout) -> SourceProposals:
    """The roles that the user gave, then those that the kinds of cells show, then those that are weighed."""
    header, (declared, claims) = sheet.header, declared_roles(sheet, layout)
    columns = dict(declared.columns)
    if layout.implied is None:
        columns.update(_graded(sheet, layout, declared))
    taken = {*columns, *declared.structural}
    # A column without a header or a value is a margin, and a value that turns up in it later is a bad cell.
    rest = [at for at, title in enumerate(header) if at not in taken and (title or sheet.preview_values(at))]
    given = {at: c.role for at, c in columns.items() if c.role not in (Role.unused, Role.prediction)}
    titles = {at: columns[at].name if at in given else header[at] for at in sorted((*given, *rest))}
    mentions = _mentions(layout, titles, given, claims)
    known = layout.implied.known if layout.implied and declared.is_wide else None
    inferred: set[int] = set()
    for at in rest:
        is_named = at in mentions and mentions[at].use in (Use.result, Use.setting)
        if known and header[at] and not is_named and (column := _as_known(sheet, at, known)):
            columns[at] = column
        elif column := _without_numbers(sheet, at, layout, mentions.get(at)):
            columns[at] = column
            if column.role is Role.unused:
                inferred.add(at)
    numeric = [at for at in rest if at not in columns and kinds.is_numeric(sheet, at, layout.words)]

    roles = replace(declared, columns=dict(columns))
    profile = Profile(sheet, layout.words, _decimal_mark(sheet, layout, roles, numeric))
    left_out, unnamed = _bookkeeping(profile, roles, numeric, mentions)
    inferred.update(left_out)
    columns |= {at: Column(header[at], header[at], Role.unused, reason) for at, reason in left_out.items()}
    indicators = {} if layout.is_results else bookkeeping.indicators(profile, unnamed)
    for name, members in indicators.items():
        for at in members:
            columns[at] = Column(header[at], name, Role.setting, "marks one of its categories")
    open_columns = [at for at in numeric if at not in columns]
    if layout.is_results:
        for at in open_columns:
            columns[at] = Column(header[at], header[at], Role.result, "is in a table of results")
    proposals = {
        at: ColumnProposal(column, at not in inferred, mentions.get(at), claims.get(at))
        for at, column in columns.items()
    }
    if open_columns and not layout.is_results:
        for at, verdict in weigh_columns(profile, roles, open_columns, mentions).items():
            is_first = at == open_columns[0] < min(roles.ingredients, default=len(header))
            numbers = profile.whole_numbers(at) if is_first else None
            constant = float(numbers[0]) if numbers is not None and np.ptp(numbers) == 0 else None
            column = Column(header[at], header[at], *verdict)
            if layout.implied is None and column.role is Role.setting:
                # Programs read these under `properties` in the output of `convert`.
                column = replace(column, role=Role.result, alternative=Role.setting)
            proposals[at] = ColumnProposal(column, mention=mentions.get(at), constant=constant)
    found = {proposal.column.role for proposal in proposals.values()}
    has_ingredients = layout.is_results or Role.ingredient in found
    textual = [at for at in rest if at not in proposals]
    proposals |= {at: ColumnProposal(_of_text(sheet, at, layout, has_ingredients)) for at in textual}
    return SourceProposals(
        dict(sorted(proposals.items())),
        replace(declared, decimal=profile.parser.decimal, indicators=indicators),
        len(sheet.preview) * (1 if Role.result in found else 0.2),
    )
