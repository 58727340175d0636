"""`train-property` and `predict`, and predictions in `rank` and `sample`."""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given

import burgerctl as api
from burgerctl.data.recipes import IngredientColumn
from burgerctl.formats.records import jsonl_out
from tests import corpora
from tests.damage import EDITS, damaged
from tests.driver import attempt, burgerctl, lines, refusal

MIX = {"ingredients": {"resin": 65, "hardener": 25, "fibre": 10}, "settings": {"cure": 50}}


@pytest.fixture(scope="session")
def resin(shared_folder):
    def train(folder):
        records = [record | {"unit": "g"} for record in corpora.resins(120)]
        for record in records[::4]:
            del record["properties"]["haze"]
        records[0]["ingredients"]["<script>$x^$"] = 0.5
        flags = "--json", "--seed", 0, "--report", folder / "report.html"
        result = burgerctl("train-property", "-o", folder, *flags, stdin=records)
        (folder / "said.json").write_text(json.dumps([result.json, result.err]))

    return shared_folder("resin", train)


def predicted(model, records, *flags):
    return burgerctl("predict", "--model", model, *flags, stdin=records).records


def ends(records, name="strength"):
    return np.array([[r["predictions"][name][end] for end in ("low", "mean", "high")] for r in records]).T


def test_training_tells_what_it_can_predict_and_what_not(resin):
    found, said = json.loads((resin / "said.json").read_text())
    assert {name: figures["n"] for name, figures in found.items()} == {
        "strength": 120,
        "haze": 90,
        "luck": 120,
    }
    assert list(found["haze"]) == ["r2", "mae", "coverage", "n", "coverage_by_fifth"]
    assert found["strength"]["r2"] > 0.97 > 0.05 > found["luck"]["r2"]
    assert said.count("no better than by its mean") == said.count("luck is predicted no better") == 1
    page = (resin / "report.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "hardener" in page


def test_intervals_hold_as_many_new_measurements_as_they_say(resin):
    new = corpora.resins(1000, seed=1)
    measured = np.array([record["properties"]["strength"] for record in new])
    for confidence in (0.5, 0.9):
        low, mean, high = ends(predicted(resin, new, "--confidence", confidence))
        assert np.mean((low <= measured) & (measured <= high)) == pytest.approx(confidence, abs=0.08)
    assert np.abs(mean - measured).mean() < 0.7


def test_repeats_of_a_recipe_do_not_flatter_the_score():
    records = corpora.resins(15) * 4
    found = burgerctl("train-property", "-o", "m", "--property", "LUCK", "--json", "--seed", 0, stdin=records)
    assert found.json["luck"]["r2"] < 0.3


def test_far_from_the_data_the_interval_widens_and_the_cause_is_named(resin):
    strange = [
        MIX | {"ingredients": MIX["ingredients"] | {"glitter": 20}},
        MIX | {"ingredients": {"resin": 65, "hardener": 25, "fibre": 60}},
        MIX | {"settings": {"cure": 200}},
    ]
    records = predicted(resin, [MIX | {"note": "kept"}, *strange])
    assert [r.get("unfamiliar") for r in records] == [None, ["glitter"], ["fibre"], ["cure"]]
    low, mean, high = ends(records)
    assert mean[0] == pytest.approx(43, abs=1)
    assert records[0]["note"] == "kept"
    assert ((high - low)[1:] > 2 * (high - low)[0]).all()


def test_a_setting_is_needed_and_set_gives_it(resin):
    bare = [{"ingredients": MIX["ingredients"]}]
    assert "--set cure=VALUE" in refusal("predict", "--model", resin, stdin=bare)
    assert "did you mean 'cure'" in refusal("predict", "--model", resin, "--set", "curr=5", stdin=bare)
    assert (
        predicted(resin, bare, "--set", "Cure=50")[0]["predictions"]
        == predicted(resin, [MIX])[0]["predictions"]
    )
    (hotter,) = predicted(resin, [MIX | {"properties": {"strength": 43, "cost": 2}}], "--set", "cure=80")
    assert hotter["settings"] == {"cure": 80}
    assert hotter["properties"] == {"cost": 2}


def test_units_letter_case_and_formats_change_no_prediction(resin):
    (expected,) = predicted(resin, [MIX])
    sheet = "FIBRE (kg);Resin (kg);Hardener (kg);Cure\n0,01;0,065;0,025;50\n".encode("utf-16")
    assert predicted(resin, sheet)[0]["predictions"] == expected["predictions"]
    for kind in ("csv", "safetensors"):
        burgerctl("predict", "--model", resin, "-o", f"out.{kind}", stdin=[MIX])
        assert burgerctl("convert", f"out.{kind}").records[0]["predictions"] == expected["predictions"]
    assert list(api.predict([MIX], model=resin)) == [expected]


def test_predicting_imports_neither_torch_nor_scikit_learn(resin):
    code = f"import sys; from burgerctl.cli.app import run; run(['predict', '--model', {str(resin)!r}])"
    code += "; print({'torch', 'sklearn'} & set(sys.modules))"
    first, last = subprocess.check_output([sys.executable, "-c", code], input=lines([MIX])).splitlines()
    assert b"predictions" in first
    assert last == b"set()"


@pytest.mark.slow
def test_a_long_stream_of_like_records_is_predicted_as_arrays(resin, monkeypatch):
    mix = {"ingredients": {"resin": 65.0, "hardener": 25.0, "fibre": 10.0}, "settings": {"cure": 50.0}}
    records = [json.dumps({"id": i} | mix, separators=(",", ":")) + "\n" for i in range(40_000)]
    Path("mixes.jsonl").write_text("".join(records))
    unpacked, unpack = [], IngredientColumn.tolist
    monkeypatch.setattr(IngredientColumn, "tolist", lambda self: unpacked.append(self) or unpack(self))
    with mock.patch.object(jsonl_out, "_write_lines", wraps=jsonl_out._write_lines) as kernel:
        predicted = burgerctl("predict", "--model", resin, "mixes.jsonl")
    assert predicted.out.count(b'"predictions"') == len(records)
    assert kernel.called
    assert not unpacked


def test_rank_takes_the_prediction_only_where_nothing_was_measured():
    def record(name, low, mean, **more):
        return {
            "name": name,
            "ingredients": {name: 1},
            "predictions": {"y": {"mean": mean, "low": low}},
        } | more

    records = [record("sure", 4, 5), record("long shot", 1, 6), record("made", 8, 9, properties={"y": 3})]
    by_mean, cautious = (burgerctl("rank", "--by", by, stdin=records) for by in ("y", "y.low"))
    assert [r["name"] for r in by_mean.records] == ["long shot", "sure", "made"]
    assert [r["name"] for r in cautious.records] == ["sure", "made", "long shot"]
    assert "not measured for 2 recipes" in by_mean.err


@pytest.mark.usefixtures("quick_briefs")
def test_samples_keep_to_a_bound_and_a_target_on_a_prediction(glaze):
    shutil.copytree(glaze, "model")
    assert "train-property" in refusal("sample", "--model", "model", "--where", "gloss>=30")
    api.train_property(corpora.glazes(70), "model", seed=0)
    flags = "sample", "--model", "model", "--n", 200, "--seed", 0
    bounded = burgerctl(*flags, "--where", "gloss.low>=30")
    assert "predicted, not measured" in bounded.err
    assert ends(bounded.records, "gloss")[0].min() >= 30
    assert np.quantile([mix["soda"] for mix in bounded.recipes], 0.05) > 30
    soda = np.array([mix["soda"] for mix in burgerctl(*flags, "--target", "gloss=15").recipes])
    assert np.quantile(np.abs(soda - 15), 0.95) < 1


@pytest.mark.parametrize(
    ("records", "flags", "message"),
    [
        ([MIX] * 5, [], "no recipe has a measured property"),
        (corpora.resins(2), [], "3 are needed"),
        (corpora.resins(9), ["--property", "strenght"], "did you mean 'strength'"),
        (corpora.resins(9), ["--property", "cure"], "is a setting"),
        ([r | {"properties": {"y": 1}} for r in corpora.resins(9)], [], "never varies"),
    ],
)
def test_what_cannot_be_learned_is_refused(records, flags, message):
    assert message in refusal("train-property", "-o", "m", *flags, stdin=records)
    assert not Path("m/property.safetensors").exists()


def test_a_folder_without_a_predictor_says_how_to_make_one(glaze):
    assert "train-property" in refusal("predict", "--model", glaze, stdin=[MIX])


@given(EDITS)
def test_a_damaged_predictor_gives_no_traceback(resin, edits):
    whole = (resin / "property.safetensors").read_bytes()
    header = 8 + int.from_bytes(whole[:8], "little")
    Path("property.safetensors").write_bytes(
        damaged(whole[:header], edits)[:header].ljust(header) + whole[header:]
    )
    result = attempt("predict", "--model", ".", stdin=[MIX])
    assert result.status == 0 or "error" in result.err


def test_an_ingredient_that_was_never_used_widens_every_interval(tmp_path):
    mixes, strengths = corpora.coatings()
    recipes = [dict(zip(corpora.COATING, mix)) for mix in mixes.tolist()]
    results = (
        {"failed": True} if mix[1] >= 16 else {"properties": {"y": y}} for mix, y in zip(mixes, strengths)
    )
    api.train_property(
        [{"ingredients": each} | result for each, result in zip(recipes, results)], tmp_path, seed=0
    )

    def widths(extra):
        predicted = api.predict([{"ingredients": each | extra} for each in recipes], model=tmp_path)
        return np.array(
            [[ends["high"] - ends["low"] for ends in r["predictions"].values()] for r in predicted]
        )

    assert widths({}).shape == (28, 2)
    for amount in (1, 30):
        assert (widths({"wax": amount}) > widths({})).all()


def test_no_interval_ends_far_beyond_a_table_with_a_tail_of_tiny_results(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 10, (150, 3)).round(2)
    y = (120 * (x[:, 0] / 10) ** 3 * rng.random(150) ** 2).round(3) + 0.001
    records = [
        {"ingredients": dict(zip("abc", row)), "properties": {"Tc": value}}
        for row, value in zip(x.tolist(), y.tolist())
    ]
    api.train_property(records, tmp_path, seed=0)
    predicted = api.predict([*records, {"ingredients": {"a": 30, "d": 5}}], model=tmp_path)
    assert max(record["predictions"]["Tc"]["high"] for record in predicted) < 4.2 * y.max()
