"""Finding the oxidation states that a table uses, and making compositions neutral."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import burgerctl as api
from burgerctl.formats.records.jsonl import from_records
from burgerctl.laws.charge_fit import find_charge_law
from burgerctl.laws.neutrality import neutralise
from burgerctl.laws.projection import Equation
from tests import corpora
from tests.benchmarks.materials.neutrality import plausible_share
from tests.driver import burgerctl, lines, refusal, rough_calibration


def law_of(formulas):
    return find_charge_law(from_records([{"ingredients": formula} for formula in formulas]))


def manganites(n=120):
    """La(1-x)Sr(x)MnO3, whose manganese has the valence 3 + x."""
    shares = np.linspace(0.1, 0.5, n).round(4).tolist()
    return [{"La": 1 - x, "Sr": x, "Mn": 1, "O": 3} for x in shares]


def alloys(n=60):
    return [{"Fe": 50 + k, "Ni": 30, "Cr": 80 - k} for k in range(n)]


def test_fixed_states_are_found():
    law = law_of(record["ingredients"] for record in corpora.salts())
    assert {each.element: each.leading for each in law.valences if each.element in corpora.STATES} == {
        name: (state, state) for name, state in corpora.STATES.items()
    }
    assert law.neutral_share == 1


def test_a_mixed_valence_gets_the_range_of_its_rows_and_alloys_are_exempt():
    law = law_of(manganites() + alloys())
    (manganese,) = (each for each in law.valences if each.element == "Mn")
    assert manganese.leading == pytest.approx((3.1, 3.5), abs=0.03)
    charges = law.charges(
        from_records([{"ingredients": r} for r in (alloys()[0], {"La": 1, "Mn": 1, "O": 4})])
    )
    assert charges.net[0] == 0
    assert charges.net[1] == pytest.approx(3 + manganese.leading[1] - 8)


def test_a_trace_of_an_anion_is_exempt_only_where_the_table_has_such_alloys():
    doped = [alloy | {"O": 0.5} for alloy in alloys(10)]
    law = law_of(manganites() + doped)
    recipes = from_records([{"ingredients": r} for r in (doped[0], {"La": 10, "Mn": 10, "O": 1})])
    assert law.charges(recipes).are_neutral().tolist() == [True, False]


def test_no_law_binds_alloys_or_random_oxides():
    rng = np.random.default_rng(0)
    assert law_of(alloys()) is None
    law = law_of(dict(zip(["Na", "Mg", "Al", "O"], rng.uniform(1, 3, 4).tolist())) for _ in range(200))
    assert law.anions == ()
    assert law.neutral_share == 0


def test_a_table_of_exact_formulas_admits_no_near_miss_and_no_new_anion_that_is_charged():
    garnet = lambda lithium, x: {"Li": lithium, "La": 3, "Zr": 2 - x, "Ta": x, "O": 12}  # noqa: E731
    doped = garnet(6.9, 0) | {"O": 11.9, "F": 0.1}
    law = law_of([*(garnet(7 - k / 10, k / 10) for k in range(1, 10)), doped])
    formulas = [garnet(6.45, 0.55), garnet(6.75, 0.55), {"Li": 1, "F": 1}, {"Li": 1, "F": 2}]
    recipes = from_records([{"ingredients": formula} for formula in formulas])
    assert law.admits_counts(recipes).tolist() == [True, False, True, False]


def test_balancing_is_the_least_change_of_log_amounts():
    law = law_of(record["ingredients"] for record in corpora.salts())
    recipes = from_records([{"ingredients": {"Li": 20, "Zr": 25, "O": 55}}])
    states = np.array([corpora.STATES[recipes.names[i]] for i in recipes.indices])
    variance = np.array([1.0, 0.5, 0.2])
    balanced = neutralise(law, recipes, variance, [Equation(np.ones(3), np.array([100.0]))])
    assert (states @ balanced, balanced.sum()) == pytest.approx((0, 100), abs=1e-6)
    least = minimize(
        lambda x: (np.log(x / recipes.amounts) ** 2 / variance).sum(),
        recipes.amounts,
        constraints=[{"type": "eq", "fun": lambda x: [states @ x, x.sum() - 100]}],
        tol=1e-12,
    )
    assert balanced == pytest.approx(least.x, rel=0.01)


@pytest.mark.usefixtures("quick_briefs")
@pytest.mark.parametrize(
    "flags",
    [
        [],
        ["--total", 100],
        ["--with", "Li=2"],
        ["--step", 0.05],
        ["--target", "hardness=10"],
        ["--where", "Zr>=Al"],
    ],
)
def test_samples_are_neutral_under_any_brief(salt, flags):
    samples = burgerctl("sample", "--model", salt, "--n", 300, "--seed", 1, *flags).recipes
    assert all(map(corpora.is_neutral, samples))


def test_the_law_can_be_lifted_and_stats_says_so(salt):
    free = burgerctl("sample", "--model", salt, "--n", 2000, "--seed", 1, "--no-patterns")
    metrics = burgerctl("stats", "--json", "--model", salt, stdin=free.out).json["comparison"]
    assert metrics["neutral_share"] == pytest.approx(
        np.mean([*map(corpora.is_neutral, free.recipes)]), abs=0.002
    )
    assert metrics["neutral_share"] < 0.7
    assert metrics["real_neutral_share"] == 1
    verdict = " ".join(burgerctl("stats", "--reference", salt / "data.jsonl", stdin=free.out).text.split())
    assert "charge neutrality, by more than chance" in verdict


@pytest.mark.usefixtures("quick_briefs")
def test_the_charge_is_a_property(salt):
    compounds = [{"ingredients": {"Na": 2, "O": 1}}, {"ingredients": {"Zr": 1, "F": 3}}]
    annotated = burgerctl("annotate", "--model", salt, "--no-likelihood", stdin=compounds).records
    assert [record["properties"]["charge"] for record in annotated] == [0, 1]
    charged = burgerctl(
        "sample", "--model", salt, "--n", 50, "--seed", 1, "--where", "0.5<=charge<=1"
    ).recipes
    assert all(0.499 <= corpora.net_charge(formula) <= 1.001 for formula in charged)


@pytest.mark.usefixtures("quick_briefs")
def test_a_list_that_cannot_be_balanced_is_refused(salt):
    assert "neutral" in refusal("sample", "--model", salt, "--without", "O", "--without", "F", "--n", 5)


@pytest.mark.slow
def test_training_says_what_it_found():
    Path("data.jsonl").write_bytes(lines({"ingredients": formula} for formula in manganites()))
    with rough_calibration():
        said = burgerctl("train", "data.jsonl", "--steps", 10, "--seed", 1, "-o", "model").err
    assert "100% of those of O are neutral, with the mixed valences Mn 3.1" in said


@pytest.mark.slow
@pytest.mark.usefixtures("light_policy")
def test_suggestions_are_neutral():
    batch = burgerctl("suggest", "--maximize", "hardness", "--seed", 1, stdin=corpora.salts(60)).recipes
    assert len(batch) == 8
    assert all(map(corpora.is_neutral, batch))


@pytest.mark.parametrize("targets", [{}, {"Tc": 110}])
def test_the_built_in_cuprates_have_a_plausible_copper_valence(targets):
    samples = api.sample(2000, model="superconductors", brief=api.Brief(targets=targets), seed=1)
    assert plausible_share(samples) >= 0.85
