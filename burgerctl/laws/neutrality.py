"""Charge neutrality as a law: the oxidation states that a table uses, net charges, and balancing them.

Every element starts at one of its main states. Then the elements of mixed valence are found one after
another, each as the one that balances the most rows, and get the range that their rows need.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np

from burgerctl.data.errors import listing
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.laws.projection import Equation, project

ANIONS = {"F": -1, "O": -2, "Cl": -1, "N": -3, "Br": -1, "I": -1, "S": -2, "Se": -2}
"""The elements that make a compound ionic, from the most electronegative, each with its state as an anion."""
MIN_ANION_SHARE = 0.1
"""With a smaller share of the atoms, such an element is a dopant or an impurity."""
TOLERANCE = 0.01
"""A measured composition is neutral if its net charge is within this share of all its charges."""
_FOLLOWING, _LEADING, _PRINCIPAL = range(3)
_MIN_IONIC_ROWS = 8
_MAX_ROWS = 20_000
_MIN_NEUTRAL_SHARE = 0.85
"""Published tables have typos and missing counts in up to a tenth of their rows."""
_MIN_NEUTRAL_SHARE_OF_AN_ANION = 0.7
_MIN_MIXED_SHARE = 0.15
"""An element has a mixed valence if that balances this share of its rows, and at least `_MIN_MIXED_ROWS`."""
_MIN_MIXED_ROWS = 4
_COVERED_SHARE = 0.95
"""An element's range is the shortest that holds this share of its rows."""
_MAX_ALLOY_SHARE = 0.01
_MIN_TRACE_SHARE = 0.02
_MAX_MIRRORING = 0.25
"""A composition is moved as far into its range of states as it was outside, up to this share of the range."""
BALANCED = TOLERANCE / 2
"""The tolerance of generated compositions, which leaves room for whoever rounds them again."""


class Element(NamedTuple):
    """What is known of an element from mendeleev: its `main` oxidation states, and the `other` ones."""

    electronegativity: float
    main: tuple[int, ...]
    other: tuple[int, ...]
    is_transition_metal: bool


class Valence(msgspec.Struct, frozen=True):
    """An element's least and greatest mean oxidation state.

    Of the elements of mixed valence in a compound, one takes up the difference first, as copper does before
    bismuth. It has its `leading` range, and the others have their `following` one.
    """

    element: str
    leading: tuple[float, float]
    following: tuple[float, float]


class Charges(NamedTuple):
    """The least and the greatest oxidation state of each entry of some recipes, and their charges."""

    low: Floats
    high: Floats
    net: Floats
    """Each recipe's net charge nearest to zero that the states allow. That of an exempt recipe is zero."""
    gross: Floats
    """The sum of each recipe's charges, regardless of their signs."""

    def are_neutral(self, tolerance: float = TOLERANCE) -> Bools:
        return abs(self.net) <= tolerance * self.gross


