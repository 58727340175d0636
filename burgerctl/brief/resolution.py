"""Resolving the names and the flags of a brief into constraints."""

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from burgerctl.brief.constraints import (
    Constraints,
    IndexFormula,
    LinearClause,
    MemberRange,
    StepConstraint,
    VaryConstraint,
)
from burgerctl.brief.expressions import Count, Sum, parse_clause
from burgerctl.brief.ranges import DeclaredRange, declared_ranges
from burgerctl.brief.request import Brief
from burgerctl.brief.symbols import SymbolTable
from burgerctl.data import limits
from burgerctl.data.digits import significant, tidied
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import suggest, tidy
from burgerctl.data.recipes import Bools, Floats
from burgerctl.formats.records.basis import unlike_labels

log = logging.getLogger(__name__)


def _checked_amount(value: float, flag: str) -> float:
    if not limits.SMALLEST_AMOUNT <= value <= limits.LARGEST_AMOUNT:
        raise UsageError(f"{flag} needs a positive amount, not {value:g}")
    return value


class _Resolver:
    """Collects the constraints of a brief, one flag at a time."""

    def __init__(self, symbols: SymbolTable) -> None:
        self.symbols = symbols
        self.zeros = np.zeros(len(symbols.names))
        self.required, self.banned = np.zeros((2, len(symbols.names)), bool)
        self.fixed = np.full(len(symbols.names), np.nan)
        self.spans = np.array([[-math.inf], [math.inf]]).repeat(len(symbols.setting_ranges), 1)
        self.bounds: list[LinearClause] = []
        self.stated: list[LinearClause] = []
        self.declared: list[VaryConstraint] = []

    def require(self, name: str, amount: float | None, digits: int) -> None:
        """Apply --with: require an ingredient, a fixed amount of it, or at least one of a group."""
        members = self.symbols.members(name)
        text = f"--with {tidy(name)}"
        if amount is not None and members.sum() != 1:
            raise UsageError(
                f"--with fixes the amount of one ingredient; bound that of {tidy(name)} with --where"
            )
        if members.sum() != 1:
            self.bounds.append(LinearClause(text, self.zeros, 1, counts=members.astype(float)))
            return
        self.required |= members
        full_text = text if amount is None else f"{text}={amount:g}"
        self.stated.append(LinearClause(full_text, self.zeros, 1, counts=1.0 * members))
        if amount is not None:
            (rounded,) = significant(np.array([_checked_amount(amount, text)]), digits)
            (earlier,) = self.fixed[members]
            if not np.isnan(earlier) and earlier != rounded:
                raise UsageError(f"--with gives {quote(name)} two values, {earlier:g} and {amount:g}")
            if rounded != amount:
                log.warning("records have four digits, so %s is fixed at %g", tidy(name), rounded)
            self.fixed[members] = rounded
            self.stated.append(LinearClause(full_text, members.astype(float), rounded, rounded))

    def ban(self, members: Bools, text: str) -> None:
        self.banned |= members
        self.stated.append(LinearClause(text, self.zeros, high=0, counts=members.astype(float)))

    def _on_covariate(self, text: str, index: int, low: float, high: float) -> LinearClause:
        return LinearClause(text, self.zeros, low, high, covariate_weights=np.eye(self.symbols.width)[index])

    def set(self, name: str, value: float | str) -> None:
        """Apply --set: fix a setting at this value."""
        setting_ranges = self.symbols.setting_ranges
        if (index := self.symbols.setting_index(name)) is None:
            names = [setting_range.name for setting_range in setting_ranges]
            hint = suggest(name, names) if names else "this model was trained without any"
            raise UsageError(f"unknown setting {quote(name)}; {hint}")
        code = setting_ranges[index].code(value)
        value_text = value if isinstance(value, str) else f"{value:g}"
        text = f"--set {name}={value_text}"
        self.stated.append(self._on_covariate(text, index, code, code))
        self.spans[:, index] = code

    def _linear_clause(self, text: str, terms: Sum, sign: str, strict: bool = False) -> LinearClause:
        """Build the clause `terms` >= 0, <= 0 or = 0, as `sign` says."""
        symbols = self.symbols
        weights, counts = self.zeros.copy(), self.zeros.copy()
        covariate_weights = np.zeros(symbols.width)
        rounded_terms = []
        for atom, factor in terms.items():
            # A group that is bounded from above includes the foods that only may hold some of it.
            capped = sign == "=" or (factor > 0) != (sign == ">=")
            if isinstance(atom, Count):
                members = [symbols.members(name, capped) for name in atom.names]
                counts += factor * (np.any(members, 0) if members else 1)
            elif atom is not None and (index := symbols.covariate(atom)) is not None:
                if index < len(symbols.setting_ranges) and symbols.setting_ranges[index].categories:
                    raise UsageError(f"the setting {quote(atom)} is a category; choose one with --set")
                covariate_weights[index] += factor
            elif atom is not None:
                atom_weights = symbols.weights(atom, self.banned, capped)
                weights += factor * atom_weights
                if symbols.ingredient(atom) is None and atom not in symbols.groups:
                    rounded_terms.append((factor, atom_weights))
        limit = 0.0 - terms.get(None, 0.0)
        largest = max(np.abs(array).max(initial=abs(limit)) for array in (weights, counts, covariate_weights))
        if largest > limits.LARGEST_AMOUNT**2:
            raise UsageError(f"--where {quote(text)}: a number is too large")
        low, high = -math.inf if sign == "<=" else limit, math.inf if sign == ">=" else limit
        return LinearClause(
            text,
            weights,
            low,
            high,
            counts=counts if counts.any() else None,
            covariate_weights=covariate_weights if covariate_weights.any() else None,
            strict=strict,
            rounded_terms=tuple(rounded_terms),
        )

    def _add(self, bound: LinearClause) -> None:
        """Add a bound. An equation of one amount fixes it, as --with does."""
        self.bounds.append(bound)
        is_of_one = np.count_nonzero(bound.weights) == 1 and not bound.rounded_terms
        if bound.equates_amounts and is_of_one and (amount := bound.low / bound.weights.sum()) > 0:
            self.required |= bound.weights != 0
            self.fixed[(bound.weights != 0) & np.isnan(self.fixed)] = tidied(np.array(amount))

    def vary(self, declared: DeclaredRange) -> None:
        """Apply --vary: bound an amount or a setting, and keep it to its levels if it has any."""
        symbols, text = self.symbols, declared.text
        ingredient = symbols.ingredient(declared.qualified_name)
        setting = symbols.setting_index(declared.qualified_name)
        if (index := setting if ingredient is None else ingredient) is None:
            known = [*symbols.names, *(setting_range.name for setting_range in symbols.setting_ranges)]
            raise UsageError(
                f"the model has no {quote(declared.name)} to --vary; {suggest(declared.name, known)}"
            )
        is_setting = ingredient is None
        for earlier in self.declared:
            if (earlier.is_setting, earlier.index) == (is_setting, index):
                raise UsageError(f"{earlier.text} and {text} are two ranges of one thing; keep one")
        low, high, levels = declared.low, declared.high, declared.levels
        if is_setting and symbols.setting_ranges[index].categories:
            if not levels:
                raise UsageError(f"{text}: that setting has categories; list them with commas")
            levels = tuple(map(symbols.setting_ranges[index].code, levels))
            low, high = min(map(float, levels)), max(map(float, levels))
        elif not declared.is_numeric or (not is_setting and low < 0):
            raise UsageError(
                f"{text}: {'that setting is a number' if is_setting else 'an amount is 0 or more'}"
            )
        if is_setting and declared.floor:
            raise UsageError(f"{text}: a setting takes one range, or levels")
        if is_setting:
            self.bounds.append(self._on_covariate(text, index, low, high))
        else:
            weights = (np.arange(len(self.zeros)) == index).astype(float)
            self._add(LinearClause(text, weights, low or -math.inf, high))
            if declared.floor:
                self._add(LinearClause(text, weights, 0, counts=-declared.floor * weights))
        self.declared.append(
            VaryConstraint(text, is_setting, index, low, high, np.array(levels, float), declared.floor)
        )

    def vary_group(self, declared: DeclaredRange) -> None:
        """Apply --vary to each member of a group that has no range yet, and no fixed amount."""
        text, floor, cap = declared.text, declared.floor, declared.high
        if declared.low != 0 or declared.levels:
            raise UsageError(
                f"{text}: the members of a group take 0..HIGH or 0,LOW..HIGH; bound their sum with --where"
            )
        members = self.symbols.members(declared.name) & np.isnan(self.fixed)
        members[[each.index for each in self.declared if not each.is_setting]] = False
        self.bounds.append(MemberRange(text, members.astype(float), floor=floor, cap=cap))
        self.declared += [
            VaryConstraint(text, False, index, 0.0, cap, np.empty(0), floor)
            for index in np.flatnonzero(members).tolist()
        ]

    def step_setting(self, index: int, size: float) -> None:
        """Apply --step to a setting: its levels are the multiples within its range."""
        setting = self.symbols.setting_ranges[index]
        text = f"--step {setting.name}={size:g}"
        if setting.categories:
            raise UsageError(f"{text}: that setting has categories")
        earlier = next((each for each in self.declared if each.is_setting and each.index == index), None)
        low, high = (earlier.low, earlier.high) if earlier else (setting.values[0], setting.values[-1])
        first, last = math.ceil(low / size - 1e-9), math.floor(high / size + 1e-9)
        if not 0 <= last - first < limits.STEP_LEVELS:
            raise UsageError(f"{text} needs 1 to {limits.STEP_LEVELS:,} multiples from {low:g} to {high:g}")
        levels = tidied(np.arange(first, last + 1) * size)
        if earlier is None:
            self.bounds.append(self._on_covariate(text, index, low, high))
            self.declared.append(VaryConstraint(text, True, index, low, high, levels))
        elif not len(earlier.levels):
            self.declared = [
                replace(each, levels=levels) if each is earlier else each for each in self.declared
            ]

    def where(self, text: str) -> None:
        """Apply --where: add a bound for each comparison, and one that keeps each denominator positive."""
        comparisons = parse_clause(text, self.symbols.spelling, self.symbols.advice)
        text = " ".join(text.split())
        for comparison in comparisons:
            self._add(self._linear_clause(text, comparison.difference, comparison.sign))
        denominators = {repr(c.denominator): c.denominator for c in comparisons if c.denominator}
        self.bounds += [
            self._linear_clause(text, denominator, ">=", strict=True) for denominator in denominators.values()
        ]

    def formulas(self) -> Iterator[IndexFormula | None]:
        """Yield the formula of each index, or None if no bound uses it.

        The range of a used index is added to `stated`, so that a bound beyond it is a contradiction.
        """
        symbols = self.symbols
        for index, column in enumerate(symbols.indices, symbols.width - len(symbols.indices)):
            weights = (bound.covariate_weights for bound in self.bounds)
            if not any(row is not None and row[index] for row in weights):
                yield None
                continue
            formula = symbols.formula(column, self.banned)
            yield formula
            least, most = formula.index.least, formula.index.most
            text = f"the range of {column.name}, {least:g} to {most:g}"
            self.stated.append(self._on_covariate(text, index, least, most))

    def propagate(self, fully: bool) -> None:
        """Derive required and banned ingredients, and bounds on single settings, from the clauses.

        The model is then conditioned on these, instead of meeting them by chance. Only the fast method can be
        conditioned so, and `fully` is False for the others, which get only the simplest cases.
        """
        # Two passes, since what one clause implies may decide another.
        for bound in (*self.bounds, *self.bounds):
            for sign, limit in bound.sides():
                if bound.covariate_weights is None:
                    self._propagate_to_ingredients(bound, sign, limit, fully)
                elif not bound.weights.any() and bound.counts is None:
                    self._propagate_to_setting(bound.covariate_weights, sign, limit)

    def _propagate_to_setting(self, covariate_weights: Floats, sign: float, limit: float) -> None:
        """Tighten a setting's bounds, if it is the only covariate with a weight."""
        if np.count_nonzero(covariate_weights) != 1 or not covariate_weights[: self.spans.shape[1]].any():
            return
        (index,) = np.flatnonzero(covariate_weights)
        value = limit / covariate_weights[index]
        if sign * covariate_weights[index] < 0:
            self.spans[1, index] = min(self.spans[1, index], value)
        else:
            self.spans[0, index] = max(self.spans[0, index], value)

    def _propagate_to_ingredients(self, bound: LinearClause, sign: float, limit: float, fully: bool) -> None:
        """Require the only ingredient that can satisfy this side of a bound, or ban those that violate it."""
        coefficients = sign * np.array([bound.weights, self.zeros if bound.counts is None else bound.counts])
        positive = (coefficients > 0).any(0)
        negative = (coefficients < 0).any(0)
        if not fully and (bound.strict or bound.counts is not None or (positive | negative).sum() > 1):
            return
        needs_positive_term = sign * limit > 0 or (
            limit == 0 and (bound.strict or (negative & self.required).any())
        )
        if needs_positive_term and (positive & ~self.banned).sum() == 1:
            self.required |= positive & ~self.banned
        elif not positive.any() and sign * limit >= 0:
            self.banned |= negative


