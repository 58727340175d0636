"""`nearest_known`: which recipe it names, what it says of it, and that every format keeps it apart."""

import json

import numpy as np
import pytest

import burgerctl as api
from burgerctl.analysis.changes import describe_changes
from burgerctl.formats.records.formulas import read_formula
from burgerctl.formats.records.jsonl import from_records
from tests.driver import burgerctl

LAB = """name,resin,filler,wax,setting:oven,property:gloss (GU),property:haze,doi
=A,60,40,,200,10,<4,10.1/a
=A,60,40,,200,30,<4,10.1/b
=A,60,40,,200,12,failed,10.1/a
hot,60,40,,300,50,9,10.1/c
wäxy,30,50,20,200,70,8,10.1/d
"""
NEW = [
    {"ingredients": {"resin": 55, "filler": 45}, "settings": {"oven": 210}},
    {"ingredients": {"resin": 60, "filler": 40}, "settings": {"oven": 280}, "nearest_known": "stale"},
    {"ingredients": {"resin": 30, "filler": 50, "wax": 20}},
]


@pytest.fixture
def lab(tmp_path):
    (path := tmp_path / "lab.csv").write_text(LAB)
    return path


def change(new, old, unit="g"):
    (text,) = describe_changes(*(from_records([{"ingredients": each}]) for each in (new, old)), unit, 4)
    return text


@pytest.mark.parametrize(
    ("new", "old", "words"),
    [
        ("Li6.3P0.7Si0.3S5Cl", "Li6PS5Cl", "Si for 0.3 P, 0.3 more Li"),
        ("Li6.5P0.5Si0.5S5I", "Li6.2P0.8Si0.2S5I", "Si for 0.3 P, 0.3 more Li"),
        ("Li6.6La3Zr1.6Ta0.4O12", "Li7La3Zr2O12", "Ta for 0.4 Zr, 0.4 less Li"),
        ("Li5.5PS4.5Cl1.5", "Li6PS5Cl", "Cl for 0.5 S, 0.5 less Li"),
        ("NdBa2Cu3O6.9", "YBa2Cu3O7", "Nd for Y, 0.1 less O"),
        ("YBa2Cu2.9O7.1", "YBa2Cu3O7", "0.1 less Cu, 0.1 more O"),
        ("MgB2.2", "MgB2", "0.2 more B"),
        ("Cd0.9Zn0.1Te", "Cd2Te2", "scaled by 0.5, Zn for 0.1 Cd"),
        ("MgB2", "B2Mg", "the same"),
    ],
)
def test_a_formula_changes_by_its_sites(new, old, words):
    assert describe_changes(read_formula(new, None), read_formula(old, None), "atoms", 4) == [words]


def test_a_blend_changes_in_its_unit_with_the_largest_first():
    old = {"beef": 200, "bun": 60, "onion": 30, "salt": 2}
    assert change({"turkey": 180, "bun": 80, "salt": 1, "egg": 5}, old) == (
        "180 g turkey for 200 g beef, drops 30 g onion, 20 g more bun, adds 5 g egg, 1 other change"
    )
    assert change(old | {"beef": 300}, old) == "100 g more beef"
    assert change({name: x / 4 for name, x in old.items()}, old) == "scaled by 0.25, the same"
    assert change(["beef", "bun", "onion", "egg"], old) == "drops 2 g salt, adds egg"
    assert change(old, ["beef", "bun", "onion", "egg"]) == "adds 2 g salt, drops egg"


def test_a_change_does_not_depend_on_the_rest_of_its_batch():
    rng = np.random.default_rng(0)
    sides = [
        from_records({"ingredients": dict(zip("abcdefghijkl", row))} for row in table.tolist())
        for table in rng.integers(0, 4, (2, 60, 12)) * (rng.random((2, 60, 1)) < 0.9)
    ]
    alone = [describe_changes(*(side[[row]] for side in sides), "", 4)[0] for row in range(60)]
    assert describe_changes(*sides, "", 4) == alone


