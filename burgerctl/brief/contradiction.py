"""Whether any recipe could obey a brief, by a mixed-integer programme; and if not, what clashes.

It is a relaxation: whatever the solver cannot represent safely is left out. So a brief that it finds
infeasible is infeasible, though not every contradiction is found.

Every clause is linear in the amounts, the presences and the settings, which makes such a programme possible.
"""

import math
import time
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from burgerctl.brief.constraints import (
    EQUALITY_TOLERANCE,
    Constraints,
    LinearClause,
    MemberRange,
    StepConstraint,
)
from burgerctl.data.errors import UsageError
from burgerctl.data.recipes import Floats
from burgerctl.data.settings import SettingRange

Clause = LinearClause | StepConstraint
_SOLVER_SECONDS = 1.0
_PROPAGATION_ROUNDS = 4
_CANCELLATION = 4e-15
_SMALLEST_COEFFICIENT = 1e-8
"""The solver drops a coefficient of 1e-9 or less without a word."""
_MAX_STEPS = 1e6
_TRACE = 1e-3
"""The solver has no strict inequalities. This margin, as a share of a scale, stands in for them."""
_SUBSET_SEARCH_SECONDS = 3.0


class _Row(NamedTuple):
    """The inequality coefficients · (amounts, presences, covariates) >= limit, or > limit if `strict`."""

    coefficients: Floats
    limit: float
    strict: bool = False


def _rows(clause: LinearClause, n_covariates: int) -> Iterator[_Row]:
    """Each side of a clause, eased by as much as rounding to four digits may miss it."""
    if isinstance(clause, MemberRange):
        yield from (row for each in clause.clauses() for row in _rows(each, n_covariates))
    weights = clause.weights
    counts = np.zeros(len(weights)) if clause.counts is None else clause.counts
    covariates = np.zeros(n_covariates) if clause.covariate_weights is None else clause.covariate_weights
    is_rounded = clause.low == clause.high and (clause.rounded_terms or weights.min(initial=0) < 0)
    for sign, limit in clause.sides():
        eased = sign * weights + (EQUALITY_TOLERANCE * np.abs(weights) if is_rounded else 0)
        yield _Row(np.r_[eased, sign * counts, sign * covariates], sign * limit, clause.strict)


def _is_scale_free(clause: Clause) -> bool:
    if not isinstance(clause, LinearClause) or clause.covariate_weights is not None:
        return False
    if isinstance(clause, MemberRange):
        return False
    return clause.on_lists_alone or (clause.counts is None and not any(limit for _, limit in clause.sides()))


def _propagated_bounds(rows: Sequence[_Row], n: int, size: int) -> tuple[Floats, Floats]:
    """The bounds on each variable that follow from each row and from the bounds of the other variables."""
    low = np.r_[np.zeros(2 * n), np.full(size - 2 * n, -math.inf)]
    high = np.r_[np.full(n, math.inf), np.ones(n), np.full(size - 2 * n, math.inf)]
    for coefficients, limit, _ in [*rows] * _PROPAGATION_ROUNDS:
        (used,) = np.nonzero(coefficients)
        weights = coefficients[used]
        most = weights * np.where(weights > 0, high[used], low[used])
        is_open = np.isinf(most)
        finite = np.where(is_open, 0, most)
        needed = limit - (finite.sum() - finite)
        magnitude = abs(limit) + np.abs(finite).sum()
        needed = np.where(np.abs(needed) <= _CANCELLATION * magnitude, 0, needed - _CANCELLATION * magnitude)
        ends = np.where(is_open.sum() - is_open == 0, needed / weights, np.nan)
        low[used] = np.fmax(low[used], np.where(weights > 0, ends, np.nan))
        high[used] = np.fmin(high[used], np.where(weights < 0, ends, np.nan))
        low[n : 2 * n] = np.maximum(np.ceil(low[n : 2 * n] - 1e-6), low[:n] > 0)
        high[n : 2 * n] = np.minimum(np.floor(high[n : 2 * n] + 1e-6), high[:n] > 0)
        high[:n] = np.where(high[n : 2 * n] < 1, np.minimum(high[:n], 0), high[:n])
        if (low > high + _CANCELLATION * np.abs(low)).any():
            break
    return low, high


