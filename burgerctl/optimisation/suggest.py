"""`suggest`: from a laboratory's recipes and goals to the records of its next batch."""

import logging
import shlex
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from burgerctl.analysis.campaign_summary import CampaignSummary
from burgerctl.data.errors import listing
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.data.summary import AmountRanges
from burgerctl.food.matching import Matching
from burgerctl.formats.records.weighing import BatchSize, weighing_table
from burgerctl.optimisation.outcome_model import OutcomeModel
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.problem import OptimisationProblem
from burgerctl.optimisation.recommend import why_no_model
from burgerctl.optimisation.records import batch_records
from burgerctl.optimisation.request import InputRecipes, Request
from burgerctl.optimisation.round import Round, summarise
from burgerctl.optimisation.space.laws import Margins
from burgerctl.prediction.notes import describe_accuracy, warn_if_uninformative

log = logging.getLogger(__name__)

_USUAL_STEPS = 9
_MOST_PIECES = 12


class Suggestions(NamedTuple):
    recipes: Recipes
    to_measure: list[str]
    """The properties that the laboratory is to measure."""
    unit: str
    matching: Matching
    summarise: Callable[[], CampaignSummary]

    def workbook(self, units: Mapping[str, str], size: BatchSize | None) -> bytes:
        """The batch for the bench, with the weights for batches of this size on a second sheet."""
        from burgerctl.formats.records.xlsx_out import recipes_workbook

        weights = None if size is None else weighing_table(self.recipes, size, self.unit)
        return recipes_workbook([self.recipes], self.unit or None, self.to_measure, units, weights)

    def page(self) -> bytes:
        """The campaign as an HTML page."""
        from burgerctl.analysis.pages.campaign import page

        return page(self.summarise()).encode()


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


def _report_excesses(problem: OptimisationProblem, batch: Experiments) -> None:
    """Say which amounts had to leave their margins. One that the brief fixes needs no word."""
    space, recipes = problem.space, batch.recipes
    ranges = AmountRanges.of(space.known.recipes)
    exceeds = Margins.of(space).are_exceeded(recipes) & np.isnan(space.constraints.fixed)[recipes.indices]
    beyond = [
        f"{space.names[i]} ({ranges.least_present[i]:g} to {ranges.most[i]:g})"
        for i in np.unique(recipes.indices[exceeds]).tolist()
    ]
    if beyond:
        log.warning("to meet the brief, the batch goes well beyond the data's range of %s", listing(beyond))


def _report_split_amounts(problem: OptimisationProblem, batch: Experiments) -> None:
    """Name --step where the batch splits what comes in a few whole units in the data, as eggs do."""
    known = problem.space.distinct_recipes
    is_whole = np.bincount(known.indices, known.amounts % 1 > 0, len(known.names)) == 0
    is_counted = is_whole & (known.counts() > 2) & (AmountRanges.of(known).most <= _MOST_PIECES)
    recipes = batch.recipes
    is_split = is_counted[recipes.indices] & (recipes.amounts % 1 > 0)
    for index in np.unique(recipes.indices[is_split])[:3].tolist():
        name = known.names[index]
        flag = shlex.quote(f"{name}=1")
        log.info("%s is whole in the data, and split in this batch; --step %s keeps it whole", name, flag)


def suggest(
    inputs: InputRecipes,
    request: Request,
    policy: Policy = Policy(),
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Suggestions:
    steps = count(1)

    def advance() -> None:
        progress(done := next(steps), max(done + 1, _USUAL_STEPS))

    advance()
    current = Round.of(inputs, request, policy)
    problem, campaign = current.problem, current.campaign
    controls = campaign.finished.take(current.rows_named(request.controls, "--control"))
    advance()
    if problem.objectives and not current.is_first and (reason := why_no_model(problem, campaign)):
        (log.warning if len(campaign.finished) else log.info)("%s, so this is a spread-out batch", reason)

    recommendation = current.recommend(request.n - len(controls), advance)
    batch, model = recommendation.experiments, recommendation.model
    chances: Floats = np.ones(len(batch))
    if model is not None:
        _report_accuracy(model)
        if model.forests:
            # The standings come from a Gaussian process, which there shrinks the best results far below them.
            chances = np.zeros(len(batch))
        elif current.standings is not None:
            chances = current.standings.chances_of_leading(model, batch, current.rng)
    if not len(inputs.candidates):
        _report_excesses(problem, batch)
        _report_split_amounts(problem, batch)
    if len(batch) + len(controls) < request.n:
        log.warning("only %d recipes that meet the brief are left to suggest", len(batch))

    symbols = problem.symbols
    columns = inputs.data.schema.columns
    orders = {column.name for column in columns if column.auxiliary and column.auxiliary.kind == "order"}
    others = (name for name in symbols.predicted if symbols.is_predicted(name) and name not in orders)
    to_measure = [*problem.modelled, *others]
    records = batch_records(
        problem, campaign, recommendation, controls, chances, bool(len(inputs.candidates))
    )
    printed = Experiments.join([batch, controls]).with_recipes(records)
    return Suggestions(
        records, to_measure, problem.space.unit, symbols.matching, partial(summarise, current, model, printed)
    )
