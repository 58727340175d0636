"""Finding the columns of numbers that are neither inputs nor results: counters, groups and copies."""

import re
from itertools import combinations, compress, takewhile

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
_MIN_COUNTED = 6
_MAX_PAIRED_COLUMNS = 60
_DESIGN_LEVELS = 5


def names_a_group(title: str) -> bool:
    """Whether a header is that of weeks, batches, operators or the like."""
    return _GROUP_NAME.fullmatch(words_of(title)) is not None


def _avoids_repeats(numbers: Floats | None) -> bool:
    """Whether whole numbers all differ, although chance would have repeated one among so few."""
    if numbers is None or not _MIN_COUNTED <= len(numbers) == len(np.unique(numbers)):
        return False
    count, span = len(numbers), np.ptp(numbers) + 1
    return bool(span == count or count * (count - 1) / 2 > 4 * span)


def may_number_the_rows(profile: Profile, column: int, inputs: list[int]) -> bool:
    """Whether a column looks like the numbers of runs, after some were dropped, repeated or shuffled."""
    numbers, levels = profile.whole_numbers(column), profile.levels(column)
    if numbers is None or len(levels) < _MIN_COUNTED or profile.names_a_substance(column):
        return False
    others = [profile.whole_numbers(other) for other in inputs[:8] if other != column]
    if _avoids_repeats(numbers):
        return not any(map(_avoids_repeats, others))  # Those of a Latin hypercube all do.
    if column != min(inputs):
        return _groups_rows(numbers, np.arange(len(numbers)))
    steps = np.diff(numbers)
    if (steps > 0).all():  # A series of doses, such as 150, 160 and 170, starts at a multiple of its step.
        return bool(np.ptp(steps) or numbers[0] % steps[0])
    counts_from_a_start = np.ptp(levels) < 2 * len(levels) and not 3 < levels[0] <= 100
    return bool(counts_from_a_start and ((steps >= 0).all() or all(other is None for other in others)))


def _groups_rows(numbers: Floats, order: Ints) -> bool:
    """Whether a column counts 1, 1, 2, 2 or 1, 2, 1, 2, or rises as dates do, with the rows in this order."""
    levels, in_order = np.unique(numbers), numbers[order]
    if not 2 <= len(levels) <= (len(numbers) + 1) / 2:
        return False
    rises = (np.diff(in_order) >= 0).all()
    cycles = (in_order == np.resize(levels, len(numbers))).all()
    is_counted = levels[0] in (0, 1) and np.ptp(levels) == len(levels) - 1 and levels[-1] > 1
    is_dated = levels[0] > 1900 and np.ptp(levels) < 0.01 * levels[0]
    return bool((is_counted and (rises or cycles)) or (is_dated and rises))


def counters_and_groups(
    profile: Profile, columns: list[int], counters: list[int], first_input: int
) -> dict[int, str]:
    """Those of these columns that number or group the rows. `counters` are the known ones, such as `id`.

    A sheet starts with them. Further in, only a count from 1 or a name gives one away.
    """
    whole = {column: profile.whole_numbers(column) for column in columns}
    counting = [
        c
        for c in columns
        if _avoids_repeats(whole[c]) and np.ptp(profile.values(c)) < 2 * len(profile.values(c))
    ]
    if not columns or 2 * len(counting) > len(columns):  # The latter is a Latin hypercube.
        return {}
    # In a factorial design, the first factor rises as a block's number does.
    is_design = np.mean([len(profile.levels(c)) <= _DESIGN_LEVELS for c in columns[1:4] or columns]) > 0.5
    orders = [np.argsort(profile.values(column), kind="stable") for column in (*counters, *counting)]
    orders.append(np.arange(len(profile.sheet.preview)))
    found: dict[int, str] = {}
    for position, column in enumerate(columns):
        if (numbers := whole[column]) is None or profile.names_a_substance(column):
            continue
        is_leading = len(found) == position and column < first_input
        may_be_a_factor = is_design and len(profile.levels(column)) <= _DESIGN_LEVELS
        may_group = is_leading and not may_be_a_factor and any(_groups_rows(numbers, by) for by in orders)
        if column in counting and (is_leading or numbers.min() <= 1):
            found[column] = INDEX
        elif may_group or names_a_group(profile.title(column).short):
            found[column] = GROUPS_ROWS
    return found


def copies(profile: Profile, columns: list[int]) -> dict[int, str]:
    """The columns that give other columns' amounts again on another scale, as grams do beside percent.

    Each has the name of an earlier column within its own, and all bear the same ratio to those in each row.
    """
    if len(columns) > _MAX_PAIRED_COLUMNS:
        return {}
    names = {column: words_of(profile.title(column).short) for column in columns}
    pairs = [
        (a, b) for a, b in combinations(columns, 2) if is_mentioned(*sorted((names[a], names[b]), key=len))
    ]
    if len(pairs) < 2:
        return {}
    firsts, seconds = (np.nan_to_num(profile.sample(side)) for side in zip(*pairs))
    each_ratio = np.divide(seconds, firsts, out=np.full_like(firsts, np.inf), where=firsts > 1e-100)
    middles = np.isfinite(each_ratio).sum(1, keepdims=True) // 2
    ratios = np.nan_to_num(np.take_along_axis(np.sort(each_ratio), middles, 1), posinf=0)
    agree = (np.abs(seconds - ratios * firsts) <= 0.03 * seconds).mean(0) > 0.8
    if agree.sum() < 2:
        return {}
    first_sums, second_sums = firsts[:, agree].sum(1), seconds[:, agree].sum(1)
    if second_sums.std() * first_sums.mean() < 0.1 * first_sums.std() * second_sums.mean():
        pairs = [(second, first) for first, second in pairs]  # The set with a constant sum is kept.
    return {copy: f"a copy of {quote(profile.sheet.header[kept])}" for kept, copy in compress(pairs, agree)}


def indicators(profile: Profile, columns: list[int]) -> dict[str, tuple[int, ...]]:
    """The runs of columns of 0 and 1 of which each row has one, by the name of their setting."""
    found: dict[str, tuple[int, ...]] = {}
    run: list[int] = []
    for column in columns:
        is_indicator = profile.is_binary(column) or not profile.sheet.preview_values(column)
        is_amount = profile.title(column).unit or (is_indicator and profile.names_a_substance(column))
        run = [*run, column] if is_indicator and not is_amount else []
        while len(run) > 1 and (np.nansum(profile.sample(run), 1) > 1).any():
            run.pop(0)
        if len(run) > 1 and (np.nansum(profile.sample(run), 1) == 1).all():
            titles = [profile.sheet.header[member] for member in run]
            shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*titles))
            stem = "".join(letters[0] for letters in shared).rstrip("0123456789 _-.:=(")
            found = {name: members for name, members in found.items() if members[0] != run[0]}
            found[stem if len(stem) > 1 else "/".join(titles)[:60]] = tuple(run)
    has_others = len(columns) > sum(map(len, found.values()))
    return found if has_others and not all(map(profile.is_binary, columns)) else {}
