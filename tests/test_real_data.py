"""The built-in model and the readers, on the corpora that they were made for."""

from pathlib import Path

import numpy as np
import pytest

import burgerctl as api
from tests.benchmarks.quality import predictions
from tests.benchmarks.real_corpora import TABLES, converted
from tests.driver import burgerctl, real


@pytest.mark.slow
def test_the_built_in_model_neither_copies_nor_gives_itself_away():
    found = api.compare(
        api.sample(100_000, seed=1),
        reference=real("burgers/train.jsonl"),
        holdout=real("burgers/validation.jsonl"),
    )
    assert found["copy_rate"] <= 0.02 < found["real_copy_rate"] == pytest.approx(0.045, abs=0.001)
    assert found["detection"] <= 0.58


def test_the_metrics_of_the_validation_set_are_the_known_ones():
    found = api.compare(real("burgers/validation.jsonl"))
    known = {
        "count_overlap": 0.92,
        "prevalence_mae": 0.81,
        "correlation_agreement": 0.77,
        "amount_distance": 0.20,
    }
    assert {key: found[key] for key in known} == pytest.approx(known, abs=0.011)


def test_the_published_pickle_holds_the_training_records():
    published, training = api.read(real("burgers/burgers_step8.pkl")), api.read(real("burgers/train.jsonl"))
    assert len(published) == 2216
    assert len(published.names) == 146
    rows = published.take(np.array([record["id"] for record in training]))
    np.testing.assert_allclose(rows.dense(), training.over(published.names).dense(), rtol=1e-5)


def test_the_alloy_table():
    flags = "--formula", "FORMULA", "--property", "PROPERTY: HV=hardness", "--total", 100
    records = burgerctl("convert", real("materials/MPEA_dataset.csv"), *flags).records
    assert len(records) == 1545
    assert records[0]["properties"] == {"hardness": 138}
    assert records[0]["ingredients"]["Al"] == pytest.approx(100 / 13, rel=1e-3)


def test_each_tasted_burger_has_a_chance():
    results = burgerctl(
        "discover", real("burgers/tasted.jsonl"), "--model", "burger", "--space", "mask", "--seed", 0
    )
    assert [0 < record["p_mask"] < 1e-3 for record in results.records] == [True] * 6


def test_boxcrete_says_what_it_doubts_and_converts_with_a_few_flags():
    said = burgerctl("convert", real("materials/boxcrete_data.csv")).err
    assert "'Binder (kg/m3)' is the sum of 'Cement (kg/m3)', 'Fly Ash (kg/m3)', 'Slag (kg/m3)'," in said
    assert "'w/b' is named like a ratio" in said
    result = burgerctl("convert", real("materials/boxcrete_data.csv"), *TABLES["boxcrete"][1:])
    assert len(result.records) == 789
    assert "warning" not in result.err
    assert sum("strength" in record["properties"] for record in result.records) == 709
    assert all(list(record["settings"]) == ["temperature", "age"] for record in result.records)
    assert len({name for recipe in result.recipes for name in recipe}) == 7


def test_a_catalyst_plate_and_the_octane_table():
    plate = burgerctl("convert", real("materials/oer_plate_3496.csv"), "--no-header").records
    assert all(sum(record["ingredients"].values()) == pytest.approx(1) for record in plate)
    assert {name for record in plate for name in record["properties"]} == {"column 7"}
    fuels = burgerctl("convert", real("materials/published_MONdata.csv"), *TABLES["octane"][1:]).recipes
    assert len(fuels) == 722
    assert {"Cc1ccccc1", "CC1CCCCC1"} <= {name for fuel in fuels for name in fuel}
    assert all(sum(fuel.values()) == pytest.approx(100, abs=1) for fuel in fuels)


@pytest.mark.slow
def test_a_model_of_concrete_is_like_its_table_and_follows_a_target():
    real("materials/Concrete_Data.xls")
    Path("short.yaml").write_text("mask: {steps: 500, weight_decay: 0.4}\nscore: {steps: 1000}")
    mixes = converted("concrete", Path())
    model = api.train(mixes, "concrete", config="short.yaml", conditions=["age", "strength"], seed=0)
    found = api.compare(samples := api.sample(20_000, model=model, seed=1), model=model)
    assert found["count_overlap"] >= 0.97
    assert found["prevalence_mae"] <= 1
    assert found["amount_distance"] <= 0.08
    assert sum(2200 <= total <= 2550 for total in samples.dense().sum(1)) >= 19_000
    for target, mean, _ in predictions(mixes, Path("concrete"), "strength", (20, 40, 60), {"age": 28}):
        assert mean == pytest.approx(target, abs=6)
