"""Writes the tables of the elements. Only this script needs mendeleev; the atomic weights are RDKit's."""

import csv
from pathlib import Path

from mendeleev import element
from rdkit.Chem import GetPeriodicTable

HEADER = [
    "element",
    "period",
    "atomic radius (pm)",
    "covalent radius (pm)",
    "electronegativity",
    "atomic volume (cm3/mol)",
    "Pettifor number",
    "melting point (K)",
    "d electrons",
    "valence electrons",
]


def figures(number: int) -> list[str]:
    """The valence electrons are the s, p and d electrons beyond the last noble gas."""
    e = element(number)
    outer = e.ec.get_valence().conf if e.period > 1 else e.ec.conf
    s, p, d = (sum(count for (_, kind), count in outer.items() if kind == orbital) for orbital in "spd")
    transitions = (each.melting_point or each.boiling_point for each in e.phase_transitions)
    melting_point = max(filter(None, transitions), default=None)
    volume = e.atomic_volume if e.atomic_volume < 200 else None  # A gas's says nothing of it in a solid.
    values = e.period, e.atomic_radius, e.covalent_radius_pyykko, e.en_pauling, volume, e.pettifor_number
    return [e.symbol, *("" if x is None else f"{x:.4g}" for x in (*values, melting_point, d, s + p + d))]


def atomic_weight(number: int) -> list[str]:
    table = GetPeriodicTable()
    return [table.GetElementSymbol(number), f"{table.GetAtomicWeight(number):g}"]


def write(name: str, header: list[str], rows: list[list[str]], deuterium: list[str] | None = None) -> None:
    """Unless deuterium has figures of its own, it gets those of hydrogen."""
    rows = [rows[0], ["D", *(deuterium or rows[0][1:])], *rows[1:]]
    with Path(__file__).with_name(name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


if __name__ == "__main__":
    write("elements.csv", HEADER, [figures(number) for number in range(1, 97)])
    weights = [atomic_weight(number) for number in range(1, 119)]
    deuterium = [f"{GetPeriodicTable().GetMassForIsotope(1, 2):.3f}"]
    write("atomic-weights.csv", ["element", "atomic weight (g/mol)"], weights, deuterium)
