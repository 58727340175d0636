"""What a campaign is after, as the user gives it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import fold, tidy
from burgerctl.data.numbers import checked_count
from burgerctl.data.recipes import Floats
from burgerctl.design.brief.request import Brief
from burgerctl.formats.tables.layout import ExpectedColumns
from burgerctl.models.cpus import available_cpus


@dataclass(frozen=True)
class Goal:
    """To make `name` high (1) or low (-1), or else to bring it to `target`."""

    name: str
    sign: int = 0
    target: float = 0.0

    def merit(self, values: Floats) -> Floats:
        """Higher is better."""
        return self.sign * values if self.sign else -np.abs(values - self.target)


def goals_of(maximize: Sequence[str], minimize: Sequence[str], match: Mapping[str, float]) -> list[Goal]:
    if isinstance(maximize, str) or isinstance(minimize, str):
        raise UsageError("maximize and minimize are lists, not single strings")
    goals = [Goal(tidy(name), sign) for names, sign in ((maximize, 1), (minimize, -1)) for name in names]
    goals += [Goal(tidy(name), 0, float(value)) for name, value in match.items()]
    named: dict[str, Goal] = {}
    for goal in goals:
        if (
            earlier := named.setdefault(fold(goal.name), goal)
        ).sign != goal.sign or earlier.target != goal.target:
            raise UsageError(f"{quote(goal.name)} has two goals; keep one")
        if not goal.name or not abs(goal.target) <= 1e100:
            raise UsageError("a goal needs a name, and --match a finite number")
    if len(named) > limits.GOALS:
        raise UsageError(
            f"there are over {limits.GOALS} goals, the limit; make some of them bounds, with --where"
        )
    return list(named.values())


@dataclass(frozen=True)
class Request:
    goals: Sequence[Goal]
    brief: Brief
    n: int
    seed: int
    threads: int
    expected: ExpectedColumns
    """Of a plain table's columns."""

    @classmethod
    def of(
        cls, goals: Sequence[Goal], brief: Brief, n: int | str, seed: int, threads: int | None
    ) -> "Request":
        count = checked_count(n, "--n", least=1, most=limits.SUGGESTIONS)
        expected = ExpectedColumns(
            tuple(goal.name for goal in goals), tuple(brief.settings), tuple(brief.where)
        )
        return cls(goals, brief, count, seed, threads or available_cpus(), expected)

    def with_columns(self, properties: Sequence[str], settings: Sequence[str]) -> "Request":
        """Further columns that are no ingredients. The data must have these."""
        own = self.expected
        named = ExpectedColumns((*own.properties, *properties), (*own.settings, *settings), own.clauses)
        return replace(self, expected=replace(named, required=(*properties, *settings)))
