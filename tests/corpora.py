"""Small made-up corpora whose laws are known."""

import csv

import numpy as np

QUICK = "mask: {steps: 400, weight_decay: 0.1}\nscore: {steps: 600, weight_decay: 0.03}\n"


def glazes(n=400, seed=0):
    """Percentages. Silica is always there, tin comes only with zinc, and gloss is the soda content."""
    rng, records = np.random.default_rng(seed), []
    for _ in range(n):
        parts = {"silica": rng.lognormal(4, 0.1), "soda": rng.uniform(5, 40)}
        if rng.random() < 0.5:
            parts["zinc"] = rng.lognormal(2, 0.3)
            if rng.random() < 0.6:
                parts["tin"] = parts["zinc"] * rng.lognormal(-1, 0.1)
        parts |= {name: rng.lognormal(1, 0.5) for name in ("iron", "copper") if rng.random() < 0.3}
        amounts = {name: round(100 * x / sum(parts.values()), 3) for name, x in parts.items()}
        measured = {"gloss": amounts["soda"]} if rng.random() < 0.8 else {}
        records.append({"ingredients": amounts, "properties": measured})
    return records


STATES = {"Li": 1, "Na": 1, "Mg": 2, "Ca": 2, "Al": 3, "Y": 3, "Zr": 4, "O": -2, "F": -1}


def hardness(formula):
    """It rises with zirconium and aluminium together."""
    zirconium, aluminium = (formula.get(name, 0) / sum(formula.values()) for name in ("Zr", "Al"))
    return 2 + 12 * zirconium + 10 * aluminium + 150 * zirconium * aluminium


def salts(n=300, seed=0):
    """Neutral oxides and fluorides of two to four cations, in atoms of a formula unit."""
    rng, records = np.random.default_rng(seed), []
    for _ in range(n):
        cations = rng.choice(list(STATES)[:-2], rng.integers(2, 5), replace=False).tolist()
        formula = {name: round(rng.uniform(0.2, 3), 2) for name in cations}
        anion = "O" if rng.random() < 0.7 else "F"
        formula[anion] = round(net_charge(formula) / -STATES[anion], 3)
        measured = round(hardness(formula) + rng.normal(0, 0.2), 2)
        records.append({"ingredients": formula, "properties": {"hardness": measured}})
    return records


def net_charge(formula):
    return sum(STATES[name] * count for name, count in formula.items())


def is_neutral(formula):
    return abs(net_charge(formula)) <= 0.01 * sum(abs(STATES[name]) * n for name, n in formula.items())


def scattered(n, ingredients, size, seed=0):
    rng = np.random.default_rng(seed)
    chances = 1 / np.arange(1, ingredients + 1) ** 0.5
    picks = (rng.choice(ingredients, size, replace=False, p=chances / chances.sum()) for _ in range(n))
    return [
        {"ingredients": {f"i{i}": round(rng.lognormal(i % 5), 4) + 0.001 for i in some}} for some in picks
    ]


def strength(mix, cure):
    """Of `resins`: highest at 25 parts of hardener, with all the fibre and the hottest cure."""
    return 30 - (mix["hardener"] - 25) ** 2 / 15 + 0.8 * mix.get("fibre", 0) + cure / 10


def resins(n=60, seed=0, noise=0.5):
    """Parts of 100, in halves. Chalk does nothing, haze is the fibre's, and luck is noise alone."""
    rng, records = np.random.default_rng(seed), []
    for _ in range(n):
        mix = {"hardener": rng.integers(20, 80) / 2}
        mix |= {name: rng.integers(4, 40) / 2 for name in ("fibre", "chalk") if rng.random() < 0.7}
        mix, cure = {"resin": 100 - sum(mix.values())} | mix, int(rng.choice([20, 50, 80]))
        measured = np.array([strength(mix, cure), 5 + mix.get("fibre", 0), 0]) + noise * rng.normal(size=3)
        properties = dict(zip(("strength", "haze", "luck"), measured.round(2).tolist()))
        records.append({"ingredients": mix, "settings": {"cure": cure}, "properties": properties})
    return records


COATING = ["resin", "hardener", "filler", "solvent"]


def coatings(n=28, seed=0):
    """Different mixes of `COATING` in percent, and the strength of each, measured to within about 1."""
    rng = np.random.default_rng(seed)
    mixes = rng.permutation(np.unique(rng.integers([35, 5, 5], [53, 21, 26], (3 * n, 3)), axis=0))[:n]
    mixes = np.c_[mixes, 100 - mixes.sum(1)]
    return mixes, np.round(coating_strength(mixes) + rng.standard_normal(n), 1)


