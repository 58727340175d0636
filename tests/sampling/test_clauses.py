"""Ratios, groups, counts, steps and variations, checked on the printed records."""

import shlex
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import burgerctl as api
from burgerctl.sampling import steering
from tests.driver import burgerctl, lines, refusal
from tests.sampling.nutrition import total

pytestmark = pytest.mark.usefixtures("quick_briefs")

GROUPS = {
    "cheese": ["blue cheese", "cheddar cheese", "other cheese"],
    "vegetable": ["lettuce", "onion", "tomato"],
}


@pytest.fixture(autouse=True)
def _groups(_own_folder):
    rows = (f"{name},{group}\n" for group, names in GROUPS.items() for name in names)
    Path("groups.csv").write_text("ingredient,group\n" + "".join(rows))


def sample(flags, **given):
    return burgerctl("sample", "--seed", 1, "--groups", "groups.csv", *shlex.split(flags), **given)


def exact(recipe):
    return {name: Fraction(str(amount)) for name, amount in recipe.items()}


def among(recipe, group):
    return [recipe[name] for name in GROUPS[group] if name in recipe]


def test_every_clause_holds_as_printed_with_a_total_and_steps():
    flags = (
        "--n 300 --where 0.3<=beef/bun<=2 --where onion>=2*garlic --where count()<=7 --where @vegetable>=50"
    )
    flags += " --with @cheese --where count(@cheese)<=1 --total 400 --step 5 --step salt=0.25"
    recipes = list(map(exact, sample(flags).recipes))
    assert len(recipes) == 300
    for r in recipes:
        assert Fraction("0.3") <= r["beef"] / r["bun"] <= 2
        assert r.get("onion", 0) >= 2 * r.get("garlic", 0)
        assert len(r) <= 7
        assert len(among(r, "cheese")) == 1
        assert sum(among(r, "vegetable")) >= 50
        assert sum(r.values()) == 400
        assert all(amount % (Fraction(1, 4) if name == "salt" else 5) == 0 for name, amount in r.items())


def test_a_total_of_a_property_holds_on_steps_and_a_step_may_have_five_digits():
    for recipe in sample("--n 300 --total kcal=600 --step 2 --where protein/kcal>=0.06").recipes:
        assert total(recipe, "kcal") == pytest.approx(600, rel=5e-4)
        assert total(recipe, "protein") / total(recipe, "kcal") >= 0.06
        assert all(amount % 2 == 0 for amount in recipe.values())
    amounts = [x for recipe in sample("--n 50 --step 0.125").recipes for x in recipe.values()]
    assert all(amount % 0.125 == 0 for amount in amounts)


def test_the_stockroom_and_counts_need_no_amounts():
    lists = sample(
        "--n 500 --masks-only --only beef,bun,salt,@cheese,@vegetable --without @vegetable --where 3<=count()"
    ).recipes
    assert {name for one in lists for name in one} == {"beef", "bun", "salt", *GROUPS["cheese"]}
    assert min(map(len, lists)) == 3


@pytest.mark.slow
def test_a_very_rare_brief_gives_different_recipes_that_obey():
    """About one free sample in 300,000 obeys it."""
    recipes = sample("--n 60 --where 0.99<=beef/bun<=1.01 --where 0.98<=tomato/onion<=1.02").recipes
    assert all(
        0.99 <= r["beef"] / r["bun"] <= 1.01 and 0.98 <= r["tomato"] / r["onion"] <= 1.02 for r in recipes
    )
    assert len({frozenset(recipe) for recipe in recipes}) > 55
    assert np.median([total(recipe, "kcal") for recipe in recipes]) == pytest.approx(1050, rel=0.1)


def test_many_likely_wishes_may_together_be_very_rare():
    pairs = [("oat", "rice"), ("dill", "basil"), ("lamb", "pork"), ("honey", "wine"), ("carrot", "celery")]
    brief = api.Brief(require=[f"@{a}" for a, _ in pairs], groups={pair[0]: pair for pair in pairs})
    lists = api.sample(30, brief=brief, seed=1, masks_only=True).ingredients()
    assert all(set(pair) & set(one) for one in lists for pair in pairs)


@pytest.mark.slow
@pytest.mark.parametrize("steered", [False, True])
def test_a_brief_gives_what_filtering_gives(glaze, steered, monkeypatch):
    model = api.load(glaze)
    free = api.sample(200_000, model=model, seed=2).dense()
    copper, iron, _, soda, _, zinc = free.T
    kept = free[(soda >= 33) & ((copper > 0) | (iron > 0)) & (zinc >= 2 * (copper + iron))]
    if steered:
        trial = steering.PilotRun._plainly
        monkeypatch.setattr(
            steering.PilotRun, "_plainly", lambda pilot, enough: replace(trial(pilot, enough), kept_share=0)
        )
    brief = api.Brief(require=["@m"], where=["soda>=33", "zinc>=2*@m"], groups={"m": ["copper", "iron"]})
    ours = api.sample(6000, model=model, brief=brief, seed=1).dense()
    assert len(kept) > 2000
    assert (ours > 0).mean(0) == pytest.approx((kept > 0).mean(0), abs=0.035)
    assert ours.mean(0) == pytest.approx(kept.mean(0), abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags", ["--where soda>=44 --where count()>=5 --step 0.5", "--near few.jsonl --where soda<=12"]
)
def test_shards_and_threads_change_no_byte_of_a_steered_brief(glaze, flags):
    Path("few.jsonl").write_bytes(b"".join((glaze / "data.jsonl").read_bytes().splitlines(True)[:3]))
    command = ["sample", "--model", glaze, "--seed", 3, "--n", 200, *flags.split()]
    parts = (burgerctl(*command, "--shard", f"{i}/2", "--threads", 1 + 2 * i).out for i in range(2))
    assert b"".join(parts) == burgerctl(*command).out


