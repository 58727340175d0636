"""Diets, footprints and the eating index: on made-up tables of the published shapes, and on the real ones."""

import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import burgerctl as api
from burgerctl.api.briefs import with_tables_read
from burgerctl.food import published as tables
from burgerctl.food.matching import built_in_foods
from tests.damage import EDITS, damaged
from tests.driver import attempt, burgerctl, real, refusal
from tests.sampling.nutrition import NUTRITION, total

IMPACTS = """Code AGB;Code CIQUAL;LCI Name;Score unique EF;Changement climatique;Utilisation du sol;Épuisement des ressources eau
6254;6254;Minced cow;3;30,5;2000;2
20047_3;20047;Hothouse tomato;1;9;1;1
20047_1;20047;Field tomato;0,1;0,5;-4;1
777;777;Wheat meat, plain;0,2;2;10;1
"""  # fmt: skip  # noqa: E501
FLESH = {"beef", "bacon", "turkey", "sausage", "broth", "bouillon", "chicken seasoning", "sauce"}
SEA, ANIMAL = (
    {"fish", "worcestershire sauce"},
    {"egg", "mayonnaise", "pesto", "honey", "butter", "other cheese"},
)


def annotated(ingredients, *flags, **more):
    return burgerctl("annotate", "--no-likelihood", *flags, stdin=[{"ingredients": ingredients} | more])


@pytest.fixture
def impacts():
    Path("impacts.csv").write_bytes(IMPACTS.encode("cp1252"))
    return "--properties", "impacts.csv"


@pytest.fixture(scope="session")
def published():
    return real("food/agribalyse-31-synthese.csv"), real("food/FPED_1718.xlsx")


@pytest.fixture(scope="session")
def flags(published):
    return "--properties", published[0], "--properties", published[1]


def banned(burger, **brief):
    from burgerctl.sampling.planning import plan_sampling

    plan = plan_sampling(burger, with_tables_read(api.Brief(**brief)), 0)
    return set(np.array(burger.ingredients)[plan.constraints.banned])


def test_diets_and_allergens_find_what_hides_in_a_name(burger):
    pescatarian, vegetarian, vegan = (banned(burger, diet=d) for d in ("pescatarian", "Vegetarian", "vegan"))
    assert pescatarian >= FLESH
    assert pescatarian & (SEA | ANIMAL) == set()
    assert vegetarian >= FLESH | SEA
    assert vegetarian & ANIMAL == set()
    assert vegan >= FLESH | SEA | ANIMAL
    assert vegan & {"bun", "bean", "tofu", "ketchup", "oil"} == set()
    assert vegetarian == banned(burger, exclude=["@meat", "@fish", "@shellfish"])
    assert banned(burger, exclude=["@gluten"]) >= {"soy sauce", "beer", "bun", "bulgur", "sauce"}
    assert banned(burger, where=["count(@egg)<=0"]) >= {"egg", "mayonnaise", "ranch sauce"}
    assert banned(burger, diet="vegetarian", groups={"meat": ["tofu"]}) == vegetarian | {"tofu"}
    assert banned(burger, exclude=["@meat"], groups={"meat": ["tofu"]}) == {"tofu"}


@pytest.mark.usefixtures("quick_briefs")
def test_a_group_that_is_asked_for_is_no_trace_in_a_sauce():
    Path("brief.yaml").write_text("diet: pescatarian\nwith: ['@fish']")
    for recipe in burgerctl("sample", "--brief", "brief.yaml", "--n", 50, "--seed", 0).recipes:
        assert "fish" in recipe
        assert FLESH & set(recipe) == set()


def test_a_diet_is_refused_for_foods_that_it_does_not_know(glaze):
    assert "does not know what is in" in refusal("sample", "--model", glaze, "--diet", "vegan")
    Path("groups.csv").write_text(
        "ingredient,group\n" + "".join(f"{n},rock\n" for n in api.load(glaze).ingredients)
    )
    said = burgerctl(
        "sample", "--model", glaze, "--diet", "vegan", "--groups", "groups.csv", "--without", "tin"
    ).err
    assert "'soda', 'zinc', of which it knows only your --groups" in said
    assert "did you mean 'vegan'" in refusal("sample", "--diet", "vegn")


def test_cards_list_allergens_and_what_they_cannot_vouch_for():
    def card(*names):
        return " ".join(annotated(dict.fromkeys(names, 9), "--format", "table").text.replace("│", "").split())

    assert "allergens: gluten, fish, soy ╰" in card("beef", "worcestershire sauce")
    assert "allergens: unknown for satay" in card("beef", "salt", "satay")
    assert "allergens" not in card("cement", "sand")


def test_a_footprint_is_per_kilogram_of_the_plain_food_in_any_unit(impacts):
    expected = {"co2": 3.15, "land_use": 199.2, "water_use": 0.4, "eco_score": 0.32}
    for result in (
        annotated({"Beef": 100, "tomato": 200}, *impacts),
        annotated({"beef": 0.1, "tomato": 0.2}, *impacts, unit="kg"),
    ):
        assert expected.items() <= result.records[0]["properties"].items()