class Programme:
    """The variables are n amounts, n presences, the covariates, and last the margin of strict inequalities.

    An amount is counted in its steps, or else measured against its upper bound, so that a pinch of salt
    weighs with the solver as much as a kilogram of beef.
    """

    def __init__(self, clauses: Sequence[Clause], n: int, n_covariates: int) -> None:
        self._n = n
        self._clauses = clauses
        size = 2 * n + n_covariates
        rows = [row for c in clauses if isinstance(c, LinearClause) for row in _rows(c, n_covariates)]
        self._counts = any(row.coefficients[n : 2 * n].any() for row in rows)
        if n:
            rows.append(_Row(np.r_[np.zeros(n), np.ones(n), np.zeros(n_covariates)], 1))
        self.low, self.high = low, high = _propagated_bounds(rows, n, size)
        self._is_refuted = bool((low > high + _CANCELLATION * np.abs(low)).any()) or any(
            not row.coefficients.any() and (row.limit > 0 or (row.strict and row.limit == 0)) for row in rows
        )
        ends = np.abs(np.nan_to_num([low, high], posinf=0, neginf=0)).max(0)
        known = ends[:n][ends[:n] > 0]
        self._units = np.where(ends > 0, ends, 1)
        self._units[:n] = np.where(ends[:n] > 0, ends[:n], known.max() if len(known) else 1)
        self._is_stepped = np.zeros(size, bool)
        for step in (clause for clause in clauses if isinstance(clause, StepConstraint)):
            (countable,) = np.nonzero(step.ingredients & (ends[:n] < _MAX_STEPS * step.size))
            self._units[countable] = step.size
            self._is_stepped[countable] = True
        self._rows = [scaled for row in rows for scaled in self._scaled(row)]

    def _scaled(self, row: _Row) -> Iterator[tuple[Floats, float]]:
        """The row in the solver's units, and that a term which it needs belongs to a present ingredient."""
        n = self._n
        coefficients = row.coefficients * self._units * ((self.low != 0) | (self.high != 0))
        scale = np.abs(coefficients).max(initial=0) or abs(row.limit) or 1.0
        coefficients = coefficients / scale
        is_tiny = (coefficients != 0) & (np.abs(coefficients) < _SMALLEST_COEFFICIENT)
        tiny = coefficients[is_tiny]
        most_help = np.sum(
            tiny * (np.where(tiny > 0, self.high[is_tiny], self.low[is_tiny]) / self._units[is_tiny])
        )
        if abs(limit := row.limit / scale - most_help) < 1 / _SMALLEST_COEFFICIENT:
            yield np.r_[coefficients * ~is_tiny, -1.0 if row.strict and not is_tiny.any() else 0.0], limit
        if not row.coefficients[2 * n :].any() and (row.limit > 0 or (row.strict and row.limit == 0)):
            helps = (row.coefficients[:n] > 0) | (row.coefficients[n : 2 * n] > 0)
            yield np.r_[np.zeros(n), helps, np.zeros(len(coefficients) - 2 * n + 1)], 1

    def _solve(self, costs: Floats, least_margin: float, whole_presences: bool) -> Any:
        from scipy import sparse
        from scipy.optimize import Bounds, LinearConstraint, milp

        n, size = self._n, len(self._units) + 1
        low, high = np.minimum(self.low, self.high) / self._units, self.high / self._units
        low = np.where(self._is_stepped, np.ceil(low - 1e-6), low)
        high = np.where(self._is_stepped, np.floor(high + 1e-6), high)
        amounts, presences = (
            sparse.eye_array(n, size, format="csr"),
            sparse.eye_array(n, size, k=n, format="csr"),
        )
        is_stepped, is_bounded = self._is_stepped[:n], np.isfinite(high[:n])
        margin = sparse.csr_array((1.0 * ~is_stepped, (np.arange(n), np.full(n, size - 1))), (n, size))
        # A present amount is a step, or the margin, at least. An absent one is 0, if it has an upper bound.
        above = amounts - sparse.diags_array(np.where(is_stepped, 1, _TRACE)) @ presences - margin
        below = sparse.diags_array(np.where(is_bounded, high[:n], 0)) @ presences - amounts
        constraints = [LinearConstraint(row[None], limit) for row, limit in self._rows]
        if n:
            constraints += [
                LinearConstraint(above, np.where(is_stepped, 0, -_TRACE)),
                LinearConstraint(below, np.where(is_bounded, 0, -math.inf)),
            ]
        integrality = np.r_[self._is_stepped, 0]
        integrality[n : 2 * n] = whole_presences
        bounds = Bounds(np.r_[low, least_margin], np.r_[high, _TRACE])
        options = {"time_limit": _SOLVER_SECONDS}
        return milp(costs, constraints=constraints, integrality=integrality, bounds=bounds, options=options)

    def _has_no_solution(self, least_margin: float) -> bool:
        """scipy gives a model's error the status of an infeasible one, so the message must agree."""
        if self._is_refuted:
            return True
        result = self._solve(np.zeros(len(self._units) + 1), least_margin, whole_presences=True)
        return bool(result.status == 2 and "infeasible" in result.message.lower().partition("highs")[2])

    def is_infeasible(self) -> bool:
        """Whether it is proven that no recipe obeys.

        A margin can be demanded only of the clauses that hold at any scale, such as ratios. Others may leave
        room for a trace that is smaller than the solver can see.
        """
        if self._has_no_solution(0):
            return True
        scale_free = [clause for clause in self._clauses if _is_scale_free(clause)]
        if not any(isinstance(clause, LinearClause) and clause.weights.any() for clause in scale_free):
            return False
        return Programme(scale_free, self._n, len(self._units) - 2 * self._n)._has_no_solution(_TRACE)

    def vertex(self, direction: Floats) -> Floats | None:
        """The amounts that lie farthest in a direction, which has entries for the covariates too."""
        n = self._n
        spans = np.where(np.isfinite(self.high - self.low), self.high - self.low, 0)
        weights = (
            np.r_[direction[:n], np.zeros(n), direction[n:]] * (spans > 0) / np.where(spans > 0, spans, 1)
        )
        result = self._solve(np.r_[-weights * self._units, 0], _TRACE * self._counts, self._counts)
        if result.x is None:
            return None
        return np.where(result.x[:n] > 1e-6, result.x[:n] * self._units[:n], 0)