@pytest.mark.parametrize(
    ("flags", "clash"),
    [
        ("--where beef/bun>=2 --where salt<=3 --where bun/beef>=1", "beef/bun>=2 and bun/beef>=1"),
        ("--with @cheese --only beef,bun --total 500", "--only 'beef,bun' and --with @cheese"),
        (
            "--with bun --with @cheese --where beef>=5 --where count()<=2",
            "--with bun and --with @cheese and beef>=5 and count()<=2",
        ),
        ("--where beef/bun<=2 --without bun", "--without bun and beef/bun<=2"),
        ("--total 102 --step 5 --with beef", "--total 102 and --step 5"),
        ("--with beef=102 --step 5", "--with beef=102 and --step 5"),
        ("--where count()>=40", "count()>=40 and the 2 to 23 ingredients of every training recipe"),
        # Dropping clauses one at a time would end at the first three.
        (
            "--where beef>=9 --where bun>=beef --where bun<=5 --where egg>=2 --where egg<=1",
            "egg>=2 and egg<=1",
        ),
    ],
)
def test_a_contradiction_names_the_fewest_clauses(flags, clash):
    message = refusal("sample", "--groups", "groups.csv", *flags.split(), status=2)
    assert message.endswith(f"no recipe can meet {clash}\n")


def test_a_brief_of_very_different_scales_is_no_contradiction():
    (recipe,) = sample(
        "--n 1 --with salt --with beef --where salt/beef<=1e-3 --where beef<=400 --where count()<=20"
    ).recipes
    assert recipe["salt"] <= 0.4


def test_a_file_says_what_flags_say_and_flags_add_to_it():
    Path("briefs").mkdir()
    text = (
        "Groups: ../groups.csv\nwithout: ['@cheese']\ntotal: {kcal: 500}\nstep: 5\nwhere:\n  - count() >= 4\n"
    )
    Path("briefs/b.yaml").write_bytes(text.encode("utf-16"))
    flags = "--without @cheese --total kcal=500 --where count()>=4 --step 1 --where salt<=2"
    assert sample("--brief briefs/b.yaml --step 1 --where salt<=2").out == sample(flags).out
    assert api.Brief.read("briefs/b.yaml").total == ("kcal", 500)
    Path("b.yaml").write_text("wher: [a]")
    assert "did you mean 'where'" in refusal("sample", "--brief", "b.yaml")


def test_resuming_tells_briefs_apart_by_their_meaning(glaze):
    command = "sample", "--model", glaze, "--seed", 1, "-o", "s.jsonl", "--resume"
    burgerctl(*command, "--where", "soda>=2*zinc", "--step", 1)
    if "already complete" not in burgerctl(*command, "--where", "SODA - zinc*2 >= 0", "--step", 1).err:
        pytest.skip("this file system keeps no extended attributes")
    for other in (["--where", "soda>=2*zinc", "--step", 2], ["--where", "soda>=2*count(zinc)", "--step", 1]):
        assert "another brief" in refusal(*command, *other)


@pytest.mark.slow
def test_variations_stay_near_as_far_as_the_level_and_obey_the_rest():
    mine = {"beef": 250, "bun": 110, "cheddar cheese": 30, "onion": 40, "tomato": 80, "salt": 2}
    Path("mine.jsonl").write_bytes(lines([{"name": "mine", "ingredients": mine}]))

    def distance(level):
        varied = sample(f"--n 200 --near mine.jsonl --level {level}")
        assert {record["origin"] for record in varied.records} == {"mine"}
        found = burgerctl("annotate", "--no-likelihood", "--reference", "mine.jsonl", stdin=varied.out)
        return np.mean([record["properties"]["distance"] for record in found.records])

    assert distance(0.05) < 0.15 < distance(0.3) < 0.6 < distance(1)
    flags = "--n 100 --near mine.jsonl --level 0.2 --without @cheese --with egg"
    flags += " --where beef<=bun --where count()<=5"
    recipes = sample(flags).recipes
    assert all("egg" in r and len(r) <= 5 and not among(r, "cheese") for r in recipes)
    assert all(r.get("beef", 0) <= r.get("bun", 0) for r in recipes)
    assert np.mean([len(r.keys() & mine.keys()) for r in recipes]) > 3
    assert "--near" in refusal("sample", "--level", 0.5)
