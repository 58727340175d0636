"""What the optimisation loop asks of a source of candidates, and what it tells it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from numpy.random import Generator

from burgerctl.optimisation.campaign import Campaign
from burgerctl.optimisation.generators.variation import Variation
from burgerctl.optimisation.outcome_model import OutcomeModel
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.pool import CandidatePool, Proposal
from burgerctl.optimisation.problem import OptimisationProblem


@dataclass(frozen=True)
class SearchContext:
    """`model` is None while there is too little to learn from. `n` is the size of the batch."""

    problem: OptimisationProblem
    campaign: Campaign
    model: OutcomeModel | None
    pool: CandidatePool
    n: int
    policy: Policy
    rng: Generator

    @cached_property
    def variation(self) -> Variation:
        """The operators that mutate experiments, and that repair them to lie in the search space."""
        return Variation(self.problem.space, self.policy, self.rng)


class CandidateGenerator(Protocol):
    def propose(self, context: SearchContext) -> Iterator[Proposal]:
        """Each proposal is scored and in the pool before the generator resumes, so it can build on it."""