class ChargeLaw(msgspec.Struct, frozen=True):
    """The law that a compound of one of these `anions` has no net charge.

    The earlier of two `valences` leads. `neutral_share` is that of the table's ionic rows.
    """

    valences: tuple[Valence, ...]
    anions: tuple[str, ...]
    exempts_alloys: bool = True
    """It is false for a table of ionic compounds alone, where a list without an anion is no recipe."""
    neutral_share: float | None = None
    hosts: tuple[str, ...] | None = None
    """The elements that the table has with a mere trace of an anion. Among others, a trace is too little of
    it, as in a cuprate whose count of oxygen was left out. None stands for all elements."""

    def are_ionic(self, recipes: Recipes) -> Bools:
        return self._are_ionic(recipes, *principal_anions(recipes))

    def _are_ionic(self, recipes: Recipes, is_principal: Bools, has_anion: Bools) -> Bools:
        is_listed = np.array([name in self.anions for name in recipes.names], bool)
        is_ionic = recipes.sum_rows(is_principal & recipes.look_up(is_listed)) > 0
        if self.hosts is None:
            return is_ionic & has_anion
        is_host = np.array([name in self.hosts for name in recipes.names], bool)
        return is_ionic & (has_anion | (recipes.sum_rows(recipes.look_up(is_host)) == 0))

    def charges(self, recipes: Recipes) -> Charges:
        """An ingredient that the law does not know gives NaN."""
        xp = recipes.xp
        ranks, states = _tables(self, recipes.names)
        is_principal, has_anion = principal_anions(recipes)
        roles = xp.where(is_principal, _PRINCIPAL, recipes.least(recipes.look_up(ranks)) * _LEADING)
        cells = roles * len(recipes.names) + recipes.indices
        low, high = (xp.asarray(ends).take(cells) for ends in states)
        least, most = (recipes.sum_rows(ends * recipes.amounts) for ends in (low, high))
        net = xp.maximum(least, 0) + xp.minimum(most, 0)
        if self.exempts_alloys:
            net = xp.where(self._are_ionic(recipes, is_principal, has_anion), net, 0)
        return Charges(low, high, net, recipes.sum_rows(xp.abs(low + high) / 2 * recipes.amounts))

    @property
    def text(self) -> str:
        return "charge neutrality (--no-patterns lifts it)"

    def holds(self, recipes: Recipes, covariates: Floats) -> Bools:
        return self.charges(recipes).are_neutral()

    def description(self, subject: str) -> str:
        """What the law is, for the user. `subject` says what is made to obey it."""
        ranges = [(each.element, *each.leading) for each in self.valences]
        mixed = [f"{name} {low:g} to {high:g}" for name, low, high in ranges if low < high]
        share = (
            "the base model's" if self.neutral_share is None else f"{self.neutral_share:.0%} of the data's"
        )
        parts = [f"{share} compounds of {', '.join(self.anions)} are neutral"]
        if mixed:
            parts.append(f", with the mixed valences {listing(mixed, 5)}")
        parts.append(f". So {subject} are neutral too")
        if self.exempts_alloys:
            parts.append(", but for alloys and other compounds")
        return "".join(parts) + "; --no-patterns lifts that"