def _step_sizes(brief: Brief) -> Mapping[str | None, float]:
    return {} if brief.step is None else brief.step if isinstance(brief.step, Mapping) else {None: brief.step}


def _stepped_setting(name: str | None, symbols: SymbolTable) -> int | None:
    return None if name is None or symbols.ingredient(name) is not None else symbols.setting_index(name)


def _steps(brief: Brief, symbols: SymbolTable) -> Iterator[StepConstraint]:
    """Yield the steps of the amounts. An ingredient's own outranks its group's, and that the general one."""
    sizes = {
        name: size for name, size in _step_sizes(brief).items() if _stepped_setting(name, symbols) is None
    }
    members = {
        name: np.ones(len(symbols.names), bool) if name is None else symbols.members(name) for name in sizes
    }
    assigned = np.zeros(len(symbols.names), bool)
    for name in sorted(sizes, key=lambda name: (name is None, members[name].sum())):
        size = _checked_amount(sizes[name], "--step")
        prefix = "" if name is None else f"{name}="
        yield StepConstraint(f"--step {prefix}{size:g}", members[name] & ~assigned, size)
        assigned |= members[name]


def _total(brief: Brief, symbols: SymbolTable, banned: Bools) -> LinearClause | None:
    """Build the equality of --total, on the sum of the amounts or on a summed property."""
    if brief.total is None:
        return None
    if isinstance(brief.total, tuple):
        name, size = brief.total
        weights = symbols.weights(name, banned)
        text = f"--total {name}={size:g}"
        return LinearClause(
            text, weights, _checked_amount(size, "--total"), size, rounded_terms=((1, weights),)
        )
    text = f"--total {brief.total:g}"
    if not symbols.unit and (clash := unlike_labels(symbols.names)):
        raise UsageError(
            f"{text} cannot add {quote(clash[0])} to {quote(clash[1])}; bring the table to one unit with "
            "`convert --unit`"
        )
    size = _checked_amount(brief.total, "--total")
    return LinearClause(text, np.ones(len(symbols.names)), size, size)


