"""How often samples are neutral, and copper's valence in cuprates, with the law and without it."""

import numpy as np

import burgerctl as api
from burgerctl.laws.neutrality import ionic_rows_by_anion
from tests.benchmarks.measuring import row, table

STATES = {
    -2: "O",
    -1: "F Cl Br",
    1: "Li Na K Rb Cs Ag",
    2: "Mg Ca Sr Ba Zn Cd Hg Pb Ni",
    3: "Al Ga In Tl Bi Sc Y La Pr Nd Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Fe Co Cr Au B",
    4: "Ce Th Ti Zr C Sn Mn",
}
"""A chemist's usual states, which are independent of the law that training finds."""
STATE_OF = {element: state for state, elements in STATES.items() for element in elements.split()}


def copper_valences(recipes):
    """The valence that balances each cuprate whose other elements all have a usual state."""
    valences = []
    for amounts in recipes.ingredients():
        others = amounts.keys() - {"Cu"}
        if (
            "Cu" in amounts
            and amounts.get("O", 0) > 0.3 * sum(amounts.values())
            and others <= STATE_OF.keys()
        ):
            valences.append(-sum(STATE_OF[name] * amounts[name] for name in others) / amounts["Cu"])
    return np.array(valences)


def plausible_share(recipes):
    valences = copper_valences(recipes)
    return float(np.mean((valences >= 1.7) & (valences <= 2.7)))


def report_anions(name):
    """The neutral share of a built-in model's table and of its samples, for each anion."""
    model = api.Model(name)
    law = model.charges
    table(f"Neutral shares of `{name}`", "", *(anion for anion, _ in law.shares))
    row("the table", *(f"{share:.1%}" for _, share in law.shares))
    for label, has_law in (("without the law", False), ("with it", True)):
        samples = api.sample(200_000, model=model, brief=api.Brief(patterns=has_law), seed=1)
        is_neutral, rows_of = law.charges(samples).are_neutral(), ionic_rows_by_anion(law, samples)
        row(label, *(f"{is_neutral[rows_of[anion]].mean():.1%}" for anion, _ in law.shares))


def report(folder):
    report_anions("compounds")
    report_anions("superconductors")
    table("Cuprates whose copper has a valence of 1.7 to 2.7", "samples", "without the law", "with it")
    for label, targets in (("free", {}), ("`--target Tc=110`", {"Tc": 110})):
        briefs = (api.Brief(targets=targets, patterns=has_law) for has_law in (False, True))
        samples = (api.sample(50_000, model="superconductors", brief=brief, seed=1) for brief in briefs)
        row(label, *(f"{plausible_share(each):.1%}" for each in samples))
