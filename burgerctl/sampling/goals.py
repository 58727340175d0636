"""The goals of `sample --maximize` and `--minimize`: what each name stands for, and a candidate's values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burgerctl.brief.constraints import Constraints, IndexFormula
from burgerctl.brief.goals import Goal, Objective
from burgerctl.brief.symbols import SymbolTable
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold, split_qualifier
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.data.records.results import with_properties
from burgerctl.models.model import Model
from burgerctl.prediction.surrogate import with_posteriors
from burgerctl.sampling.candidates import Candidates
from burgerctl.sampling.predictions import SamplePredictor


class GoalValues(NamedTuple):
    """Arrays (recipes, goals) on each goal's own scale, linear or logarithmic, in which higher is better."""

    expected: Floats
    cautious: Floats
    worst: Floats
    """The worse end of a prediction's interval."""


def _objective(goal: Goal, model: Model, constraints: Constraints, symbols: SymbolTable) -> Objective:
    is_condition = split_qualifier(goal.name)[0] != "ingredient" and goal.key in map(fold, model.conditions)
    if is_condition and not symbols.is_predicted(goal.key) and goal.key not in symbols.properties:
        raise UsageError(
            f"{quote(goal.name)} is measured, and this model has no predictor to judge it by; aim at a "
            "value with --target, or train one with `burgerctl train DATA --property`"
        )
    objective = Objective.resolve(goal, symbols, constraints.banned)
    if isinstance(objective.source, int):  # The search varies no setting.
        raise UsageError(symbols.advice(goal.name))
    return objective


class GoalScorer:
    """Predicts or sums each goal. A name that is neither is refused when this is built."""

    def __init__(
        self, goals: Sequence[Goal], model: Model, constraints: Constraints, symbols: SymbolTable
    ) -> None:
        self._objectives = [_objective(goal, model, constraints, symbols) for goal in goals]
        self._settings = tuple(model.setting_ranges)
        self.properties = {
            each.goal: symbols.properties[each.goal.key].name
            for each in self._objectives
            if not each.measured
            and each.goal.key in symbols.properties
            and symbols.ingredient(each.goal.name) is None
        }
        """The names of the goals that are summed properties, which the records get."""
        self.goal_ingredients = np.zeros(len(model.ingredients), bool)
        for each in self._objectives:
            if isinstance(each.source, np.ndarray) and each.goal not in self.properties:
                self.goal_ingredients |= each.source != 0
        self.predicted = [each.measured for each in self._objectives if each.measured]
        self.has_computed_goal = len(self.predicted) < len(goals)
        self._predictor = SamplePredictor(model, constraints, self.predicted) if self.predicted else None

    @property
    def digest(self) -> bytes:
        """What the values depend on, besides the model and the brief."""
        sources = [each.source for each in self._objectives]
        arrays = [each.values if isinstance(each, IndexFormula) else np.array(each) for each in sources]
        facts = [each.goal for each in self._objectives], self._predictor and self._predictor.predictor.digest
        return b"".join([repr(facts).encode(), *(array.tobytes() for array in arrays)])

    def _computed(self, objective: Objective, candidates: Candidates) -> Floats:
        codes = candidates.covariates[:, : len(self._settings)]
        return objective.computed_values(Experiments(candidates.recipes, self._settings, codes))

    def values(self, candidates: Candidates, caution: float) -> GoalValues:
        """A cautious prediction lies the share `caution` of the way to the worse end of its interval.

        With an unfamiliar input it lies beyond that end, by the same way again for each such input.
        """
        recipes = candidates.recipes
        posteriors = self._predictor.posteriors(recipes, candidates.covariates) if self._predictor else {}
        expected, cautious, worst = np.zeros((3, len(recipes), len(self._objectives)))
        for column, objective in enumerate(self._objectives):
            sign = objective.goal.sign
            if not objective.measured:
                values = sign * self._computed(objective, candidates)
                expected[:, column] = cautious[:, column] = worst[:, column] = values
                continue
            posterior = posteriors[objective.measured]
            mean, low, high = sign * posterior.scale.forward(posterior.printed()).T
            marks = np.bincount([row for row, _ in posterior.unfamiliar], minlength=len(recipes))
            cautions = np.where(marks > 0, 1 + marks, caution) if caution else 0
            expected[:, column], worst[:, column] = mean, np.minimum(low, high)
            cautious[:, column] = mean + cautions * (worst[:, column] - mean)
        return GoalValues(expected, cautious, worst)

    def with_values(self, records: Recipes, candidates: Candidates) -> Recipes:
        """The candidates' records, with the sums and the predictions that they were chosen by."""
        sums = {
            self.properties[each.goal]: self._computed(each, candidates)
            for each in self._objectives
            if each.goal in self.properties
        }
        records = with_properties(records, sums)
        if self._predictor is None:
            return records
        return with_posteriors(records, self._predictor.posteriors(candidates.recipes, candidates.covariates))
