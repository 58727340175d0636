"""A recommendation as records: each with its settings, summed properties, predictions and reason."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from burgerctl.brief.properties import Totals
from burgerctl.data.errors import listing
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.data.records.results import with_properties
from burgerctl.data.settings import as_settings
from burgerctl.optimisation.campaign import Campaign
from burgerctl.optimisation.outcome_model import OutcomeModel
from burgerctl.optimisation.problem import OptimisationProblem
from burgerctl.optimisation.recommend import Recommendation
from burgerctl.optimisation.space.coverage import NewFactor, are_unusual
from burgerctl.optimisation.space.distance import Metric, nearest
from burgerctl.prediction.surrogate import with_posteriors

log = logging.getLogger(__name__)

_UNLIKELY, _LIKELY = 0.2, 0.6
_NEARLY_THE_SAME = 0.02
"""The distance, in ranges, within which a reason points out a near repeat."""
_SAME_ROW_TOLERANCE = 0.02
"""A suggestion within this relative difference of an unmeasured row is reported as that row."""


def _plain_records(
    problem: OptimisationProblem, campaign: Campaign, batch: Experiments, keep_ids: bool
) -> Recipes:
    ids = [record.get("id") for record in batch.recipes]
    if not keep_ids or None in ids:
        earlier = (
            record.get("id")
            for each in (campaign.made, campaign.unmeasured)
            for record in each.recipes.records or ()
        )
        first = 1 + max((each for each in earlier if type(each) is int), default=-1)
        ids = list(range(first, first + len(batch)))
    unit = {"unit": problem.space.unit} if problem.space.known.recipes.units() else {}
    records = []
    for number, record, settings in zip(ids, batch.recipes, as_settings(batch.settings, batch.codes)):
        name = {"name": record["name"]} if "name" in record else {}
        records.append({"id": number, **name, "ingredients": None, **settings, **unit})
    return batch.recipes.with_keys(records)


def with_totals(problem: OptimisationProblem, recipes: Recipes) -> Recipes:
    """Add the sums of the user's property tables, and those of the built-in ones that are objectives."""
    wanted = {fold(o.goal.name) for o in problem.objectives if isinstance(o.source, np.ndarray)}
    tables = problem.symbols.properties.items()
    columns = [
        replace(column, built_in=False) for key, column in tables if key in wanted or not column.built_in
    ]
    return with_properties(recipes, Totals(columns, problem.space.unit).of(recipes))


def _reasons(
    model: OutcomeModel, batch: Experiments, new_factors: Sequence[NewFactor], chances_of_leading: Floats
) -> list[str]:
    outcomes = model.predict(batch)
    for text, log_chances in outcomes.log_chances.items():
        if log_chances.max() < math.log(_UNLIKELY):
            log.warning("no suggestion is likely to %s; these are the best chances", text)
    tried = {factor.name: factor.is_tried_by(batch) for factor in new_factors}
    is_long_shot = are_unusual(model.problem.space, batch)
    new_combinations = {row for surrogate in model.surrogates for row, _ in surrogate.untried(batch)}
    reasons = []
    for row in range(len(batch)):
        untried = [name for name, is_tried in tried.items() if is_tried[row]]
        is_likely_best = chances_of_leading[row] >= _LIKELY and not model.is_uninformative
        verdict = "likely best" if is_likely_best else "worth learning from"
        if row in new_combinations:
            verdict = "worth learning from: an untried combination"
        if is_long_shot[row]:
            verdict = "worth learning from: a long shot, unlike the recipes of the data"
        if untried:
            verdict = f"worth learning from: tries new values of {listing(untried, 4)}"
        chances = (
            f"{math.exp(logs[row]):.0%} likely to {text}" for text, logs in outcomes.log_chances.items()
        )
        reasons.append("; ".join([verdict, *chances]))
    return reasons


def _rows_without_results(
    problem: OptimisationProblem, campaign: Campaign, batch: Experiments
) -> dict[int, str]:
    """For each suggestion that is an unmeasured row of the data, where that row is."""
    metric, rows = problem.space.metric, campaign.unmeasured.without_records()
    locations = {}
    for number in np.flatnonzero(metric.repeats(batch, rows, _SAME_ROW_TOLERANCE)).tolist():
        row = int(metric.repeats(rows, batch.take(np.array([number])), _SAME_ROW_TOLERANCE).argmax())
        locations[number] = campaign.origins_of_unmeasured[row]
    if locations:
        # A file of recipes alone is plainly a list to choose from.
        is_mixed = _files(campaign.origins_of_unmeasured) & _files(campaign.table.origins)
        (log.warning if is_mixed else log.info)(
            "%d of the suggestions are rows of your data that have no result. If they were made and failed, "
            "write `failed` for the result; if they are under way, move them to a --pending file",
            len(locations),
        )
    return locations


def _repeats(metric: Metric, campaign: Campaign, batch: Experiments) -> Iterator[tuple[int, str]]:
    """Yield each suggestion that hardly differs from a made experiment or an earlier one, with the words."""
    points = metric.points(batch)
    for number, (row, gap) in enumerate(zip(*nearest(points, metric.points(campaign.made)))):
        if gap < _NEARLY_THE_SAME:
            yield number, f"nearly a repeat of {campaign.origins_of_made[row]}"
        elif nearest(points[[number]], points[:number])[1] < _NEARLY_THE_SAME:
            yield number, "nearly a repeat of another in this batch"


def _files(origins: Iterable[str]) -> set[str]:
    return {origin.rpartition(", ")[0] for origin in origins}


def batch_records(
    problem: OptimisationProblem,
    campaign: Campaign,
    recommendation: Recommendation,
    controls: Experiments,
    chances_of_leading: Floats,
    keep_ids: bool,
) -> Recipes:
    """The controls follow the suggestions. All are numbered on from the data, unless candidates keep ids."""
    batch, model = recommendation.experiments, recommendation.model
    if model is None:
        reasons = ["worth learning from: spreads out the first batch"] * len(batch)
    else:
        reasons = _reasons(model, batch, recommendation.new_factors, chances_of_leading)
    for number, words in _repeats(problem.space.metric, campaign, batch):
        reasons[number] += f"; {words}"
    for number, location in _rows_without_results(problem, campaign, batch).items():
        reasons[number] += f"; already in your data, without a result ({location})"
    reasons += [
        f"control: a repeat of {record.get('name', record.get('id'))}, which shows any shift"
        for record in controls.recipes
    ]
    batch = Experiments.join([batch, controls])
    recipes = with_totals(problem, _plain_records(problem, campaign, batch, keep_ids))
    if model is not None and (surrogates := model.surrogates):
        recipes = with_posteriors(recipes, {each.name: each.posterior(batch) for each in surrogates})
    return replace(recipes, records=[record | {"reason": reason} for record, reason in zip(recipes, reasons)])
