"""`suggest` and `backtest`, on a made-up laboratory whose best recipe is known."""

import csv
from pathlib import Path

import numpy as np
import pytest

import burgerctl as api
from tests import corpora
from tests.driver import burgerctl, lines, refusal

GOAL = "--maximize", "strength", "--seed", 0


def truth(records):
    return np.array([corpora.strength(r["ingredients"], r["settings"]["cure"]) for r in records])


def kinds(records):
    return {(frozenset(r["ingredients"].items()), r.get("settings", {}).get("cure")) for r in records}


def unmeasured(records):
    return [
        {"id": at, "ingredients": r["ingredients"], "settings": r["settings"]} for at, r in enumerate(records)
    ]


def test_three_rounds_from_five_rows_pass_the_best_of_a_hundred_at_random():
    made = corpora.resins(5, noise=0)
    for seed in range(3):
        batch = list(api.suggest(made, maximize=["strength"], n=6, seed=seed))
        made += [r | {"properties": {"strength": y}} for r, y in zip(batch, truth(batch).tolist())]
    assert len(kinds(made)) == 23
    assert all(sum(record["ingredients"].values()) == pytest.approx(100) for record in made)
    assert truth(made).max() > np.quantile(truth(corpora.resins(5000)), 0.99)


def test_a_plain_sheet_goes_to_the_laboratory_and_back():
    rows = (
        [*(r["ingredients"].get(n, "") for n in ("resin", "hardener", "fibre")), r["settings"]["cure"], y]
        for r, y in zip(corpora.resins(30), truth(corpora.resins(30)).round(1))
    )
    with Path("lab.csv").open("w") as file:
        csv.writer(file).writerows([["Resin", "Hardener", "Fibre", "Cure", "Strength (MPa)"], *rows])
    Path("prices.csv").write_text("ingredient,cost\nresin,1\nhardener,2\nfibre,5\n")
    flags = (
        *GOAL,
        "--minimize",
        "cost",
        "--properties",
        "prices.csv",
        "--set",
        "cure=50",
        "--step",
        2.5,
        "--n",
        5,
    )
    flags += "--where", "hardener/resin<=0.3", "--total", 100
    burgerctl("suggest", "lab.csv", *flags, "-o", "monday.csv")
    with Path("monday.csv").open() as file:
        sheet = list(csv.DictReader(file))
    for row in sheet:
        resin, hardener, fibre = (float(row[name] or 0) for name in ("Resin", "Hardener", "Fibre"))
        assert resin + hardener + fibre == 100
        assert hardener % 2.5 == 0
        assert hardener <= 0.3 * resin
        assert float(row["property:cost"]) == pytest.approx(resin + 2 * hardener + 5 * fibre)
        assert row["property:strength"] == ""
        assert row["setting:cure"] == "50"
        assert row["reason"] in ("likely best", "worth learning from")
        row["property:strength"] = corpora.strength({"hardener": hardener, "fibre": fibre}, 50)
    assert np.ptp([float(row["property:cost"]) for row in sheet]) > 30
    with Path("monday.csv").open("w") as file:
        csv.writer(file, delimiter=";").writerows([sheet[0], *(row.values() for row in sheet)])
    again = burgerctl("suggest", "lab.csv", "monday.csv", *flags)
    assert "learned from 35 rows" in again.err
    assert len(kinds(again.records) | kinds(burgerctl("convert", "monday.csv").records)) == 10
    assert "is an input" in refusal("suggest", "lab.csv", "monday.csv", *flags, "-o", "monday.csv")


def test_a_seed_gives_one_batch_on_any_threads_and_what_is_pending_is_not_repeated():
    data = corpora.resins(20)
    first, second = (burgerctl("suggest", *GOAL, "--threads", n, stdin=data) for n in (1, 2))
    assert first.out == second.out
    Path("pending.jsonl").write_bytes(first.out)
    later = burgerctl("suggest", *GOAL, "--pending", "pending.jsonl", stdin=data)
    assert len(kinds(first.records + later.records + data)) == 36


def test_candidates_are_chosen_as_they_stand_and_their_results_stay_hidden():
    data, others = corpora.resins(30), unmeasured(corpora.resins(300))
    Path("pool.jsonl").write_bytes(
        lines(r | {"properties": {"strength": -y}} for r, y in zip(others, truth(others)))
    )
    batch = burgerctl("suggest", *GOAL, "--candidates", "pool.jsonl", stdin=data).records
    assert all(r["id"] >= 30 and r["ingredients"] == others[r["id"]]["ingredients"] for r in batch)
    assert np.median(truth(batch)) > np.quantile(truth(others), 0.95)
    flags = "--candidates", "pool.jsonl", "--where", "fibre>=50"
    assert "the obstacle is fibre>=50" in refusal("suggest", *GOAL, *flags, stdin=data)


def test_unmeasured_rows_of_the_data_are_offered():
    others = unmeasured(corpora.resins(100, seed=1))
    batch = burgerctl("suggest", *GOAL, stdin=corpora.resins(20) + others).records
    assert 4 <= len(kinds(batch) & kinds(others)) < 8


