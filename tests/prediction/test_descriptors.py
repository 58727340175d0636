"""Descriptors let a model predict an ingredient that it has never seen, and traces promise nothing."""

import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given

import burgerctl as api
from burgerctl.formats.tables.ingredient_tables import read_descriptor_table
from burgerctl.prediction import descriptors
from tests.corpora import COATING, amounts, coatings, write_sheet
from tests.damage import EDITS, damaged
from tests.driver import burgerctl, refusal

OILS = [f"oil {number}" for number in range(12)]
POLARITY = np.array([0.1, 0.9, 0.3, 0.6, 0, 0.8, 0.45, 0.2, 0.7, 0.05, 1, 0.5])


def blends(n, among, seed=0, width=12):
    rng, table = np.random.default_rng(seed), np.zeros((n, width))
    for row in table:
        row[rng.choice(among, 3, replace=False)] = rng.integers(10, 60, 3)
    return np.round(100 * table / table.sum(1, keepdims=True), 2)


def oils(path="oils.csv", polarity=POLARITY):
    sizes = np.random.default_rng(1).random(12).round(2)
    return write_sheet([[name] for name in OILS], path, ["ingredient"], polarity=polarity, size=sizes)


@pytest.fixture
def lab():
    table = blends(50, 9)
    noise = np.random.default_rng(0).normal(0, 0.5, 50)
    return write_sheet(table[:, :9], names=OILS[:9], gloss=np.round(10 + 0.4 * table @ POLARITY + noise, 1))


def train(*flags):
    return burgerctl("train-property", *flags, "-o", "model", "--seed", 0, "--json")


def predicted(path, name):
    records = burgerctl("predict", path, "--model", "model").records
    return np.array([list(record["predictions"][name].values()) for record in records]).T


@pytest.mark.slow
def test_unseen_ingredients_are_predicted_from_the_stored_descriptors(lab):
    accuracy = train(lab, "--descriptors", oils(), "--report", "page.html").json["gloss"]
    Path("oils.csv").unlink()
    new = blends(40, [0, 9, 10, 11])
    (mean, low, high), truth = (
        predicted(write_sheet(new, "new.csv", OILS), "gloss"),
        10 + 0.4 * new @ POLARITY,
    )
    assert np.abs(mean - truth).mean() < 1.5
    assert np.mean((low <= truth) & (truth <= high)) >= 0.8
    assert accuracy["unseen_r2"] > 0.9
    page = Path("page.html").read_text()
    assert page.index("<td>polarity") < page.index("<td>size")


def test_useless_descriptors_cost_nothing(lab):
    plain = train(lab).json["gloss"]["r2"]
    shuffled = oils(polarity=np.random.default_rng(0).permutation(POLARITY))
    accuracy = train(lab, "--descriptors", shuffled).json["gloss"]
    assert accuracy["r2"] > plain - 0.01
    assert accuracy["unseen_r2"] < 0.9


def test_suggest_picks_the_unseen_ingredient_that_its_descriptors_favour(lab):
    stock = write_sheet(70 * np.eye(12)[9:] + 30 * np.eye(12)[3], "stock.csv", OILS)
    flags = "--candidates", stock, "--descriptors", oils(), "--n", 1, "--seed", 0
    for goal, best in (("--maximize", "oil 10"), ("--minimize", "oil 9")):
        assert best in burgerctl("suggest", lab, goal, "gloss", *flags).recipes[0]


def test_elements_are_described_unless_that_is_turned_off():
    """The result follows the melting points. Tungsten's is the highest, and no training row holds it."""
    melting = {"Al": 933, "Cu": 1358, "Fe": 1811, "Ti": 1943, "Cr": 2180, "Nb": 2750, "Mo": 2895, "W": 3687}
    table, names = blends(40, 7, width=8), list(melting)
    write_sheet(table, names=names, softening=np.round(table @ list(melting.values()) / 100))
    write_sheet([[30, 30, 40]], "new.csv", ["Fe", "Nb", "W"])
    assert "the ingredients are elements" in train("lab.csv").err
    error = abs(predicted("new.csv", "softening")[0, 0] - 2843)
    assert "unseen_r2" not in train("lab.csv", "--descriptors", "none").json["softening"]
    assert error < 0.5 * abs(predicted("new.csv", "softening")[0, 0] - 2843)


@pytest.mark.slow
def test_categories_are_described_by_their_own_smiles_or_by_a_column_of_them():
    def rows(lengths, label):
        return [
            {
                "ingredients": {},
                "settings": {"medium": label(n), "heat": t},
                "properties": {"y": 5 * n + t / 10},
            }
            for n in lengths
            for t in (20, 50, 80)
        ]

    Path("media.csv").write_text("name,SMILES\n" + "".join(f"medium {n},{'C' * n}O\n" for n in range(1, 10)))
    for source, label in (("smiles", lambda n: "C" * n + "O"), ("media.csv", "medium {}".format)):
        api.train_property(rows((1, 2, 3, 5, 6, 8, 9), label), "model", descriptors=source, seed=0)
        for record in api.predict(rows((4, 7), label), model="model"):
            assert record["predictions"]["y"]["mean"] == pytest.approx(record["properties"]["y"], abs=2.5)


def test_what_describes_nothing_is_refused_and_a_missing_row_is_noted(lab):
    flags = "train-property", lab, "-o", "model", "--descriptors"
    assert "elements, smiles, none or a file" in refusal(*flags, "element")
    assert "tells no two" in refusal(*flags, "elements")
    assert "stands alone" in refusal(*flags, "none", "--descriptors", oils())
    descriptors._described.cache_clear()
    with mock.patch.dict(sys.modules, {"rdkit.Chem.Descriptors": None}):
        assert "pip install rdkit" in refusal(*flags, "smiles")
    Path("some.csv").write_text("oil,polarity\nOIL 0,0.1\noil 1,0.9\noil 2,\n")
    result = burgerctl("suggest", lab, "--maximize", "gloss", "--descriptors", "some.csv", "--n", 1)
    assert "no descriptors for 'oil 2'" in result.err


@given(EDITS)
def test_a_damaged_table_of_descriptors_is_read_or_refused(edits):
    Path("t.csv").write_bytes(
        damaged(b"name,polarity,smiles\nwater,1,O\nethanol,0.65,CCO\nhexane,,CCCCCC\n", edits)
    )
    try:
        table = read_descriptor_table("t.csv")
    except api.BurgerctlError:
        return
    assert table.values.shape == (len(set(table.names)), len(table.columns))


def test_a_trace_says_nothing_of_the_bulk():
    (mixes, strength), names = coatings(), [*COATING, *"uvwxyz"]
    traces = np.resize(np.eye(8)[:, :6], (28, 6)) * 0.1
    write_sheet(np.c_[mixes - np.outer(traces.sum(1), [0, 0, 0, 1]), traces], names=names, strength=strength)
    stock = np.r_[np.c_[coatings(60)[0], np.zeros((60, 6))], np.c_[np.full((6, 4), 2), 92 * np.eye(6)]]
    flags = "--maximize", "strength", "--candidates", write_sheet(stock, "stock.csv", names), "--n", 4
    batch = burgerctl("suggest", "lab.csv", *flags, "--seed", 0).records
    wild = [record for record, mix in zip(batch, amounts(batch)) if mix[0] < 10]
    assert len(wild) <= 1
    assert not any("likely best" in record["reason"] for record in wild)
    train("lab.csv")
    _, low, high = predicted("stock.csv", "strength")
    assert (high - low).max() < 4 * np.ptp(strength)
