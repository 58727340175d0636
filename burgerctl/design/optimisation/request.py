"""What the user asks of `suggest` or `backtest`, before any file is read."""

from collections.abc import Sequence
from dataclasses import dataclass

from burgerctl.data import limits
from burgerctl.data.numbers import checked_count
from burgerctl.design.brief.request import Brief
from burgerctl.design.optimisation.objectives import Goal
from burgerctl.formats.tables.layout import ExpectedColumns
from burgerctl.models.cpus import available_cpus


@dataclass(frozen=True)
class Request:
    goals: Sequence[Goal]
    brief: Brief
    n: int
    seed: int
    threads: int
    expected: ExpectedColumns
    """The roles that the request implies for a plain table's columns."""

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
    ) -> "Request":
        """`properties` and `settings` name columns that are no ingredients. The data must have them."""
        count = checked_count(n, "--n", least=1, most=limits.SUGGESTIONS)
        expected = ExpectedColumns(
            properties=(*(goal.name for goal in goals), *properties),
            settings=(*brief.settings, *settings),
            clauses=tuple(brief.where),
            required=(*properties, *settings),
        )
        return cls(goals, brief, count, seed, threads or available_cpus(), expected)
