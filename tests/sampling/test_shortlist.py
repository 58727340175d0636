"""`sample --maximize`, keeping results apart, and replacing an ingredient."""

from collections import Counter
from itertools import chain
from pathlib import Path

import numpy as np
import pytest

import burgerctl as api
from burgerctl.formats.records.jsonl import from_records
from burgerctl.sampling.candidates import draw
from burgerctl.sampling.families import site_families
from burgerctl.sampling.planning import plan_sampling
from burgerctl.sampling.shortlist import SearchSettings, ShortlistSearch
from burgerctl.sampling.spacing import KnownSystems, shares_of
from tests import corpora
from tests.driver import burgerctl, lines, refusal

pytestmark = pytest.mark.usefixtures("quick_briefs")
MINE = {"beef": 220, "bun": 100, "onion": 30, "lettuce": 20, "tomato": 50, "ketchup": 25, "egg": 30}


@pytest.fixture(autouse=True)
def _short_search(monkeypatch):
    settings = SearchSettings(first_candidates=2048, later_candidates=1024, levels=(0.5, 0.3, 0.2), elite=60)
    monkeypatch.setattr(ShortlistSearch.__init__, "__defaults__", (settings,))


def least_distance(results, known=()):
    """The least share of the total that moves between a result and another, or a known recipe."""
    amounts = from_records([*results, *known]).dense()
    shares = amounts / amounts.sum(1, keepdims=True)
    distances = np.abs(shares[: len(results), None] - shares).sum(2) / 2
    return (distances + np.eye(*distances.shape)).min()


def test_a_shortlist_is_better_than_its_table_new_and_neutral(salt):
    flags = "--maximize", "hardness", "--novel", salt / "data.jsonl", "--min-distance", 0.05, "--seed", 1
    best = burgerctl("sample", "--model", salt, "--n", 10, *flags).records
    known = corpora.salts()
    means = [record["predictions"]["hardness"]["mean"] for record in best]
    assert means == sorted(means, reverse=True)
    assert least_distance(best, known) >= 0.05
    assert all(corpora.is_neutral(record["ingredients"]) for record in best)
    true_values = [corpora.hardness(record["ingredients"]) for record in best]
    assert np.median(true_values) > np.quantile([r["properties"]["hardness"] for r in known], 0.97)


def test_threads_shards_and_python_give_the_same_shortlist(salt):
    command = "sample", "--model", salt, "--n", 6, "--minimize", "hardness", "--seed", 2
    whole = burgerctl(*command, "--threads", 2)
    assert b"".join(burgerctl(*command, "--threads", 1, "--shard", f"{k}/2").out for k in (0, 1)) == whole.out
    assert list(api.sample(6, model=salt, minimize="hardness", seed=2)) == whole.records


def test_summed_goals_give_their_trade_off_within_the_brief():
    brief = "--total", "kcal=500", "--with", "bun", "--seed", 1
    results = burgerctl("sample", "--maximize", "protein", "--maximize", "fiber", "--n", 12, *brief).records
    free = burgerctl(
        "annotate", "--no-likelihood", stdin=burgerctl("sample", "--n", 1000, *brief).out
    ).records
    assert all("bun" in record["ingredients"] for record in results)
    for name in ("protein", "fiber"):
        values = [record["properties"][name] for record in results]
        assert max(values) >= np.quantile([record["properties"][name] for record in free], 0.99)
        assert min(values) < 0.7 * max(values)


@pytest.mark.parametrize(
    "goal",
    [
        ("--maximize", "protein", "--total", "kcal=600"),
        ("--minimize", "kcal"),
        ("--maximize", "mushroom"),
    ],
)
def test_a_summed_goal_leaves_a_burger_in_shape(goal):
    for recipe in burgerctl("sample", "--with", "bun", *goal, "--n", 5, "--seed", 1).recipes:
        total = sum(recipe.values())
        assert 150 <= total <= 1000
        assert recipe["bun"] >= max(20, 0.05 * total)


def test_no_main_ingredient_has_over_half_while_others_come_near():
    """Several lean meats give nearly as much protein for their energy as turkey does."""
    flags = "--with", "bun", "--total", "kcal=600", "--n", 10, "--seed", 1
    results = burgerctl("sample", "--maximize", "protein", *flags)
    mains = Counter(max(recipe, key=recipe.get) for recipe in results.recipes)
    proteins = [record["properties"]["protein"] for record in results.records]
    assert max(mains.values()) <= 5
    assert proteins == sorted(proteins, reverse=True)


def test_a_family_that_is_far_ahead_keeps_its_places():
    results = burgerctl("sample", "--maximize", "beef", "--n", 10, "--seed", 1).recipes
    assert all(max(recipe, key=recipe.get) == "beef" for recipe in results)


@pytest.mark.slow
def test_a_shortlist_of_glasses_has_both_families_and_no_untried_pair():
    """Chromium helps the iron glasses, and the predictor would credit the yttrium glasses with it too."""
    Path("glasses.jsonl").write_bytes(lines(corpora.glasses()))
    Path("quick.yaml").write_text(corpora.QUICK)
    flags = "--config", "quick.yaml", "--property", "diameter", "--seed", 1
    burgerctl("train", "glasses.jsonl", "-o", "model", *flags)
    best = burgerctl("sample", "--model", "model", "--maximize", "diameter", "--n", 4, "--seed", 1).recipes
    assert sorted(max(glass, key=glass.get) for glass in best) == ["Fe", "Fe", "Y", "Y"]
    assert not any(glass.get("Y", 0) > 10 and "Cr" in glass for glass in best)


def formulas(*texts):
    return from_records(burgerctl("convert", stdin="\n".join(texts).encode()).records)


