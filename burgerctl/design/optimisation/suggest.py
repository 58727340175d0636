"""`suggest`: from a laboratory's recipes and goals to the records of its next batch."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from burgerctl.analysis.campaign_summary import CampaignSummary
from burgerctl.data.errors import UsageError, listing
from burgerctl.data.experiments import Experiments
from burgerctl.data.ranges import AmountRanges
from burgerctl.data.recipes import Recipes
from burgerctl.design.brief.request import Brief
from burgerctl.design.optimisation.campaign import Campaign
from burgerctl.design.optimisation.declarations import first_brief
from burgerctl.design.optimisation.generators.diffusion import DiffusionGenerator
from burgerctl.design.optimisation.generators.evolutionary import EvolutionarySearch, Neighbourhood
from burgerctl.design.optimisation.generators.first_batch import OptimalDesign, spanning_points
from burgerctl.design.optimisation.generators.interface import CandidateGenerator
from burgerctl.design.optimisation.generators.listed import AdjustedList, FixedList
from burgerctl.design.optimisation.generators.variation import Variation
from burgerctl.design.optimisation.inputs import InputRecipes
from burgerctl.design.optimisation.margins import Margins
from burgerctl.design.optimisation.outcome_model import OutcomeModel
from burgerctl.design.optimisation.policy import Policy
from burgerctl.design.optimisation.pool import Origin
from burgerctl.design.optimisation.problem import OptimisationProblem
from burgerctl.design.optimisation.recommend import recommend, why_no_model
from burgerctl.design.optimisation.records import batch_records
from burgerctl.design.optimisation.request import Request
from burgerctl.design.optimisation.summary import summarise
from burgerctl.food.matching import Matching
from burgerctl.food.nutrition import unit_of
from burgerctl.formats.tables.cells.auxiliary import auxiliaries_of
from burgerctl.models.prediction.notes import describe_accuracy, report_measurements, warn_if_uninformative

if TYPE_CHECKING:
    from burgerctl.models.model import Model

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


def _check_flags(inputs: InputRecipes, model: "Model | None", brief: Brief) -> None:
    if len(inputs.candidates) and (model is not None or len(inputs.near)):
        raise UsageError("--candidates allows only those recipes, so --model and --near would add none")
    if model is None and (brief.targets or brief.guidance is not None):
        raise UsageError(
            "--target and --guidance pull a --model's samples; to seek a value, use --match NAME=X"
        )
    if brief.level is not None and not (len(inputs.near) and 0 < brief.level <= 1):
        raise UsageError("--level takes a share above 0 and up to 1, and goes with --near")


def _generators(
    problem: OptimisationProblem,
    campaign: Campaign,
    inputs: InputRecipes,
    brief: Brief,
    diffusion: DiffusionGenerator | None,
) -> list[CandidateGenerator]:
    space = problem.space
    if len(inputs.candidates):
        return [FixedList(space.experiments(inputs.candidates))]
    if len(inputs.near):
        return [Neighbourhood(space.experiments(inputs.near), brief.level)]
    return [
        AdjustedList(campaign.unmeasured, Origin.listed),
        AdjustedList(space.experiments(inputs.sampled), Origin.sampled),
        *([diffusion] if diffusion else []),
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
    model: "Model | None",
    request: Request,
    policy: Policy = Policy(),
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Suggestions:
    brief = request.brief
    rng = np.random.default_rng(request.seed)
    _check_flags(inputs, model, brief)
    steps = count(1)

    def advance() -> None:
        progress(done := next(steps), max(done + 1, _USUAL_STEPS))

    advance()
    diffusion = None
    if model is not None:
        unit = unit_of(inputs.data) if len(inputs.data) else model.unit
        diffusion = DiffusionGenerator(model, brief, unit, request.threads)
        inputs = replace(inputs, sampled=diffusion.free_samples(policy, rng))
    if is_first := not any(map(len, (inputs.data, inputs.candidates, inputs.near, inputs.sampled))):
        brief = first_brief(brief)
    inputs, known = inputs.aligned(None if isinstance(brief.total, tuple) else brief.total)

    examples = Recipes.join([inputs.data, inputs.near, inputs.sampled][: 2 + (not len(inputs.data))])
    problem = OptimisationProblem.of(
        *(known, request.goals, brief, request.expected.found, request.options),
        same=request.same,
        examples=None if is_first or len(inputs.candidates) else examples,
    )
    if is_first and problem.objectives and not problem.modelled:
        # Goals that are all computed need no design, but only recipes to start the search from.
        points = spanning_points(Variation(problem.space, policy, rng))
        problem, is_first = replace(problem, space=replace(problem.space, known=points)), False
    campaign = Campaign.of(problem, inputs.data, inputs.pending)
    if not problem.objectives and len(campaign.finished):
        raise UsageError("name a goal: --maximize NAME, --minimize NAME or --match NAME=X")
    advance()
    for measurements in campaign.results.values():
        report_measurements(measurements)
    if problem.objectives and not is_first and (reason := why_no_model(problem, campaign)):
        (log.warning if len(campaign.finished) else log.info)("%s, so this is a spread-out batch", reason)

    generators = [OptimalDesign()] if is_first else _generators(problem, campaign, inputs, brief, diffusion)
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
    orders = {
        name for name, auxiliary in auxiliaries_of(symbols.predicted).items() if auxiliary.kind == "order"
    }
    others = (name for name in symbols.predicted if symbols.is_predicted(name) and name not in orders)
    awaited = [*problem.modelled, *others]
    records = batch_records(problem, campaign, recommendation, bool(len(inputs.candidates)), policy)
    summary = partial(summarise, problem, campaign, recommendation, records, request.expected.units)
    return Suggestions(records, awaited, problem.space.unit, symbols.matching, summary)
