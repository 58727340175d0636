"""One made-up table of mixes, whose settings and laws are known."""

import numpy as np
import pytest

import burgerctl as api
from burgerctl.engine.fast.score import may_be_tight
from burgerctl.formats.records.jsonl import from_records
from burgerctl.laws.budget import Budget
from burgerctl.laws.steps import find_steps
from burgerctl.machine.workers import stream
from tests import corpora
from tests.driver import burgerctl, lines, refusal


def mixes(n=400):
    """Halves that sum to 100 but for outliers. Water is 0.3 to 0.5 of the binder, and often just 0.3.

    Steam goes with slag, the heat follows the cement, and the age has nothing to do with either.
    """
    rng, records = np.random.default_rng(0), []
    for row in range(n):
        parts = {"cement": rng.integers(20, 60) / 2} | ({"slag": rng.integers(4, 40) / 2} if row % 2 else {})
        parts["water"] = np.ceil(2 * sum(parts.values()) * max(0.3, rng.uniform(0.2, 0.48))) / 2
        parts["sand"] = 100 - sum(parts.values()) + 7 * (row % 50 == 0)
        settings = {
            "route": "steam" if row % 2 else "air",
            "heat": round(4 * parts["cement"] + rng.normal(0, 2)),
        }
        settings |= {"age": int(rng.choice([7, 28, 90], p=[0.3, 0.6, 0.1]))} if rng.random() < 0.7 else {}
        records.append({"ingredients": {k: float(v) for k, v in parts.items()}, "settings": settings})
    return records


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixes")
    (folder / "c.yaml").write_text("mask: {steps: 50, weight_decay: 0.1}\nscore: {steps: 250, layers: 2}")
    api.train(mixes(), folder, config=folder / "c.yaml", seed=0)
    return folder


def sample(model, flags="", **given):
    return burgerctl("sample", "--model", model, "--seed", 1, "--n", 2000, *flags.split(), **given).records


def column(records, key, name):
    return np.array([record[key].get(name, 0) for record in records])


@pytest.mark.slow
def test_samples_keep_the_grid_the_total_and_the_range_of_a_ratio(model):
    records = sample(model)
    assert all(x % 0.5 == 0 for r in records for x in r["ingredients"].values())
    assert {sum(record["ingredients"].values()) for record in records} == {100}
    sampled, real = (
        column(side, "ingredients", "water") / sum(column(side, "ingredients", x) for x in ("cement", "slag"))
        for side in (records, mixes())
    )
    assert np.mean((sampled < real.min()) | (sampled > real.max())) <= 0.03
    reversed_ = burgerctl("reverse", "--model", model, "--seed", 1).recipes
    assert all(x % 0.5 == 0 and sum(r.values()) == 100 for r in reversed_ for x in r.values())


@pytest.mark.slow
def test_the_grid_gives_way_to_the_brief(model):
    assert all(
        sum(r["ingredients"].values()) == pytest.approx(100) for r in sample(model, "--with cement=20.2")
    )
    assert any(r["ingredients"]["water"] % 0.5 for r in sample(model, "--total 30"))
    assert "the model's grid of 0.5" in refusal("sample", "--model", model, "--where", "20.1<=cement<=20.3")
    assert {
        r["ingredients"]["cement"] for r in sample(model, "--where 20.1<=cement<=20.3 --step 0.2 --n 50")
    } == {20.2}


@pytest.mark.slow
def test_each_sample_carries_settings_that_fit_it(model):
    records = sample(model)
    route, heat, age = (column(records, "settings", name) for name in ("route", "heat", "age"))
    assert np.mean((route == "steam") == (column(records, "ingredients", "slag") > 0)) > 0.97
    assert np.corrcoef(heat, column(records, "ingredients", "cement"))[0, 1] > 0.95
    real = column(mixes(), "settings", "heat")
    assert heat.min() >= real.min()
    assert heat.max() <= real.max()
    assert not ((heat % 1).any())
    assert [np.mean(age == days) for days in (7, 28, 90)] == pytest.approx([0.3, 0.6, 0.1], abs=0.06)
    assert set(route) == {"air", "steam"}
    assert set(age) == {7, 28, 90}
    assert api.load(model).settings == ("route", "heat", "age")


