"""Writes elements.csv from mendeleev, which only this script needs: `python recipes/elements.py`."""

import csv
from pathlib import Path

from mendeleev import element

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


if __name__ == "__main__":
    with Path(__file__).with_suffix(".csv").open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([HEADER, *map(figures, range(1, 97))])
