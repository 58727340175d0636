"""Finding the columns of numbers that are neither inputs nor results: counters, groups and copies."""

import re
from itertools import combinations, takewhile
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import quote
from burgerctl.data.recipes import Floats, Ints
from burgerctl.formats.tables.cells.titles import is_mentioned, words_of
from burgerctl.formats.tables.columns.kinds import GROUPS_ROWS, INDEX
from burgerctl.formats.tables.columns.profile import Profile

_GROUP_NAME = re.compile(
    r"(round|week|batch|plate|generation|iteration|session|operator|taster|panell?ist|judge|assessor)"
    r"( (no|nr|number))?"
)
_MIN_PERMUTATION = 6
_MAX_PAIRED_COLUMNS = 60
_DESIGN_LEVELS = 5


class LeftOut(NamedTuple):
    """Why a column is left out, and whether it may be an ingredient after all."""

    reason: str
    is_near: bool = False


def names_a_group(title: str) -> bool:
    """Whether a header is that of weeks, batches, operators or the like."""
    return _GROUP_NAME.fullmatch(words_of(title)) is not None


def _is_permutation(numbers: Floats | None) -> bool:
    return numbers is not None and len(numbers) >= _MIN_PERMUTATION and (np.diff(np.sort(numbers)) == 1).all()


def _as_counter(numbers: Floats) -> LeftOut | None:
    """A leading column counts the rows if it rises by one, but for a few gaps, or rises as codes do."""
    steps = np.diff(numbers)
    if len(numbers) < 3 or (steps <= 0).any():
        return None
    if (steps == 1).all() or (len(numbers) >= _MIN_PERMUTATION and np.mean(steps == 1) >= 0.75):
        return LeftOut(INDEX)
    # A series of doses, such as 150, 160 and 170, starts at a multiple of its step.
    is_code = numbers[0] > 100 and np.ptp(steps) == 0 and numbers[0] % steps[0] != 0
    return LeftOut(INDEX, is_near=True) if is_code and len(numbers) >= _MIN_PERMUTATION else None


def _groups_rows(numbers: Floats, order: Ints) -> bool:
    """Whether a column counts 1, 1, 2, 2 or 1, 2, 1, 2, or rises as dates do, with the rows in this order."""
    levels, in_order = np.unique(numbers), numbers[order]
    if not 2 <= len(levels) <= len(numbers) / 2:
        return False
    rises = (np.diff(in_order) >= 0).all()
    cycles = (in_order == np.resize(levels, len(numbers))).all()
    is_counted = (levels == np.arange(1, len(levels) + 1)).all()
    is_dated = levels[0] > 1900 and np.ptp(levels) < 0.01 * levels[0]
    return bool((is_counted and (rises or cycles)) or (is_dated and rises))


def counters_and_groups(
    profile: Profile, columns: list[int], counters: list[int], first_input: int
) -> dict[int, LeftOut]:
    """Those of these columns that number or group the rows. `counters` are the known ones, such as `id`.

    A sheet starts with them. Further in, only a permutation or a name gives one away.
    """
    whole = {column: profile.whole_numbers(column) for column in columns}
    permutations = [column for column in columns if _is_permutation(whole[column])]
    if not columns or 2 * len(permutations) > len(columns):  # The latter is a Latin hypercube.
        return {}
    # In a factorial design, the first factor rises as a block's number does.
    is_design = (
        np.mean([len(np.unique(profile.known(c))) <= _DESIGN_LEVELS for c in columns[1:4] or columns]) > 0.5
    )
    orders = [np.argsort(profile.values(column), kind="stable") for column in (*counters, *permutations)]
    orders.append(np.arange(len(profile.sheet.preview)))
    found: dict[int, LeftOut] = {}
    for position, column in enumerate(columns):
        if (numbers := whole[column]) is None or profile.names_a_substance(column):
            continue
        is_leading = len(found) == position and column < first_input
        has_counter = any(counter < column for counter in (*counters, *found))
        if column in permutations and (is_leading or numbers.min() <= 1):
            found[column] = LeftOut(INDEX)
        elif names_a_group(profile.title(column).short):
            found[column] = LeftOut(GROUPS_ROWS)
        elif is_leading and (counter := _as_counter(numbers)):
            found[column] = counter
        elif is_leading and not is_design and any(_groups_rows(numbers, order) for order in orders):
            found[column] = LeftOut(GROUPS_ROWS, is_near=not has_counter)
    return found


