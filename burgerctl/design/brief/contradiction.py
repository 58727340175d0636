"""Whether any recipe could obey a brief, and if none could, the fewest clauses that clash.

Every clause is linear in the amounts, the presences and the settings, so this is a mixed-integer programme.
"""

import time
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from burgerctl.data.errors import UsageError
from burgerctl.data.settings import SettingRange
from burgerctl.design.brief.bounds import LinearClause
from burgerctl.design.brief.constraints import Constraints
from burgerctl.design.brief.programme import Clause, Programme

_SUBSET_SEARCH_SECONDS = 3.0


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