def resolve(brief: Brief, symbols: SymbolTable, boldly: bool = True) -> Constraints:
    """Turn a brief into constraints over the names in `symbols`.

    `boldly` derives from the bounds all that it can about required and banned ingredients. Without it, only
    bounds on the amount of a single ingredient are used.
    """
    lists = brief.require, brief.exclude, brief.where, brief.only
    if any(isinstance(texts, str) for texts in lists):
        raise UsageError("a brief's require, exclude, only and where are lists, not single strings")
    if len(brief.where) > limits.CLAUSES:
        raise UsageError(f"a brief has at most {limits.CLAUSES} clauses of --where, the limit")
    resolver = _Resolver(symbols)
    required = brief.require if isinstance(brief.require, Mapping) else dict.fromkeys(brief.require)
    for name, amount in required.items():
        resolver.require(name, amount, digits=4 if brief.step is None else 12)
    for text in brief.exclude:
        if not (excluded := symbols.names_in(text)):
            raise UsageError("--without needs a name")
        for name in excluded:
            resolver.ban(symbols.excluded_by(name), f"--without {tidy(name)}")
    if brief.diet is not None:
        resolver.ban(symbols.groups.ruled_out(brief.diet), f"--diet {tidy(brief.diet)}")
    if brief.only is not None:
        listed = (name for text in brief.only for name in symbols.names_in(text))
        allowed = np.any([resolver.zeros, *map(symbols.members, listed)], 0)
        resolver.ban(~allowed, f"--only {quote(','.join(brief.only))}")
    for name, value in brief.settings.items():
        resolver.set(name, value)
    ranges = declared_ranges(brief.vary)
    of_groups = [each for each in ranges if each.is_of_group and symbols.ingredient(each.name) is None]
    for declared in (each for each in ranges if each not in of_groups):
        resolver.vary(declared)
    for stepped, size in _step_sizes(brief).items():
        if (index := _stepped_setting(stepped, symbols)) is not None:
            resolver.step_setting(index, _checked_amount(size, "--step"))
    for text in brief.where:
        resolver.where(text)
    for declared in sorted(of_groups, key=lambda each: symbols.members(each.name).sum()):
        resolver.vary_group(declared)
    resolver.propagate(boldly)
    total = _total(brief, symbols, resolver.banned)
    formulas = tuple(resolver.formulas())
    return Constraints(
        required=resolver.required,
        banned=resolver.banned,
        fixed=resolver.fixed,
        total=total,
        bounds=tuple(resolver.bounds),
        stated=tuple(resolver.stated),
        steps=tuple(_steps(brief, symbols)),
        spans=resolver.spans,
        predictable=symbols.predicted,
        formulas=formulas,
        declared=tuple(resolver.declared),
    )
