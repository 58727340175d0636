"""What the user asks of `suggest` or `backtest`, apart from their recipes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from burgerctl.brief.goals import Goal
from burgerctl.brief.ranges import declared_ranges
from burgerctl.brief.request import Brief
from burgerctl.data import limits
from burgerctl.data.errors import UsageError
from burgerctl.data.names import fold, split_qualifier
from burgerctl.data.numbers import checked_count
from burgerctl.food.nutrition import nutrition
from burgerctl.formats.tables.layout import ImpliedRoles
from burgerctl.machine.hardware import available_cpus
from burgerctl.prediction.measurements import ResultOptions


@dataclass(frozen=True)
class Request:
    goals: Sequence[Goal]
    brief: Brief
    n: int
    seed: int
    threads: int
    options: ResultOptions
    same: Sequence[str]
    """The settings of which the whole batch shares one value."""
    controls: Sequence[str] = ()
    """The names or ids of made recipes that the batch repeats."""
    bounded: Sequence[Goal] = ()
    """The ranges of --match, whose clauses the brief has."""

    @classmethod
    def of(
        cls,
        goals: Sequence[Goal],
        brief: Brief,
        n: int | str,
        seed: int,
        threads: int | None,
        options: ResultOptions = ResultOptions(),
        same: Sequence[str] = (),
        controls: Sequence[str] = (),
    ) -> "Request":
        count = checked_count(n, "--n", least=1, most=limits.SUGGESTIONS)
        if len(controls) >= count:
            raise UsageError(f"--n {count} counts the controls too, and leaves no room for a suggestion")
        if brief.asks_for_spacing or brief.replace is not None:
            raise UsageError(
                "a brief's replace, min_distance, novel and new_lists are for `burgerctl sample`"
            )
        if (words := options.layout.words).grades and not isinstance(brief.where, str):
            brief = replace(brief, where=list(map(words.with_ranks, brief.where)))
        bounded = [goal for goal in goals if goal.ends is not None]
        if bounded and not isinstance(brief.where, str):
            brief = replace(brief, where=[*brief.where, *(goal.clause for goal in bounded)])
        goals = [goal for goal in goals if goal.ends is None]
        return cls(goals, brief, count, seed, threads or available_cpus(), options, same, controls, bounded)

    @property
    def implied(self) -> ImpliedRoles:
        """What the goals and the brief say of a plain table's columns."""
        brief, declared = self.brief, declared_ranges(self.brief.vary)
        goals = [split_qualifier(goal.name) for goal in (*self.goals, *self.bounded)]
        plain_goals = tuple(name for kind, name in goals if kind is None)
        nutrients = {column.name for column in nutrition()}
        return ImpliedRoles(
            goals=plain_goals,
            results=tuple(name for kind, name in goals if kind == "property"),
            settings=(
                *brief.settings,
                *(each.name for each in declared if each.kind == "setting"),
                *(name for kind, name in goals if kind == "setting"),
            ),
            inputs=(*(each.name for each in declared if not each.kind), *self.same),
            clauses=tuple(brief.where),
            summed=tuple(name for name in plain_goals if brief.properties or fold(name) in nutrients),
        )
