"""What `sample`, `suggest` and `rank` maximise, minimise or match, and what each goal's name stands for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from burgerctl.brief.constraints import IndexFormula
from burgerctl.brief.properties import totals_of
from burgerctl.brief.symbols import SymbolTable
from burgerctl.data import limits
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import find, fold, split_qualifier, tidy
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Bools, Floats
from burgerctl.data.scales import LINEAR, Scale


@dataclass(frozen=True)
class Goal:
    """A goal as the user names it: to make `name` high (1) or low (-1), or else to bring it to `target`."""

    name: str
    sign: int = 0
    target: float = 0.0
    weight: float | None = None
    """Its weight in one desirability of all the goals. Without weights, their Pareto front is sought."""
    ends: tuple[float, float] | None = None
    """A range to match, which is a bound and no objective."""

    @classmethod
    def parse(cls, text: str, lowest: bool) -> "Goal":
        """Parse the NAME, NAME:low or NAME:high of --by. `lowest` is the direction of a plain NAME."""
        name, colon, direction = text.rpartition(":")
        if colon and fold(direction) in ("low", "high"):
            return cls(name, -1 if fold(direction) == "low" else 1)
        return cls(text, -1 if lowest else 1)

    @property
    def lowest(self) -> bool:
        return self.sign < 0

    @property
    def key(self) -> str:
        """The folded name, without a prefix such as `property:`."""
        return fold(split_qualifier(self.name)[1])

    @property
    def clause(self) -> str:
        assert self.ends is not None
        is_plain = re.fullmatch(r"[^\W\d][\w :]*", self.name)
        name = self.name if is_plain else "`" + self.name.replace("`", "``") + "`"
        return f"{self.ends[0]:.12g}<={name}<={self.ends[1]:.12g}"

    def utility(self, values: Floats, scale: Scale = LINEAR) -> Floats:
        """Numbers that are higher for better values. The `values` are on this scale already."""
        if self.sign:
            return self.sign * values
        return -np.abs(values - float(scale.forward(np.array(self.target))))


Target = float | str | tuple[float, float]
"""A value to match or a range, as numbers or as the text of --match."""


def _to_match(name: str, target: Target) -> Goal:
    if isinstance(target, str):
        ends: Sequence[float | str] = target.split("..")
    else:
        ends = target if isinstance(target, tuple | list) else [target]
    numbers = [parse_number(end, f"--match {name}=") if isinstance(end, str) else float(end) for end in ends]
    if len(numbers) not in (1, 2) or numbers[0] > numbers[-1]:
        raise UsageError(f"--match takes NAME=X, or NAME=LOW..HIGH with the low end first, for {quote(name)}")
    return Goal(name, 0, numbers[0], ends=(numbers[0], numbers[1]) if numbers[0] < numbers[-1] else None)


def goals_of(
    maximize: Sequence[str],
    minimize: Sequence[str],
    match: Mapping[str, Target] | None = None,
    weights: Mapping[str, float] | None = None,
) -> list[Goal]:
    goals = [Goal(tidy(name), sign) for names, sign in ((maximize, 1), (minimize, -1)) for name in names]
    goals += [_to_match(tidy(name), value) for name, value in (match or {}).items()]
    by_name: dict[str, Goal] = {}
    for goal in goals:
        first = by_name.setdefault(fold(goal.name), goal)
        if first.sign != goal.sign or first.target != goal.target:
            raise UsageError(f"{quote(goal.name)} is named twice, with two goals; keep one")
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
    ingredients, or the formula of an index. Without one, every recipe is worth the same.
    """

    goal: Goal
    source: str | int | Floats | IndexFormula | None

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
        if self.source is None:
            return np.zeros(len(experiments))
        if isinstance(self.source, int):
            return experiments.codes[:, self.source]
        if isinstance(self.source, IndexFormula):
            return self.source(experiments.recipes)
        return totals_of(experiments.recipes, self.source)


SPECIFICATION = Objective(Goal("the specification", 1), None)
"""Stands for the goal where there are only bounds, so that the chance of meeting them decides."""
