"""The moles of precursors that make one mole of a product, as a linear programme.

What may leave depends on the product, since only an oxide can be fired in air:

- An oxide without C, H or N gives off any of those, and takes or gives oxygen freely.
- An oxide with C or H, such as a hydroxyapatite, gives off CO2, H2O, NH3 and nitrate, but no O2.
- In any other product, a precursor loses only what it gives off by itself: CO2 and H2O, or a hydride's H2.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from burgerctl.data.errors import BurgerctlError, listing
from burgerctl.data.recipes import Floats
from burgerctl.formats.stored.elements import atomic_weights, element_groups
from burgerctl.laws.valences import CATIONS

Atoms = Mapping[str, float]
VOLATILE = frozenset(["C", "H", "N", "O"])
_GASES: tuple[Atoms, ...] = ({"C": 1, "O": 2}, {"H": 2, "O": 1}, {"N": 1, "H": 3}, {"N": 2, "O": 5})
_OXIDISED_SHARE = 0.8
"""An oxide's anions balance at least this share of the least charge of its cations, even with vacancies."""
_ROUNDING = 0.002
"""The share by which a count may be missed, since at% with one decimal are no exact formula."""
_COST_OF_MISSING = 1e3
"""So high that a count is never missed merely to lose less."""
_SAME_SHARE = 0.01
"""Two balances are one if no precursor's share of any element differs by more."""


class Balance(NamedTuple):
    """The moles of each precursor that is used, and the precursors of any balance in which more leaves."""

    moles: dict[str, float]
    passed_over: list[str]


class _Term(NamedTuple):
    """What a mole of a precursor, or of a gas, adds to the product, and the grams that it exchanges."""

    atoms: Atoms
    exchanged: float
    precursor: str | None = None


def molar_mass(atoms: Atoms) -> float:
    return sum(atomic_weights()[element] * count for element, count in atoms.items())


def is_oxide(product: Atoms) -> bool:
    """Whether oxygen and halogens leave no other element an anion or a metal: LiFePO4, but not LaFeAsO."""
    if "O" not in product or "N" in product:
        return False
    anions = {"O": 2} | dict.fromkeys(element_groups()["halogen"], 1)
    negative = sum(count * anions.get(element, 0) for element, count in product.items())
    cations = product.keys() - anions.keys()
    positive = sum(product[element] * CATIONS.get(element, (3,))[0] for element in cations)
    return negative >= _OXIDISED_SHARE * positive


def _is_made_in_air(product: Atoms) -> bool:
    return is_oxide(product) and VOLATILE & product.keys() == {"O"}


def _residue(precursor: Atoms) -> Atoms | None:
    """What a hydrate, a hydroxide, a carbonate or a hydride leaves when it is heated alone."""
    kept = {element: count for element, count in precursor.items() if element not in VOLATILE}
    volatile = VOLATILE & precursor.keys()
    if not kept or "N" in volatile or volatile.isdisjoint("CH"):
        return None
    if volatile == {"H"}:
        return kept
    oxygen = precursor.get("O", 0) - 2 * precursor.get("C", 0) - precursor.get("H", 0) / 2
    if oxygen > 0:
        return kept | {"O": oxygen}
    return kept if oxygen == 0 and "C" not in volatile else None


def _terms(product: Atoms, precursors: Mapping[str, Atoms]) -> list[_Term]:
    terms = [_Term(atoms, 0, name) for name, atoms in precursors.items()]
    if not is_oxide(product):
        for name, atoms in precursors.items():
            residue = _residue(atoms)
            if residue and not (product.keys() & atoms.keys()) - residue.keys() - {"O"}:
                terms.append(_Term(residue, molar_mass(atoms) - molar_mass(residue), name))
        return terms
    gases = list(_GASES)
    if _is_made_in_air(product):
        gases.append({"O": 2})
        terms.append(_Term({"O": 2}, molar_mass({"O": 2})))
    return terms + [_Term({element: -n for element, n in gas.items()}, molar_mass(gas)) for gas in gases]


def _require_suppliers(product: Atoms, usable: Mapping[str, Atoms], precursors: Mapping[str, Atoms]) -> None:
    supplied = {element for atoms in usable.values() for element in atoms}
    if usable and _is_made_in_air(product):
        supplied.add("O")
    if not (missing := [element for element in product if element not in supplied]):
        return
    causes = [
        f"; {name} would leave its {listing(sorted(atoms.keys() - product.keys() - VOLATILE))} in it"
        for name, atoms in precursors.items()
        if not atoms.keys().isdisjoint(missing)
    ]
    raise BurgerctlError(f"has {listing(missing)}, which no precursor supplies{''.join(causes[:3])}")