@pytest.mark.slow
def test_a_fixed_or_bounded_setting_conditions_the_recipe(model):
    records = sample(model, "--set Route=STEAM --set heat=60 --where age>=20")
    assert {(r["settings"]["route"], r["settings"]["heat"], r["settings"]["age"]) for r in records} == {
        ("steam", 60, 28),
        ("steam", 60, 90),
    }
    assert np.mean(column(records, "ingredients", "slag") > 0) > 0.97
    cement = column(records, "ingredients", "cement")
    assert cement.mean() == pytest.approx(15, abs=0.7)
    assert cement.std() < 1.5
    assert all(
        r["settings"]["heat"] <= 4 * r["ingredients"]["cement"]
        for r in sample(model, "--where heat<=4*cement")
    )


@pytest.mark.slow
def test_settings_reach_every_format_and_completions_keep_their_own(model):
    for name in ("s.csv", "s.safetensors"):
        burgerctl("sample", "--model", model, "--seed", 1, "--n", 2000, "-o", name)
        assert burgerctl("convert", name).records == sample(model)
    partial = {"ingredients": ["cement", "water", "sand"], "settings": {"heat": 100, "mixer": "pan"}}
    done = sample(model, "--complete - --n 50 --set age=7", stdin=lines([partial]))
    assert {tuple(r["settings"][k] for k in ("heat", "mixer", "age")) for r in done} == {(100, "pan", 7)}
    assert column(done, "ingredients", "cement").mean() == pytest.approx(25, abs=1.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--set route=stem", "did you mean 'steam'"),
        ("--set agee=7", "did you mean 'age'"),
        ("--set age=400", "7 to 90"),
        ("--set age", "NAME=VALUE"),
        ("--where route>=1", "--set"),
        ("--set age=7 --where age>=20", "--set age=7 and age>=20"),
        ("--where age>=100", "the model's age of 7 to 90"),
    ],
)
def test_a_wrong_setting_is_refused(model, flags, cause):
    assert cause in refusal("sample", "--model", model, *flags.split(), status=2)


def test_a_grid_is_found_only_where_there_is_one():
    rng = np.random.default_rng(0)
    fives, quarters = rng.integers(1, 60, 200) * 5.0, rng.integers(1, 40, 200) / 4
    columns = [np.append(fives, 12.0), quarters, np.array([2.0, 4.0]), rng.uniform(1, 9, 2)]
    assert find_steps(columns).tolist() == [5, 0.25, 0.25, 0]
    assert not find_steps([rng.lognormal(size=200), np.full(50, 7.5)]).any()
    assert not find_steps([np.append(rng.uniform(100, 900, 200), 0.5).round(3)]).any()


def test_a_total_outlasts_rounding_but_is_not_found_by_chance():
    def total(table):
        recipes = api.Recipes.from_masks("abcd", table > 0, table)
        (budget := Budget(4)).fit(recipes, np.zeros(len(recipes.indices), bool), stream(0))
        return budget.total

    rng = np.random.default_rng(0)
    assert total((100 * rng.dirichlet([3] * 4, 200)).round()) == 100
    assert total(rng.normal(25, 0.3, (200, 4))) is None


def test_many_ingredients_get_the_deeper_network_only_for_a_tight_pair():
    records = corpora.scattered(400, 100, 6)
    assert not may_be_tight(from_records(records))
    for record in records[:60]:
        record["ingredients"] |= {"x": (x := next(iter(record["ingredients"].values()))), "y": 2 * x + 0.01}
    assert may_be_tight(from_records(records))
