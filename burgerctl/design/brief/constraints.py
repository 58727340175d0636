"""A brief as arrays over one model's ingredients and settings."""

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import significant
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import suggest, tidy
from burgerctl.data.predictions import ENDS
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.design.brief.bounds import IndexFormula, LinearClause
from burgerctl.design.brief.expressions import Count, Sum, parse_clause
from burgerctl.design.brief.request import Brief
from burgerctl.design.brief.symbols import SymbolTable

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StepConstraint:
    text: str
    ingredients: Bools
    size: float


@dataclass(frozen=True)
class Constraints:
    """`fixed` is NaN where the model chooses the amount. `bounds` are tested on each candidate.

    `stated` says again, flag by flag, what --with, --without, --only and --set put into the other fields.
    """

    required: Bools
    banned: Bools
    fixed: Floats
    total: LinearClause | None
    bounds: tuple[LinearClause, ...]
    stated: tuple[LinearClause, ...]
    steps: tuple[StepConstraint, ...]
    spans: Floats
    """(2, settings): the least and the most that each may be. A category goes by its number."""
    predictable: tuple[str, ...] = ()
    """The properties whose predictions follow the settings among a recipe's readings."""
    formulas: tuple[IndexFormula | None, ...] = ()
    """Of the last readings. None where no bound needs one."""

    @property
    def width(self) -> int:
        return self.spans.shape[1] + len(ENDS) * len(self.predictable) + len(self.formulas)

    def factors(self, bound: LinearClause) -> Floats:
        """(predictable properties, ends): those of a bound's terms."""
        factors = np.zeros(self.width) if bound.covariate_weights is None else bound.covariate_weights
        return factors[self.spans.shape[1] : self.width - len(self.formulas)].reshape(-1, len(ENDS))

    @property
    def predicted(self) -> list[str]:
        """The properties that some bound needs a prediction of."""
        return [
            n for at, n in enumerate(self.predictable) if any(self.factors(b)[at].any() for b in self.bounds)
        ]

    def covariates(self, recipes: Recipes, codes: Floats, predictions: Mapping[str, Floats]) -> Floats:
        nothing = np.zeros((len(codes), len(ENDS)))
        indices = (formula(recipes) if formula else nothing[:, 0] for formula in self.formulas)
        return np.column_stack(
            [codes, *(predictions.get(name, nothing) for name in self.predictable), *indices]
        )

    @property
    def step_sizes(self) -> Floats:
        """For each ingredient; 0 for none."""
        sizes = np.zeros(len(self.fixed))
        for step in self.steps:
            sizes[step.ingredients] = step.size
        return sizes

    @property
    def sizes(self) -> Bools:
        """Whether a recipe may have each number of ingredients, from 0."""
        sizes, allowed = np.arange(len(self.fixed) + 1), np.ones(len(self.fixed) + 1, bool)
        for bound in self.bounds:
            if bound.on_lists_alone and bound.counts is not None and np.ptp(bound.counts) == 0:
                allowed &= (bound.low - 1e-9 <= sizes * bound.counts[0]) & (
                    sizes * bound.counts[0] <= bound.high + 1e-9
                )
        return allowed

    @property
    def needs_amounts(self) -> bool:
        weighed = self.total is not None or bool(self.steps) or not np.isnan(self.fixed).all()
        return bool(
            weighed or np.isfinite(self.spans).any() or not all(b.on_lists_alone for b in self.bounds)
        )


def _amount(value: float, flag: str) -> float:
    if not limits.SMALLEST_AMOUNT <= value <= limits.LARGEST_AMOUNT:
        raise UsageError(f"{flag} needs a positive amount, not {value:g}")
    return value


