"""One round of a campaign: its problem, its standings so far, and the search for its next batch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from burgerctl.data.errors import UsageError
from burgerctl.data.recipes import Ints
from burgerctl.design.optimisation.campaign import Campaign
from burgerctl.design.optimisation.generators.evolutionary import EvolutionarySearch, Neighbourhood
from burgerctl.design.optimisation.generators.first_batch import OptimalDesign, spanning_points
from burgerctl.design.optimisation.generators.interface import CandidateGenerator
from burgerctl.design.optimisation.generators.listed import AdjustedList, FixedList
from burgerctl.design.optimisation.generators.variation import Variation
from burgerctl.design.optimisation.inputs import InputRecipes
from burgerctl.design.optimisation.policy import Policy
from burgerctl.design.optimisation.pool import Origin
from burgerctl.design.optimisation.problem import OptimisationProblem
from burgerctl.design.optimisation.recommend import Recommendation, recommend
from burgerctl.design.optimisation.request import Request
from burgerctl.design.optimisation.space.declarations import first_brief
from burgerctl.design.optimisation.standings import Standings
from burgerctl.formats.joining import RecipeIndex
from burgerctl.models.prediction.notes import report_measurements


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
