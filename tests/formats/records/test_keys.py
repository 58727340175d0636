"""Settings, units and kept letter case, through every format and command."""

import json
from pathlib import Path

import numpy as np
import pytest

import burgerctl as api
from tests.driver import burgerctl, lines, refusal, rough_calibration

CHOSEN = [
    {"ingredients": {"a": 1}, "settings": {"age": 28, "route": "=cast", "coat": "none"}, "unit": "oz"},
    {"ingredients": {"a": 2}, "settings": {"age": -7.5, "route": "Na"}, "unit": "oz"},
    {"ingredients": {"a": 3}, "unit": "oz"},
]
CASED = [
    {"ingredients": {"Co": 1}, "keep_case": True},
    {"ingredients": {"CO": 2}, "keep_case": True},
    {"ingredients": {"Co": 3, "CO": 4}, "keep_case": True},
]


@pytest.mark.parametrize("form", ["jsonl", "csv", "safetensors"])
@pytest.mark.parametrize("records", [CHOSEN, CASED])
def test_they_survive_every_format(records, form):
    written = burgerctl("convert", "--to", form, stdin=records)
    again = burgerctl("convert", stdin=written.out)
    assert again.records == records
    assert "warning" not in written.err + again.err


def test_filters_pass_settings_on_and_stats_summarises_them():
    assert burgerctl("rank", "--by", "age:low", "--distinct", "none", stdin=CHOSEN).records == CHOSEN[1::-1]
    assert burgerctl("annotate", "--no-likelihood", stdin=CHOSEN).records == CHOSEN
    burgerctl("stats", "--partial", "part", stdin=CHOSEN)
    for found in (burgerctl("stats", "--json", stdin=CHOSEN), burgerctl("stats", "--json", "part")):
        assert found.json["settings"] == {
            "age": {"count": 2, "mean": 10.25, "min": -7.5, "max": 28},
            "route": {"count": 2, "categories": {"=cast": 1, "Na": 1}},
            "coat": {"count": 1, "categories": {"none": 1}},
        }
    assert "=cast (1), Na (1)" in burgerctl("stats", "--report", "r.html", stdin=CHOSEN).text
    assert "<caption>Settings</caption>" in Path("r.html").read_text()


def test_anything_that_the_first_release_passed_on_under_these_keys_still_passes():
    records = [
        {"ingredients": {"a": 1}, "settings": x, "unit": x, "keep_case": x} for x in ([1], {"b": {}}, 3)
    ]
    assert burgerctl("annotate", "--no-likelihood", stdin=records).records == records
    assert burgerctl("stats", "--json", stdin=records).json["settings"] == {}


def test_merged_spellings_are_said_within_a_file_and_between_files():
    Path("a").write_bytes(lines([{"ingredients": {"Co": 1}}]))
    Path("b").write_bytes(lines([{"ingredients": {"CO": 1}}]))
    both = Path("a").read_bytes() + Path("b").read_bytes()
    for result in (burgerctl("stats", "a", "b"), burgerctl("stats", stdin=both)):
        assert "'CO' into 'Co'; `convert --keep-case`" in result.err
    assert burgerctl("convert", "--keep-case", stdin=both).recipes == [{"Co": 1}, {"CO": 1}]


@pytest.mark.slow
@rough_calibration()
def test_kept_case_lasts_through_training_briefs_and_property_tables():
    model = api.train(CASED * 10, "m", steps=20, seed=0)
    assert model.ingredients == ("CO", "Co")
    samples = burgerctl("sample", "--model", "m", "--n", 50, "--with", "CO", "--without", "Co", "--seed", 0)
    assert {name for recipe in samples.recipes for name in recipe} == {"CO"}
    assert burgerctl("sample", "--model", "m", "--with", "CO=2", "--with", "Co=5").recipes[0] == {
        "CO": 2,
        "Co": 5,
    }
    assert "unknown ingredient 'co'" in refusal("sample", "--model", "m", "--with", "co")
    Path("only.jsonl").write_bytes(lines([{"ingredients": {"Co": 1}}]))
    for name in ("s.jsonl", "s.csv", "s.safetensors"):
        burgerctl("sample", "--model", "m", "--n", 300, "--seed", 0, "-o", name)
        found = burgerctl("stats", "--json", name, "--reference", "only.jsonl").json
        assert set(found["ingredients"]) == {"CO", "Co"}
        assert found["comparison"]["copy_rate"] == pytest.approx(1 / 3, abs=0.12)
    Path("cost.csv").write_text("ingredient,cost\nCo,1\nCO,10\n")
    priced = burgerctl("annotate", "--no-likelihood", "--properties", "cost.csv", stdin=CASED).records
    assert [record["properties"]["cost"] for record in priced] == [1, 20, 43]


def kcal(records):
    result = burgerctl("annotate", "--no-likelihood", stdin=records)
    return [record.get("properties", {}).get("kcal") for record in result.records], result.err


def test_nutrition_follows_each_records_own_unit():
    amounts = {"oz": 4, "kg": 0.1134, "grams": 113.4, "cup": 0.5}
    records = [{"ingredients": {"beef": amount}, "unit": unit} for unit, amount in amounts.items()]
    (*weighed, by_volume, plain), said = kcal([*records, {"ingredients": {"beef": 113.4}}])
    assert weighed == pytest.approx([plain] * 3, rel=1e-3)
    assert by_volume is None
    assert "'cup' is no mass" in said
    assert "mixed units" in said
    assert burgerctl("rank", "--by", "kcal", "--top", 1, stdin=records[:1]).records[0]["properties"] == {
        "kcal": plain
    }
    assert kcal(burgerctl("convert", "--total", 100, stdin=records[3:]).out)[0] == [None]


def test_records_convert_between_units_but_never_from_a_volume_to_a_mass():
    records = [{"ingredients": {"a": 2}, "unit": "kg"}, {"ingredients": {"a": 5}}]
    assert burgerctl("convert", "--unit", "g", stdin=records).records == [
        {"ingredients": {"a": amount}, "unit": "g"} for amount in (2000, 5)
    ]
    assert "no density" in refusal("convert", "--unit", "ml", stdin=records)
    in_ounces = [{"ingredients": {"beef": 4, "bun": None}, "unit": "oz"}]
    assert burgerctl("sample", "--complete", "-", stdin=in_ounces).recipes[0]["beef"] == pytest.approx(
        113.398
    )
    in_grams = burgerctl("convert", "--unit", "g", stdin=in_ounces).out
    assert (
        burgerctl("stats", "--json", stdin=in_ounces).json
        == burgerctl("stats", "--json", stdin=in_grams).json
    )
    assert "do not compare" in burgerctl("stats", stdin=[in_ounces[0] | {"unit": "cup"}]).err


@rough_calibration()
def test_a_model_of_foods_in_ounces_keeps_its_unit_in_briefs_and_pipes():
    amounts = np.random.default_rng(0).uniform(2, 6, (30, 2)).tolist()
    api.train(
        [{"ingredients": {"beef": a, "bun": b}, "unit": "oz"} for a, b in amounts], "m", steps=5, seed=0
    )
    samples = burgerctl("sample", "--model", "m", "--total", "kcal=500")
    assert json.loads(samples.out.splitlines()[0])["unit"] == "oz"
    assert kcal(samples.out)[0] == pytest.approx([500] * 4, rel=1e-3)
