"""One decision on the role and the name of every column, over all the files that are read together."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import find, fold, suggest, tidy
from burgerctl.data.recipes import Recipes
from burgerctl.data.schema import Column, Role, Schema
from burgerctl.formats.tables.cells.formula import ELEMENTS
from burgerctl.formats.tables.cells.results import auxiliaries_of, described_results
from burgerctl.formats.tables.cells.text import is_filled
from burgerctl.formats.tables.cells.titles import measurement_unit, parse_title, short_key, unit_label
from burgerctl.formats.tables.columns import kinds, proposals
from burgerctl.formats.tables.columns.claims import Use, selectors_of
from burgerctl.formats.tables.columns.profile import title_of
from burgerctl.formats.tables.columns.proposals import ColumnProposal, SourceProposals
from burgerctl.formats.tables.columns.roles import NOT_FILED, NOT_SELECTED, TEXT, ColumnRoles
from burgerctl.formats.tables.columns.selection import PREFIX, select
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.sheet import Sheet, is_batch_header
from burgerctl.formats.units import is_same_symbol

Key = tuple[str, int]
"""What is equal for one column in every file: its name without a unit, and its place among any homonyms."""
_NAMED = Role.setting, Role.result
"""The roles of the columns that have one name in all files."""
USED = Role.ingredient, Role.setting, Role.result, Role.block
log = logging.getLogger(__name__)


class Entry(NamedTuple):
    """A column of the source with this number."""

    source: int
    position: int
    proposal: ColumnProposal
    weight: float

    @property
    def role(self) -> Role:
        return self.proposal.column.role


def _short_name(proposal: ColumnProposal) -> str:
    mention = proposal.mention
    return short_key(
        mention.name if mention and mention.use is not Use.word_of_goal else proposal.column.name
    )


def entries_by_key(sources: Sequence[SourceProposals]) -> dict[Key, list[Entry]]:
    """A name that one file has twice, as Tc for an element and a temperature, is told apart by its role."""
    entries: dict[Key, list[Entry]] = defaultdict(list)
    for number, source in enumerate(sources):
        used = {at: each for at, each in source.proposals.items() if each.column.role is not Role.prediction}
        shorts = {at: _short_name(proposal) for at, proposal in used.items()}
        counts = Counter(shorts.values())
        inputs_seen: Counter[str] = Counter()
        for at, proposal in used.items():
            short, title = shorts[at], fold(proposal.column.name)
            if counts[short] == 1:
                key = short, 0
            elif proposal.column.role is Role.result:
                key = title, 0
            else:
                inputs_seen[title] += 1
                key = title, inputs_seen[title]
            entries[key].append(Entry(number, at, proposal, source.weight))
    return entries


def decided(entries: list[Entry], labels: Sequence[str]) -> Iterator[Column]:
    """Each entry's column. What one file declares holds for the others, unless they declare otherwise.

    Where none declares anything, the file with the most rows decides.
    """
    declared = [entry for entry in entries if entry.proposal.is_declared and entry.role in USED]
    by_role = {entry.role: entry for entry in declared}
    name = entries[0].proposal.column.name
    if Role.ingredient in by_role and len(by_role) > 1 and name not in ELEMENTS:
        raise BurgerctlError(
            f"{labels[by_role[Role.ingredient].source]} has {quote(name)} among its ingredients, and another "
            "file as a property or setting; `burgerctl convert` can make them agree"
        )
    undeclared = [entry for entry in entries if not entry.proposal.is_declared]
    readable = [entry for entry in undeclared if entry.proposal.column.evidence != TEXT]
    longest = max(readable or entries, key=lambda entry: entry.weight).proposal.column
    constants = [entry.proposal.constant for entry in entries]
    shared: Column | None = None
    if declared:
        evidence = f"is that in {labels[declared[0].source]}"
        shared = replace(declared[0].proposal.column, evidence=evidence, alternative=None)
    elif None not in constants and len(constants) > 1 and set(np.diff(np.array(constants))) == {1}:
        shared = replace(longest, role=Role.unused, evidence=kinds.GROUPS_ROWS, alternative=None)
    elif readable:
        shared = longest
    for entry in entries:
        column = entry.proposal.column
        # Among elements Tc stays one, and a column of text is no amount, whatever another file says.
        is_element = name in ELEMENTS and column.role is Role.ingredient and bool(declared)
        is_no_amount = column.evidence in (TEXT, NOT_SELECTED, NOT_FILED)
        keeps_its_role = entry.proposal.is_declared or is_element
        if shared is None or keeps_its_role or (is_no_amount and shared.role is Role.ingredient):
            yield column
        else:
            yield replace(column, role=shared.role, evidence=shared.evidence, alternative=shared.alternative)


def _common_name(entries: list[Entry], columns: list[Column], layout: Layout, is_unique: bool) -> str | None:
    """The name of a result or a setting in all files: as it is asked for, or else without its unit."""
    named = [entry.proposal for entry, column in zip(entries, columns) if column.role in _NAMED]
    if layout.implied is None or not named:
        return None
    if renamed := [each.claim.name for each in named if each.claim and each.claim.name]:
        return renamed[0]
    if asked := [each.mention.name for each in named if each.mention]:
        columns = [each.column for each in named]
        spellings = (c.name for c in columns if not c.evidence or PREFIX.fullmatch(c.title))
        return next((name for name in spellings if fold(name) == fold(asked[0])), asked[0])
    name = named[0].column.name
    is_given = all(each.is_declared and not (each.claim and each.claim.rank[0]) for each in named)
    keeps_unit = is_given and len({fold(each.column.name) for each in named}) == 1
    return name if keeps_unit or not is_unique or auxiliaries_of([name]) else parse_title(name).short


def _with_short_names(columns: dict[int, Column], source: SourceProposals) -> dict[int, Column]:
    """Apply --short-names. Names that would become equal, as `age (d)` and `age (h)` would, stay whole."""
    key = tidy if source.roles.keep_case else fold
    claims = {at: source.proposals[at].claim for at in columns}
    short = {
        at: column.name if (claim := claims[at]) and claim.name else parse_title(column.name).short
        for at, column in columns.items()
        if column.role in USED
    }
    counts = Counter((columns[at].role, key(name)) for at, name in short.items())
    unique = {at: name for at, name in short.items() if counts[columns[at].role, key(name)] == 1}
    return {at: replace(column, name=unique.get(at, column.name)) for at, column in columns.items()}


def _described(sheet: Sheet, at: int, column: Column, layout: Layout) -> Column:
    """A sheet's result or setting with its unit, and with the kind of its cells."""
    unit = title_of(sheet, at).measured_in or unit_label(sheet.header[at]) or ""
    column = replace(column, unit="" if unit_label(column.name) else unit)
    if column.role is Role.setting:
        share = kinds.numeric_share(sheet, at, layout.words)
        if share >= kinds.NUMERIC_SETTING:
            return column
        if share < 0.5:
            return replace(column, kind="category")
        evidence = "has words among its numbers"
        return replace(column, kind="category", evidence=evidence, alternative=Role.setting)
    if column.grades:
        return replace(column, kind="grade")
    if not any(map(is_filled, sheet.preview_cells(at))):
        return replace(column, kind="blank")
    if layout.words.is_pass_or_fail(sheet.preview_values(at)):
        return replace(column, kind="pass or fail")
    return column


