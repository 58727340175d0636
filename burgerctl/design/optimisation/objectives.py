"""What a campaign maximises, minimises or matches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from burgerctl.analysis.properties import totals_of
from burgerctl.data import limits
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import find, fold, split_qualifier, tidy
from burgerctl.data.recipes import Bools, Floats
from burgerctl.data.scales import LINEAR, Scale
from burgerctl.design.brief.bounds import IndexFormula
from burgerctl.design.brief.symbols import SymbolTable


@dataclass(frozen=True)
class Goal:
    """A goal as the user names it: to make `name` high (1) or low (-1), or else to bring it to `target`."""

    name: str
    sign: int = 0
    target: float = 0.0
    weight: float | None = None
    """Its weight in one desirability of all the goals. Without weights, their Pareto front is sought."""

    def utility(self, values: Floats, scale: Scale = LINEAR) -> Floats:
        """Numbers that are higher for better values. The `values` are on this scale already."""
        if self.sign:
            return self.sign * values
        return -np.abs(values - float(scale.forward(np.array(self.target))))


def goals_of(
    maximize: Sequence[str],
    minimize: Sequence[str],
    match: Mapping[str, float],
    weights: Mapping[str, float] | None = None,
) -> list[Goal]:
    goals = [Goal(tidy(name), sign) for names, sign in ((maximize, 1), (minimize, -1)) for name in names]
    goals += [Goal(tidy(name), 0, float(value)) for name, value in match.items()]
    by_name: dict[str, Goal] = {}
    for goal in goals:
        first = by_name.setdefault(fold(goal.name), goal)
        if first.sign != goal.sign or first.target != goal.target:
            raise UsageError(f"{quote(goal.name)} has two goals; keep one")
        if not goal.name or not abs(goal.target) <= 1e100:
            raise UsageError("a goal needs a name, and --match a finite number")
    if len(by_name) > limits.GOALS:
        raise UsageError(
            f"there are over {limits.GOALS} goals, the limit; make some of them bounds, with --where"
        )
    return _weighted(list(by_name.values()), weights) if weights else list(by_name.values())


def _weighted(goals: list[Goal], weights: Mapping[str, float]) -> list[Goal]:
    """A goal that --weight does not name has the weight 1."""
    names = [split_qualifier(goal.name)[1] for goal in goals]
    by_position = {find(split_qualifier(name)[1], names, "goal"): weight for name, weight in weights.items()}
    if not all(1e-6 <= weight <= 1e6 for weight in by_position.values()):
        raise UsageError("--weight takes a positive number, from 1e-6 to 1e6")
    return [replace(goal, weight=by_position.get(position, 1.0)) for position, goal in enumerate(goals)]


@dataclass(frozen=True)
class Objective:
    """A goal, and where its values come from.

    `source` is the name of a measured property, the position of a setting, the weights of a sum over the
    ingredients, or the formula of an index.
    """

    goal: Goal
    source: str | int | Floats | IndexFormula

    @classmethod
    def resolve(cls, goal: Goal, symbols: SymbolTable, banned: Bools) -> "Objective":
        """Of things with one name, a goal means the measured property."""
        name = goal.name
        kind, bare = split_qualifier(name)
        for measured in symbols.predicted:
            is_named = fold(measured) == fold(name) or (kind == "property" and fold(measured) == fold(bare))
            if is_named and symbols.is_predicted(measured):
                return cls(goal, measured)
        if symbols.spelling(name) is None:
            raise UsageError(symbols.advice(name) + "; a sum such as a cost needs --properties FILE")
        if (position := symbols.covariate(name)) is None:
            return cls(goal, symbols.weights(name, banned))
        if position < len(symbols.setting_ranges) and not symbols.setting_ranges[position].categories:
            return cls(goal, position)
        for index in symbols.indices:
            if fold(index.name) in (fold(name), fold(bare)):
                return cls(goal, symbols.formula(index, banned))
        raise UsageError(f"a goal is a property, an amount or a number among the settings, not {quote(name)}")

    @property
    def measured(self) -> str | None:
        """The name of its property, if that has to be measured."""
        return self.source if isinstance(self.source, str) else None

    def computed_values(self, experiments: Experiments) -> Floats:
        """The values of an objective that needs no measurement."""
        assert not isinstance(self.source, str)
        if isinstance(self.source, int):
            return experiments.codes[:, self.source]
        if isinstance(self.source, IndexFormula):
            return self.source(experiments.recipes)
        return totals_of(experiments.recipes, self.source)
