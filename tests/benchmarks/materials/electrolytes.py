"""A made-up table of lithium conductors. Lithium balances the charge, and so is seldom whole."""

from collections import Counter
from itertools import combinations

import numpy as np

SITES = {
    "garnet": [
        (3, "La3 La3 La3 La3 Nd3", "Ca2 Sr2 Ba2 Y3 Gd3 K1"),
        (2, "Zr4 Zr4 Zr4 Ta5 Nb5 Hf4 Sn4", "Ta5 Nb5 W6 Te6 Sb5 Y3 Sc3 Ti4 Mo6 In3"),
        (12, "O-2", ""),
    ],
    "NASICON": [
        (2, "Ti4 Ti4 Ge4 Zr4 Hf4 Sn4", "Al3 Al3 Cr3 Ga3 Fe3 Sc3 In3 Y3 Ca2 Mg2 Ti4 Ge4"),
        (3, "P5", "Si4 V5"),
        (12, "O-2", ""),
    ],
    "LISICON": [(1, "Si4 Ge4 P5", "P5 V5 As5 Al3 Ga3 Ti4"), (4, "O-2 S-2", "")],
    "argyrodite": [
        (1, "P5 P5 Sb5", "Si4 Ge4 Sn4"),
        (5, "S-2", "Se-2 O-2"),
        (1, "Cl-1 Br-1 I-1", "Cl-1 Br-1"),
    ],
    "halide": [(1, "Y3 In3 Sc3 Er3 Yb3", "Zr4 Hf4 In3"), (6, "Cl-1 Cl-1 Br-1", "Br-1 F-1")],
    "LGPS": [(1, "Ge4 Sn4 Si4", "Sn4 Si4 Al3"), (2, "P5", "Sb5"), (12, "S-2", "O-2 Se-2")],
}
"""Each site's atoms, hosts and dopants, with their valences."""
FAMILY_SHARES = 0.3, 0.28, 0.14, 0.12, 0.08, 0.08
DOPANT_COUNTS = 0.05, 0.1, 0.1, 0.15, 0.2, 0.2, 0.25, 0.3, 0.3, 0.35, 0.4, 0.5, 0.5, 0.6, 0.7, 0.75, 0.8


def _ion(text):
    name = text.rstrip("-0123456789")
    return name, int(text.removeprefix(name))


def formulas(count, seed):
    """So many different formulas."""
    rng, table = np.random.default_rng(seed), set()
    while len(table) < count:
        atoms, charge = Counter(), 0
        for size, hosts, dopants in SITES[rng.choice(list(SITES), p=FAMILY_SHARES)]:
            is_doped = dopants and rng.random() < (0.75 if len(dopants.split()) > 5 else 0.3)
            x = rng.choice(DOPANT_COUNTS) if is_doped else 0
            for options, share in [(hosts, size - x), (dopants, x)] if is_doped else [(hosts, size)]:
                name, valence = _ion(str(rng.choice(options.split())))
                atoms[name] += share
                charge += share * valence
        if charge < 0:
            table.add("".join(f"{name}{round(n, 3):g}" for name, n in {"Li": -charge, **atoms}.items()))
    return sorted(table)


def _has_sites(counts):
    """Whether there are twelve oxygens, and the other elements but lithium fill a site of 3 and one of 2."""
    others = [n for name, n in counts.items() if name not in ("Li", "O")]
    sums = (sum(group) for size in range(1, len(others)) for group in combinations(others, size))
    return counts["O"] == 12 and abs(sum(others) - 5) < 0.01 and any(abs(n - 3) < 0.01 for n in sums)


def garnets_and_nasicons(rows):
    """For each of the two families, whether each row that looks like a member also has its sites."""
    oxides = [counts for counts in rows if "O" in counts and "S" not in counts]
    garnets = [counts for counts in oxides if "La" in counts]
    # An oxide of the LGPS family has ten lithiums.
    nasicons = [c for c in oxides if "P" in c and c["O"] > 8 and "La" not in c and c.get("Li", 0) < 8]
    return list(map(_has_sites, garnets)), list(map(_has_sites, nasicons))
