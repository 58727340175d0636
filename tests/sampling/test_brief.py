import json
from pathlib import Path

import numpy as np
import pytest

import burgerctl as api
from tests.driver import burgerctl, refusal
from tests.sampling.nutrition import NUTRITION, total

pytestmark = pytest.mark.usefixtures("quick_briefs")


def sample(flags, *more, **given):
    return burgerctl("sample", "--seed", 1, *flags.split(), *more, **given)


@pytest.fixture(scope="module")
def plain():
    return api.sample(300_000, seed=9, masks_only=True)


@pytest.mark.parametrize(
    ("require", "exclude"),
    [(["mushroom"], []), ([], ["beef"]), (["egg", "bun"], ["onion"]), ([], ["salt", "pepper"])],
)
def test_conditioning_agrees_with_plain_filtering(plain, require, exclude):
    masks, at = plain.masks(), plain.names.index
    kept = masks[masks[:, [at(n) for n in require]].all(1) & ~masks[:, [at(n) for n in exclude]].any(1)]
    ours = api.sample(
        40_000, seed=1, masks_only=True, brief=api.Brief(require=require, exclude=exclude)
    ).masks()
    assert 100 * np.abs(ours.mean(0) - kept.mean(0)).mean() < 0.25
    assert ours.sum(1).mean() == pytest.approx(kept.sum(1).mean(), abs=0.15)


@pytest.mark.parametrize(
    "names", [["egg", "oat", "yogurt", "other cheese", "onion"], ["bouillon", "wheat germ"]]
)
def test_rare_conditions_give_varied_recipes(names):
    lists = sample("--n 1e4 --masks-only", *(f"--with={name}" for name in names)).recipes
    assert len(lists) == 10_000
    assert all(set(names) <= set(one) for one in lists)
    assert len(set(map(tuple, lists))) >= 8000


def test_every_record_obeys_the_whole_brief_as_printed():
    flags = "--n 500 --with Mushroom --with bun --without BEEF --total kcal=600"
    flags += " --where protein>=25 --where sodium<=900"
    result = sample(flags)
    assert len(result.recipes) == 500
    for recipe in result.recipes:
        assert {"mushroom", "bun"} <= recipe.keys()
        assert "beef" not in recipe
        assert total(recipe, "kcal") == pytest.approx(600, rel=5e-4)
        assert total(recipe, "protein") >= 25
        assert total(recipe, "sodium") <= 900
    assert sample(flags, "--threads", 3, "--n", 40).records == result.records[:40]


def test_a_fixed_amount_stays_and_the_others_adapt():
    little, much = (sample(f"--n 2000 --with beef={x} --with bun").recipes for x in (100, 400))
    assert {recipe["beef"] for recipe in little} == {100}
    assert np.median([r["bun"] for r in little]) > 1.3 * np.median([r["bun"] for r in much])


def test_a_total_leaves_a_fixed_amount_alone():
    for recipe in sample("--n 300 --with beef=150 --total 250").recipes:
        assert recipe["beef"] == 150
        assert sum(recipe.values()) == pytest.approx(250, abs=0.051)


def test_complete_fills_in_only_what_is_missing():
    partial = [
        {"name": "mine", "note": [1], "ingredients": {"beef": 123.456, "bun": None}},
        {"ingredients": ["egg"]},
    ]
    first, second = sample("--complete -", stdin=partial).records
    assert first["name"] == "mine"
    assert first["note"] == [1]
    assert first["ingredients"]["beef"] == 123.456
    assert list(first["ingredients"]) == ["beef", "bun"]
    assert list(second["ingredients"]) == ["egg"]
    assert first["ingredients"]["bun"] > 0
    grown = sample("--complete - --add-ingredients --n 200 --without salt", stdin=partial[:1]).recipes
    assert all(recipe["beef"] == 123.456 and "bun" in recipe and "salt" not in recipe for recipe in grown)
    assert 6 < np.mean([len(recipe) for recipe in grown]) < 12


def test_masks_can_be_piped_back_for_amounts():
    masks = sample("--n 20 --masks-only")
    done = sample("--complete - --where kcal<=1100", stdin=masks.out)
    assert [(r["id"], list(r["ingredients"])) for r in done.records] == list(enumerate(masks.recipes))
    assert max(total(recipe, "kcal") for recipe in done.recipes) <= 1100


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--with beef --without Beef", "contradicts"),
        ("--with beef=1 --with beef=2", "two values"),
        ("--where beef>=200 --total 100", "contradicts"),
        ("--where protein>=200 --total kcal=300", "contradicts"),
        ("--where kcal>=900 --where kcal<=800", "contradicts"),
        ("--with mushrom", "did you mean 'mushroom'"),
        ("--where protein>25", "NAME<=X"),
        ("--total 0", "positive"),
        ("--with beef=nan", "needs a number"),
        ("--masks-only --total 5", "--masks-only"),
        ("--target strength=5", "--condition"),
        ("--model burger-paper --with beef", "fast method"),
    ],
)
def test_a_bad_brief_is_refused(flags, cause):
    assert cause in refusal("sample", *flags.split(), status=2)


@pytest.mark.slow
def test_a_brief_that_is_almost_never_met_names_the_obstacle():
    message = refusal("sample", "--where", "kcal>=100", "--where", "fiber>=400", status=1)
    assert "the obstacle is fiber>=400, which held in 0 of" in message


def test_an_ingredient_missing_from_a_table_is_never_zero():
    Path("cost.csv").write_text("ingredient,cost\nbeef,0.01\n")
    assert "has no cost for" in refusal("sample", "--properties", "cost.csv", "--where", "cost<=3")
    records = [{"ingredients": {"beef": 100}}, {"ingredients": {"beef": 100, "bun": 50}}]
    result = burgerctl("annotate", "--no-likelihood", "--properties", "cost.csv", stdin=records)
    assert [record["properties"].get("cost") for record in result.records] == [1, None]
    assert "no value for 'bun'" in result.err


def test_nutrition_covers_every_ingredient_and_adds_up(burger):
    assert set(NUTRITION) == set(burger.ingredients)
    for name, row in NUTRITION.items():
        kcal, protein, fat, saturated, carbohydrate, sugars, fiber, sodium = map(
            float, list(row.values())[1:9]
        )
        assert len(row["usda_id"]) == 5, name
        assert 0 <= kcal <= 9.1, name
        assert protein + fat + carbohydrate + sodium / 1000 <= 1.01, name
        assert saturated <= fat + 1e-3, name
        assert max(sugars, fiber) <= carbohydrate + 0.01, name
        # Fibre yields from nothing to a little; wine and beer have energy in their alcohol too. Release 28
        # itself gives taco seasoning 0.7 kcal a gram more than its nutrients explain.
        most = 4 * protein + 9 * fat + 4 * carbohydrate
        other = 0.8 * (name in ("wine", "beer", "taco seasoning"))
        assert 0.8 * (most - 4 * fiber) - 0.1 <= kcal <= 1.05 * most + 0.2 + other, json.dumps(row)