class _Programme:
    """Each row is an element, relative to its count. Each term is scaled so that its largest entry is 1.

    The terms are followed by the shares by which each of the product's elements falls short, and is exceeded.
    """

    def __init__(self, product: Atoms, terms: Sequence[_Term]) -> None:
        self.terms = terms
        elements = [*product, *sorted(VOLATILE - product.keys())]
        sizes = np.array([product.get(element, sum(product.values())) for element in elements])
        table = np.array([[term.atoms.get(element, 0) for term in terms] for element in elements])
        self.moles = 1 / np.abs(table / sizes[:, None]).max(0)
        misses = np.eye(len(elements), len(product))
        self.matrix = np.c_[table / sizes[:, None] * self.moles, misses, -misses]
        self.wanted = misses.sum(1)
        exchanged = np.array([term.exchanged for term in terms]) * self.moles / molar_mass(product)
        self.costs = np.r_[exchanged, np.full(2 * len(product), _COST_OF_MISSING)]

    def bounds(self, miss: float) -> Floats:
        bounds = np.tile([0, np.inf], (len(self.costs), 1))
        bounds[len(self.terms) :, 1] = miss
        return bounds

    def solve(self, costs: Floats, bounds: Floats) -> Any:
        from scipy.optimize import linprog

        return linprog(costs, A_eq=self.matrix, b_eq=self.wanted, bounds=bounds)

    def by_precursor(self, values: Floats) -> dict[str, float]:
        sums: dict[str, float] = {}
        for term, value in zip(self.terms, values.tolist()):
            if term.precursor is not None:
                sums[term.precursor] = sums.get(term.precursor, 0) + value
        return sums

    def varying(self, solution: Floats, bounds: Floats) -> list[str]:
        """The precursors whose amounts differ among the solutions within these bounds.

        A direction that favours no relation among them leads to two different corners, if there are two.
        """
        direction = np.random.default_rng(0).uniform(1, 2, len(self.costs))
        corners = (self.solve(sign * direction, bounds) for sign in (1, -1))
        changes = [self.by_precursor(corner.x - solution) for corner in corners if corner.success]
        names = (name for change in changes for name in change if abs(change[name]) > _SAME_SHARE)
        return list(dict.fromkeys(names))


def _unbalanced(product: Atoms, usable: Mapping[str, Atoms], terms: Sequence[_Term]) -> BurgerctlError:
    """Say what is wrong with the nearest mixture, which is found by letting any volatile element go."""
    surpluses = [_Term({element: -1}, atomic_weights()[element], element) for element in sorted(VOLATILE)]
    programme = _Programme(product, [*terms, *surpluses])
    solution = programme.solve(programme.costs, programme.bounds(np.inf)).x
    shortfalls, overshoots = solution[len(programme.terms) :].reshape(2, -1)
    faults = [
        f"{100 * abs(short - over):.3g}% too {'little' if short > over else 'much'} {element}"
        for element, short, over in zip(product, shortfalls, overshoots)
        if short + over > _ROUNDING
    ]
    left = [str(term.precursor) for term, amount in zip(surpluses, solution[len(terms) :]) if amount > 1e-9]
    if left:
        faults.append(f"too much {listing(left)}, which only an oxide without C, H or N is sure to give off")
    message = f"cannot be balanced from {listing(list(usable))}: at best they give {', and '.join(faults)}"
    if left and VOLATILE & product.keys() == {"O"}:
        message += ", and this formula has too little oxygen to count as one"
    return BurgerctlError(message)


def balance(product: Atoms, precursors: Mapping[str, Atoms]) -> Balance:
    """The balance that exchanges the fewest grams with the air. An error is to follow the product's name."""
    usable = {name: atoms for name, atoms in precursors.items() if atoms.keys() <= VOLATILE | product.keys()}
    _require_suppliers(product, usable, precursors)
    programme = _Programme(product, _terms(product, usable))
    best = programme.solve(programme.costs, bounds := programme.bounds(_ROUNDING))
    if not best.success:
        raise _unbalanced(product, usable, programme.terms)
    count = len(programme.terms)
    amounts = np.where(best.x[:count] > 1e-9, best.x[:count], 0) * programme.moles
    moles = {name: amount for name, amount in programme.by_precursor(amounts).items() if amount}
    fixed = [[atoms.get(element, 0) for element in product.keys() - VOLATILE] for atoms in usable.values()]
    if fixed[0] and np.linalg.matrix_rank(fixed) == len(usable):
        return Balance(moles, [])
    # The best balances are those that keep every variable with a reduced cost where it is.
    is_held = np.abs(best.lower.marginals) + np.abs(best.upper.marginals) > 1e-9
    if tied := programme.varying(best.x, np.where(is_held[:, None], best.x[:, None], bounds)):
        raise BurgerctlError(
            f"has several balances that lose equally little, with different amounts of {listing(tied)}; "
            "leave one of these out of --precursors"
        )
    bounds[count:] = best.x[count:, None]
    others = programme.varying(best.x, bounds.clip(max=100))
    return Balance(moles, [name for name in others if name not in moles])
