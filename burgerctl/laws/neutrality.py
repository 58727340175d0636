"""Charge neutrality as a law: net charges under some oxidation states, and balancing a blend."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import msgspec
import numpy as np

from burgerctl.data.errors import listing
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.laws.projection import Equation, project
from burgerctl.laws.valences import ANIONS, CATIONS, INERT_CATIONS, NEGATIVE_STATES, OXIDISING, POLYANIONS

MIN_ANION_SHARE = 0.1
"""With a smaller share of the atoms, an element of the `ANIONS` is a dopant or an impurity."""
TOLERANCE = 0.01
"""A measured composition is neutral if its net charge is within this share of all its charges."""
BALANCED = TOLERANCE / 2
"""The tolerance of generated blends, which leaves room for whoever rounds them again."""
EXACT = 1e-3
"""Amounts of four digits leave less than this share of all the charges."""
_FOLLOWING, _LEADING, _PRINCIPAL, _OTHER_SIGN = range(4)
_MAX_AMBIVALENT = 3
"""Both signs are tried for this many elements of a formula."""
_MAX_MIRRORING = 0.25
"""A composition is moved as far into its range of states as it was outside, up to this share of the range."""
_NEARLY_ALL = 0.96
"""If this share of an anion's rows are neutral, all of its samples are."""
Range = tuple[float, float]


class Valence(msgspec.Struct, frozen=True):
    """An element's least and greatest mean oxidation state.

    Of the elements of mixed valence in a compound, one takes up the difference first, as copper does before
    bismuth. It has its `leading` range, and the others have their `following` one.
    """

    element: str
    leading: Range
    following: Range
    other_sign: Range | None = None
    """The states that it may have instead, as chlorine has in a perchlorate and hydrogen in a hydride."""


class Charges(NamedTuple):
    """The least and the greatest oxidation state of each entry of some recipes, and their charges."""

    low: Floats
    high: Floats
    net: Floats
    """Each recipe's net charge nearest to zero that the states allow. That of an alloy is zero."""
    gross: Floats
    """The sum of each recipe's charges, regardless of their signs."""

    @classmethod
    def of(cls, recipes: Recipes, low: Floats, high: Floats) -> "Charges":
        xp = recipes.xp
        least, most = (recipes.sum_rows(ends * recipes.amounts) for ends in (low, high))
        gross = recipes.sum_rows(xp.abs(low + high) / 2 * recipes.amounts)
        return cls(low, high, xp.maximum(least, 0) + xp.minimum(most, 0), gross)

    def are_neutral(self, tolerance: float = TOLERANCE) -> Bools:
        return abs(self.net) <= tolerance * self.gross

    def replaced(self, recipes: Recipes, is_replaced: Bools, other: "Charges") -> "Charges":
        """These charges, with the `other` ones for the marked recipes."""
        where, entries = recipes.xp.where, is_replaced[recipes.rows]
        return Charges(
            where(entries, other.low, self.low),
            where(entries, other.high, self.high),
            where(is_replaced, other.net, self.net),
            where(is_replaced, other.gross, self.gross),
        )


