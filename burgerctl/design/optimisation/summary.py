"""Gathering what the page of a campaign shows."""

from collections.abc import Sequence

import numpy as np

from burgerctl.analysis.campaign_summary import CampaignSummary, Outcome
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats, Ints
from burgerctl.data.settings import as_settings
from burgerctl.design.optimisation.objectives import Goal, Objective
from burgerctl.design.optimisation.outcome_model import OutcomeModel
from burgerctl.design.optimisation.recommend import why_no_model
from burgerctl.design.optimisation.round import Round
from burgerctl.design.optimisation.space.distance import squared_distances
from burgerctl.design.optimisation.standings import Standings


def _outcome(
    objective: Objective, standings: Standings, model: OutcomeModel | None, batch: Experiments
) -> Outcome:
    """A result that was left out as a slip counts as unmeasured."""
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
