"""Whether `--replace` puts in what the model's own table has in that place."""

from collections import Counter, defaultdict

import numpy as np

import burgerctl as api
from burgerctl.formats.records.jsonl import from_records
from tests.benchmarks.materials import electrolytes
from tests.benchmarks.materials.sites import read_formulas, superconductors, trained
from tests.benchmarks.measuring import row, table
from tests.driver import DATA

CASES, DRAWS = 40, 60
BALANCING = ("Li", "Na", "O")
"""The counts of these may differ between a formula and its substituted one."""


def _rest(formula, *left_out):
    return frozenset((k, 0 if k in BALANCING else n) for k, n in formula.items() if k not in left_out)


def cases(formulas):
    """Each formula and host for which the table has two substitutes or more, whole or on a shared site."""
    own = defaultdict(set)
    for formula in formulas:
        for y in formula:
            own[_rest(formula, y), formula[y], None].add(y)
            for x in formula:
                if x != y and formula[x] % 1:
                    own[_rest(formula, x, y), round(formula[x] + formula[y], 3), x].add(y)
    for formula in formulas:
        for x, count in formula.items():
            rest = _rest(formula, x)
            known = (own[rest, count, None] | own[rest, count, x]) - {x}
            if len(known) >= 2 and rest and count % 1 == 0 and x not in BALANCING:
                yield formula, x, known


def hits(model, formula, x, known):
    """The share of the results with one of the table's substitutes, and whether the commonest is one."""
    brief = api.Brief(near=from_records([{"ingredients": formula, "unit": "atoms"}]), replace=x)
    try:
        results = api.sample(DRAWS, model=model, brief=brief, seed=1, threads=1)
    except api.BurgerctlError:
        return 0, 0
    added = Counter(name for result in results.ingredients() for name in result.keys() - formula.keys())
    return sum(added[name] for name in known) / DRAWS, added.most_common(1)[0][0] in known


def report(folder):
    (path := folder / "conductors.csv").write_text("\n".join(["formula", *electrolytes.formulas(400, 0)]))
    conductors = read_formulas(path, folder, "--formula=formula")
    compounds = read_formulas(DATA / "materials/stable_compounds.csv", folder, "--formula=formula")
    table("Substitutes that the table has in that place", "model", "cases", "of the results", "the commonest")
    for name, model, recipes in (
        ("400 made-up conductors", trained(conductors, folder / "conductors"), conductors),
        ("superconductors", api.load("superconductors"), superconductors(folder)),
        ("compounds", api.load("compounds"), compounds),
    ):
        found = list(cases(list(recipes.distinct().ingredients())))
        chosen = np.random.default_rng(1).permutation(len(found))[:CASES]
        shares = np.mean([hits(model, *found[each]) for each in chosen], 0)
        row(name, len(chosen), *(f"{share:.0%}" for share in shares))
