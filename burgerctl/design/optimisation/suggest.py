"""`suggest`: from a laboratory's recipes and goals to the records of its next batch."""

import logging
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from burgerctl.analysis.campaign_summary import CampaignSummary
from burgerctl.data.errors import UsageError, listing
from burgerctl.data.experiments import Experiments
from burgerctl.data.ranges import AmountRanges
from burgerctl.data.recipes import Recipes
from burgerctl.design.brief.request import Brief
from burgerctl.design.optimisation.campaign import Campaign
from burgerctl.design.optimisation.generators.evolutionary import EvolutionarySearch, Neighbourhood
from burgerctl.design.optimisation.generators.first_batch import OptimalDesign, spanning_points
from burgerctl.design.optimisation.generators.interface import CandidateGenerator
from burgerctl.design.optimisation.generators.listed import AdjustedList, FixedList
from burgerctl.design.optimisation.generators.variation import Variation
from burgerctl.design.optimisation.inputs import InputRecipes
from burgerctl.design.optimisation.outcome_model import OutcomeModel
from burgerctl.design.optimisation.policy import Policy
from burgerctl.design.optimisation.pool import Origin
from burgerctl.design.optimisation.problem import OptimisationProblem
from burgerctl.design.optimisation.recommend import recommend, why_no_model
from burgerctl.design.optimisation.records import batch_records
from burgerctl.design.optimisation.request import Request
from burgerctl.design.optimisation.space.declarations import first_brief
from burgerctl.design.optimisation.space.margins import Margins
from burgerctl.design.optimisation.summary import summarise
from burgerctl.food.matching import Matching
from burgerctl.models.prediction.notes import describe_accuracy, report_measurements, warn_if_uninformative

log = logging.getLogger(__name__)

_USUAL_STEPS = 9


class Suggestions(NamedTuple):
    recipes: Recipes
    awaited: list[str]
    """The properties that the laboratory is to measure."""
    unit: str
    matching: Matching
    summarise: Callable[[], CampaignSummary]

    def page(self) -> bytes:
        """The campaign as an HTML page."""
        from burgerctl.analysis.pages.campaign import page

        return page(self.summarise()).encode()


def _generators(
    problem: OptimisationProblem,
    campaign: Campaign,
    inputs: InputRecipes,
    brief: Brief,
) -> list[CandidateGenerator]:
    space = problem.space
    if len(inputs.candidates):
        return [FixedList(space.experiments(inputs.candidates))]
    if len(inputs.near):
        return [Neighbourhood(space.experiments(inputs.near), brief.level)]
    return [
        AdjustedList(campaign.unmeasured, Origin.listed),
        AdjustedList(space.experiments(inputs.sampled), Origin.sampled),
        *([inputs.diffusion] if inputs.diffusion else []),
        EvolutionarySearch(),
    ]


def _report_accuracy(model: OutcomeModel) -> None:
    for surrogate in model.surrogates:
        accuracy = surrogate.accuracy
        log.info(
            "%s: learned from %d rows; held out, %s", surrogate.name, accuracy.n, describe_accuracy(accuracy)
        )
        is_success = surrogate is model.success
        warn_if_uninformative(
            surrogate, "failures may recur" if is_success else "this batch is mostly for learning"
        )


def _report_excesses(problem: OptimisationProblem, batch: Experiments, policy: Policy) -> None:
    """Say which amounts had to leave their margins. One that the brief fixes needs no word."""
    space, recipes = problem.space, batch.recipes
    ranges = AmountRanges.of(space.known.recipes)
    exceeds = (
        Margins.of(space, policy).are_exceeded(recipes) & np.isnan(space.constraints.fixed)[recipes.indices]
    )
    beyond = [
        f"{space.names[i]} ({ranges.least_present[i]:g} to {ranges.most[i]:g})"
        for i in np.unique(recipes.indices[exceeds]).tolist()
    ]
    if beyond:
        log.warning("to meet the brief, the batch goes well beyond the data's range of %s", listing(beyond))


def suggest(
    inputs: InputRecipes,
    request: Request,
    policy: Policy = Policy(),
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Suggestions:
    brief = request.brief
    rng = np.random.default_rng(request.seed)
    steps = count(1)

    def advance() -> None:
        progress(done := next(steps), max(done + 1, _USUAL_STEPS))

    advance()
    has_recipes = len(inputs.known) > len(inputs.pending)
    brief = brief if has_recipes else first_brief(brief)
    problem = OptimisationProblem.of(
        inputs.known,
        inputs.data,
        request.goals,
        brief,
        request.options,
        same=request.same,
        examples=inputs.examples if has_recipes and not len(inputs.candidates) else None,
        spanning_points=None if has_recipes else lambda space: spanning_points(Variation(space, policy, rng)),
    )
    is_first = not has_recipes and bool(problem.modelled or not problem.objectives)
    campaign = Campaign.of(problem, inputs.data, inputs.pending)
    if not problem.objectives and len(campaign.finished):
        raise UsageError("name a goal: --maximize NAME, --minimize NAME or --match NAME=X")
    advance()
    for measurements in campaign.results.values():
        report_measurements(measurements)
    if problem.objectives and not is_first and (reason := why_no_model(problem, campaign)):
        (log.warning if len(campaign.finished) else log.info)("%s, so this is a spread-out batch", reason)

    generators = [OptimalDesign()] if is_first else _generators(problem, campaign, inputs, brief)
    recommendation = recommend(
        problem,
        campaign,
        request.n,
        policy,
        generators=generators,
        rng=rng,
        threads=request.threads,
        advance=advance,
    )
    if recommendation.model is not None:
        _report_accuracy(recommendation.model)
    if not len(inputs.candidates):
        _report_excesses(problem, recommendation.experiments, policy)
    if (size := len(recommendation.experiments)) < request.n:
        log.warning("only %d recipes that meet the brief are left to suggest", size)

    symbols = problem.symbols
    columns = inputs.data.schema.columns
    orders = {column.name for column in columns if column.auxiliary and column.auxiliary.kind == "order"}
    others = (name for name in symbols.predicted if symbols.is_predicted(name) and name not in orders)
    awaited = [*problem.modelled, *others]
    records = batch_records(problem, campaign, recommendation, bool(len(inputs.candidates)), policy)
    summary = partial(summarise, problem, campaign, recommendation, records)
    return Suggestions(records, awaited, problem.space.unit, symbols.matching, summary)