class _Resolver:
    def __init__(self, symbols: SymbolTable) -> None:
        self.symbols, self.nothing = symbols, np.zeros(len(symbols.names))
        self.required, self.banned = np.zeros((2, len(symbols.names)), bool)
        self.fixed = np.full(len(symbols.names), np.nan)
        self.spans = np.array([[-math.inf], [math.inf]]).repeat(len(symbols.setting_ranges), 1)
        self.bounds: list[LinearClause] = []
        self.stated: list[LinearClause] = []

    def require(self, name: str, amount: float | None, digits: int) -> None:
        members, text = self.symbols.members(name), f"--with {tidy(name)}"
        if amount is not None and members.sum() != 1:
            raise UsageError(
                f"--with fixes the amount of one ingredient; bound that of {tidy(name)} with --where"
            )
        if members.sum() != 1:
            self.bounds.append(LinearClause(text, self.nothing, 1, counts=members.astype(float)))
            return
        self.required |= members
        self.stated.append(
            LinearClause(
                text if amount is None else f"{text}={amount:g}", self.nothing, 1, counts=1.0 * members
            )
        )
        if amount is not None:
            (rounded,), (earlier,) = (
                significant(np.array([_amount(amount, text)]), digits),
                self.fixed[members],
            )
            if earlier == earlier and earlier != rounded:
                raise UsageError(f"--with gives {quote(name)} two values, {earlier:g} and {amount:g}")
            if rounded != amount:
                log.warning("records have four digits, so %s is fixed at %g", tidy(name), rounded)
            self.fixed[members] = rounded
            self.stated.append(LinearClause(self.stated[-1].text, members.astype(float), rounded, rounded))

    def ban(self, members: Bools, text: str) -> None:
        self.banned |= members
        self.stated.append(LinearClause(text, self.nothing, high=0, counts=members.astype(float)))

    def set(self, name: str, value: float | str) -> None:
        setting_ranges = self.symbols.setting_ranges
        if (at := self.symbols.setting_range(name)) is None:
            hint = (
                suggest(name, [setting_range.name for setting_range in setting_ranges])
                if setting_ranges
                else "this model was trained without any"
            )
            raise UsageError(f"unknown setting {quote(name)}; {hint}")
        code = setting_ranges[at].code(value)
        shown = value if isinstance(value, str) else f"{value:g}"
        self.stated.append(
            LinearClause(
                f"--set {name}={shown}",
                self.nothing,
                code,
                code,
                covariate_weights=np.eye(self.symbols.width)[at],
            )
        )
        self.spans[:, at] = code

    def _bound(self, text: str, constraints: Sum, at_least: bool, strict: bool = False) -> LinearClause:
        symbols, weights, counts = self.symbols, self.nothing.copy(), self.nothing.copy()
        setting_ranges, shown = np.zeros(symbols.width), []
        for atom, factor in constraints.items():
            capped = (factor > 0) != at_least
            if isinstance(atom, Count):
                members = [symbols.members(name, capped) for name in atom.names]
                counts += factor * (np.any(members, 0) if members else 1)
            elif atom is not None and (at := symbols.covariate(atom)) is not None:
                if at < len(symbols.setting_ranges) and symbols.setting_ranges[at].categories:
                    raise UsageError(f"the setting {quote(atom)} is a category; choose one with --set")
                setting_ranges[at] += factor
            elif atom is not None:
                weights += factor * (own := symbols.weights(atom, self.banned, capped))
                shown += [(factor, own)] * (symbols.ingredient(atom) is None and atom not in symbols.groups)
        limit = 0.0 - constraints.get(None, 0.0)
        if (
            max(np.abs(array).max(initial=abs(limit)) for array in (weights, counts, setting_ranges))
            > limits.LARGEST_AMOUNT**2
        ):
            raise UsageError(f"--where {quote(text)}: a number is too large")
        low, high = (limit, math.inf) if at_least else (-math.inf, limit)
        extras = (array if array.any() else None for array in (counts, setting_ranges))
        return LinearClause(text, weights, low, high, next(extras), next(extras), strict, tuple(shown))

    def where(self, text: str) -> None:
        comparisons = parse_clause(text, self.symbols.spelling, self.symbols.advice)
        text = " ".join(text.split())
        self.bounds += [self._bound(text, c.difference, c.at_least) for c in comparisons]
        denominators = {repr(c.denominator): c.denominator for c in comparisons if c.denominator}
        self.bounds += [self._bound(text, below, True, strict=True) for below in denominators.values()]

    def formulas(self) -> Iterator[IndexFormula | None]:
        """Their ranges are stated too, so that a bound beyond them is a contradiction."""
        symbols = self.symbols
        for column, row in zip(
            symbols.indices, np.eye(symbols.width)[symbols.width - len(symbols.indices) :]
        ):
            if not any(
                bound.covariate_weights is not None and bound.covariate_weights @ row for bound in self.bounds
            ):
                yield None
                continue
            yield (formula := symbols.formula(column, self.banned))
            _, least, most = formula.index
            text = f"the range of {column.name}, {least:g} to {most:g}"
            self.stated.append(LinearClause(text, self.nothing, least, most, covariate_weights=row))

    def infer(self, boldly: bool) -> None:
        """What the bounds settle of the list and the settings is given to the model, and not left to chance.

        Only the fast method can be told so, and the others get the plainest cases alone.
        """
        for bound in [*self.bounds] * 2:
            for sign, limit in bound.sides():
                if bound.covariate_weights is not None:
                    if (
                        not bound.weights.any()
                        and bound.counts is None
                        and np.count_nonzero(bound.covariate_weights) == 1
                        and bound.covariate_weights[: self.spans.shape[1]].any()
                    ):
                        (at,) = np.flatnonzero(bound.covariate_weights)
                        end, side = (
                            limit / bound.covariate_weights[at],
                            int(sign * bound.covariate_weights[at] < 0),
                        )
                        self.spans[side, at] = (min if side else max)(self.spans[side, at], end)
                    continue
                both = sign * np.array(
                    [bound.weights, self.nothing if bound.counts is None else bound.counts]
                )
                helps, hurts = (both > 0).any(0), (both < 0).any(0)
                if not boldly and (bound.strict or bound.counts is not None or (helps | hurts).sum() > 1):
                    continue
                needs_help = sign * limit > 0 or (
                    limit == 0 and (bound.strict or (hurts & self.required).any())
                )
                if needs_help and (helps & ~self.banned).sum() == 1:
                    self.required |= helps & ~self.banned
                elif not helps.any() and sign * limit >= 0:
                    self.banned |= hurts