@lru_cache(maxsize=8)
def _tables(law: ChargeLaw, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Each name's rank, and its states as (least or greatest, role, names)."""
    known = {each.element: (rank, each) for rank, each in enumerate(law.valences)}
    ranks, states = np.full(len(names), np.inf), np.full((2, 3, len(names)), np.nan)
    for index, name in enumerate(names):
        states[:, _PRINCIPAL, index] = ANIONS.get(name, 0)
        if name in known:
            ranks[index], valence = known[name]
            states[:, _FOLLOWING, index], states[:, _LEADING, index] = valence.following, valence.leading
    return ranks, states


def principal_anions(recipes: Recipes) -> tuple[Bools, Bools]:
    """Marks the entries that are their recipe's principal anion, and the recipes where that is no mere trace.

    It is the most electronegative of the `ANIONS` that has its least share, or else of all that are there.
    """
    order = list(ANIONS)
    ranks = recipes.look_up(
        np.array([order.index(n) if n in ANIONS else np.inf for n in recipes.names], float)
    )
    is_trace = ~(recipes.amounts >= MIN_ANION_SHARE * recipes.sum_rows(recipes.amounts)[recipes.rows])
    is_principal = recipes.least(ranks + len(order) * is_trace) & (ranks < np.inf)
    return is_principal, recipes.sum_rows(is_principal & ~is_trace) > 0


def _first_state(name: str, element: Element) -> int:
    """An anion's own state, or else the highest main one."""
    return ANIONS.get(name, max(element.main, default=0))


def _limits(element: Element, usual: float) -> tuple[float, float]:
    """The states between which a cation may be mixed. Only a transition metal goes below its main ones."""
    known = [state for state in element.main + element.other if state > 0]
    lower = known if element.is_transition_metal else [state for state in element.main if state > 0]
    return (min([usual, *lower]), max([usual, *known])) if usual > 0 else (usual, usual)


def textbook_law(elements: Mapping[str, Element]) -> ChargeLaw:
    """The law where no table says more: all the main states, and a transition metal's next known ones too."""
    valences = []
    for name, element in elements.items():
        states = [state for state in element.main if state > 0 or element.electronegativity > 2.05] or [0]
        if element.is_transition_metal:
            states += [s for s in element.other if s > 0 and min(states) - 1 <= s <= max(states) + 1]
        ends = (-1, -1) if ANIONS.get(name) == -1 else (min(states), max(states))
        valences.append(Valence(name, ends, ends))
    return ChargeLaw(tuple(valences), tuple(ANIONS))


class _Table(NamedTuple):
    """Ionic rows, as the charge of their principal anion and the (rows, elements) amounts of the rest."""

    anion_charges: Floats
    amounts: Floats

    def take(self, rows: Bools) -> "_Table":
        return _Table(self.anion_charges[rows], self.amounts[rows])

    @property
    def slack(self) -> Floats:
        return 2 * TOLERANCE * np.abs(self.anion_charges)


class _Fit:
    """The `usual` state of each element, and the ranges of the mixed ones in the order that they lead."""

    def __init__(self, table: _Table, names: Sequence[str], elements: Sequence[Element]) -> None:
        self.table, self.names, self.elements = table, names, elements
        self.usual = np.array(list(map(_first_state, names, elements)), float)
        self.leading: dict[int, tuple[float, float]] = {}
        self.following: dict[int, tuple[float, float]] = {}
        # Until the mixed valences are known, a rare state would be taken up to explain them.
        self._choose_states(with_rare_states=False)
        self._find_leading()
        self._choose_states(with_rare_states=True)
        self._find_leading()
        self._find_following()

    def _leaders(self) -> Floats:
        """The column of each row's leading element, or -1."""
        leaders = np.full(len(self.table.amounts), -1)
        for column in reversed(self.leading):
            leaders[self.table.amounts[:, column] > 0] = column
        return leaders

    def _sums(self) -> Floats:
        """The least and the greatest net charge of each row, as (2, rows)."""
        amounts, leaders = self.table.amounts, self._leaders()
        sums = np.tile(self.table.anion_charges + amounts @ self.usual, (2, 1))
        for ranges, leads in ((self.leading, True), (self.following, False)):
            for column, ends in ranges.items():
                share = amounts[:, column] * ((leaders == column) == leads)
                sums += np.subtract(ends, self.usual[column])[:, None] * share
        return sums

    def are_neutral(self) -> Bools:
        least, most = self._sums()
        return (least <= self.table.slack) & (most >= -self.table.slack)

    def _choose_states(self, with_rare_states: bool) -> None:
        """Coordinate descent on a Cauchy loss of the net charges, over each element's discrete states."""
        sums, leaders = self._sums(), self._leaders()
        counts = np.count_nonzero(self.table.amounts, 0)
        for column in np.tile(np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)], 3).tolist():
            element = self.elements[column]
            rare = [state for state in element.other if state > 0 and with_rare_states]
            states = np.array([self.usual[column], *element.main, *rare])
            (rows,) = np.nonzero((self.table.amounts[:, column] > 0) & (leaders != column))
            changes = (states - self.usual[column])[:, None] * self.table.amounts[rows, column]
            net = np.maximum(sums[0, rows] + changes, 0) + np.minimum(sums[1, rows] + changes, 0)
            losses = np.log1p((net / self.table.slack[rows]) ** 2).sum(1)
            losses[1:] += 1
            losses[1 + len(element.main) :] += 10 + len(rows)
            best = int(losses.argmin())
            self.usual[column] = states[best]
            sums[:, rows] += changes[best]

    def _needed_range(self, column: int, rows: Bools, net: Floats) -> tuple[int, tuple[float, float]]:
        """How many of these rows the element would balance, or 0 if too few; and the range that they need."""
        rows = rows & (self.table.amounts[:, column] > 0)
        is_off = np.abs(net[rows]) > self.table.slack[rows]
        usual = float(self.usual[column])
        states = usual - np.where(is_off, net[rows], 0) / self.table.amounts[rows, column]
        least, most = _limits(self.elements[column], usual)
        is_possible = (least - 1e-3 <= states) & (states <= most + 1e-3)
        gain = int(np.count_nonzero(is_possible & is_off))
        if gain < max(_MIN_MIXED_ROWS, _MIN_MIXED_SHARE * len(states)):
            return 0, (usual, usual)
        states = np.sort(states[is_possible]).clip(least, most)
        covered = math.ceil(_COVERED_SHARE * len(states))
        first = int((states[covered - 1 :] - states[: len(states) - covered + 1]).argmin())
        low, high = states[first], states[first + covered - 1]
        return gain, (round(float(low), 2), round(float(high), 2))

    def _find_leading(self) -> None:
        self.leading = {}
        net = self._sums()[0]
        while True:
            unled = self._leaders() < 0
            options = [self._needed_range(column, unled, net) for column in range(len(self.names))]
            best = max(range(len(options)), key=lambda column: options[column][0])
            if not options[best][0]:
                return
            self.leading[best] = options[best][1]

    def _find_following(self) -> None:
        for column in range(len(self.names)):
            least, most = self._sums()
            net = np.maximum(least, 0) + np.minimum(most, 0)
            gain, ends = self._needed_range(column, self._leaders() != column, net)
            if gain:
                self.following[column] = ends

    def valences(self) -> Iterator[Valence]:
        for column in dict.fromkeys([*self.leading, *range(len(self.names))]):
            following = self.following.get(column, (float(self.usual[column]),) * 2)
            yield Valence(self.names[column], self.leading.get(column, following), following)