def _check(sheet: Sheet, roles: ColumnRoles, layout: Layout) -> None:
    """Refuse a wide table without inputs, and two columns of one role that have the same name."""
    if roles.is_wide and not (roles.ingredients or roles.settings or roles.indicators or layout.is_results):
        hint = f"and for a table of settings alone name them with {sheet.option('setting')}"
        if layout.implied and "name" in roles.keys:
            hint += f"; results that name their recipes go to {sheet.option('results')}"
        raise BurgerctlError(
            f"{sheet.label} is neither records nor a table with columns of amounts; for another shape use "
            f"`burgerctl convert` with --long, --pairs, --mixture or --formula, {hint}"
        )
    for names in (roles.ingredients, roles.properties, roles.settings):
        key = tidy if roles.keep_case and names is roles.ingredients else fold
        seen: dict[str, int] = {}
        for column, name in names.items():
            if (first := seen.setdefault(key(name), column)) != column:
                remedy = "--rename or --ignore and a column's number"
                if names is roles.ingredients and names[first] != name:
                    remedy = f"--keep-case to keep them apart, or {remedy}"
                raise BurgerctlError(
                    f"{sheet.label}: columns {first + 1} and {column + 1} are both {quote(name)}; "
                    + ("rename or drop one" if sheet.is_frame else f"use `burgerctl convert` with {remedy}")
                )


def _merged(columns: list[Column]) -> Column:
    """One column for all files. It is refused if they have it in different units."""
    first = next((column for column in columns if column.kind != "blank"), columns[0])
    units = [column.unit for column in columns if column.unit]
    for unit in units:
        are_units = all(measurement_unit(text, of_a_quantity=True) for text in (units[0], unit))
        if are_units and not is_same_symbol(units[0], unit):
            raise BurgerctlError(
                f"one file has {quote(first.name)} in {quote(unit)}, and another file in {quote(units[0])}"
            )
    return replace(first, unit=units[0] if units else "")


def _schema(by_source: Sequence[Mapping[int, Column]], layout: Layout) -> Schema:
    """A result that is asked for, and has only its replicates in the files, gets a column too."""
    by_name: dict[tuple[Role, str], list[Column]] = defaultdict(list)
    for column in (column for columns in by_source for column in columns.values()):
        key = column.name if column.role is Role.ingredient else fold(column.name)
        by_name[column.role, key].append(column)
    columns = [_merged(same) for same in by_name.values()]
    results = [column.name for column in columns if column.role is Role.result]
    if len(results) > limits.PROPERTIES:
        raise BurgerctlError(f"the recipes have over {limits.PROPERTIES:,} different properties, the limit")
    wanted = [*layout.implied.goals, *layout.properties, *layout.implied.results] if layout.implied else []
    auxiliaries = described_results(results, wanted)
    means = {each.of: None for each in auxiliaries.values() if each.kind == "replicate" and each.of}
    columns += [Column(name, name, Role.result) for name in means if (Role.result, fold(name)) not in by_name]
    columns = [replace(c, auxiliary=auxiliaries.get(c.name)) if c.role is Role.result else c for c in columns]
    return Schema(tuple(columns))


