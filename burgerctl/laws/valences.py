"""The oxidation states that elements take in solids and salts, and the anions of several like atoms.

The ranges are model-labelled. They leave out the states of clusters, carbonyls and matrix isolation, with
which any formula could be balanced.
"""

ANIONS = {"F": -1, "O": -2, "Cl": -1, "N": -3, "Br": -1, "I": -1, "S": -2, "Se": -2}
"""The elements that make a compound ionic, from the most electronegative, each with its state as an anion."""

_CATIONS = {
    (0, 0, 0): "He Ne Ar",
    (1, 1, 1): "H D Li Na K Rb Cs Fr",
    (1, 1, 3): "Ag Tl",
    (1, 1, 7): "At",
    (1, 2, 2): "Hg",
    (1, 2, 3): "Cu",
    (1, 2, 4): "Ni",
    (1, 3, 3): "In",
    (1, 3, 5): "Au",
    (1, 5, 5): "N P",
    (1, 5, 7): "Cl Br I",
    (1.5, 3, 4): "Co",
    (1.5, 3, 6): "Fe",
    (2, 2, 2): "Be Mg Ca Sr Ba Ra Zn Cd Kr Rn",
    (2, 2, 4): "Pb Pd",
    (2, 3, 3): "Ga Sm Eu Tm Yb",
    (2, 3, 6): "Cr Rh Am",
    (2, 3, 7): "Mn",
    (2, 4, 4): "C Ge Sn Ti",
    (2, 4, 6): "Pt Po",
    (2, 4, 8): "Ru Os",
    (2, 5, 5): "V Nb As",
    (2, 6, 6): "Mo W S",
    (2, 6, 8): "Xe",
    (3, 3, 3): "B Al Sc Y La Nd Pm Gd Dy Ho Er Lu Ac",
    (3, 3, 4): "Pr Tb Cm",
    (3, 3, 5): "Bi",
    (3, 4, 4): "Ce",
    (3, 4, 6): "Ir",
    (3, 4, 7): "Np Pu",
    (3, 5, 5): "Sb Ta Pa",
    (3, 6, 6): "U",
    (3, 7, 7): "Tc Re",
    (4, 4, 4): "Si Zr Hf Th",
    (4, 4, 6): "Se Te",
}
CATIONS = {name: states for states, names in _CATIONS.items() for name in names.split()}
"""The least, the usual and the greatest state of an element beside a more electronegative one.

Iron and cobalt go below 2 in electron-doped pnictides and chalcogenides.
"""

NEGATIVE_STATES = {
    **{name: (state, state) for name, state in ANIONS.items()},
    **dict.fromkeys(["H", "D", "Au", "At"], (-1, -1)),
    **dict.fromkeys(["Te", "Po"], (-2, -2)),
    **dict.fromkeys(["P", "As", "Sb", "Bi"], (-3, -1)),
    **dict.fromkeys(["Si", "Ge", "Sn", "Pb"], (-4, -4)),
    "C": (-4, 0),
}
"""The least and the greatest state of an element as an anion.

Pnictogens reach up to the state of their chains, as in CoAsS, and carbon up to that of an acetate.
"""

_CHAINS = (-3 / 2, -4 / 3, -1, -2 / 3, -1 / 2, -2 / 5, -1 / 3)
POLYANIONS = {
    "O": (-1, -2 / 3, -1 / 2, -1 / 3),
    "N": (-2, -1, -1 / 3),
    "Br": (-1 / 3,),
    "I": (-1 / 3, -1 / 4, -1 / 5),
    "S": _CHAINS,
    "Se": _CHAINS,
    "Te": _CHAINS,
}
"""The mean states of atoms that are bonded to their like.

They are those of peroxides to ozonides, of pernitrides to azides, of polyhalides, and of chains of up to six
chalcogen atoms. The first two of the chains have single atoms beside pairs, as LaS2 and ZrS3 do.
"""
OXIDISING = ("O", "Br", "I")
INERT_CATIONS = ("H", "D", "Li", "Na", "K", "Rb", "Cs", "Mg", "Ca", "Sr", "Ba", "Zn", "Cd")
"""The polyanions of the `OXIDISING` elements form salts with these alone, and all but peroxide only with
the monovalent ones."""