class ChargeLaw(msgspec.Struct, frozen=True):
    """The oxidation states of a table, and the law that a compound of one of the `anions` has no net charge.

    The earlier of two `valences` leads. `neutral_share` is that of all the table's ionic rows.
    """

    valences: tuple[Valence, ...]
    anions: tuple[str, ...]
    exempts_alloys: bool = True
    """It is false for a table of ionic compounds alone, where a list without an anion is no recipe."""
    neutral_share: float | None = None
    hosts: tuple[str, ...] | None = None
    """The elements that the table has with a mere trace of an anion. Among others, a trace is too little of
    it, as in a cuprate whose count of oxygen was left out. None stands for all elements."""
    polyanions: tuple[str, ...] = ()
    """The elements that may be bonded to their like, as in a peroxide."""
    shares: tuple[tuple[str, float], ...] = ()
    """The neutral share of the table's rows, for each principal anion."""
    precision: float = TOLERANCE
    """The tolerance that the table's neutral rows keep to, and so must counts that cannot be moved."""
    allowances: tuple[tuple[str, float], ...] = ()
    """For some anions, the `imbalance` up to which a charged compound is excused."""

    def are_ionic(self, recipes: Recipes) -> Bools:
        return self._are_ionic(recipes, *principal_anions(recipes))

    def _are_ionic(self, recipes: Recipes, is_principal: Bools, has_anion: Bools) -> Bools:
        if self.hosts is not None:
            is_host = np.array([name in self.hosts for name in recipes.names], bool)
            lacks_host = recipes.sum_rows(recipes.look_up(is_host)) == 0
            has_anion = has_anion | ((recipes.sum_rows(is_principal) > 0) & lacks_host)
        return has_anion & (recipes.sizes > 1)

    def charges(self, recipes: Recipes) -> Charges:
        """An ingredient that the law does not know gives NaN."""
        xp = recipes.xp
        ranks, states = _tables(self.valences, recipes.names)
        is_principal, has_anion = principal_anions(recipes)
        roles = xp.where(is_principal, _PRINCIPAL, recipes.least(recipes.look_up(ranks)) * _LEADING)
        cells = roles * len(recipes.names) + recipes.indices
        low, high, net, gross = Charges.of(recipes, *(xp.asarray(ends).take(cells) for ends in states))
        if self.exempts_alloys:
            net = xp.where(self._are_ionic(recipes, is_principal, has_anion), net, 0)
        if self.polyanions or not np.isnan(states[0, _OTHER_SIGN]).all():
            rows = xp.flatnonzero(has_anion & (xp.abs(net) > BALANCED * gross))
            if len(rows):
                charged, entries = recipes.take(rows), recipes.entries(rows)
                plain = Charges(low[entries], high[entries], net[rows], gross[rows])
                best = _with_other_signs(charged, plain, states[:, _OTHER_SIGN], is_principal[entries])
                best = _with_polyanions(charged, plain, best, self.polyanions)
                low[entries], high[entries], net[rows], gross[rows] = best
        return Charges(low, high, net, gross)

    def excuses(self, recipes: Recipes, charges: Charges) -> Bools:
        """Marks the recipes that may keep their charge: by their anion, or by its allowance."""
        # An anion that no row has for its principal one is bound. A law before version 5 has no `shares`.
        exempt = set(dict(self.shares) if self.shares and self.anions else ANIONS) - set(self.anions)
        allowances = dict.fromkeys(exempt, math.inf) | dict(self.allowances)
        by_name = np.array([allowances.get(name, 0.0) for name in recipes.names])
        if not by_name.any():
            return recipes.xp.zeros(len(recipes), bool)
        is_principal, _ = principal_anions(recipes)
        allowance = recipes.sum_rows(recipes.xp.where(is_principal, recipes.look_up(by_name), 0))
        return imbalance(recipes, charges) < allowance

    @property
    def text(self) -> str:
        return "charge neutrality (--no-patterns lifts it)"

    def admits(self, recipes: Recipes, tolerance: float = TOLERANCE) -> Bools:
        charges = self.charges(recipes)
        return charges.are_neutral(tolerance) | self.excuses(recipes, charges)

    def admits_counts(self, recipes: Recipes) -> Bools:
        """As `admits`, for counts that cannot be moved. A range of states leaves no need for a tolerance."""
        charges = self.charges(recipes)
        is_fixed = recipes.sum_rows(charges.high - charges.low) == 0
        is_neutral = charges.are_neutral(EXACT) | (is_fixed & charges.are_neutral(self.precision))
        return is_neutral | self.excuses(recipes, charges)

    def holds(self, recipes: Recipes, covariates: Floats) -> Bools:
        return self.admits(recipes)

    def description(self, consequence: str) -> str:
        """What was found, for the user, and then its `consequence`."""
        ranges = [(each.element, *each.leading) for each in self.valences]
        mixed = [f"{name} {low:g} to {high:g}" for name, low, high in ranges if low < high]
        shares = listing([f"{share:.0%} of those of {anion}" for anion, share in self.shares], len(ANIONS))
        found = f"of the ionic compounds, {shares or 'nearly all'} are neutral"
        if mixed:
            found += f", with the mixed valences {listing(mixed, 5)}"
        return f"{found}. So {consequence}; --no-patterns lifts that"


@lru_cache(maxsize=8)
def _tables(valences: Sequence[Valence], names: Sequence[str]) -> tuple[Floats, Floats]:
    """Each name's rank, and its states as (least or greatest, role, names)."""
    known = {each.element: (rank, each) for rank, each in enumerate(valences)}
    ranks, states = np.full(len(names), np.inf), np.full((2, 4, len(names)), np.nan)
    for index, name in enumerate(names):
        states[:, _PRINCIPAL, index] = ANIONS.get(name, 0)
        if name in known:
            ranks[index], valence = known[name]
            states[:, _FOLLOWING, index], states[:, _LEADING, index] = valence.following, valence.leading
            states[:, _OTHER_SIGN, index] = valence.other_sign or np.nan
    return ranks, states


