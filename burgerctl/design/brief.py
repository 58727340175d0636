"""What a formulator asks of the samples, and its check against a model's ingredients."""

import logging
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from burgerctl.analysis.properties import complete_per_unit, load_properties, per_model_unit
from burgerctl.data import limits
from burgerctl.data.digits import significant
from burgerctl.data.errors import UsageError, listing, quote
from burgerctl.data.names import find, fold, like, positions
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Bools, Floats
from burgerctl.formats.tables.property_table import Property

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Brief:
    """The flags of `burgerctl sample` that say what is wanted.

    `require` names ingredients, or maps them to a fixed amount or None. `total` is a sum of amounts, or
    (property, value). `where` holds bounds such as "protein>=25". `targets` maps measured properties to
    values, and `properties` lists tables of values per unit of each ingredient.
    """

    require: Sequence[str] | Mapping[str, float | None] = ()
    exclude: Sequence[str] = ()
    total: float | tuple[str, float] | None = None
    where: Sequence[str] = ()
    targets: Mapping[str, float] = field(default_factory=dict)
    guidance: float | None = None
    properties: Sequence[str | Path] = ()


@dataclass(frozen=True)
class Bound:
    """low <= weights · amounts <= high."""

    text: str
    weights: Floats
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Terms:
    """A brief as arrays over a model's ingredients. `fixed` is NaN where the model chooses the amount."""

    required: Bools
    banned: Bools
    fixed: Floats
    total: Bound | None
    bounds: tuple[Bound, ...]

    @property
    def needs_amounts(self) -> bool:
        return bool(self.bounds) or self.total is not None or not np.isnan(self.fixed).all()


def parse_bound(text: str) -> tuple[str, float, float]:
    """NAME<=X or NAME>=X as (name, low, high)."""
    parts = re.fullmatch(r"(.*)([<>])=([^<>=]*)", text.replace("≤", "<=").replace("≥", ">="), re.DOTALL)
    if parts is None or not parts[1].strip():
        raise UsageError(f"--where takes 'NAME<=X' or 'NAME>=X', in quotes for the shell, not {quote(text)}")
    limit = parse_number(parts[3], "--where")
    return (parts[1], -math.inf, limit) if parts[2] == "<" else (parts[1], limit, math.inf)


def _amount(value: float, flag: str) -> float:
    if not limits.SMALLEST_AMOUNT <= value <= limits.LARGEST_AMOUNT:
        raise UsageError(f"{flag} needs a positive amount, not {value:g}")
    return value


def resolve(brief: Brief, names: Sequence[str], unit: str, measured: Sequence[str] = ()) -> Terms:
    if any(isinstance(texts, str) for texts in (brief.require, brief.exclude, brief.where, brief.properties)):
        raise UsageError("a brief's require, exclude, where and properties are lists, not single strings")
    required, banned = np.zeros((2, len(names)), bool)
    fixed = np.full(len(names), np.nan)
    wanted = brief.require if isinstance(brief.require, Mapping) else dict.fromkeys(brief.require)
    for name, amount in wanted.items():
        required[i := find(name, names)] = True
        if amount is not None:
            if fixed[i] == fixed[i] and fixed[i] != amount:
                raise UsageError(f"--with gives {quote(name)} two values, {fixed[i]:g} and {amount:g}")
            fixed[i] = significant(np.array([_amount(amount, f"--with {name}")]))[0]
            if fixed[i] != amount:
                log.warning("records have four digits, so %s is fixed at %g", names[i], fixed[i])
    banned[[find(name, names) for name in brief.exclude]] = True
    uses_tables = brief.where or isinstance(brief.total, tuple) or brief.properties
    columns = per_model_unit(load_properties(brief.properties, names), unit) if uses_tables else []

    def weights(name: str) -> Floats:
        if fold(name) in map(fold, measured) and positions([name], [*names, *(c.name for c in columns)]) == [
            -1
        ]:
            raise UsageError(f"{quote(name.strip())} is measured, not computed; aim at it with --target")
        return _weights(name, names, columns, banned)

    bounds = []
    for text in brief.where:
        name, low, high = parse_bound(text)
        bounds.append(Bound(text.strip(), weights(name), low, high))
        if (i := positions([name], names)[0]) >= 0:
            required[i] |= low > 0
            banned[i] |= high <= 0
    total = None
    if isinstance(brief.total, tuple):
        name, value = brief.total
        total = Bound(f"--total {name}={value:g}", weights(name), _amount(value, "--total"), value)
    elif brief.total is not None:
        value = brief.total
        total = Bound(f"--total {value:g}", np.ones(len(names)), _amount(value, "--total"), value)
    if clash := [quote(names[i]) for i in np.flatnonzero(required & banned).tolist()]:
        raise UsageError(f"the brief contradicts itself: it both requires and rules out {listing(clash)}")
    return Terms(required, banned, fixed, total, tuple(bounds))


def _weights(name: str, names: Sequence[str], columns: Sequence[Property], banned: Bools) -> Floats:
    known = [*names, *(column.name for column in columns)]
    (at,) = positions([name], names)
    if at < 0:
        at = find(
            name, like(known, names) if fold(name) in map(fold, names) else known, "ingredient or property"
        )
    if at >= len(names):
        return complete_per_unit(columns[at - len(names)], names, np.flatnonzero(banned).tolist())
    if fold(name) in map(fold, known[len(names) :]):
        log.warning("%s is an ingredient and a property; the brief takes the ingredient", names[at])
    return (np.arange(len(names)) == at).astype(float)


def refuse_contradiction(terms: Terms, own_total: float | None) -> None:
    """Every term is linear in the amounts, so a linear programme tells whether any recipe could obey."""
    rules = [*terms.bounds, *([terms.total] if terms.total else [])]
    if own_total is not None and terms.total is None and terms.needs_amounts:
        rules.append(
            Bound(f"the model's total of {own_total:g}", np.ones(len(terms.fixed)), own_total, own_total)
        )
    is_fixed = ~np.isnan(terms.fixed)
    if not rules or (not terms.bounds and not is_fixed.any()):
        return
    from scipy.optimize import Bounds, LinearConstraint, milp

    amounts = Bounds(
        np.nan_to_num(terms.fixed), np.where(is_fixed, terms.fixed, np.where(terms.banned, 0, np.inf))
    )

    def impossible(some: list[Bound]) -> bool:
        scales = [np.abs(rule.weights).max() or 1 for rule in some]
        linear = [LinearConstraint(r.weights / s, r.low / s, r.high / s) for r, s in zip(some, scales)]
        return bool(milp(np.zeros(len(is_fixed)), constraints=linear, bounds=amounts).status == 2)

    if impossible(rules):
        for rule in list(rules):
            if impossible(others := [other for other in rules if other is not rule]):
                rules = others
        given = " with these --with and --without" if is_fixed.any() or terms.banned.any() else ""
        raise UsageError(
            f"the brief contradicts itself: no recipe can meet {' and '.join(r.text for r in rules)}{given}"
        )