def find_charge_law(recipes: Recipes, elements: Mapping[str, Element]) -> ChargeLaw | None:
    """The law of these recipes of elements, if nearly all of their ionic ones obey it.

    The compounds of one anion after another are taken in, the commonest first. Those that do not fit, as
    metallic nitrides among oxides may not, are exempt as alloys are.
    """
    if not recipes.has_amounts or not any(name in ANIONS for name in recipes.names):
        return None
    recipes = recipes.with_amounts(recipes.amounts).distinct()
    recipes = recipes.take(np.random.default_rng(0).permutation(len(recipes))[:_MAX_ROWS])
    names = recipes.names
    is_principal, has_anion = principal_anions(recipes)
    entries = np.flatnonzero(is_principal & has_anion[recipes.rows])
    rows, anions = recipes.rows[entries], recipes.indices[entries]
    amounts = recipes.dense()[rows]
    amounts[np.arange(len(rows)), anions] = 0
    states = np.array([ANIONS.get(name, 0) for name in names])
    table = _Table(states[anions] * recipes.amounts[entries], amounts)
    counts = np.bincount(anions, minlength=len(names))
    taken: list[int] = []
    best = None
    for anion in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
        is_taken = np.isin(anions, [*taken, anion])
        fit = _Fit(table.take(is_taken), names, [elements[name] for name in names])
        is_neutral = fit.are_neutral()
        own_share = is_neutral[anions[is_taken] == anion].mean()
        if is_neutral.mean() >= _MIN_NEUTRAL_SHARE and own_share >= _MIN_NEUTRAL_SHARE_OF_AN_ANION:
            best = fit
            taken.append(anion)
    ionic_count = int(counts[taken].sum())
    if best is None or ionic_count < max(_MIN_IONIC_ROWS, len(rows) / 2):
        return None
    law = ChargeLaw(
        tuple(best.valences()),
        tuple(names[anion] for anion in taken),
        exempts_alloys=ionic_count < (1 - _MAX_ALLOY_SHARE) * len(recipes),
        hosts=_hosts(recipes),
    )
    return msgspec.structs.replace(law, neutral_share=neutral_share(law, recipes))


