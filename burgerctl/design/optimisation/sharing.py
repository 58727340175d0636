"""The pools of candidates that share one value of a setting, for --same."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from burgerctl.data.recipes import Floats
from burgerctl.design.optimisation.policy import Policy
from burgerctl.design.optimisation.pool import CandidatePool, Origin, Proposal
from burgerctl.design.optimisation.problem import OptimisationProblem

_SHARED_VALUES = 10
"""So many values of a setting that the batch shares are compared."""


def pool_sharing(
    pool: CandidatePool, problem: OptimisationProblem, values: Floats, size: int
) -> CandidatePool:
    """The listed candidates that have these codes, and the best `size` generated ones when given them."""
    shared = pool.emptied()
    has_values = (pool.candidates.codes[:, problem.shared] == values).all(1)
    shared.add(
        Proposal(pool.candidates.where(has_values & (pool.origins == Origin.listed)), Origin.listed, True)
    )
    for origin in (Origin.sampled, Origin.varied):
        rows = np.union1d(pool.best(size, [origin]), np.flatnonzero(has_values & (pool.origins == origin)))
        shared.add(
            Proposal(problem.with_shared(pool.candidates.take(rows).without_records(), values), origin)
        )
    return shared


def pools_to_compare(
    pool: CandidatePool, problem: OptimisationProblem, policy: Policy, rng: Generator
) -> Iterator[CandidatePool]:
    """Half of the values are those of the best candidates, and the others are drawn from the whole pool."""
    codes = pool.candidates.codes[:, problem.shared]
    best = list(dict.fromkeys(map(tuple, codes[pool.best(len(pool))].tolist())))
    drawn = map(tuple, codes[rng.permutation(len(pool))].tolist())
    for values in list(dict.fromkeys([*best[: _SHARED_VALUES // 2], *drawn]))[:_SHARED_VALUES]:
        if len(shared := pool_sharing(pool, problem, np.array(values), 2 * policy.shortlist)):
            yield shared
