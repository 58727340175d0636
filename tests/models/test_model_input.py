"""A model reads new recipes as it read its own table, and takes them in its own unit."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

import burgerctl as api
from tests.driver import burgerctl, refusal, rough_calibration

CATIONS = {"Li": 3, "Na": 2.4, "K": 2, "Rb": 1.7, "Cs": 1.5, "Ag": 0}
ANIONS = {"F": 7, "Cl": 4, "Br": 3, "I": 2}


def write(path, header, rows):
    Path(path).write_text("".join(",".join(map(str, row)) + "\n" for row in (header, *rows)))
    return path


def means(result, name):
    return [record["predictions"][name]["mean"] for record in result.records]


@pytest.fixture(scope="module")
def salts(tmp_path_factory):
    """The made-up gap of a salt is the sum of a number for its cation and one for its anion."""
    folder = tmp_path_factory.mktemp("salts")
    rows = [
        [f"{cation}{count}{anion}{count}", CATIONS[cation] + ANIONS[anion]]
        for (cation, anion), count in zip(product(CATIONS, ANIONS), [1, 2, 0.5] * 8)
    ]
    lab = write(folder / "lab.csv", ["salt", "gap"], rows)
    flags = "--formula", "salt", "--property", "gap", "--steps", 30, "--seed", 1, "--threads", 1
    with rough_calibration():
        burgerctl("train", lab, *flags, "-o", folder / "model")
    return folder


@pytest.mark.slow
def test_a_predictor_of_formulas_reads_formulas_in_any_spelling(salts):
    model = "--model", salts / "model"
    write("new.csv", ["note", "salt"], [["x", text] for text in ("LiF", "Li0.5F0.5", "Li2F2", "AgI")])
    gaps = means(burgerctl("predict", "new.csv", *model), "gap")
    assert gaps == pytest.approx([10, 10, 10, 2], abs=0.4)
    assert len(set(gaps[:3])) == 1
    assert [r["predictions"]["gap"]["mean"] for r in api.predict("new.csv", model=salts / "model")] == gaps
    assert means(burgerctl("predict", *model, stdin="compound\nLiF\n"), "gap") == gaps[:1]
    by_weight = burgerctl("predict", *model, stdin="Li (wt%),F (wt%)\n26.76,73.24\n")
    assert means(by_weight, "gap") == pytest.approx(gaps[:1], abs=0.02)


@pytest.mark.slow
def test_a_recipe_with_no_known_ingredient_is_an_error(salts):
    model = "--model", salts / "model"
    assert "recipe 2 has no ingredient that" in refusal("predict", *model, stdin="salt\nLiF\nCdTe\n")
    assert "'sand'" in refusal("predict", *model, stdin=[{"ingredients": {"sand": 1}}])
    write("other.csv", ["sand", "lime"], [[1, 2], [3, 4]])
    assert "no ingredient that the model knows" in refusal("sample", *model, "--novel", "other.csv")


@pytest.mark.slow
def test_samples_keep_away_from_a_column_of_formulas_and_name_their_basis(salts):
    model = "--model", salts / "model"
    write("known.csv", ["salt"], [[f"{cation}3F3"] for cation in CATIONS])
    samples = burgerctl("sample", *model, "--novel", "known.csv", "--new-lists", "--n", 12, "--seed", 1)
    assert len(samples.records) == 12
    assert not any("F" in recipe and len(recipe) == 2 for recipe in samples.recipes)
    assert {record["unit"] for record in samples.records} == {"atoms"}
    assert burgerctl("stats", "known.csv", *model, "--json").json["recipes"] == 6
    assert burgerctl("annotate", "known.csv", *model).recipes[0] == {"Li": 3, "F": 3}


@pytest.mark.slow
@pytest.mark.usefixtures("light_policy")
def test_a_campaign_s_formulas_are_read_as_its_model_s_were(salts):
    flags = "--model", salts / "model", "--maximize", "gap", "--n", 2, "--seed", 1, "--threads", 1
    rows = [["LiF", 10], ["Na2Cl2", 6.4], ["KBr", 5], ["Rb3I3", 3.7], ["CsF", 8.5], ["Ag2Cl2", 4]]
    batch = burgerctl("suggest", write("lab.csv", ["salt", "gap"], rows), *flags).records
    assert len(batch) == 2
    for record in batch:
        assert record["unit"] == "at%"
        assert sum(record["ingredients"].values()) == pytest.approx(100, rel=1e-3)


@pytest.mark.slow
def test_a_review_takes_the_spellings_of_a_compound_for_replicates():
    rows = [["CdTe", 1.5], ["Cd2Te2", 1.6], ["Cd0.5Te0.5", 1.4], ["ZnTe", 2.2], ["ZnS", 3.6], ["Cd3P2", 0.5]]
    records = burgerctl(
        "convert", write("lab.csv", ["f", "gap"], rows), "--formula", "f", "--property", "gap"
    )
    reviewed = burgerctl("review", "--maximize", "gap", "--threads", 1, stdin=records.out).records
    assert sorted(record["replicates"] for record in reviewed) == [1, 1, 1, 3]


def learn(header, x, y, *flags):
    write("lab.csv", [*header, "result"], np.c_[x, y].round(4).tolist())
    options = "--property", "result", "--seed", 1, "--threads", 1, "--descriptors", "none"
    burgerctl("train-property", "lab.csv", *options, *flags, "-o", "model")


def predicted(text):
    return means(burgerctl("predict", "--model", "model", stdin=text), "result")[0]


@pytest.mark.slow
def test_a_predictor_of_mole_percent_converts_weights_or_refuses_them():
    lead = np.linspace(5, 40, 16)
    learn(["SiO2 (mol%)", "PbO (mol%)"], np.c_[100 - lead, lead], 2.2 + 0.06 * lead)
    assert predicted("SiO2 (wt%),PbO (wt%)\n51.85,48.15\n") == pytest.approx(3.4, abs=0.02)
    assert predicted("SiO2 (g),PbO (mg)\n4.807,4464\n") == pytest.approx(3.4, abs=0.02)
    assert "no density" in refusal("predict", "--model", "model", stdin="SiO2 (ml),PbO (ml)\n5,1\n")


@pytest.mark.slow
def test_a_predictor_of_oxides_without_a_unit_takes_no_basis_on_trust():
    lead = np.linspace(5, 40, 16)
    learn(["SiO2", "PbO"], np.c_[100 - lead, lead], 2.2 + 0.06 * lead)
    assert predicted("SiO2,PbO\n80,20\n") == pytest.approx(3.4, abs=0.02)
    assert "by weight or by moles" in refusal("predict", "--model", "model", stdin="SiO2 (g),PbO (g)\n5,1\n")


@pytest.mark.slow
def test_a_predictor_keeps_each_column_s_unit_and_what_its_columns_were():
    x = np.random.default_rng(0).uniform([0.3, 200, 1], [0.6, 400, 9], (16, 3))
    Path("columns.yaml").write_text("rename: ['H2O (g)=water (g)']\nignore: [shelf]\n")
    learn(["flour (kg)", "H2O (g)", "shelf"], x, x @ [100, 0.1, 0], "--columns", "columns.yaml")
    as_trained = predicted("flour (kg),water (g)\n0.45,300\n")
    assert as_trained == pytest.approx(75, rel=0.02)
    assert predicted("shelf,H2O (g),flour (g)\n4,300,450\n") == as_trained
    assert burgerctl("predict", "lab.csv", "--model", "model").recipes[0].keys() == {
        "flour (kg)",
        "water (g)",
    }


@pytest.mark.slow
def test_a_predictor_remembers_the_balance():
    x = np.random.default_rng(0).uniform([8, 4], [20, 12], (16, 2))
    Path("columns.yaml").write_text("balance: Fe\n")
    learn(["Cr (wt%)", "Ni (wt%)"], x, x @ [3, 1], "--columns", "columns.yaml")
    assert predicted("Cr (wt%),Ni (wt%)\n15,8\n") == pytest.approx(53, abs=0.5)


@pytest.mark.slow
def test_a_predictor_remembers_that_its_table_was_turned():
    x = np.random.default_rng(0).uniform(1, 9, (2, 12)).round(1)
    rows = [["oil", *x[0]], ["wax", *x[1]], ["result", *(2 * x[0] + x[1]).round(1)]]
    write("lab.csv", ["ingredient", *(f"run {i}" for i in range(12))], rows)
    burgerctl("train-property", "lab.csv", "--transpose", "--property", "result", "--seed", 1, "-o", "model")
    assert predicted("ingredient,first,second\noil,4,5\nwax,3,6\n") == pytest.approx(11, abs=0.3)


def test_the_shipped_superconductors_are_in_atoms():
    flags = "sample", "--model", "superconductors", "--n", 1, "--seed", 1
    (record,) = burgerctl(*flags).records
    assert record["unit"] == "atoms"
    formula = burgerctl(*flags, "--format", "formula").text
    assert burgerctl("convert", "--formula", "f", stdin="f\n" + formula).recipes == [record["ingredients"]]
    assert burgerctl(*flags, "--total", 13).records[0]["unit"] == "atoms"
    assert burgerctl(*flags, "--total", 100).records[0]["unit"] == "at%"


def test_a_column_of_critical_temperatures_is_no_technetium():
    write("known.csv", ["name", "Tc"], [["MgB2", 39], ["Nb3Sn", 18]])
    annotated = burgerctl("annotate", "known.csv", "--model", "superconductors", "--no-likelihood")
    assert annotated.recipes == [{"Mg": 1, "B": 2}, {"Nb": 3, "Sn": 1}]


def test_files_of_one_campaign_come_to_one_basis():
    write("first.csv", ["Li (at%)", "F (at%)", "gap"], [[50, 50, 9], [60, 40, 7], [40, 60, 6]])
    write("second.csv", ["Li (g)", "F (g)", "gap"], [[6.941, 18.998, 9.2]])
    best = burgerctl("review", "first.csv", "second.csv", "--maximize", "gap", "--threads", 1).records[0]
    assert list(best["ingredients"].values()) == [50, 50]
    assert best["replicates"] == 2