def _refuse_unknown(selector: str, headers: list[list[str]], names: list[str]) -> None:
    """Refuse a selector that fits none of the sheets' headers. `names` are the settings and the results."""
    errors = []
    for header in headers:
        try:
            select(selector, header)
            return
        except UsageError as error:
            errors.append(error)
    raise errors[0] if errors else UsageError(f"unknown column {quote(selector)}; {suggest(selector, names)}")


def _requested(
    schema: Schema, claimed: Mapping[str, list[Column]], headers: list[list[str]], layout: Layout
) -> tuple[str, ...]:
    """The results that --property names. A flag that names a column of no file is refused.

    `claimed` has the columns that each selector won.
    """
    assert layout.implied is not None
    names = [*schema.names(Role.setting), *schema.names(Role.result)]
    requested = []
    for flag, selector in selectors_of(layout):
        if flag == "--property" and (column := schema.column(selector)):
            requested.append(column.name)
        elif selector not in claimed:
            if flag == "--property" and schema.column(selector, Role.setting):
                raise UsageError(f"{quote(selector)} is a setting, an input; --property names a measurement")
            _refuse_unknown(selector, headers, names)
    for name in (*layout.implied.required, *layout.words.grades):
        find(name, names, "column")
    for selector in (*layout.properties, *(layout.filed.properties if layout.filed else ())):
        requested += [column.name for column in claimed.get(selector, ()) if column.role is Role.result]
    return tuple(dict.fromkeys(requested))


def assign_roles(
    sources: Sequence[Sheet | Recipes], labels: Sequence[str], layout: Layout, layouts: Sequence[Layout] = ()
) -> tuple[Schema, list[ColumnRoles]]:
    """Decide what each column is. Give the schema of all the files, and the roles in each.

    `layouts` has one for each source, if they differ from the common one.
    """
    layouts = [
        own.for_batch() if isinstance(s, Sheet) and is_batch_header(s.header) and not own.is_results else own
        for s, own in zip(sources, layouts or [layout] * len(sources))
    ]
    proposed = [
        proposals.of_sheet(source, own) if isinstance(source, Sheet) else proposals.of_records(source, own)
        for source, own in zip(sources, layouts)
    ]
    by_source = [{at: proposal.column for at, proposal in each.proposals.items()} for each in proposed]
    by_key = entries_by_key(proposed)
    is_learning = layout.implied is not None and layout.implied.known is None
    shorts = Counter(short_key(name) for name, _ in by_key)
    grades = {fold(name): tuple(words) for name, words in layout.words.grades.items()}
    claimed: dict[str, list[Column]] = defaultdict(list)
    for (short, _), entries in by_key.items():
        columns = list(decided(entries, labels))
        name = _common_name(entries, columns, layout, shorts[short_key(short)] == 1)
        for entry, column in zip(entries, columns):
            is_indicator = column.name in proposed[entry.source].roles.indicators
            if name and column.role in _NAMED and not is_indicator:
                column = replace(column, name=name, grades=grades.get(fold(name), ()))
            is_goal = entry.proposal.mention is not None and entry.proposal.mention.use is Use.goal
            if is_goal and column.role in (Role.ingredient, Role.setting) and not entry.proposal.is_declared:
                role = "an ingredient" if column.role is Role.ingredient else "a setting"
                log.info("the goal %s is read as %s, since it %s", quote(column.title), role, column.evidence)
            if is_learning and column.role is Role.unused and column.evidence == kinds.GROUPS_ROWS:
                column = replace(column, role=Role.block)
            by_source[entry.source][entry.position] = column
    all_roles = []
    for source, own, each, by_position in zip(sources, layouts, proposed, by_source):
        if isinstance(source, Sheet) and own.short_names:
            by_position |= _with_short_names(by_position, each)
        for at, column in by_position.items():
            if isinstance(source, Sheet):
                by_position[at] = _described(source, at, column, own) if column.role in _NAMED else column
            elif column.name != column.title and not unit_label(column.name):
                by_position[at] = replace(column, unit=unit_label(column.title) or "")
            if claim := each.proposals[at].claim:
                claimed[claim.selector].append(by_position[at])
        all_roles.append(replace(each.roles, columns=by_position))
        if isinstance(source, Sheet):
            _check(source, all_roles[-1], own)
    schema = _schema(by_source, layout)
    if is_learning:
        headers = [source.header for source in sources if isinstance(source, Sheet)]
        schema = replace(schema, requested=_requested(schema, claimed, headers, layout))
    return schema, all_roles
