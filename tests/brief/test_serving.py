"""The built-in brief `serving`, and the ranges of a group's members that it is written with."""

from pathlib import Path

import pytest

import burgerctl as api
from burgerctl.food.matching import built_in_foods
from tests.driver import burgerctl, lines, refusal


def members(group):
    return {name for name, food in built_in_foods().items() if group in food.groups}


def sampled(*flags, n=200):
    return [r["ingredients"] for r in burgerctl("sample", "--n", n, "--seed", 1, *flags).records]


def servings(*flags, n=200):
    return sampled("--brief", "serving", *flags, n=n)


def amounts(recipes, names):
    return [amount for recipe in recipes for name, amount in recipe.items() if name in names]


def test_a_serving_has_a_bun_and_a_patty_in_weights_that_a_scale_shows():
    recipes = servings(n=500)
    assert {sum(recipe.values()) for recipe in recipes} == {300}
    assert all(40 <= recipe["bun"] <= 120 for recipe in recipes)
    assert all(32 <= sum(amounts([recipe], members("patty"))) <= 200 for recipe in recipes)
    assert {amount % 0.5 for amount in amounts(recipes, built_in_foods())} == {0}
    assert min(amounts(recipes, {"onion", "tomato", "lettuce", "spinach", *members("cheese")})) >= 5
    assert max(amounts(recipes, {"salt", "pepper", "cumin"})) <= 3
    assert max(amounts(recipes, {"cayenne pepper", "chili flake"})) <= 1


def test_servings_vary_and_do_not_pile_on_the_bounds():
    recipes = servings(n=500)
    assert len(set(map(frozenset, recipes))) > 450
    assert sum(recipe["bun"] in (40, 120) or recipe.get("beef") in (80, 200) for recipe in recipes) < 30


def test_flags_add_to_the_serving():
    recipes = servings("--diet", "vegetarian", "--with", "bun=70", "--step", 5, n=50)
    assert not amounts(recipes, members("meat") | members("fish"))
    assert {recipe["bun"] for recipe in recipes} == {70}
    assert {amount % 5 for amount in amounts(recipes, members("patty") | members("cheese"))} == {0}


def test_a_string_names_the_built_in_brief_and_a_path_a_file():
    Path("serving").write_text("total: 7\n")
    assert api.Brief.read("serving").total == 300
    assert api.Brief.read(Path("serving")).total == 7
    assert sum(sampled("--brief", "./serving", n=1)[0].values()) == pytest.approx(7, rel=1e-3)
    assert "did you mean 'serving'" in refusal("sample", "--brief", "servings")


def test_a_name_outranks_its_group_and_a_smaller_group_a_larger():
    flags = ["--vary", "@vegetable=0,30..90", "--vary", "garlic=0..2", "--with", "onion=7"]
    recipes = sampled(*flags, "--vary", "@dairy=0..20", "--vary", "@cheese=0,40..80")
    others = amounts(recipes, members("vegetable") - {"garlic", "onion"})
    assert 30 <= min(others) < max(others) <= 90
    assert max(amounts(recipes, {"garlic"})) <= 2
    assert set(amounts(recipes, {"onion"})) == {7}
    assert min(amounts(recipes, members("cheese"))) >= 40
    assert max(amounts(recipes, members("dairy") - members("cheese"))) <= 20


def test_a_variation_is_moved_into_its_groups_range_and_keeps_its_total():
    Path("base.jsonl").write_bytes(lines([{"ingredients": {"beef": 200, "bun": 95, "tomato": 5}}]))
    flags = ["--near", "base.jsonl", "--level", 0.02, "--with", "tomato", "--total", 300]
    recipes = sampled(*flags, "--vary", "@vegetable=0,60..61", n=20)
    assert all(60 <= recipe["tomato"] <= 61 for recipe in recipes)
    assert [sum(recipe.values()) for recipe in recipes] == pytest.approx([300] * 20, rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["@cheese=5..50"], "bound their sum with --where"),
        (["@cheese=0,5,10"], "bound their sum with --where"),
        (["@chese=0..5"], "did you mean '@cheese'"),
        (["@cheese=0,20..50", "--where", "1<=feta<=10"], "contradicts itself"),
        (["@cheese=0..50", "--where", "feta>=60"], "no recipe can meet"),
    ],
)
def test_a_groups_range_is_refused_with_its_cause(flags, message):
    assert message in refusal("sample", "--vary", *flags)


@pytest.mark.slow
def test_suggest_keeps_each_member_to_its_groups_range():
    rows = [f"{40 + 2.5 * (7 * i % 5)},{i % 4},{i % 3},{i * 0.5 + i % 4}" for i in range(12)]
    Path("lab.csv").write_text("\n".join(["resin,wax,urea,gloss", *rows]))
    Path("groups.csv").write_text("ingredient,group\nwax,additive\nurea,additive\n")
    flags = ["--groups", "groups.csv", "--vary", "@additive=0,4..6", "--n", 4, "--seed", 1]
    recipes = [
        r["ingredients"] for r in burgerctl("suggest", "lab.csv", "--maximize", "gloss", *flags).records
    ]
    assert {name for recipe in recipes for name in recipe} <= {"resin", "wax", "urea"}
    added = amounts(recipes, {"wax", "urea"})
    assert 4 <= min(added) <= max(added) <= 6


def test_a_first_batch_refuses_a_groups_range_that_only_would_outrank():
    flags = ["--only", "resin,wax", "--total", 100, "--vary", "@additive=0..5", "--maximize", "gloss"]
    assert "and no group" in refusal("suggest", *flags)