def test_an_unmatched_name_is_no_zero_and_is_offered_the_nearest_rows(impacts):
    result = annotated({"beef": 100, "tomato": 9, "wheat meet": 50}, *impacts)
    assert "co2" not in result.records[0]["properties"]
    assert "are 777 'Wheat meat, plain'" in result.err
    assert "has no co2 for 'allspice'" in refusal("sample", *impacts, "--where", "co2<=1")


@pytest.mark.parametrize(
    "matching",
    [
        "ingredient,like,agribalyse\nHack,beef,\nseitan,tofu,777\nTomate,tomato,20047\n",
        "Name;Match\nhack;BEEF\nseitan;777,0\nseitan;tofu\ntomate;tomato\n",
        "Zutat\tCode CIQUAL\tfood\tsupplier\nhack\t\tbeef\tA\nseitan\t777\ttofu\tB\ntomate\t\ttomato\tA\n",
    ],
)
def test_own_foods_are_matched_to_codes_or_to_built_in_ones(impacts, matching):
    Path("m.csv").write_text(matching)
    recipe, flags = {"Hack": 100, "Seitan": 50, "Tomate": 200}, (*impacts, "--matching", "m.csv")
    found = annotated(recipe, *flags).records[0]["properties"]
    assert found["co2"] == 3.25
    assert found["kcal"] == 215 + 38 + 36
    assert burgerctl("rank", "--by", "co2", *flags, stdin=[{"ingredients": recipe}]).records[0][
        "properties"
    ] == {"co2": 3.25}


@pytest.mark.parametrize(
    ("matching", "message"),
    [
        ("ingredient,like\nhack,beeff\n", "row 2: 'beeff' is no built-in food; did you mean 'beef'"),
        ("ingredient,fped\nhack,beef\n", "'beef' is no code"),
        ("ingredient,like\nhack,beef\nHack,pork\n", "row 3: 'hack' has a second like"),
        ("hack,beef\nbrot,bun\n", "needs a header"),
    ],
)
def test_a_bad_matching_is_refused(matching, message):
    Path("m.csv").write_text(matching)
    assert message in refusal("annotate", "--matching", "m.csv", stdin=[{"ingredients": {"hack": 1}}])


@pytest.mark.slow
@given(EDITS)
def test_damaged_tables_give_no_traceback(edits):
    matching = (
        b"ingredient,like,agribalyse,fped_grams,groups,kcal\nhack,beef,777,0.7,meat egg,2.5\nx,bun,,,,\n"
    )
    for one, other in (
        (damaged(matching, edits), IMPACTS.encode()),
        (matching, damaged(IMPACTS.encode(), edits)),
    ):
        Path("m.csv").write_bytes(one)
        Path("i.csv").write_bytes(other)
        flags = "--no-likelihood", "--matching", "m.csv", "--properties", "i.csv"
        result = attempt("annotate", *flags, stdin=[{"ingredients": {"hack": 1}}])
        assert result.status == 0 or "error" in result.err


@pytest.mark.parametrize(
    ("given", "points"),
    [
        ({}, {}),
        # 10 teaspoons are 160 kcal, 16% of the energy.
        ({"add_sugars": 10}, {"added sugars": 10 * 10 / 19.5}),
        (
            {"v_legumes": 0.1, "pf_legumes": 0.4},
            {
                "total vegetables": 5 / 11,
                "greens and beans": 2.5,
                "total protein foods": 0.8,
                "seafood and plant proteins": 2.5,
            },
        ),
        (
            {"pf_total": 0.5, "pf_seafd_hi": 0.3, "pf_seafd_low": 0.2},
            {"total protein foods": 1, "seafood and plant proteins": 3.125},
        ),
        ({"f_total": 0.6, "f_other": 0.1, "f_citmlb": 0.1}, {"total fruits": 3.75, "whole fruits": 2.5}),
        (
            {"saturated_fat": 10, "monounsaturated_fat": 8.5, "polyunsaturated_fat": 10},
            {"fatty acids": 5, "saturated fats": 8.75},
        ),
        (
            {"polyunsaturated_fat": 1, "g_whole": 9, "sodium": 9999},
            {"fatty acids": 10, "whole grains": 10, "sodium": 0},
        ),
        (
            {"g_whole": 0.3, "d_total": 0.65, "g_refined": 3.8, "sodium": 1550},
            {"whole grains": 2, "dairy": 5, "refined grains": 2, "sodium": 5},
        ),
    ],
)
def test_the_eating_index_of_1000_kcal_is_as_worked_out(given, points):
    row = np.array([[(given | {"kcal": 1000}).get(k, 0) for k in (*tables.NUTRIENTS, *tables.PATTERNS)]])
    found = {name: float(value[0]) for name, value in tables.components(row / 4).items()}
    untouched = dict.fromkeys(found, 0) | dict.fromkeys(
        ("refined grains", "sodium", "added sugars", "saturated fats"), 10
    )
    assert len(found) == 13
    assert found == pytest.approx(untouched | points)


