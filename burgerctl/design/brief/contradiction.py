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
"""How far four digits may leave a total from its value."""
_SECONDS_A_SOLVE = 1.0
_SECONDS_FOR_FEWER = 3.0
_INFEASIBLE = 2


def _traces(bounds: Sequence[LinearClause]) -> tuple[float, float]:
    """The amount that stands for "present", and a multiple of it that none need exceed.

    The solver knows no strict inequality, so both are set far outside the scales that the brief speaks of.
    """
    scales, ratio = [], 1.0
    for bound in (bound for bound in bounds if bound.weights.any()):
        sizes = np.abs(bound.weights[bound.weights != 0])
        limits = [abs(limit) for _, limit in bound.sides() if limit]
        scales += [limit / size for limit in limits for size in (sizes.max(), np.median(sizes))]
        if bound.weights.min() < 0 < bound.weights.max():
            ratio = max(
                ratio, bound.weights.max() / -bound.weights.min(), -bound.weights.min() / bound.weights.max()
            )
    trace = min(scales, default=1.0) / 1e4 / ratio
    return trace, 1e3 * ratio * max(scales, default=1.0) / trace


def _impossible(clauses: Sequence[Clause], n: int, setting_ranges: int) -> bool:
    """The variables are amounts, presences and settings. An amount with a step counts those steps."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    bounds = [clause for clause in clauses if isinstance(clause, LinearClause)]
    trace, most = _traces(bounds)
    units, stepped = np.full(n, trace), np.zeros(n, bool)
    for step in (clause for clause in clauses if isinstance(clause, StepConstraint)):
        units[step.ingredients], stepped[step.ingredients] = step.size, True
    rows: list[tuple[Floats, float, float]] = [
        (np.r_[np.zeros(n), np.ones(n), np.zeros(setting_ranges)], 1, math.inf)
    ]
    for bound in bounds:
        counts = np.zeros(n) if bound.counts is None else bound.counts
        row = np.r_[
            bound.weights * units,
            counts,
            np.zeros(setting_ranges) if bound.covariate_weights is None else bound.covariate_weights,
        ]
        slack = TOTAL_TOLERANCE * abs(bound.low) if bound.low == bound.high and bound.shown else 0
        if (scale := np.abs(row).max()) == 0:
            if bound.low > 0 or bound.high < 0 or (bound.strict and bound.low == 0):
                return True
            continue
        rows.append((row / scale, (bound.low - slack) / scale, (bound.high + slack) / scale))
        for sign, limit in bound.sides():
            # The solver's tolerance lets an absent ingredient have a little, so the logic is stated too.
            if bound.covariate_weights is None and (sign * limit > 0 or (bound.strict and limit == 0)):
                helps = (sign * bound.weights > 0) | (sign * counts > 0)
                rows.append((np.r_[np.zeros(n), helps, np.zeros(setting_ranges)], 1, math.inf))
    matrix, low, high = zip(*rows)
    eye, none = sparse.eye_array(n), sparse.csr_array((n, setting_ranges))
    ceilings = np.minimum(np.maximum(most * trace / units, 1e3), 1e14)
    result = milp(
        np.zeros(2 * n + setting_ranges),
        constraints=[
            LinearConstraint(np.array(matrix), low, high),
            LinearConstraint(sparse.hstack([eye, -eye, none]), 0, math.inf),
            LinearConstraint(sparse.hstack([eye, -sparse.diags_array(ceilings), none]), -math.inf, 0),
        ],
        integrality=np.r_[stepped, np.ones(n), np.zeros(setting_ranges)],
        bounds=Bounds(
            np.r_[np.zeros(2 * n), np.full(setting_ranges, -math.inf)],
            np.r_[ceilings, np.ones(n), np.full(setting_ranges, math.inf)],
        ),
        options={"time_limit": _SECONDS_A_SOLVE},
    )
    return bool(result.status == _INFEASIBLE)


def ranges_of(setting_ranges: Sequence[SettingRange], constraints: Constraints, whose: str) -> list[Clause]:
    """That each numeric setting stays within the range seen."""
    ends = [
        (d, d.values[0], d.values[-1], row)
        for d, row in zip(setting_ranges, np.eye(constraints.width))
        if not d.categories
    ]
    nothing = np.zeros(len(constraints.fixed))
    return [
        LinearClause(f"the {whose}'s {d.name} of {a:g} to {b:g}", nothing, a, b, covariate_weights=row)
        for d, a, b, row in ends
    ]


def refuse_contradiction(constraints: Constraints, facts: Sequence[Clause], whose: str = "model") -> None:
    """`facts` are what the model holds every sample to. They are blamed only where the brief is not."""
    asked: list[Clause] = [
        *constraints.stated,
        *constraints.bounds,
        *filter(None, [constraints.total]),
        *constraints.steps,
    ]
    weighs_little = not constraints.bounds and not constraints.steps and np.isnan(constraints.fixed).all()
    if (
        weighs_little
        and not (constraints.required & constraints.banned).any()
        and not np.isfinite(constraints.spans).any()
    ):
        return

    def impossible(texts: Sequence[str]) -> bool:
        some = [clause for clause in (*asked, *facts) if clause.text in texts]
        return _impossible(some, len(constraints.fixed), constraints.width)

    own = list(dict.fromkeys(clause.text for clause in asked))
    every = list(dict.fromkeys([*own, *(fact.text for fact in facts)]))
    if not impossible(every):
        return
    candidates = clash = own if impossible(own) else every
    for text in reversed(candidates):
        if impossible(others := [other for other in clash if other != text]):
            clash = others
    # Dropping one at a time leaves a set in which each is needed, but a smaller one may lie elsewhere.
    deadline = time.monotonic() + _SECONDS_FOR_FEWER
    for some in (some for size in range(1, len(clash)) for some in combinations(candidates, size)):
        if time.monotonic() > deadline:
            break
        if not set(some) <= set(clash) and impossible(some):
            clash = list(some)
            break
    fault = "contradicts itself" if candidates is own else f"contradicts the {whose}"
    raise UsageError(f"the brief {fault}: no recipe can meet {' and '.join(clash)}")