def clauses_of(constraints: Constraints) -> list[Clause]:
    return [*constraints.stated, *constraints.bounds, *filter(None, [constraints.total]), *constraints.steps]


def ranges_of(setting_ranges: Sequence[SettingRange], constraints: Constraints, source: str) -> list[Clause]:
    """Return clauses that keep each numeric setting within its range in `source`, "model" or "data"."""
    zeros = np.zeros(len(constraints.fixed))
    clauses: list[Clause] = []
    for setting_range, selector in zip(setting_ranges, np.eye(constraints.width)):
        if not setting_range.categories:
            low, high = setting_range.values[0], setting_range.values[-1]
            text = f"the {source}'s {setting_range.name} of {low:g} to {high:g}"
            text += " (--vary widens it)" if source == "data" else ""
            clauses.append(LinearClause(text, zeros, low, high, covariate_weights=selector))
    return clauses


def refuse_contradiction(constraints: Constraints, facts: Sequence[Clause], source: str = "model") -> None:
    """Raise an error that names the fewest conflicting clauses, if no recipe can satisfy the constraints.

    `facts` are the clauses that `source`, the model or the data, imposes on every recipe. They are blamed
    only if the brief alone is feasible.
    """
    brief_clauses = clauses_of(constraints)
    only_lists_and_total = (
        not constraints.bounds and not constraints.steps and np.isnan(constraints.fixed).all()
    )
    bans_required = (constraints.required & constraints.banned).any()
    if only_lists_and_total and not bans_required and not np.isfinite(constraints.spans).any():
        return

    def infeasible(texts: Sequence[str]) -> bool:
        clauses = [clause for clause in (*brief_clauses, *facts) if clause.text in texts]
        return Programme(clauses, len(constraints.fixed), constraints.width).is_infeasible()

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
