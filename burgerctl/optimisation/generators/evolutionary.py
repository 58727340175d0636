"""Candidates from an evolutionary search that climbs the acquisition function."""

from collections.abc import Iterator
from dataclasses import dataclass

from burgerctl.data.errors import NothingLeft
from burgerctl.data.experiments import Experiments
from burgerctl.optimisation.batch import leading
from burgerctl.optimisation.generators.interface import SearchContext
from burgerctl.optimisation.pool import Origin, Proposal
from burgerctl.sampling.variations import DEFAULT_LEVEL

_CANDIDATES_A_SLOT = 8
_PATIENCE = 24
"""The generations that may be spent on finding enough candidates that obey the brief."""
_INITIAL_STRENGTH = 1.5
"""The mutation strength of the first generation, which spreads over the whole table."""
_GENERATIONS_A_MARGIN = 6
"""The margins give way if so many generations hardly meet the brief within them."""


def _generation(context: SearchContext, parents: Experiments, strength: float = 1.0) -> Proposal:
    count = max(context.policy.offspring, _CANDIDATES_A_SLOT * context.n)
    return Proposal(context.variation.offspring(parents, count, strength), Origin.varied)


def _fill_pool(context: SearchContext, parents: Experiments, strength: float) -> Iterator[Proposal]:
    """Vary the parents until the pool is large enough. If it stays empty, name the clause to blame."""
    variation = context.variation
    for generation in range(1, _PATIENCE + 1):
        yield _generation(context, parents.take(context.rng.permutation(len(parents))), strength)
        if len(context.pool) >= _CANDIDATES_A_SLOT * context.n and variation.accepted:
            return
        if variation.accepted < context.n and generation % _GENERATIONS_A_MARGIN == 0:
            variation.relax_margins()
    if not len(context.pool) and not variation.accepted:
        raise NothingLeft(f"no new variation on the data meets the brief: {variation.obstacle()}")


class EvolutionarySearch:
    """Varies all known recipes, then the best observed ones, and then the best candidates in turn."""

    def propose(self, context: SearchContext) -> Iterator[Proposal]:
        policy, pool = context.policy, context.pool
        yield from _fill_pool(context, context.problem.space.known.without_records(), _INITIAL_STRENGTH)
        if context.model is None:
            return
        yield _generation(context, context.model.best_observed(policy.parents))
        if not len(pool):
            return
        for _ in range(policy.generations):
            yield _generation(
                context, pool.candidates.take(leading(pool, context.model, policy.parents)).without_records()
            )


@dataclass(frozen=True)
class Neighbourhood:
    """Variations that lie one step from the originals and no further, for --near."""

    originals: Experiments
    level: float | None

    def propose(self, context: SearchContext) -> Iterator[Proposal]:
        strength = (DEFAULT_LEVEL if self.level is None else self.level) / DEFAULT_LEVEL / 2
        for _ in range(context.policy.generations):
            yield from _fill_pool(context, self.originals.without_records(), strength)
