"""Whether sampled compounds keep their sites, whether they foresee later ones, and what they cost."""

import math
import time
from collections import Counter

import numpy as np

import burgerctl as api
from burgerctl.engine.sites.substitution import substituted
from tests.benchmarks.materials import electrolytes
from tests.benchmarks.measuring import cost, row, table
from tests.driver import DATA, burgerctl

DRAWS, PROPOSALS = 2_000_000, 10_000
SPLITS = {"chosen on": (2015, 2018), "reported": (2018, 2023)}
"""The years from which, and until which, the compounds are to be found."""
SMALL_TABLE = 500
ANIONS = {"O", "F", "Cl", "Br", "I", "S", "Se", "N", "H"}


def read_formulas(source, folder, *flags):
    burgerctl("convert", source, *flags, "-o", folder / f"{source.stem} formulas.jsonl")
    return api.read(folder / f"{source.stem} formulas.jsonl")


def superconductors(folder):
    return read_formulas(DATA / "materials/supercon.csv", folder, "--formula=name", "--skip-bad").distinct()


def trained(recipes, path):
    if not (path / "score.safetensors").exists():
        api.train(recipes, path, seed=1)
    return api.load(path)


def reduced(counts):
    """The formula in its lowest whole numbers, or None if it has a fraction."""
    if any(n != round(n) for n in counts.values()):
        return None
    divisor = math.gcd(*map(round, counts.values()))
    return tuple(sorted((name, round(n) // divisor) for name, n in counts.items()))


def smact_share(formulas):
    from smact.screening import smact_validity

    def is_accepted(formula):
        try:
            return smact_validity("".join(f"{name}{n}" for name, n in formula))
        except (TypeError, KeyError):  # SMACT has no oxidation states for the noble gases.
            return False

    return f"{np.mean([is_accepted(formula) for formula in formulas[:: len(formulas) // 1000]]):.0%}"


def commonest_new(batches, known):
    tally = Counter(reduced(counts) for batch in batches for counts in batch.ingredients())
    return [formula for formula, _ in tally.most_common() if formula and formula not in known][:PROPOSALS]


def rediscovery(folder):
    source = DATA / "materials/stable_compounds.csv"
    compounds = read_formulas(source, folder, "--formula=formula", "--property=year")
    dated = zip(map(reduced, compounds.ingredients()), compounds.property_values("year"))
    dated = [(formula, year) for formula, year in dated if len(formula) > 1]
    header = "split", "known", "later", "found", "by substitution", "ratio", "seconds to train"
    table("Later compounds among the commonest new formulas", *header, "SMACT: ours, substitution's, later")
    for label, (first, end) in SPLITS.items():
        known = {formula for formula, year in dated if year < first}
        later = {formula for formula, year in dated if year < end} - known
        path = folder / f"before {first}.csv"
        lines = ["".join(f"{name}{n}" for name, n in formula) for formula in sorted(known)]
        path.write_text("\n".join(["formula", *lines]))
        training, start = read_formulas(path, folder, "--formula=formula"), time.perf_counter()
        model = trained(training, path.with_suffix(""))
        seconds, rng = time.perf_counter() - start, np.random.default_rng(1)
        ours = commonest_new(api.sample(DRAWS, model=model, seed=1).parts(100_000), known)
        swaps = commonest_new((substituted(training, DRAWS // 10, rng) for _ in range(10)), known)
        found, baseline = len(later.intersection(ours)), len(later.intersection(swaps))
        accepted = ", ".join(map(smact_share, (ours, swaps, sorted(later))))
        cells = len(known), len(later), found, baseline, f"{found / baseline:.2f}", f"{seconds:.0f}", accepted
        row(f"{first}, {label}", *cells)


def metals(counts):
    return sum(n for name, n in counts.items() if name not in ANIONS)


def is_doped(counts):
    return any(n != round(n) for name, n in counts.items() if name not in ANIONS)


def is_123(counts):
    return counts.get("Cu", 0) > 2 and "Ba" in counts and 6 <= counts.get("O", 0) <= 7.5


def is_214(counts):
    return 0.5 < counts.get("Cu", 0) <= 1 and 3.5 <= counts.get("O", 0) <= 4.5


def is_iron_arsenide(counts):
    return {"Fe", "As"} <= counts.keys()


def has_atoms(total):
    return lambda counts: abs(metals(counts) - total) < 0.01


def has_whole_metals(counts):
    return abs(metals(counts) - round(metals(counts))) < 0.01


def new_rows(samples, training):
    known = {frozenset(counts.items()) for counts in training.ingredients()}
    return [counts for counts in samples.ingredients() if frozenset(counts.items()) not in known]


def shipped(folder):
    real = superconductors(folder)
    samples = api.sample(50_000, model="superconductors", seed=1)
    new = new_rows(samples, real)
    table(
        f"`superconductors`, of whose samples {len(new) / len(samples):.0%} are new",
        "",
        "real",
        "new samples",
    )
    for label, belongs, holds in (
        ("doped, with a whole sum of metals", is_doped, has_whole_metals),
        ("123 cuprates with six metal atoms", is_123, has_atoms(6)),
    ):
        shares = (np.mean([holds(c) for c in rows if belongs(c)]) for rows in (real.ingredients(), new))
        row(label, *(f"{share:.0%}" for share in shares))


def small_tables(folder):
    def report(label, real, kept, new_share):
        row(label, f"{np.mean(real):.0%}", f"{np.mean(kept):.0%}", f"{new_share:.0%}")

    def new_samples(name, training):
        new = new_rows(api.sample(10_000, model=trained(training, folder / name), seed=1), training)
        return new, len(new) / 10_000

    table(
        "Small tables",
        "family",
        "real rows with its sites",
        "new samples with its sites",
        "samples that are new",
    )
    everything = superconductors(folder)
    for name, belongs, holds in (
        ("123 cuprates", is_123, has_atoms(6)),
        ("214 cuprates", is_214, has_atoms(3)),
        ("iron arsenides", is_iron_arsenide, has_whole_metals),
    ):
        members = np.flatnonzero([belongs(counts) for counts in everything.ingredients()])
        training = everything.take(np.random.default_rng(0).permutation(members)[:SMALL_TABLE])
        new, new_share = new_samples(name, training)
        report(name, list(map(holds, training.ingredients())), list(map(holds, new)), new_share)
    path = folder / "electrolytes.csv"
    path.write_text("\n".join(["formula", *electrolytes.formulas(406, seed=0)]))
    training = read_formulas(path, folder, "--formula=formula")
    new, new_share = new_samples("electrolytes", training)
    verdicts = map(electrolytes.garnets_and_nasicons, (training.ingredients(), new))
    for name, real, kept in zip(("garnets", "NASICONs"), *verdicts):
        report(f"{name}, among made-up electrolytes", real, kept, new_share)


def speed(folder):
    table("A million samples, written to a file", "model", "seconds", "against burgers")
    seconds = {
        model: cost(f"burgerctl sample --model {model} --n 1e6 --seed 1 -q -o million.jsonl", folder).seconds
        for model in ("burger", "compounds", "superconductors")
    }
    for model, taken in seconds.items():
        row(f"`{model}`", f"{taken:.1f}", f"{taken / seconds['burger']:.1f}")