def test_replicates_are_summed_up_and_settings_choose_among_them(lab):
    first, second, third = api.annotate(NEW, reference=lab, likelihood=False)
    assert first["nearest_known"] == {
        "name": "=A",
        "distance": first["properties"]["distance"],
        "change": "filler for 5 resin, oven from 200 to 210",
        "properties": {"gloss (GU)": 12, "haze": 2},
        "ranges": {"gloss (GU)": [10, 30]},
        "censored": {"haze": {"below": 4}},
        "failed": ["haze"],
        "replicates": 3,
        "doi": "10.1/a | 10.1/b",
        "settings": {"oven": 200},
    }
    assert first["nearest"] == "=A"
    assert set(first["properties"]) == {"distance", "differences"}
    assert second["nearest_known"]["properties"] == {"gloss (GU)": 50, "haze": 9}
    assert third["nearest_known"]["change"] == "the same"


def test_a_reference_in_another_unit_and_without_names():
    known = [{"ingredients": {"resin": 0.06, "filler": 0.04}, "unit": "kg"}]
    new = [{"ingredients": {"resin": 70, "filler": 40}, "unit": "g"}]
    (record,) = api.annotate(new, reference=known, likelihood=False)
    assert record["nearest_known"] == {
        "name": "recipe 0",
        "distance": 0.03846,
        "change": "0.01 kg more resin",
    }


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "safetensors"])
def test_every_format_keeps_it_apart(lab, tmp_path, suffix):
    out = tmp_path / f"out.{suffix}"
    flags = "annotate", "--reference", lab, "--no-likelihood"
    expected = burgerctl(*flags, stdin=NEW).records
    assert "left out: nearest" not in burgerctl(*flags, "-o", out, stdin=NEW).err
    for record, original in zip(burgerctl("convert", out).records, expected, strict=True):
        for key in ("ingredients", "properties", "nearest_known"):
            assert record[key] == original[key]


def test_a_frame_keeps_it_apart_and_no_flag_takes_its_results(lab):
    annotated = api.annotate(NEW, reference=lab, likelihood=False)
    frame = annotated.to_pandas()
    assert frame["nearest_known.properties.gloss (GU)"].tolist() == [12, 50, 70]
    assert [r["nearest_known"] for r in api.read(frame)] == [r["nearest_known"] for r in annotated]
    with pytest.raises(api.UsageError, match="unknown column"):
        api.read(frame, properties=["gloss"])


def test_novel_samples_cite_a_table_of_formulas_as_it_is_written(tmp_path):
    (known := tmp_path / "known.csv").write_text("compound,Tc,doi\nMg1B2,39,10.1/ü\nNb3Sn1,18,10.1/b\n")
    flags = "sample", "--model", "superconductors", "--near", "MgB2", "--novel", known, "--n", 5, "--seed", 1
    records = burgerctl(*flags).records
    cited = [record["nearest_known"] for record in records]
    assert {(each["name"], each["doi"], each["properties"]["Tc"]) for each in cited} <= {
        ("Mg1B2", "10.1/ü", 39),
        ("Nb3Sn1", "10.1/b", 18),
    }
    for record, each in zip(records, cited):
        shares = {name: x / sum(record["ingredients"].values()) for name, x in record["ingredients"].items()}
        overlaps = (
            sum(min(shares.get(name, 0), x) for name, x in other.items())
            for other in ({"Mg": 1 / 3, "B": 2 / 3}, {"Nb": 0.75, "Sn": 0.25})
        )
        assert each["distance"] == pytest.approx(1 - max(overlaps), rel=1e-3)
    burgerctl(*flags, "-o", table := tmp_path / "out.csv")
    assert table.read_text().startswith("\ufeff")
    assert [record["nearest_known"] for record in burgerctl("convert", table).records] == cited


def test_a_completed_recipe_loses_the_nearest_of_its_partial_one():
    partial = {"ingredients": {"beef": 100, "bun": None}, "nearest_known": {"name": "old"}}
    assert "old" not in json.dumps(burgerctl("sample", "--complete", "-", stdin=[partial]).records)