def _hosts(recipes: Recipes) -> tuple[str, ...]:
    """The cations beside which an anion is a mere trace more often than by a typo, or is never seen."""
    is_principal, has_anion = principal_anions(recipes)
    rows = recipes.rows[is_principal]
    with_any, with_trace = (recipes.take(part).counts() for part in (rows, rows[~has_anion[rows]]))
    is_host = with_trace >= _MIN_TRACE_SHARE * with_any
    return tuple(name for name, holds in zip(recipes.names, is_host) if holds and name not in ANIONS)


def extended_law(
    base: ChargeLaw, own: ChargeLaw | None, recipes: Recipes, elements: Mapping[str, Element]
) -> ChargeLaw | None:
    """The law of a tuned model: the base's if the new recipes obey it, and otherwise their `own`.

    Whichever it is takes the states of the elements that it has not seen from the other.
    """
    used = set(recipes.used_names())
    fresh = [] if own is None else [valence for valence in own.valences if valence.element in used]
    defaults = []
    for name in recipes.names:
        state = float(_first_state(name, elements[name]))
        defaults.append(Valence(name, (state, state), (state, state)))

    def completed(law: ChargeLaw, *valences: Valence) -> ChargeLaw:
        first_of_each = {valence.element: valence for valence in reversed([*valences, *defaults])}
        in_order = dict.fromkeys(valence.element for valence in (*valences, *defaults))
        return msgspec.structs.replace(law, valences=tuple(map(first_of_each.__getitem__, in_order)))

    inherited = completed(base, *base.valences, *fresh)
    share = neutral_share(inherited, recipes)
    if share is None or share >= _MIN_NEUTRAL_SHARE:
        return msgspec.structs.replace(inherited, neutral_share=share)
    return own and completed(own, *fresh, *base.valences)


def neutral_share(law: ChargeLaw, recipes: Recipes) -> float | None:
    """The share of the recipes under the law that obey it, or None if all are exempt."""
    charges = law.charges(recipes)
    is_bound = law.are_ionic(recipes) | (not law.exempts_alloys)
    is_bound &= ~np.isnan(charges.gross)
    return round(float(charges.are_neutral()[is_bound].mean()), 4) if is_bound.any() else None


def balancing_states(law: ChargeLaw, recipes: Recipes) -> tuple[Floats, Bools]:
    """The state at which to balance each entry, and the recipes that need it.

    Mirroring keeps compositions from piling up at the end of a range.
    """
    xp = recipes.xp
    low, high, net, gross = law.charges(recipes)
    widths = recipes.sum_rows((high - low) * recipes.amounts)
    inwards = xp.minimum(xp.abs(net) / (widths + 1e-300), _MAX_MIRRORING)
    states = low + (high - low) * xp.where(net > 0, inwards, 1 - inwards)[recipes.rows]
    has_both_signs = (recipes.sum_rows(states > 0) > 0) & (recipes.sum_rows(states < 0) > 0)
    return states, has_both_signs & (xp.abs(net) > 1e-9 * gross)


def neutralise(law: ChargeLaw, recipes: Recipes, variance: Floats, equations: Sequence[Equation]) -> Floats:
    """Return amounts without a net charge, by the least change in log amounts.

    `variance` says how readily each entry moves. The `equations`, such as a total, hold too. A list that
    cannot be balanced stays as it is.
    """
    states, is_charged = balancing_states(law, recipes)
    balance = Equation(states, recipes.xp.zeros(len(recipes)))
    return project(recipes, variance * is_charged[recipes.rows], [*equations, balance])