def coating_strength(mixes):
    return 20 + 0.4 * mixes[:, 0] + 2 * mixes[:, 1] - 0.03 * (mixes[:, 2] - 15) ** 2


def write_sheet(mixes, path="lab.csv", names=COATING, **columns):
    with open(path, "w", newline="", encoding="utf-8") as file:
        rows = ([*mix, *more] for mix, *more in zip(np.asarray(mixes).tolist(), *columns.values()))
        csv.writer(file).writerows([[*names, *columns], *rows])
    return path


def amounts(records, names=COATING):
    return np.array([[record["ingredients"].get(name, 0) for name in names] for record in records])


SHAMPOO = [*(f"soap {x}" for x in "ABCDE"), *(f"gum {x}" for x in "ABC"), "salt A", "salt B"]
SOLUTION = [*(f"dye {x}" for x in "ABCD"), *(f"solvent {x}" for x in "ABCDE")]


def shampoos(n=60, seed=0):
    """Amounts of `SHAMPOO`: two soaps, one gum and one salt."""
    rng, table = np.random.default_rng(seed), np.zeros((n, 10))
    for row in table:
        row[rng.choice(5, 2, replace=False)] = rng.uniform(8, 13, 2).round(1)
        row[[rng.integers(5, 8), rng.integers(8, 10)]] = rng.uniform(1, 3, 2).round(1)
    return table


def solutions(n=60, seed=0):
    """Amounts of `SOLUTION`: 100 of one dye, in two solvents that sum to 100."""
    rng, table = np.random.default_rng(seed), np.zeros((n, 9))
    for row, share in zip(table, rng.integers(10, 91, n)):
        row[[rng.integers(4), *rng.choice(range(4, 9), 2, replace=False)]] = 100, share, 100 - share
    return table


def glasses(n=150, seed=0):
    """Atomic percent. Chromium thickens the iron glasses, which hold a little yttrium, and the yttrium
    glasses are thick without it. The one yttrium glass that has some is the last, and is very thin."""
    rng, records = np.random.default_rng(seed), []
    for number in range(n):
        if number % 3:
            parts = {"Cr": rng.uniform(3, 20), "Mo": rng.uniform(5, 15), "B": rng.uniform(5, 20)}
            parts |= {"Y": rng.uniform(1, 2)} if rng.random() < 0.5 else {}
            host, log_diameter = "Fe", 0.12 * parts["Cr"] + 0.4 * parts.get("Y", 0) - 1
        else:
            parts = {"Al": rng.uniform(15, 30), "Co": rng.uniform(15, 25)}
            host, log_diameter = "Y", 0.06 * parts["Al"]
        parts = {name: round(x, 1) for name, x in parts.items()}
        amounts = {host: round(100 - sum(parts.values()), 1), **parts}
        diameter = round(float(np.exp(log_diameter + rng.normal(0, 0.15))), 2)
        records.append({"ingredients": amounts, "properties": {"diameter": diameter}})
    thin = {"ingredients": {"Y": 55, "Al": 24, "Co": 19, "Cr": 2}, "properties": {"diameter": 0.8}}
    return [*records, thin]


def electrolytes(n=120, seed=0):
    """Sulfides are sintered near 500 °C under argon, and oxides near 1,100 °C under argon or air."""
    rng, records = np.random.default_rng(seed), []
    for number in range(n):
        x = round(rng.uniform(0.1, 0.9), 2)
        if number % 2:
            amounts = {"Li": 6.5 - x, "P": 1, "S": 5.5 - x, "Cl": 0.5 + x}
            usual, gas, level = 500, "argon", -7
        else:
            amounts = {"Li": 7 - x, "La": 3, "Zr": 2 - x, "Ta": x, "O": 12}
            usual, gas, level = 1100, str(rng.choice(["argon", "air"])), -11
        temperature = usual + 10 * int(rng.integers(-8, 9))
        conductivity = np.exp(level + 2 * x + 0.005 * (temperature - usual) + rng.normal(0, 0.4))
        settings = {"temperature": temperature, "gas": gas}
        properties = {"conductivity": float(f"{conductivity:.3g}")}
        records.append({"ingredients": amounts, "settings": settings, "properties": properties})
    return records
