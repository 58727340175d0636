"""Copper's valence in sampled cuprates, with the law of neutrality and without it."""

import numpy as np

import burgerctl as api
from tests.benchmarks.measuring import row, table
from tests.benchmarks.real_corpora import split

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


def report(folder):
    training, held_out = split("superconductors", folder)
    model = folder / "charges"
    if not (model / "score.safetensors").exists():
        api.train(training, model, conditions=["Tc"], seed=0)
    metrics = ["prevalence_mae", "amount_distance", "detection"]
    table("Charge neutrality", "recipes", "law", "copper within 1.7 to 2.7", *(f"`{key}`" for key in metrics))
    row("real", "", f"{plausible_share(training):.3f}", "", "", "")
    for targets in ({}, {"Tc": 60}, {"Tc": 110}):
        for has_law in (False, True):
            brief = api.Brief(targets=targets, patterns=has_law)
            samples = api.sample(50_000, model=model, brief=brief, seed=1)
            cells = [""] * len(metrics)
            if not targets:
                values = api.compare(samples, reference=training, holdout=held_out)
                cells = [f"{values[key]:.3f}" for key in metrics]
            label = f"`--target Tc={targets['Tc']}`" if targets else "free samples"
            row(label, "imposed" if has_law else "lifted", f"{plausible_share(samples):.3f}", *cells)
