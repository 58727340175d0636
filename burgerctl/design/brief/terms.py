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
from burgerctl.design.brief.bounds import Bound, Formula
from burgerctl.design.brief.expressions import Count, Sum, parse_clause
from burgerctl.design.brief.lexicon import Lexicon
from burgerctl.design.brief.request import Brief

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Step:
    text: str
    ingredients: Bools
    size: float


@dataclass(frozen=True)
class Terms:
    """`fixed` is NaN where the model chooses the amount. `bounds` are tested on each candidate.

    `stated` says again, flag by flag, what --with, --without, --only and --set put into the other fields.
    """

    required: Bools
    banned: Bools
    fixed: Floats
    total: Bound | None
    bounds: tuple[Bound, ...]
    stated: tuple[Bound, ...]
    steps: tuple[Step, ...]
    spans: Floats
    """(2, settings): the least and the most that each may be. A category goes by its number."""
    predictable: tuple[str, ...] = ()
    """The properties whose predictions follow the settings among a recipe's readings."""
    formulas: tuple[Formula | None, ...] = ()
    """Of the last readings. None where no bound needs one."""

    @property
    def width(self) -> int:
        return self.spans.shape[1] + len(ENDS) * len(self.predictable) + len(self.formulas)

    def factors(self, bound: Bound) -> Floats:
        """(predictable properties, ends): those of a bound's terms."""
        factors = np.zeros(self.width) if bound.dials is None else bound.dials
        return factors[self.spans.shape[1] : self.width - len(self.formulas)].reshape(-1, len(ENDS))

    @property
    def predicted(self) -> list[str]:
        """The properties that some bound needs a prediction of."""
        return [
            n for at, n in enumerate(self.predictable) if any(self.factors(b)[at].any() for b in self.bounds)
        ]

    def readings(self, recipes: Recipes, codes: Floats, predictions: Mapping[str, Floats]) -> Floats:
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
    def __init__(self, lexicon: Lexicon) -> None:
        self.lexicon, self.nothing = lexicon, np.zeros(len(lexicon.names))
        self.required, self.banned = np.zeros((2, len(lexicon.names)), bool)
        self.fixed = np.full(len(lexicon.names), np.nan)
        self.spans = np.array([[-math.inf], [math.inf]]).repeat(len(lexicon.dials), 1)
        self.bounds: list[Bound] = []
        self.stated: list[Bound] = []

    def require(self, name: str, amount: float | None, digits: int) -> None:
        members, text = self.lexicon.members(name), f"--with {tidy(name)}"
        if amount is not None and members.sum() != 1:
            raise UsageError(
                f"--with fixes the amount of one ingredient; bound that of {tidy(name)} with --where"
            )
        if members.sum() != 1:
            self.bounds.append(Bound(text, self.nothing, 1, counts=members.astype(float)))
            return
        self.required |= members
        self.stated.append(
            Bound(text if amount is None else f"{text}={amount:g}", self.nothing, 1, counts=1.0 * members)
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
            self.stated.append(Bound(self.stated[-1].text, members.astype(float), rounded, rounded))

    def ban(self, members: Bools, text: str) -> None:
        self.banned |= members
        self.stated.append(Bound(text, self.nothing, high=0, counts=members.astype(float)))

    def set(self, name: str, value: float | str) -> None:
        dials = self.lexicon.dials
        if (at := self.lexicon.dial(name)) is None:
            hint = (
                suggest(name, [dial.name for dial in dials])
                if dials
                else "this model was trained without any"
            )
            raise UsageError(f"unknown setting {quote(name)}; {hint}")
        code = dials[at].code(value)
        shown = value if isinstance(value, str) else f"{value:g}"
        self.stated.append(
            Bound(f"--set {name}={shown}", self.nothing, code, code, dials=np.eye(self.lexicon.width)[at])
        )
        self.spans[:, at] = code

    def _bound(self, text: str, terms: Sum, at_least: bool, strict: bool = False) -> Bound:
        lexicon, weights, counts = self.lexicon, self.nothing.copy(), self.nothing.copy()
        dials, shown = np.zeros(lexicon.width), []
        for atom, factor in terms.items():
            capped = (factor > 0) != at_least
            if isinstance(atom, Count):
                members = [lexicon.members(name, capped) for name in atom.names]
                counts += factor * (np.any(members, 0) if members else 1)
            elif atom is not None and (at := lexicon.reading(atom)) is not None:
                if at < len(lexicon.dials) and lexicon.dials[at].categories:
                    raise UsageError(f"the setting {quote(atom)} is a category; choose one with --set")
                dials[at] += factor
            elif atom is not None:
                weights += factor * (own := lexicon.weights(atom, self.banned, capped))
                shown += [(factor, own)] * (lexicon.ingredient(atom) is None and atom not in lexicon.groups)
        limit = 0.0 - terms.get(None, 0.0)
        if (
            max(np.abs(array).max(initial=abs(limit)) for array in (weights, counts, dials))
            > limits.LARGEST_AMOUNT**2
        ):
            raise UsageError(f"--where {quote(text)}: a number is too large")
        low, high = (limit, math.inf) if at_least else (-math.inf, limit)
        extras = (array if array.any() else None for array in (counts, dials))
        return Bound(text, weights, low, high, next(extras), next(extras), strict, tuple(shown))

    def where(self, text: str) -> None:
        comparisons = parse_clause(text, self.lexicon.spelling, self.lexicon.advice)
        text = " ".join(text.split())
        self.bounds += [self._bound(text, c.difference, c.at_least) for c in comparisons]
        denominators = {repr(c.denominator): c.denominator for c in comparisons if c.denominator}
        self.bounds += [self._bound(text, below, True, strict=True) for below in denominators.values()]

    def formulas(self) -> Iterator[Formula | None]:
        """Their ranges are stated too, so that a bound beyond them is a contradiction."""
        lexicon = self.lexicon
        for column, row in zip(
            lexicon.indices, np.eye(lexicon.width)[lexicon.width - len(lexicon.indices) :]
        ):
            if not any(bound.dials is not None and bound.dials @ row for bound in self.bounds):
                yield None
                continue
            yield (formula := lexicon.formula(column, self.banned))
            _, least, most = formula.index
            text = f"the range of {column.name}, {least:g} to {most:g}"
            self.stated.append(Bound(text, self.nothing, least, most, dials=row))

    def infer(self, boldly: bool) -> None:
        """What the bounds settle of the list and the settings is given to the model, and not left to chance.

        Only the fast method can be told so, and the others get the plainest cases alone.
        """
        for bound in [*self.bounds] * 2:
            for sign, limit in bound.sides():
                if bound.dials is not None:
                    if (
                        not bound.weights.any()
                        and bound.counts is None
                        and np.count_nonzero(bound.dials) == 1
                        and bound.dials[: self.spans.shape[1]].any()
                    ):
                        (at,) = np.flatnonzero(bound.dials)
                        end, side = limit / bound.dials[at], int(sign * bound.dials[at] < 0)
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


def _steps(brief: Brief, lexicon: Lexicon) -> Iterator[Step]:
    """An ingredient's own step comes before its group's, and that before the one for all."""
    given: Mapping[str | None, float] = (
        brief.step if isinstance(brief.step, Mapping) else {} if brief.step is None else {None: brief.step}
    )
    members = {
        name: np.ones(len(lexicon.names), bool) if name is None else lexicon.members(name) for name in given
    }
    taken = np.zeros(len(lexicon.names), bool)
    for name in sorted(given, key=lambda name: (name is None, members[name].sum())):
        size = _amount(given[name], "--step")
        yield Step(f"--step {'' if name is None else f'{name}='}{size:g}", members[name] & ~taken, size)
        taken |= members[name]


def resolve(brief: Brief, lexicon: Lexicon, boldly: bool = True) -> Terms:
    lists = brief.require, brief.exclude, brief.where, brief.properties, brief.groups, brief.only
    if any(isinstance(texts, str) for texts in lists):
        raise UsageError(
            "a brief's require, exclude, only, where, groups and properties are lists, not single strings"
        )
    if len(brief.where) > limits.CLAUSES:
        raise UsageError(f"a brief has at most {limits.CLAUSES} clauses of --where, the limit")
    resolver = _Resolver(lexicon)
    wanted = brief.require if isinstance(brief.require, Mapping) else dict.fromkeys(brief.require)
    for name, amount in wanted.items():
        resolver.require(name, amount, digits=4 if brief.step is None else 12)
    for name in brief.exclude:
        resolver.ban(lexicon.members(name, hidden=True), f"--without {tidy(name)}")
    if brief.diet is not None:
        resolver.ban(lexicon.groups.ruled_out(brief.diet), f"--diet {tidy(brief.diet)}")
    if brief.only is not None:
        stock = np.any([resolver.nothing, *map(lexicon.listed, brief.only)], 0)
        resolver.ban(~stock, f"--only {quote(','.join(brief.only))}")
    for name, value in brief.settings.items():
        resolver.set(name, value)
    for text in brief.where:
        resolver.where(text)
    resolver.infer(boldly)
    total = None
    if isinstance(brief.total, tuple):
        name, size = brief.total
        weights = lexicon.weights(name, resolver.banned)
        total = Bound(
            f"--total {name}={size:g}", weights, _amount(size, "--total"), size, shown=((1, weights),)
        )
    elif brief.total is not None:
        total = Bound(
            f"--total {brief.total:g}", resolver.nothing + 1, _amount(brief.total, "--total"), brief.total
        )
    formulas = tuple(resolver.formulas())
    bounds, stated, steps = tuple(resolver.bounds), tuple(resolver.stated), tuple(_steps(brief, lexicon))
    return Terms(
        resolver.required,
        resolver.banned,
        resolver.fixed,
        total,
        bounds,
        stated,
        steps,
        resolver.spans,
        lexicon.predicted,
        formulas,
    )