def _steps(brief: Brief, symbols: SymbolTable) -> Iterator[StepConstraint]:
    """An ingredient's own step comes before its group's, and that before the one for all."""
    given: Mapping[str | None, float] = (
        brief.step if isinstance(brief.step, Mapping) else {} if brief.step is None else {None: brief.step}
    )
    members = {
        name: np.ones(len(symbols.names), bool) if name is None else symbols.members(name) for name in given
    }
    taken = np.zeros(len(symbols.names), bool)
    for name in sorted(given, key=lambda name: (name is None, members[name].sum())):
        size = _amount(given[name], "--step")
        yield StepConstraint(
            f"--step {'' if name is None else f'{name}='}{size:g}", members[name] & ~taken, size
        )
        taken |= members[name]


def resolve(brief: Brief, symbols: SymbolTable, boldly: bool = True) -> Constraints:
    lists = brief.require, brief.exclude, brief.where, brief.properties, brief.groups, brief.only
    if any(isinstance(texts, str) for texts in lists):
        raise UsageError(
            "a brief's require, exclude, only, where, groups and properties are lists, not single strings"
        )
    if len(brief.where) > limits.CLAUSES:
        raise UsageError(f"a brief has at most {limits.CLAUSES} clauses of --where, the limit")
    resolver = _Resolver(symbols)
    wanted = brief.require if isinstance(brief.require, Mapping) else dict.fromkeys(brief.require)
    for name, amount in wanted.items():
        resolver.require(name, amount, digits=4 if brief.step is None else 12)
    for name in brief.exclude:
        resolver.ban(symbols.members(name, hidden=True), f"--without {tidy(name)}")
    if brief.diet is not None:
        resolver.ban(symbols.groups.ruled_out(brief.diet), f"--diet {tidy(brief.diet)}")
    if brief.only is not None:
        stock = np.any([resolver.nothing, *map(symbols.listed, brief.only)], 0)
        resolver.ban(~stock, f"--only {quote(','.join(brief.only))}")
    for name, value in brief.settings.items():
        resolver.set(name, value)
    for text in brief.where:
        resolver.where(text)
    resolver.infer(boldly)
    total = None
    if isinstance(brief.total, tuple):
        name, size = brief.total
        weights = symbols.weights(name, resolver.banned)
        total = LinearClause(
            f"--total {name}={size:g}", weights, _amount(size, "--total"), size, shown=((1, weights),)
        )
    elif brief.total is not None:
        total = LinearClause(
            f"--total {brief.total:g}", resolver.nothing + 1, _amount(brief.total, "--total"), brief.total
        )
    formulas = tuple(resolver.formulas())
    bounds, stated, steps = tuple(resolver.bounds), tuple(resolver.stated), tuple(_steps(brief, symbols))
    return Constraints(
        resolver.required,
        resolver.banned,
        resolver.fixed,
        total,
        bounds,
        stated,
        steps,
        resolver.spans,
        symbols.predicted,
        formulas,
    )