def _with_other_signs(recipes: Recipes, plain: Charges, states: Floats, is_principal: Bools) -> Charges:
    """The least charges that are left when some elements take the (least, greatest) `states` instead.

    An anion turns into a cation only beside a more electronegative one.
    """
    xp = recipes.xp
    low, high = (recipes.look_up(ends) for ends in states)
    ranks = _anion_ranks(recipes)
    principal_ranks = recipes.sum_rows(xp.where(is_principal, ranks, 0))
    is_left = ~xp.isnan(low) & (ranks > principal_ranks[recipes.rows])
    choices = [xp.zeros(len(low), bool)]
    for _ in range(_MAX_AMBIVALENT):
        if not is_left.any():
            break
        is_next = recipes.least(xp.where(is_left, -recipes.amounts, 0)) & is_left
        choices += [choice | is_next for choice in choices]
        is_left = is_left & ~is_next
    best = plain
    for choice in choices[1:]:
        other = Charges.of(recipes, xp.where(choice, low, plain.low), xp.where(choice, high, plain.high))
        best = best.replaced(recipes, xp.abs(other.net) < xp.abs(best.net), other)
    return best


def _with_polyanions(recipes: Recipes, plain: Charges, best: Charges, elements: Sequence[str]) -> Charges:
    """The `best` charges, but where a polyanion of one of these elements balances a recipe exactly."""
    xp = recipes.xp
    is_inert = recipes.look_up(np.array([name in INERT_CATIONS for name in recipes.names], bool))
    # A polyanion oxidises phosphorus, so a thiophosphate that lacks cations is not balanced by both.
    is_phosphorus = recipes.look_up(np.array([name == "P" for name in recipes.names], bool))
    plain = plain._replace(low=xp.where(is_phosphorus, plain.high, plain.low))
    for element in elements:
        is_element = recipes.look_up(np.array([name == element for name in recipes.names], bool))
        atoms = recipes.sum_rows(is_element * recipes.amounts)
        is_open = (atoms > 0) & (plain.net < 0) & ~best.are_neutral()
        if element in OXIDISING:
            is_open &= recipes.sum_rows(~is_element & ~is_inert) == 0
        if not is_open.any():
            continue
        least, most = (recipes.sum_rows(ends * recipes.amounts * ~is_element) for ends in plain[:2])
        is_monovalent = recipes.sum_rows(~is_element & (plain.high != 1)) == 0
        states = xp.zeros(len(recipes))
        for state in reversed(POLYANIONS[element]):
            slack = BALANCED * -state * atoms
            fits = (least + state * atoms <= slack) & (most + state * atoms >= -slack)
            if element in OXIDISING and state > -1:
                fits &= is_monovalent
            states = xp.where(fits, state, states)
        low, high = (xp.where(is_element, states[recipes.rows], ends) for ends in plain[:2])
        best = best.replaced(recipes, is_open & (states < 0), Charges.of(recipes, low, high))
    return best


def _anion_ranks(recipes: Recipes) -> Floats:
    """Each entry's place among the `ANIONS`, or infinity."""
    order = list(ANIONS)
    return recipes.look_up(
        np.array([order.index(n) if n in ANIONS else np.inf for n in recipes.names], float)
    )


def principal_anions(recipes: Recipes) -> tuple[Bools, Bools]:
    """Marks the entries that are their recipe's principal anion, and the recipes where that is no mere trace.

    It is the most electronegative of the `ANIONS` that has its least share, or else of all that are there.
    """
    ranks = _anion_ranks(recipes)
    is_trace = ~(recipes.amounts >= MIN_ANION_SHARE * recipes.sum_rows(recipes.amounts)[recipes.rows])
    is_principal = recipes.least(ranks + len(ANIONS) * is_trace) & (ranks < np.inf)
    return is_principal, recipes.sum_rows(is_principal & ~is_trace) > 0


def ionic_rows_by_anion(law: ChargeLaw, recipes: Recipes) -> dict[str, Ints]:
    """The rows of the ionic compounds under their principal anions, the commonest first."""
    is_principal, _ = principal_anions(recipes)
    entries = np.flatnonzero(is_principal & law.are_ionic(recipes)[recipes.rows])
    anions = recipes.indices[entries]
    rows = {recipes.names[anion]: recipes.rows[entries[anions == anion]] for anion in np.unique(anions)}
    return dict(sorted(rows.items(), key=lambda item: (-len(item[1]), item[0])))


