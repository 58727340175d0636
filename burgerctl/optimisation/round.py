"""One round of a campaign: its problem, its standings so far, its next batch, and what its page shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from burgerctl.analysis.campaign_summary import CampaignSummary, Outcome
from burgerctl.brief.goals import Goal, Objective
from burgerctl.data.errors import UsageError
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats, Ints
from burgerctl.data.settings import as_settings
from burgerctl.formats.joining import RecipeIndex
from burgerctl.optimisation.campaign import Campaign
from burgerctl.optimisation.generators.evolutionary import EvolutionarySearch, Neighbourhood
from burgerctl.optimisation.generators.first_batch import OptimalDesign, spanning_points
from burgerctl.optimisation.generators.interface import CandidateGenerator
from burgerctl.optimisation.generators.listed import AdjustedList, FixedList
from burgerctl.optimisation.generators.variation import Variation
from burgerctl.optimisation.outcome_model import OutcomeModel
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.pool import Origin
from burgerctl.optimisation.problem import OptimisationProblem
from burgerctl.optimisation.recommend import Recommendation, recommend, why_no_model
from burgerctl.optimisation.request import InputRecipes, Request
from burgerctl.optimisation.space.distance import squared_distances
from burgerctl.optimisation.space.search_space import first_brief
from burgerctl.optimisation.standings import Standings
from burgerctl.prediction.notes import report_measurements


@dataclass(frozen=True)
class Round:
    """A problem and its campaign, as `suggest` and `review` both build them."""

    inputs: InputRecipes
    request: Request
    policy: Policy
    problem: OptimisationProblem
    campaign: Campaign
    rng: Generator

    @classmethod
    def of(cls, inputs: InputRecipes, request: Request, policy: Policy) -> "Round":
        rng = np.random.default_rng(request.seed)
        has_recipes = len(inputs.known) > len(inputs.pending)
        problem = OptimisationProblem.of(
            inputs.known,
            inputs.data,
            request.goals,
            request.brief if has_recipes else first_brief(request.brief),
            request.options,
            same=request.same,
            examples=inputs.examples if has_recipes and not len(inputs.candidates) else None,
            spanning_points=None
            if has_recipes
            else lambda space: spanning_points(Variation(space, policy, rng)),
        )
        campaign = Campaign.of(problem, inputs.data, inputs.pending, policy)
        if not problem.objectives and len(campaign.finished):
            raise UsageError(
                "name a goal: --maximize NAME, --minimize NAME, --match NAME=X, or a --where on a result"
            )
        for measurements in campaign.results.values():
            report_measurements(measurements)
        return cls(inputs, request, policy, problem, campaign, rng)

    @property
    def is_first(self) -> bool:
        """Whether there is no recipe to go by, so that the batch is a design."""
        has_recipes = len(self.inputs.known) > len(self.inputs.pending)
        return not has_recipes and bool(self.problem.modelled or not self.problem.objectives)

    def _generators(self) -> list[CandidateGenerator]:
        space, inputs = self.problem.space, self.inputs
        if self.is_first:
            return [OptimalDesign()]
        if len(inputs.candidates):
            return [FixedList(space.experiments(inputs.candidates))]
        if len(inputs.near):
            return [Neighbourhood(space.experiments(inputs.near), self.request.brief.level)]
        return [
            AdjustedList(self.campaign.unmeasured, Origin.listed),
            AdjustedList(space.experiments(inputs.sampled), Origin.sampled),
            *([inputs.diffusion] if inputs.diffusion else []),
            EvolutionarySearch(),
        ]

    def recommend(self, n: int, advance: Callable[[], None] = lambda: None) -> Recommendation:
        return recommend(
            self.problem,
            self.campaign,
            n,
            self.policy,
            generators=self._generators(),
            rng=self.rng,
            threads=self.request.threads,
            advance=advance,
        )

    @cached_property
    def standings(self) -> Standings | None:
        """None until every result that the problem needs has a reading."""
        campaign = self.campaign
        if not len(campaign.finished) or len(campaign.estimates) < len(campaign.results):
            return None
        return Standings.of(self.problem, campaign, np.random.default_rng([self.request.seed, 1]))

    def rows_named(self, names: Sequence[str], flag: str) -> Ints:
        """The first finished row of the recipe with each name or id."""
        if not names:
            return np.zeros(0, np.int64)
        index = RecipeIndex(self.campaign.finished.recipes)
        return np.array([index.rows(name, flag)[0] for name in names], np.int64)


def _outcome(
    objective: Objective, standings: Standings, model: OutcomeModel | None, batch: Experiments
) -> Outcome:
    """A result that was left out as an outlier counts as unmeasured."""
    campaign, goal = standings.campaign, objective.goal
    finished = campaign.finished
    suggested: Floats = np.zeros((3, 0))
    grades: tuple[str, ...] = ()
    if (name := objective.measured) is None:
        estimated = np.tile(objective.computed_values(finished), (3, 1))
        measured = np.where(campaign.has_failed, np.nan, estimated[0])
        suggested = np.tile(objective.computed_values(batch), (3, 1))
    else:
        is_kept = np.isin(np.arange(len(finished)), campaign.results[name].rows)
        measured = np.where(is_kept, campaign.table.result(name).values, np.nan)
        estimated = standings.posteriors[name].printed().T[:, campaign.experiment_of_row]
        grades = campaign.results[name].grades
        if len(batch) and model is not None:
            suggested = model.surrogate(name).posterior(batch).printed().T
    name = name or goal.name
    units = campaign.table.schema.units
    label = next((f"{name} ({unit})" for key, unit in units.items() if fold(key) == fold(name)), name)
    return Outcome(
        name, label, goal.sign, None if goal.sign else goal.target, measured, estimated, suggested, grades
    )


def _with_settings(experiments: Experiments) -> Experiments:
    """The records spell their ingredients and settings as the search space does."""
    settings = as_settings(experiments.settings, experiments.codes)
    return experiments.with_recipes(
        experiments.recipes.with_keys(map(dict.__or__, experiments.recipes, settings))
    )


def summarise(
    current: Round, model: OutcomeModel | None, batch: Experiments, verdict: Sequence[str] = ()
) -> CampaignSummary:
    """`batch` has its records as they are printed, and is empty for a review."""
    problem, campaign, standings = current.problem, current.campaign, current.standings
    finished, of_row = campaign.finished, campaign.experiment_of_row
    meets_brief, best, references = ~campaign.has_failed, np.zeros(0, np.int64), np.zeros(0, np.int64)
    goals, bounded = [], []
    replicates: Ints = np.ones(len(finished), np.int64)
    chance_best: Floats = np.zeros(len(finished))
    if standings is not None and (model is not None or not len(batch)):
        goals = [_outcome(objective, standings, model, batch) for objective in problem.objectives]
        others = (name for name in problem.modelled if name not in {goal.name for goal in goals})
        bounded = [_outcome(Objective(Goal(name, 1), name), standings, model, batch) for name in others]
        if problem.is_specification:
            goals, bounded = [outcome._replace(sign=0) for outcome in bounded], []
        meets_brief = (standings.obeys & (standings.chance_feasible >= 0.5))[of_row] & ~campaign.has_failed
        replicates, chance_best = standings.replicates[of_row], standings.chance_best[of_row]
        if len(best := campaign.first_rows[standings.best]):
            points = (problem.space.metric.points(each) for each in (batch, finished.take(best)))
            references = best[squared_distances(*points).argmin(1)]
    return CampaignSummary(
        finished=_with_settings(finished),
        origins=list(campaign.table.origins),
        batch=batch,
        unit=problem.space.unit,
        has_failed=campaign.has_failed,
        meets_brief=meets_brief,
        replicates=replicates,
        chance_best=chance_best,
        best=best,
        references=references,
        goals=goals,
        bounded=bounded,
        results=list(campaign.results.values()),
        fits=[each for each in model.surrogates if each.validation is not None] if model else [],
        why_no_model=why_no_model(problem, campaign),
        verdict=verdict,
    )