def test_a_family_of_sites_survives_doping_and_vacancies():
    families = [
        ("YBa2Cu3O7", "Nd0.5Ca0.5Ba2Cu3O6.4", "YBa1.4Sr0.6Cu3O6.8F0.2"),
        ("La1.85Sr0.15CuO4", "Nd2CuO4"),
        ("Li7La3Zr2O12", "Li6.4La3Zr1.4Ta0.6O12"),
        ("Li6PS5Cl", "Li5.5PS4.5Cl1.5"),
        ("Li3YCl6",),
    ]
    keys = iter(site_families(formulas(*chain(*families))).tolist())
    keys_by_family = [{next(keys) for _ in family} for family in families]
    assert all(len(each) == 1 for each in keys_by_family)
    assert len(set.union(*keys_by_family)) == len(families)


def test_a_total_does_not_change_a_family_of_sites():
    model, keys = api.load("superconductors"), []
    for total in (None, 100):
        plan = plan_sampling(model, api.Brief(total=total), seed=1, threads=1)
        drawn = draw(plan, plan.streams(0), 500)
        keys.append(site_families(drawn.take(np.flatnonzero(drawn.passed)).formulas))
    assert np.mean(keys[0] == keys[1]) > 0.95


def is_new_system(recipe, known):
    recipes = from_records([{"ingredients": each} for each in (recipe, known)])
    systems = KnownSystems(shares_of(recipes.part(1, 2)), recipes.names)
    return not systems.include(shares_of(recipes.part(0, 1)))[0]


@pytest.mark.parametrize(
    ("recipe", "known", "is_new"),
    [
        ({"Mg": 1, "B": 1}, {"Mg": 1, "B": 2}, False),
        ({"Mg": 0.99, "Al": 0.01, "B": 2}, {"Mg": 1, "B": 2}, False),
        ({"Mg": 1, "B": 2}, {"Mg": 0.99, "Al": 0.01, "B": 2}, False),
        ({"Mg": 0.99, "Zn": 0.01, "B": 2}, {"Mg": 0.99, "Al": 0.01, "B": 2}, False),
        ({"Mg": 0.8, "Al": 0.2, "B": 2}, {"Mg": 0.99, "Al": 0.01, "B": 2}, False),
        ({"Mg": 0.99, "Al": 0.01, "B": 2}, {"Mg": 0.8, "Al": 0.2, "B": 2}, False),
        ({"La": 1.85, "Sr": 0.15, "Cu": 1, "O": 4}, {"La": 2, "Cu": 1, "O": 4}, True),
        ({"La": 2, "Cu": 1, "O": 4}, {"La": 1.85, "Sr": 0.15, "Cu": 1, "O": 4}, True),
        ({"beef": 150, "bun": 80, "salt": 2}, {"beef": 150, "bun": 80}, False),
        ({"water": 98, "agar": 1.5, "urea": 0.5}, {"water": 98.5, "agar": 1.5}, True),
    ],
)
def test_a_trace_does_not_make_a_system_new(recipe, known, is_new):
    assert is_new_system(recipe, known) == is_new


def test_plain_samples_are_kept_apart_and_new(salt):
    known = corpora.salts(40)
    Path("known.jsonl").write_bytes(lines(known))
    flags = "--min-distance", 0.2, "--novel", "known.jsonl", "--new-lists", "--seed", 1
    samples = burgerctl("sample", "--model", salt, "--n", 15, *flags).records
    assert len(samples) == 15
    assert least_distance(samples, known) >= 0.2
    assert not {frozenset(r["ingredients"]) for r in samples} & {frozenset(r["ingredients"]) for r in known}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--model", "superconductors", "--maximize", "Tc"], "no predictor"),
        (["--maximize", "protien"], "did you mean 'protein'"),
        (["--maximize", "fat", "--minimize", "fat"], "twice"),
        (["--maximize", "fat", "--n", "1e5"], "the limit"),
        (["--new-lists"], "--novel"),
        (["--min-distance", 3], "share"),
        (["--replace", "beef"], "--near"),
    ],
)
def test_refusals(flags, cause):
    assert cause in refusal("sample", *flags, status=2)


def test_a_target_at_the_edge_of_the_table_is_met(salt):
    highest = max(record["properties"]["hardness"] for record in corpora.salts())
    flags = "--target", f"hardness={0.95 * highest}", "--n", 20, "--seed", 1
    samples = burgerctl("sample", "--model", salt, *flags).recipes
    assert np.median([*map(corpora.hardness, samples)]) == pytest.approx(0.95 * highest, rel=0.15)


def test_a_substitute_is_alike_and_the_rest_stays():
    result = burgerctl(
        "sample", "--near", "-", "--replace", "beef", "--n", 100, "--seed", 1, stdin=[{"ingredients": MINE}]
    )
    rest = {name: amount for name, amount in MINE.items() if name != "beef"}
    substitutes = [{name: x for name, x in recipe.items() if name not in rest} for recipe in result.recipes]
    assert all(recipe.items() >= rest.items() for recipe in result.recipes)
    meats = {"turkey", "chicken", "lamb", "pork", "fish", "buffalo"}
    assert (
        np.mean([len(new) == 1 and set(new) <= meats and sum(new.values()) > 100 for new in substitutes])
        > 0.7
    )
    assert "no good substitute" not in result.err


def test_a_weak_substitute_is_called_weak():
    result = burgerctl(
        "sample", "--near", "-", "--replace", "egg", "--n", 5, "--seed", 1, stdin=[{"ingredients": MINE}]
    )
    assert "no good substitute for 'egg'" in result.err
