"""A table's patterns as further clauses of a brief, unless the brief overrules them."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from burgerctl.brief.constraints import Constraints, LinearClause, MemberRange
from burgerctl.brief.contradiction import Clause, Programme, clauses_of
from burgerctl.brief.symbols import SymbolTable
from burgerctl.data.names import positions
from burgerctl.formats.stored.elements import CHARGE
from burgerctl.laws.neutrality import ChargeLaw
from burgerctl.laws.patterns import Pattern

log = logging.getLogger(__name__)


def _as_clause(pattern: Pattern, names: Sequence[str]) -> LinearClause:
    members = 1.0 * np.isin(np.arange(len(names)), positions(pattern.names, names))
    text = f"the pattern {pattern.clause}"
    if pattern.kind == "sum":
        return LinearClause(text, members, pattern.value, pattern.value)
    least = pattern.value if pattern.kind == "exactly" else -math.inf
    return LinearClause(text, 0 * members, least, pattern.value, counts=members)


def _terms(clause: LinearClause) -> tuple[bytes, bytes]:
    counts = 0 * clause.weights if clause.counts is None else clause.counts
    return (clause.weights != 0).tobytes(), (counts != 0).tobytes()


def with_patterns(
    constraints: Constraints, patterns: Sequence[Pattern], names: Sequence[str], facts: Sequence[Clause]
) -> Constraints:
    """Add each pattern, and say so, unless the brief has a clause on the same group or contradicts it.

    `facts` are the other clauses that the data or the model imposes.
    """
    briefed = clauses_of(constraints)
    restated = {_terms(bound) for bound in constraints.bounds if not isinstance(bound, MemberRange)}
    clauses = {pattern: _as_clause(pattern, names) for pattern in patterns}
    kept = {pattern: clause for pattern, clause in clauses.items() if _terms(clause) not in restated}

    def clash(added: Sequence[LinearClause]) -> bool:
        return Programme([*briefed, *facts, *added], len(names), constraints.width).is_infeasible()

    if briefed and kept and clash(list(kept.values())):
        candidates, kept = kept, {}
        for pattern, clause in candidates.items():
            if not clash([*kept.values(), clause]):
                kept[pattern] = clause
    if kept:
        log.info(
            "nearly every recipe of the data obeys these patterns, so the new ones do too:\n  %s\n"
            "  A --where on the same ingredients replaces one, and --no-patterns drops them all",
            "\n  ".join(pattern.clause for pattern in kept),
        )
    for pattern in (pattern for pattern in patterns if pattern not in kept):
        log.info("the brief overrules the data's pattern %s", pattern.clause)
    return replace(constraints, bounds=(*constraints.bounds, *kept.values()))


def with_neutrality(constraints: Constraints, law: ChargeLaw | None, symbols: SymbolTable) -> Constraints:
    """Add the data's law of charge neutrality, unless a bound on `charge` rules out zero."""
    if law is None or not (law.anions or law.allowances):
        return constraints
    column = None if symbols.is_predicted(CHARGE) else symbols.covariate(CHARGE)
    for bound in constraints.bounds:
        weights = bound.covariate_weights
        is_on_charge = column is not None and weights is not None and weights[column]
        if is_on_charge and not bound.low <= 0 <= bound.high:
            log.info("%s overrules the data's charge neutrality", bound.text)
            return constraints
    return replace(constraints, neutrality=law)
