"""A release's files must open in every later one. Add fixtures for a new version; never change one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from burgerctl.formats.stored import container
from burgerctl.formats.stored.checkpoint import read_checkpoint
from burgerctl.formats.stored.journal import Journal
from burgerctl.models.weights import build_stage
from tests.driver import ROOT, burgerctl, rough_calibration


@pytest.fixture(params=range(1, container.FORMAT_VERSION + 1), autouse=True)
def _fixtures(request, tmp_path):
    shutil.copytree(ROOT / f"tests/fixtures/v{request.param}", tmp_path, dirs_exist_ok=True)


def test_recipes():
    expected = [json.loads(line) for line in Path("recipes.jsonl").read_text().splitlines()]
    for suffix in ("jsonl", "safetensors", "csv"):
        assert burgerctl("convert", f"recipes.{suffix}").records == expected


@pytest.mark.parametrize("model", ["fast", "paper"])
def test_checkpoints_give_the_recipes_that_they_gave(model):
    flags = ["--target", "gloss=20"] if model == "fast" else []
    now = burgerctl(
        "sample", "--model", model, "--n", 5, "--seed", 0, "--precision", "float32", "--device", "cpu", *flags
    )
    for ours, line in zip(now.recipes, Path(f"{model}.jsonl").read_text().splitlines(), strict=True):
        assert ours == pytest.approx(json.loads(line)["ingredients"], rel=0.01)
    assert (
        burgerctl("stats", "--json", "--model", model, "recipes.jsonl").json["comparison"]["prevalence_max"]
        == 0
    )


def test_training_state_resumes_to_the_checkpoint():
    flags = "--config", "fast.yaml", "--condition", "gloss", "--resume", "--device", "cpu"
    assert "resuming at step 10" in burgerctl("train-mask", "recipes.jsonl", "-o", "stopped", *flags).err
    ours, theirs = (container.unpack(Path(f, "mask.safetensors"), "mask")[1] for f in ("stopped", "fast"))
    np.testing.assert_allclose(
        ours["weights/network.embedding"], theirs["weights/network.embedding"], atol=1e-3
    )


def test_partial_summaries_and_shard_results():
    assert (
        burgerctl("stats", "--json", "summary.safetensors").json
        == burgerctl("stats", "--json", "recipes.jsonl").json
    )
    assert burgerctl("discover", "--merge", "discover.jsonl").records[0]["n"] == 50_000


def test_the_note_of_an_unfinished_output():
    assert Journal(Path("unfinished.jsonl"), {"seed": 1}, resume=True).recipes == 1


def test_a_file_of_columns():
    folder = ROOT / "tests/fixtures/v2"
    read = burgerctl("convert", folder / "recipes.csv", "--columns", folder / "columns.yaml")
    assert read.records == burgerctl("convert", folder / "recipes.jsonl").records


def test_a_score_that_the_first_release_began_ends_with_the_config_that_it_had():
    shutil.copytree(ROOT / "tests/fixtures/v1", "first")
    flags = "--config", "first/fast.yaml", "--condition", "gloss", "--resume", "--device", "cpu"
    with rough_calibration():
        resumed = burgerctl("train-score", "first/recipes.jsonl", "-o", "first/stopped", *flags)
    assert "resuming at step 10" in resumed.err
    assert "keeps the config that it was begun with" in resumed.err
    ours, theirs = (
        container.unpack(Path("first", f, "score.safetensors"), "score")[1] for f in ("stopped", "fast")
    )
    np.testing.assert_allclose(ours["weights/network.inputs"], theirs["weights/network.inputs"], atol=1e-3)
    assert (
        "already trained" in burgerctl("train-score", "first/recipes.jsonl", "-o", "first/fast", *flags).err
    )


def test_a_file_of_columns_with_words():
    folder = ROOT / "tests/fixtures/v3"
    read = burgerctl("convert", folder / "lab.csv", "--columns", folder / "columns.yaml")
    assert read.records == burgerctl("convert", folder / "lab.jsonl").records


def test_a_predictor_gives_the_predictions_that_it_gave():
    """The first format had no predictors, so its turn takes the second's."""
    folder = Path() if Path("predictor").exists() else ROOT / "tests/fixtures/v2"
    now = burgerctl("predict", folder / "predicted.jsonl", "--model", folder / "predictor").records
    for ours, line in zip(now, (folder / "predicted.jsonl").read_text().splitlines(), strict=True):
        for name, then in json.loads(line)["predictions"].items():
            assert ours["predictions"][name] == pytest.approx(then, rel=1e-3)


def test_a_tuned_model_with_oxidation_states_gives_the_compounds_that_it_gave():
    folder = ROOT / "tests/fixtures/v4"
    now = burgerctl("sample", "--model", folder / "tuned", "--n", 5, "--seed", 0, "--precision", "float32")
    for ours, then in zip(now.recipes, burgerctl("convert", folder / "tuned.jsonl").recipes, strict=True):
        assert ours == pytest.approx(then, rel=0.01)


def test_a_model_of_sites_gives_the_formulas_that_it_gave():
    folder = ROOT / "tests/fixtures/v5"
    now = burgerctl("sample", "--model", folder / "sites", "--n", 20, "--seed", 0, "--device", "cpu")
    assert now.records == burgerctl("convert", folder / "sites.jsonl").records


def test_a_stored_predictor_reads_formulas_as_it_read_its_table():
    folder = ROOT / "tests/fixtures/v5"
    model = "--model", folder / "predictor"
    predicted = burgerctl("predict", *model, stdin="other,salt\nNaI,LiF\nNaI,K2Br2\nNaI,CsI\n")
    assert predicted.recipes == burgerctl("convert", folder / "predicted.jsonl").recipes
    gaps = [record["predictions"]["gap"]["mean"] for record in predicted.records]
    assert gaps == pytest.approx([10, 5, 3.5], abs=0.3)


def test_a_statistic_that_an_old_file_lacks_is_not_imposed_on_its_weights():
    """A resumed training has fitted them all before it loads an older state."""
    checkpoint = read_checkpoint(ROOT / "tests/fixtures/v1/fast", "score")
    score = build_stage("score", checkpoint.header)
    score.whitening["shared"][:] = 0.5
    score.load(checkpoint.weights)
    assert score.whitening["shared"][0] == 0
