"""What the user asks of `suggest` or `backtest`, before any file is read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from burgerctl.data import limits
from burgerctl.data.errors import UsageError
from burgerctl.data.names import split_qualifier
from burgerctl.data.numbers import checked_count
from burgerctl.design.brief.ranges import declared_ranges
from burgerctl.design.brief.request import Brief
from burgerctl.design.optimisation.objectives import Goal
from burgerctl.formats.tables.cells.results import grade_key
from burgerctl.formats.tables.layout import ExpectedColumns
from burgerctl.models.cpus import available_cpus
from burgerctl.models.prediction.measurements import ResultOptions


def _with_ranks(clause: str, grades: Mapping[str, Sequence[str]]) -> str:
    """Turn `finish>=good` into `finish>=3`."""
    parts = re.split(r"([<>]?=|[≤≥])", clause)
    for name, words in grades.items():
        ranks = {grade_key(word): str(rank) for rank, word in enumerate(words, 1)}
        if grade_key(name) in (grade_key(split_qualifier(part)[1]) for part in parts):
            parts = [ranks.get(grade_key(part), part) for part in parts]
    return "".join(parts)


@dataclass(frozen=True)
class Request:
    goals: Sequence[Goal]
    brief: Brief
    n: int
    seed: int
    threads: int
    expected: ExpectedColumns
    """The roles that the request implies for a plain table's columns."""
    options: ResultOptions
    same: Sequence[str]
    """The settings of which the whole batch shares one value."""

    @classmethod
    def of(
        cls,
        goals: Sequence[Goal],
        brief: Brief,
        n: int | str,
        seed: int,
        threads: int | None,
        properties: Sequence[str] = (),
        settings: Sequence[str] = (),
        options: ResultOptions = ResultOptions(),
        same: Sequence[str] = (),
    ) -> "Request":
        """`properties` and `settings` name columns that are no ingredients. The data must have them."""
        count = checked_count(n, "--n", least=1, most=limits.SUGGESTIONS)
        if brief.asks_for_spacing or brief.replace is not None:
            raise UsageError(
                "a brief's replace, min_distance, novel and new_lists are for `burgerctl sample`"
            )
        if options.words.grades and not isinstance(brief.where, str):
            brief = replace(brief, where=[_with_ranks(text, options.words.grades) for text in brief.where])
        declared = declared_ranges(brief.vary)
        named = [split_qualifier(goal.name) for goal in goals]
        results = (name for kind, name in named if kind in (None, "property"))
        expected = ExpectedColumns(
            properties=(*results, *properties, *options.names),
            settings=(
                *brief.settings,
                *settings,
                *(d.name for d in declared if d.kind == "setting"),
                *(name for kind, name in named if kind == "setting"),
            ),
            inputs=(*(each.name for each in declared if not each.kind), *same),
            clauses=tuple(brief.where),
            required=(*properties, *settings, *options.names),
            words=options.words,
        )
        return cls(goals, brief, count, seed, threads or available_cpus(), expected, options, same)