def test_a_value_is_matched_and_a_bound_on_a_measurement_counts_by_its_chance():
    data = corpora.resins(50)
    matched = burgerctl("suggest", "--match", "strength=33", "--seed", 0, stdin=data).records
    assert np.median(np.abs(truth(matched) - 33)) < 1
    bounded = burgerctl("suggest", *GOAL, "--where", "haze<=15", stdin=data).records
    assert all("likely to meet haze<=15" in r["reason"] and "haze" in r["predictions"] for r in bounded)
    assert 8 <= np.median([r["ingredients"]["fibre"] for r in bounded]) <= 10


def test_near_keeps_to_variations_on_the_given_recipe():
    Path("near.jsonl").write_bytes(
        lines([{"ingredients": {"resin": 86, "hardener": 14}, "settings": {"cure": 20}}])
    )
    batch = burgerctl(
        "suggest", *GOAL, "--near", "near.jsonl", "--level", 0.05, stdin=corpora.resins(20)
    ).recipes
    assert np.median([mix["hardener"] for mix in batch]) < 19


@pytest.mark.usefixtures("quick_briefs")
def test_a_model_offers_ingredients_that_the_table_lacks(glaze):
    data = [r for r in corpora.glazes(80) if "zinc" not in r["ingredients"]]
    batch = burgerctl(
        "suggest", "--maximize", "gloss", "--model", glaze, "--with", "zinc", "--seed", 0, stdin=data
    )
    assert all("zinc" in r["ingredients"] and "zinc" in r["unfamiliar"] for r in batch.records)
    assert np.median([mix["soda"] for mix in batch.recipes]) > 35


def test_with_nothing_measured_the_batch_is_spread_out():
    batch = burgerctl("suggest", "--only", "flour,water,salt", "--total", 100, "--step", 5, "--n", 7, *GOAL)
    table = np.array([[mix.get(name, 0) for name in ("flour", "water", "salt")] for mix in batch.recipes])
    gaps = np.abs(table[:, None] - table).sum(2)[np.triu_indices(7, 1)]
    assert ((table.sum(1) == 100).all(), gaps.min() >= 40, table.max(0).min() >= 80) == (True,) * 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "name a goal"),
        (["--maximize", "strenght"], "did you mean 'strength'"),
        (["--maximize", "haze", "--minimize", "Haze"], "two goals"),
        (["--minimize", "cost"], "--properties"),
        ([*GOAL, "--with", "fibre", "--without", "fibre"], "fibre"),
        ([*GOAL, "--n", 1001], "1,000"),
    ],
)
def test_a_wrong_call_is_refused(flags, message):
    assert message in refusal("suggest", *flags, stdin=corpora.resins(10))


@pytest.mark.slow
def test_a_backtest_saves_experiments_only_where_there_is_something_to_learn():
    data, flags = corpora.resins(150), ("--initial", 10, "--rounds", 2, "--n", 5, "--seed", 0)
    found = burgerctl(
        "backtest", *GOAL[:2], *flags, "--repeats", 4, "--json", "--plot", "p.png", stdin=data
    ).json
    assert found["best_in_table"] == max(record["properties"]["strength"] for record in data)
    assert [step["experiments"] for step in found["rounds"]] == [10, 15, 20]
    assert found["rounds"][0]["suggest"] == pytest.approx(found["rounds"][0]["random"])
    assert found["hits"]["random"] == pytest.approx(10 * 8 / 150, abs=0.1)
    assert found["hits"]["suggest"] > 4
    assert found["experiments_saved"] > 30
    assert found["race"]["suggest"] < 0.5 * found["race"]["random"]
    left = (
        found["rows"] - 10 - np.arange(0, 65, 5)
    )  # With two winners, a round is paid for if both are still left.
    assert found["race"]["random"] == pytest.approx(5 * np.sum(left * (left - 1) / (left[0] * (left[0] - 1))))
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    blind = api.backtest(data, minimize=["luck"], initial=10, rounds=2, n=5, repeats=4, seed=0)
    assert blind["hits"]["suggest"] < 1.5
    assert "lower --initial" in refusal("backtest", *GOAL, stdin=data[:30])


def test_a_unit_in_one_file_s_headers_makes_no_other_ingredients():
    Path("pool.csv").write_text("resin (g),hardener (g),cure\n75,25,80\n90,10,80\n")
    (best,) = burgerctl(
        "suggest", *GOAL, "--candidates", "pool.csv", "--n", 1, stdin=corpora.resins(30)
    ).records
    assert best["ingredients"] == {"resin": 75, "hardener": 25}


def test_goals_that_are_all_computed_need_no_measurement():
    data = unmeasured(corpora.resins(20))
    batch = burgerctl(
        "suggest", "--maximize", "fibre", "--minimize", "resin", "--seed", 0, stdin=data
    ).recipes
    assert max(mix.get("fibre", 0) for mix in batch) >= max(r["ingredients"].get("fibre", 0) for r in data)
