"""Finding the columns that a command's goals, settings and clauses name."""

import re
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

from burgerctl.data.names import fold
from burgerctl.data.schema import Auxiliary, Role, Schema
from burgerctl.formats.tables.cells.auxiliary import auxiliaries_of
from burgerctl.formats.tables.cells.titles import find_title, parse_title, words_of
from burgerctl.formats.tables.columns.selection import without_prefix
from burgerctl.formats.tables.layout import ImpliedRoles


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
    same = [column for column, title in titles.items() if fold(parse_title(title).short) == fold(name)]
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
    auxiliaries = auxiliary_columns(
        [titles.get(c, "") for c in range(max(titles, default=-1) + 1)], [*implied.goals, *results]
    )
    known_ingredients = {fold(parse_title(name).short) for name in known.names(Role.ingredient)}
    declared = {(role, fold(parse_title(titles[c]).short)) for c, role in roles.items() if c in titles}
    mentions: dict[int, Mention] = {}

    def look_for(name: str, use: Use, role: Role) -> None:
        is_declared = (role, fold(parse_title(name).short)) in declared
        choices = {
            column: title
            for column, title in titles.items()
            if column not in mentions and roles.get(column) in ((role,) if is_declared else (role, None))
        }
        if role is Role.result and not is_declared:
            choices = _without_homonyms(name, choices, fold(name) in known_ingredients)
        whole = [column for column, title in choices.items() if fold(title) == fold(name)]
        principal = {column: title for column, title in choices.items() if column not in auxiliaries}
        is_taken = any(
            fold(parse_title(title).short) == fold(name) for c, title in titles.items() if c not in choices
        )
        if is_taken:  # No mere word of another header takes a name that a column has already.
            principal = {
                c: title for c, title in principal.items() if fold(parse_title(title).short) == fold(name)
            }
        if (column := whole[0] if len(whole) == 1 else find_title(name, principal)) is not None:
            mentions[column] = Mention(name, use)
        elif (
            use in (Use.goal, Use.result)
            and (column := find_title(name, principal, any_word=True)) is not None
        ):
            ends_with_it = words_of(parse_title(titles[column]).short).endswith(words_of(name))
            if fold(parse_title(titles[column]).short) not in known_ingredients and not (
                ends_with_it and name in implied.summed
            ):
                mentions[column] = Mention(name, Use.word_of_goal)

    for name in (*implied.settings, *known.names(Role.setting)):
        look_for(name, Use.setting, Role.setting)
    for name in results:
        look_for(name, Use.result, Role.result)
    asked = {fold(mention.name) for mention in mentions.values()}
    for name in implied.goals:
        if fold(name) not in asked:
            look_for(name, Use.goal, Role.result)
    asked = {fold(mention.name) for mention in mentions.values()}
    for name in implied.inputs:
        if fold(name) not in asked:
            look_for(name, Use.input, Role.setting)
    clauses = fold(" ; ".join(implied.clauses))
    for column, title in titles.items() if clauses else ():
        for name in filter(None, (parse_title(title).short, title)):
            match = re.search(
                rf"(?<!\w)((?:property|setting): ?)?{re.escape(fold(name))}(?!\w| ?\()", clauses
            )
            if match and column not in mentions and fold(name) not in asked:
                use = {"p": Use.result, "s": Use.setting}.get((match[1] or " ")[0], Use.clause)
                is_homonym = use is Use.result and column not in _without_homonyms(name, titles, False)
                mentions |= {} if is_homonym else {column: Mention(name, use)}
    return mentions
