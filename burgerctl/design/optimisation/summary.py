"""Gathering what the page of a campaign shows."""

import numpy as np

from burgerctl.analysis.campaign_summary import CampaignSummary, Outcome
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.settings import as_settings
from burgerctl.design.optimisation.campaign import Campaign
from burgerctl.design.optimisation.objectives import Goal, Objective
from burgerctl.design.optimisation.outcome_model import OutcomeModel
from burgerctl.design.optimisation.problem import OptimisationProblem
from burgerctl.design.optimisation.recommend import Recommendation
from burgerctl.design.optimisation.space.distance import squared_distances


def _outcome(objective: Objective, model: OutcomeModel, batch: Experiments, has_failed: Bools) -> Outcome:
    """A result that was left out as a slip counts as unmeasured."""
    goal, finished = objective.goal, model.campaign.finished
    if (name := objective.measured) is None:
        expected = objective.computed_values(finished)
        measured, suggested = (
            np.where(has_failed, np.nan, expected),
            np.tile(objective.computed_values(batch), (3, 1)),
        )
    else:
        is_kept = np.isin(np.arange(len(finished)), model.campaign.results[name].rows)
        measured = np.where(is_kept, model.campaign.table.result(name).values, np.nan)
        expected, is_lost = measured.copy(), has_failed & ~is_kept
        expected[is_lost] = model.surrogate(name).posterior(finished.where(is_lost)).mean
        suggested = model.surrogate(name).posterior(batch).printed().T
    name = name or goal.name
    units = model.campaign.table.schema.units
    label = next((f"{name} ({unit})" for key, unit in units.items() if fold(key) == fold(name)), name)
    return Outcome(name, label, goal.sign, None if goal.sign else goal.target, measured, expected, suggested)


def _front(utilities: Floats) -> Ints:
    """The columns that no other beats in every row, in falling order of the first. Of equals, one counts."""
    remaining, front = np.lexsort(-utilities[::-1]), []
    while len(remaining):
        front.append(remaining[0])
        remaining = remaining[(utilities[:, remaining] > utilities[:, remaining[:1]]).any(0)]
    return np.array(front, np.int64)


def _best(goals: list[Outcome], meets_brief: Bools, model: OutcomeModel) -> Ints:
    utilities = np.array([goal.utility(goal.measured) for goal in goals])
    is_complete = ~np.isnan(utilities).any(0)
    rows = np.flatnonzero(is_complete & meets_brief if (is_complete & meets_brief).any() else is_complete)
    if model.problem.weights is not None:
        utilities = model.scalarise(model.observations.utilities[:, None])[:1]
    return rows[_front(utilities[:, rows])]


def _with_settings(experiments: Experiments) -> Experiments:
    """The records spell their ingredients and settings as the search space does."""
    settings = as_settings(experiments.settings, experiments.codes)
    return experiments.with_recipes(
        experiments.recipes.with_keys(map(dict.__or__, experiments.recipes, settings))
    )


def summarise(
    problem: OptimisationProblem,
    campaign: Campaign,
    recommendation: Recommendation,
    records: Recipes,
) -> CampaignSummary:
    """`records` are the batch as it is printed."""
    space, model, finished = problem.space, recommendation.model, campaign.finished
    batch = recommendation.experiments.with_recipes(records)
    has_failed = np.isin(np.arange(len(finished)), campaign.success.rows[campaign.success.values == 0])
    meets_brief, best, references = ~has_failed, np.zeros(0, np.int64), np.zeros(0, np.int64)
    goals, bounded, fits = [], [], []
    if model is not None:
        goals = [_outcome(objective, model, batch, has_failed) for objective in problem.objectives]
        others = (name for name in problem.modelled if name not in {goal.name for goal in goals})
        bounded = [_outcome(Objective(Goal(name, 1), name), model, batch, has_failed) for name in others]
        is_as_asked = ~(
            np.abs(space.with_fixed_settings(finished, override=True).codes - finished.codes) > 0
        ).any(1)
        meets_brief = model.observations.is_feasible[: len(finished)] & is_as_asked
        if len(best := _best(goals, meets_brief, model)):
            points = (space.metric.points(each) for each in (recommendation.experiments, finished.take(best)))
            references = best[squared_distances(*points).argmin(1)]
        fits = [surrogate for surrogate in model.surrogates if surrogate.validation is not None]
    return CampaignSummary(
        finished=_with_settings(finished),
        origins=list(campaign.table.origins),
        batch=batch,
        unit=space.unit,
        has_failed=has_failed,
        meets_brief=meets_brief,
        best=best,
        references=references,
        goals=goals,
        bounded=bounded,
        results=list(campaign.results.values()),
        fits=fits,
    )