def imbalance(recipes: Recipes, charges: Charges) -> Floats:
    """The net charge as a share of all charges, plus one where no mixed valence leaves any doubt of it.

    Many formulas have the same share, so a small number that depends on the formula breaks their ties.
    """
    is_fixed = recipes.sum_rows(charges.high - charges.low) == 0
    scrambled = recipes.sum_rows(
        recipes.look_up(100 * np.sin(np.arange(len(recipes.names)) + 1)) * recipes.amounts
    )
    return abs(charges.net) / (charges.gross + 1e-300) + is_fixed + 1e-4 * (scrambled % 1)


@cache
def textbook_law() -> ChargeLaw:
    """The law where no table says more: every state and every polyanion of `valences`."""
    valences = []
    for name in CATIONS | NEGATIVE_STATES:
        positive = (CATIONS[name][0], CATIONS[name][2]) if name in CATIONS else None
        negative = NEGATIVE_STATES.get(name)
        first, other = (negative, positive) if name in ANIONS or name == "Te" else (positive, negative)
        assert first is not None
        valences.append(Valence(name, first, first, other))
    return ChargeLaw(tuple(valences), tuple(ANIONS), polyanions=tuple(POLYANIONS))


def neutral_share(law: ChargeLaw, recipes: Recipes, counts: Ints | None = None) -> float | None:
    """The share of the ionic recipes that are neutral, whatever their anion, or None if there are none.

    `counts` says how often each recipe occurs, if not once.
    """
    charges = law.charges(recipes)
    weights = (law.are_ionic(recipes) & ~np.isnan(charges.gross)) * (1 if counts is None else counts)
    return round(float(np.average(charges.are_neutral(), weights=weights)), 4) if weights.any() else None


def lenient_anions(law: ChargeLaw) -> list[str]:
    """The anions whose rows are so often charged that samples may be too."""
    return [anion for anion, share in law.shares if share < _NEARLY_ALL]


def allowance_for(law: ChargeLaw, anion: str, pilot: Recipes, is_rejected: bool) -> float:
    """The allowance with which this anion's samples, like the `pilot`, are neutral as often as its rows.

    The least imbalanced are excused. The other charged ones are rejected, or else balanced.
    """
    pilot = pilot.take(ionic_rows_by_anion(law, pilot).get(anion, np.zeros(0, int)))
    charges, share = law.charges(pilot), dict(law.shares)[anion]
    charged = np.sort(imbalance(pilot, charges)[~charges.are_neutral()])
    neutral_count = len(pilot) - len(charged)
    if anion not in law.anions and neutral_count >= share * len(pilot):
        return math.inf  # Chemistry that the states do not explain is not improved by them.
    if not len(charged):
        return 0.0
    excused = round((neutral_count / share if is_rejected else len(pilot)) * (1 - share))
    # Formulas repeat, so the limit must not lie on one.
    return float(charged[excused]) - 1e-9 if excused < len(charged) else math.inf


def balancing_states(law: ChargeLaw, recipes: Recipes) -> tuple[Floats, Bools]:
    """The state at which to balance each entry, and the recipes that need it.

    Mirroring keeps compositions from piling up at the end of a range.
    """
    xp = recipes.xp
    charges = law.charges(recipes)
    low, high, net, gross = charges
    widths = recipes.sum_rows((high - low) * recipes.amounts)
    inwards = xp.minimum(xp.abs(net) / (widths + 1e-300), _MAX_MIRRORING)
    states = low + (high - low) * xp.where(net > 0, inwards, 1 - inwards)[recipes.rows]
    has_both_signs = (recipes.sum_rows(states > 0) > 0) & (recipes.sum_rows(states < 0) > 0)
    is_excused = law.excuses(recipes, charges) & ~charges.are_neutral(BALANCED)
    return states, has_both_signs & (xp.abs(net) > 1e-9 * gross) & ~is_excused


def neutralise(law: ChargeLaw, recipes: Recipes, variance: Floats, equations: Sequence[Equation]) -> Floats:
    """Return amounts without a net charge, by the least change in log amounts.

    `variance` says how readily each entry moves. The `equations`, such as a total, hold too. A list that
    cannot be balanced stays as it is.
    """
    states, is_charged = balancing_states(law, recipes)
    balance = Equation(states, recipes.xp.zeros(len(recipes)))
    return project(recipes, variance * is_charged[recipes.rows], [*equations, balance])
