"""Whether any recipe could obey a brief, and if none could, the fewest clauses that clash.

Every clause is linear in the amounts, the presences and the settings, so this is a mixed-integer programme.
"""

import math
import time
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from burgerctl.data.errors import UsageError
from burgerctl.data.recipes import Floats
from burgerctl.data.settings import SettingRange
from burgerctl.design.brief.bounds import LinearClause
from burgerctl.design.brief.constraints import Constraints, StepConstraint

Clause = LinearClause | StepConstraint
TOTAL_TOLERANCE = 5e-4
"""The relative error that rounding to four digits may leave in a total."""
_SOLVER_SECONDS = 1.0
_SUBSET_SEARCH_SECONDS = 3.0
_INFEASIBLE = 2


def _big_m(bounds: Sequence[LinearClause]) -> tuple[float, float]:
    """Return the trace amount that stands for "present", and the multiple of it that no amount need exceed.

    The solver has no strict inequalities, so both are set far outside the scales that occur in the brief.
    """
    scales, ratio = [], 1.0
    for bound in (bound for bound in bounds if bound.weights.any()):
        magnitudes = np.abs(bound.weights[bound.weights != 0])
        limits = [abs(limit) for _, limit in bound.sides() if limit]
        scales += [limit / size for limit in limits for size in (magnitudes.max(), np.median(magnitudes))]
        if bound.weights.min() < 0 < bound.weights.max():
            largest_positive, largest_negative = bound.weights.max(), -bound.weights.min()
            ratio = max(ratio, largest_positive / largest_negative, largest_negative / largest_positive)
    trace = min(scales, default=1.0) / 1e4 / ratio
    return trace, 1e3 * ratio * max(scales, default=1.0) / trace


def _is_infeasible(clauses: Sequence[Clause], n: int, n_covariates: int) -> bool:
    """Whether the solver proves that no recipe of n possible ingredients satisfies all the clauses.

    The variables are n amounts, n presences and the covariates. An amount with a step is an integer number of
    steps, and any other is measured in trace amounts.
    """
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    bounds = [clause for clause in clauses if isinstance(clause, LinearClause)]
    trace, big_m = _big_m(bounds)
    units = np.full(n, trace)
    stepped = np.zeros(n, bool)
    for step in (clause for clause in clauses if isinstance(clause, StepConstraint)):
        units[step.ingredients] = step.size
        stepped[step.ingredients] = True
    not_empty = np.r_[np.zeros(n), np.ones(n), np.zeros(n_covariates)]
    rows: list[tuple[Floats, float, float]] = [(not_empty, 1, math.inf)]
    for bound in bounds:
        counts = np.zeros(n) if bound.counts is None else bound.counts
        covariates = np.zeros(n_covariates) if bound.covariate_weights is None else bound.covariate_weights
        row = np.r_[bound.weights * units, counts, covariates]
        slack = TOTAL_TOLERANCE * abs(bound.low) if bound.low == bound.high and bound.rounded_terms else 0
        if (scale := np.abs(row).max()) == 0:
            if bound.low > 0 or bound.high < 0 or (bound.strict and bound.low == 0):
                return True
            continue
        rows.append((row / scale, (bound.low - slack) / scale, (bound.high + slack) / scale))
        for sign, limit in bound.sides():
            # The solver's tolerance lets an absent ingredient have a small amount. So where a positive term
            # is needed, one of the ingredients that give one is also required to be present.
            if bound.covariate_weights is None and (sign * limit > 0 or (bound.strict and limit == 0)):
                positive = (sign * bound.weights > 0) | (sign * counts > 0)
                rows.append((np.r_[np.zeros(n), positive, np.zeros(n_covariates)], 1, math.inf))
    matrix, low, high = zip(*rows)
    identity = sparse.eye_array(n)
    no_covariates = sparse.csr_array((n, n_covariates))
    ceilings = np.minimum(np.maximum(big_m * trace / units, 1e3), 1e14)
    # These two link each amount to its presence: presence <= amount <= ceiling × presence.
    above_presence = sparse.hstack([identity, -identity, no_covariates])
    below_ceiling = sparse.hstack([identity, -sparse.diags_array(ceilings), no_covariates])
    result = milp(
        np.zeros(2 * n + n_covariates),
        constraints=[
            LinearConstraint(np.array(matrix), low, high),
            LinearConstraint(above_presence, 0, math.inf),
            LinearConstraint(below_ceiling, -math.inf, 0),
        ],
        integrality=np.r_[stepped, np.ones(n), np.zeros(n_covariates)],
        bounds=Bounds(
            np.r_[np.zeros(2 * n), np.full(n_covariates, -math.inf)],
            np.r_[ceilings, np.ones(n), np.full(n_covariates, math.inf)],
        ),
        options={"time_limit": _SOLVER_SECONDS},
    )
    return bool(result.status == _INFEASIBLE)


def ranges_of(setting_ranges: Sequence[SettingRange], constraints: Constraints, source: str) -> list[Clause]:
    """Return clauses that keep each numeric setting within its range in `source`, "model" or "data"."""
    zeros = np.zeros(len(constraints.fixed))
    clauses: list[Clause] = []
    for setting_range, selector in zip(setting_ranges, np.eye(constraints.width)):
        if not setting_range.categories:
            low, high = setting_range.values[0], setting_range.values[-1]
            text = f"the {source}'s {setting_range.name} of {low:g} to {high:g}"
            clauses.append(LinearClause(text, zeros, low, high, covariate_weights=selector))
    return clauses


def refuse_contradiction(constraints: Constraints, facts: Sequence[Clause], source: str = "model") -> None:
    """Raise an error that names the fewest conflicting clauses, if no recipe can satisfy the constraints.

    `facts` are the clauses that `source`, the model or the data, imposes on every recipe. They are blamed
    only if the brief alone is feasible.
    """
    brief_clauses: list[Clause] = [
        *constraints.stated,
        *constraints.bounds,
        *filter(None, [constraints.total]),
        *constraints.steps,
    ]
    only_lists_and_total = (
        not constraints.bounds and not constraints.steps and np.isnan(constraints.fixed).all()
    )
    bans_required = (constraints.required & constraints.banned).any()
    if only_lists_and_total and not bans_required and not np.isfinite(constraints.spans).any():
        return

    def infeasible(texts: Sequence[str]) -> bool:
        clauses = [clause for clause in (*brief_clauses, *facts) if clause.text in texts]
        return _is_infeasible(clauses, len(constraints.fixed), constraints.width)

    brief_texts = list(dict.fromkeys(clause.text for clause in brief_clauses))
    all_texts = list(dict.fromkeys([*brief_texts, *(fact.text for fact in facts)]))
    if not infeasible(all_texts):
        return
    candidates = conflict = brief_texts if infeasible(brief_texts) else all_texts
    for text in reversed(candidates):
        if infeasible(others := [other for other in conflict if other != text]):
            conflict = others
    # Dropping one clause at a time leaves an irreducible infeasible set, but a smaller one may exist.
    deadline = time.monotonic() + _SUBSET_SEARCH_SECONDS
    subsets = (subset for size in range(1, len(conflict)) for subset in combinations(candidates, size))
    for subset in subsets:
        if time.monotonic() > deadline:
            break
        if not set(subset) <= set(conflict) and infeasible(subset):
            conflict = list(subset)
            break
    fault = "contradicts itself" if candidates is brief_texts else f"contradicts the {source}"
    raise UsageError(f"the brief {fault}: no recipe can meet {' and '.join(conflict)}")
