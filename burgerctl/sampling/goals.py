"""The goals of `sample --maximize` and `--minimize`: what each name stands for, and a candidate's values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burgerctl.brief.constraints import Constraints, IndexFormula
from burgerctl.brief.properties import totals_of, with_properties
from burgerctl.brief.symbols import SymbolTable
from burgerctl.data import limits
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import fold, split_qualifier, tidy
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.models.model import Model
from burgerctl.prediction.surrogate import with_posteriors
from burgerctl.sampling.candidates import Candidates
from burgerctl.sampling.predictions import SamplePredictor


class SamplingGoal(NamedTuple):
    """`sign` is 1 to maximise, and -1 to minimise."""

    name: str
    sign: int

    @property
    def key(self) -> str:
        return fold(split_qualifier(self.name)[1])


def sampling_goals(maximize: Sequence[str], minimize: Sequence[str]) -> list[SamplingGoal]:
    goals = [
        SamplingGoal(tidy(name), sign) for names, sign in ((maximize, 1), (minimize, -1)) for name in names
    ]
    if len(goals) > limits.GOALS:
        raise UsageError(f"there are over {limits.GOALS} goals, the limit")
    for position, goal in enumerate(goals):
        if fold(goal.name) in (fold(earlier.name) for earlier in goals[:position]):
            raise UsageError(f"{quote(goal.name)} is a goal twice; keep one")
    return goals


def is_predicted(goal: SamplingGoal, symbols: SymbolTable) -> bool:
    """A measured property comes before an ingredient of its name, as Tc does before technetium."""
    return split_qualifier(goal.name)[0] in (None, "property") and symbols.is_predicted(goal.key)


class GoalScorer:
    """Predicts or sums each goal. A name that is neither is refused when this is built."""

    def __init__(
        self, goals: Sequence[SamplingGoal], model: Model, constraints: Constraints, symbols: SymbolTable
    ) -> None:
        self.goals = goals
        spellings = {fold(name): name for name in symbols.predicted}
        self._predicted = {goal: spellings[goal.key] for goal in goals if is_predicted(goal, symbols)}
        self._terms = {
            goal: self._terms_of(goal, model, constraints, symbols)
            for goal in goals
            if goal not in self._predicted
        }
        self.properties = {
            goal: symbols.properties[goal.key].name
            for goal in self._terms
            if goal.key in symbols.properties and symbols.ingredient(goal.name) is None
        }
        """The names of the goals that are summed properties, which the records get."""
        self.predicted = list(self._predicted.values())
        self._predictor = SamplePredictor(model, constraints, self.predicted) if self.predicted else None

    @property
    def digest(self) -> bytes:
        """What the values depend on, besides the model and the brief."""
        sums = [each.values if isinstance(each, IndexFormula) else each for each in self._terms.values()]
        facts = [tuple(goal) for goal in self.goals], self._predictor and self._predictor.predictor.digest
        return b"".join([repr(facts).encode(), *(values.tobytes() for values in sums)])

    def _total(self, goal: SamplingGoal, recipes: Recipes) -> Floats:
        terms = self._terms[goal]
        return terms(recipes) if isinstance(terms, IndexFormula) else totals_of(recipes, terms)

    @staticmethod
    def _terms_of(
        goal: SamplingGoal, model: Model, constraints: Constraints, symbols: SymbolTable
    ) -> IndexFormula | Floats:
        is_measured = split_qualifier(goal.name)[0] != "ingredient" and goal.key in map(
            fold, model.conditions
        )
        if is_measured and goal.key not in symbols.properties:
            raise UsageError(
                f"{quote(goal.name)} is measured, and this model has no predictor to judge it by; aim at a "
                "value with --target, or train one with `burgerctl train DATA --property`"
            )
        column = symbols.properties.get(goal.key)
        if column is not None and column.index is not None and symbols.ingredient(goal.name) is None:
            return symbols.formula(column, constraints.banned)
        return symbols.weights(goal.name, constraints.banned)

    def values(self, candidates: Candidates, caution: float) -> tuple[Floats, Floats]:
        """The expected and the cautious values (recipes, goals), each times its goal's sign.

        A cautious prediction lies the share `caution` of the way to the worse end of its interval, or at that
        end if the predictor knows an input too little.
        """
        recipes = candidates.recipes
        posteriors = self._predictor.posteriors(recipes, candidates.covariates) if self._predictor else {}
        expected, cautious = np.zeros((2, len(recipes), len(self.goals)))
        for column, goal in enumerate(self.goals):
            if goal in self._predicted:
                posterior = posteriors[self._predicted[goal]]
                mean, low, high = posterior.printed().T
                cautions = np.full(len(recipes), caution)
                cautions[[row for row, _ in posterior.unfamiliar]] = 1 if caution else 0
                expected[:, column] = goal.sign * mean
                cautious[:, column] = goal.sign * (
                    mean + cautions * ((low if goal.sign > 0 else high) - mean)
                )
            else:
                expected[:, column] = cautious[:, column] = goal.sign * self._total(goal, recipes)
        return expected, cautious

    def with_values(self, records: Recipes, candidates: Candidates) -> Recipes:
        """The candidates' records, with the sums and the predictions that they were chosen by."""
        recipes = candidates.recipes
        records = with_properties(
            records, {name: self._total(goal, recipes) for goal, name in self.properties.items()}
        )
        if self._predictor is None:
            return records
        return with_posteriors(records, self._predictor.posteriors(recipes, candidates.covariates))