def test_dry_beans_count_as_what_they_cook_to():
    """100 g are 341 kcal, and 258 g cooked. At a made-up 0.01364 cups in 100 g, 1,000 kcal are 0.1032."""
    with Path("fped.csv").open("w") as file:
        titles = ["FOODCODE", "DESCRIPTION", *(f"{name.upper()} (eq.)" for name in tables.PATTERNS)]
        beans = [41102020, "Beans", *(0.01364 * (name == "v_legumes") for name in tables.PATTERNS)]
        csv.writer(file).writerows([titles, beans])
    found = annotated({"bean": 100}, "--properties", "fped.csv").records[0]["properties"]["hei"]
    fats = 10 * ((0.123 + 0.61) / 0.366 - 1.2) / 1.3
    assert found == pytest.approx(40 + fats + 5 * 0.1032 / 1.1 + 5 * 0.1032 / 0.2, abs=0.01)


def test_the_fats_add_up():
    for name in NUTRITION:
        kinds = sum(total({name: 1}, f"{kind}saturated_fat") for kind in ("", "monoun", "polyun"))
        assert 0.85 * (fat := total({name: 1}, "fat")) - 0.06 <= kinds <= fat + 1e-3


def test_every_food_has_a_row_in_both_real_tables(burger, flags):
    assert set(built_in_foods()) == set(burger.ingredients)
    records = [
        {"ingredients": {name: 1000, "sugar": 1e-3} if name != "sugar" else {name: 1000}}
        for name in NUTRITION
    ]
    found = dict(
        zip(
            NUTRITION,
            (
                r["properties"]
                for r in burgerctl("annotate", "--no-likelihood", *flags, stdin=records).records
            ),
        )
    )
    assert all(0 <= p["hei"] <= 100 and p["co2"] > 0 for p in found.values())
    assert found["beef"]["co2"] > 5 * found["chicken"]["co2"] > 5 * found["mango"]["co2"]


def test_a_big_mac_from_its_parts_scores_near_the_real_table_s_own(flags):
    """Both get the nutrients of the parts, so only the food patterns differ."""
    (parts,) = (r["ingredients"] for r in api.read(real("burgers/tasted.jsonl")) if r["name"] == "Big Mac")
    per_gram = [total(parts, name) / sum(parts.values()) for name in tables.NUTRIENTS]
    with Path("m.csv").open("w") as file:
        csv.writer(file).writerows(
            [["ingredient", "fped", *tables.NUTRIENTS], ["whole", 27510389, *per_gram]]
        )
    records = [{"ingredients": parts}, {"ingredients": {"whole": 200}}]
    ours, theirs = burgerctl(
        "annotate", "--no-likelihood", *flags[2:], "--matching", "m.csv", stdin=records
    ).records
    assert ours["properties"]["hei"] == pytest.approx(theirs["properties"]["hei"], abs=5)


@pytest.mark.slow
@pytest.mark.usefixtures("light_policy")
@pytest.mark.usefixtures("quick_briefs")
def test_briefs_and_suggestions_keep_to_both(published, flags):
    where = "--where", "hei>=55", "--where", "co2<=1.5", "--total", "kcal=500"
    samples = burgerctl("sample", *flags, *where, "--n", 60, "--seed", 0)
    told = [
        r["properties"] for r in burgerctl("annotate", "--no-likelihood", *flags, stdin=samples.out).records
    ]
    assert all(p["hei"] >= 55 and p["co2"] <= 1.5 for p in told)
    brief = api.Brief(properties=published, total=("kcal", 500), where=["hei>=60"], diet="vegetarian")
    batch = [
        r["properties"]
        for r in api.suggest(samples.records, maximize=["hei"], minimize=["co2"], brief=brief, seed=0)
    ]
    assert min(p["hei"] for p in batch) >= 60
    assert max(p["hei"] for p in batch) > max(p["hei"] for p in told)
    assert "the range of hei" in refusal("sample", *flags[2:], "--where", "hei>=101")


def test_an_annotated_footprint_is_not_learned_but_a_measured_co2_is(impacts):
    rng = np.random.default_rng(0)
    records = [
        {"ingredients": {"beef": beef, "tomato": tomato}, "properties": {"taste": beef / tomato}}
        for beef, tomato in rng.integers(20, 200, (12, 2)).tolist()
    ]
    summed = burgerctl("annotate", "--no-likelihood", *impacts, stdin=records).records
    assert "co2" in summed[0]["properties"]
    with_index = [r | {"properties": r["properties"] | {"hei": 40 + at}} for at, r in enumerate(summed)]
    assert list(burgerctl("train-property", "-o", "m", "--json", stdin=with_index).json) == ["taste"]
    assert "Agribalyse" in refusal("suggest", "--minimize", "co2", stdin=summed)

    gas = [r | {"properties": {"co2": r["properties"]["taste"]}} for r in records]
    for data in (gas, burgerctl("annotate", "--no-likelihood", stdin=gas).records):
        assert list(burgerctl("train-property", "-o", "m", "--json", stdin=data).json) == ["co2"]