def copies(profile: Profile, columns: list[int]) -> dict[int, LeftOut]:
    """The columns that give other columns' amounts again on another scale, as grams do beside percent.

    Two columns are a pair if one's name holds the other's, or if one is a multiple of the other. They are
    copies if at least two pairs have the same ratio in each row, or if they differ only in their units.
    """
    if not 2 <= len(columns) <= _MAX_PAIRED_COLUMNS:
        return {}
    table = profile.amounts(columns)
    names = [words_of(profile.title(column).short) for column in columns]
    ratios: dict[tuple[int, int], Floats] = {}
    for first, second in combinations(range(len(columns)), 2):
        are_present = table[:, first] > 0
        if (are_present != (table[:, second] > 0)).any() or len(np.unique(table[:, first])) < 4:
            continue
        ratio = np.divide(
            table[:, second], table[:, first], out=np.full(len(table), np.nan), where=are_present
        )
        is_multiple = np.nanstd(ratio) < 0.01 * np.nanmean(ratio)
        if is_multiple and names[first] == names[second]:
            ratios[first, second] = ratios[first, -1 - second] = ratio  # It is evidence enough by itself.
        elif (
            is_multiple
            or is_mentioned(names[first], names[second])
            or is_mentioned(names[second], names[first])
        ):
            ratios[first, second] = ratio

    def agree(one: tuple[int, int], other: tuple[int, int]) -> bool:
        gaps = np.abs(ratios[one] / ratios[other] - 1)
        are_apart = other[1] == -1 - one[1] or not set(one) & set(other)
        return bool(are_apart and (~np.isnan(gaps)).any() and np.nanmedian(gaps) < 0.02)

    pairs = [pair for pair in ratios if pair[1] >= 0 and any(agree(pair, other) for other in ratios)]
    if not pairs:
        return {}
    first_spread, second_spread = (
        np.std(s := table[:, list(side)].sum(1)) / s.mean() for side in zip(*pairs)
    )
    if second_spread < 0.1 * first_spread:  # The later set is the one with a constant sum.
        pairs = [(second, first) for first, second in pairs]
    header = profile.sheet.header
    return {columns[copy]: LeftOut(f"a copy of {quote(header[columns[kept]])}") for kept, copy in pairs}


def indicators(profile: Profile, columns: list[int]) -> dict[str, tuple[int, ...]]:
    """The runs of columns of 0 and 1 of which each row has one, by the name of their setting."""
    found: dict[str, tuple[int, ...]] = {}
    run: list[int] = []
    for column in columns:
        is_indicator = profile.is_binary(column) or not profile.sheet.preview_values(column)
        run = [*run, column] if is_indicator and not profile.title(column).unit else []
        while len(run) > 1 and (np.nansum(profile.sample(run), 1) > 1).any():
            run.pop(0)
        if len(run) > 1 and (np.nansum(profile.sample(run), 1) == 1).all():
            titles = [profile.sheet.header[member] for member in run]
            stem = "".join(c[0] for c in takewhile(lambda c: len(set(c)) == 1, zip(*titles))).rstrip(
                "0123456789 _-.:=("
            )
            found = {name: members for name, members in found.items() if members[0] != run[0]}
            found[stem if len(stem) > 1 else "/".join(titles)[:60]] = tuple(run)
    has_others = len(columns) > sum(map(len, found.values()))
    return found if has_others and not all(map(profile.is_binary, columns)) else {}
