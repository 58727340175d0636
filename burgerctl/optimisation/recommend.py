"""One round of Bayesian optimisation. The command, the Python function and the backtest all call it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from numpy.random import Generator

from burgerctl.data.errors import NothingLeft
from burgerctl.data.experiments import Experiments
from burgerctl.machine.workers import in_order
from burgerctl.optimisation.acquisition import ExpectedImprovement, MakeAcquisition
from burgerctl.optimisation.batch import greedy_batch, maximin_batch
from burgerctl.optimisation.campaign import Campaign
from burgerctl.optimisation.generators.interface import CandidateGenerator, SearchContext
from burgerctl.optimisation.outcome_model import OutcomeModel, fit_success
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.pool import CandidatePool, pool_sharing, pools_to_compare
from burgerctl.optimisation.problem import OptimisationProblem
from burgerctl.optimisation.space.coverage import NewFactor, new_factors
from burgerctl.prediction.mathematics.cross_validation import Map


@dataclass(frozen=True)
class Recommendation:
    """The batch, and the model that chose it. Without a model, the batch fills the space."""

    experiments: Experiments
    model: OutcomeModel | None
    new_factors: Sequence[NewFactor]


def why_no_model(problem: OptimisationProblem, campaign: Campaign) -> str | None:
    """The reason why some outcome cannot be learned yet, or None if all can.

    A bound on a pass or a fail has a chance however few its results are.
    """
    goals = {objective.measured for objective in problem.objectives}
    needed = (m for name, m in campaign.results.items() if name in goals or not m.is_pass_or_fail)
    return next(filter(None, (measurements.why_unlearnable for measurements in needed)), None)


def recommend(
    problem: OptimisationProblem,
    campaign: Campaign,
    n: int,
    policy: Policy,
    *,
    generators: Sequence[CandidateGenerator],
    rng: Generator,
    make_acquisition: MakeAcquisition = ExpectedImprovement,
    threads: int = 1,
    advance: Callable[[], None] = lambda: None,
) -> Recommendation:
    """Fit the surrogates, let each generator add its candidates to the pool, and choose up to `n` of them.

    `advance` is called after each proposal, to show progress.
    """
    model = acquisition = None
    run: Map = partial(in_order, threads=threads) if threads > 1 else map
    if problem.objectives and not why_no_model(problem, campaign):
        model = OutcomeModel.fit(problem, campaign, policy, run, rng)
        acquisition = make_acquisition(model, rng)

    novel = list(new_factors(problem.space, campaign.finished)) if model else []
    pool = CandidatePool(campaign.made, problem.space.metric, acquisition, novel)
    context = SearchContext(problem, campaign, model, pool, n, policy, rng)
    for generator in generators:
        for proposal in generator.propose(context):
            pool.add(proposal)
            advance()
    if not len(pool):
        raise NothingLeft("every recipe that the brief allows is measured or pending already")

    if model is None or acquisition is None:
        if problem.shared:
            values = problem.least_tried_shared(pool.candidates, campaign.made)
            pool = pool_sharing(pool, problem, values, len(pool))
        success = fit_success(campaign, policy, run, rng)
        rows = maximin_batch(pool, campaign.made, problem.space.metric, n, policy, rng, success)
        return Recommendation(pool.candidates.take(rows), None, novel)
    pools = pools_to_compare(pool, problem, policy, rng) if problem.shared else [pool]
    batches = ((each, greedy_batch(each, model, acquisition, n)) for each in pools)
    pool, batch = max(batches, key=lambda pair: (len(pair[1].rows), pair[1].log_gain))
    return Recommendation(pool.candidates.take(batch.rows), model, novel)
