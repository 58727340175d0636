import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch

import burgerctl as api
from burgerctl.cli.terminal.console import Progress
from burgerctl.engine.stage import TrainingSet
from burgerctl.engine.training import hold_out
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.stored.checkpoint import read_checkpoint
from burgerctl.models.weights import build_learner
from tests import corpora
from tests.driver import burgerctl, lines, refusal, rough_calibration


def test_a_learned_model_keeps_the_laws_of_its_corpus(glaze):
    result = burgerctl("sample", "--model", glaze, "--n", 20_000, "--seed", 1)
    assert all("silica" in r and sum(r.values()) == pytest.approx(100, abs=0.0051) for r in result.recipes)
    assert np.mean(["tin" in r and "zinc" not in r for r in result.recipes]) < 0.01
    both = np.log([[r["tin"], r["zinc"]] for r in result.recipes if "tin" in r and "zinc" in r])
    assert np.corrcoef(both.T)[0, 1] > 0.8
    comparison = burgerctl("stats", "--json", "--model", glaze, stdin=result.out).json["comparison"]
    assert comparison["count_overlap"] > 0.98
    assert comparison["prevalence_mae"] < 0.7
    assert comparison["amount_distance"] < 0.06


def test_a_target_steers_and_is_never_recorded_as_measured(glaze):
    def sampled(*flags):
        return burgerctl("sample", "--model", glaze, "--n", 500, "--seed", 1, *flags)

    for gloss in (12, 32):
        result = sampled("--target", f"Gloss={gloss}", "--with", "iron", "--where", "silica>=50")
        assert np.mean([r["soda"] for r in result.recipes]) == pytest.approx(gloss, abs=3)
        assert all("iron" in r and r["silica"] >= 50 for r in result.recipes)
        assert {key for record in result.records for key in record} == {"id", "ingredients", "unit"}
        assert "outside" not in result.err
    assert np.std([r["soda"] for r in sampled("--target", "gloss=12", "--guidance", 0).recipes]) > 7
    assert "outside the training range" in sampled("--target", "gloss=90").err
    assert "aim at it with --target" in refusal("sample", "--model", glaze, "--where", "gloss>=3")
    assert "every training recipe holds 'silica'" in refusal(
        "sample", "--model", glaze, "--without", "silica"
    )


@pytest.mark.slow
@rough_calibration()
@pytest.mark.parametrize("stage", ["mask", "score"])
def test_one_seed_gives_one_checkpoint_from_any_format(glaze, stage):
    burgerctl("convert", glaze / "data.jsonl", "-o", "data.safetensors")
    command = f"train-{stage}", "--config", glaze / "quick.yaml", "--steps", 40, "--seed", 1, "--unit", "%"
    burgerctl(*command, glaze / "data.jsonl", "-o", "first", "--condition", "gloss")
    given = Path("data.safetensors").read_bytes()
    burgerctl(*command, "-o", "again", "--condition", "GLOSS", "--threads", 2, stdin=given)
    assert Path(f"again/{stage}.safetensors").read_bytes() == Path(f"first/{stage}.safetensors").read_bytes()
    assert os.listdir("again") == [f"{stage}.safetensors"]


@rough_calibration()
def test_validation_loss_rejects_a_ruinous_weight_decay():
    Path("c.yaml").write_text("mask: {steps: 150, weight_decay: [200, 0.1]}")
    burgerctl("train-mask", "-o", "m", "--config", "c.yaml", "--seed", 0, stdin=corpora.glazes(300))
    assert read_checkpoint(Path("m"), "mask").header.outcome.weight_decay == 0.1


@rough_calibration()
def test_sparsity_leaves_more_of_the_masks_units_at_zero():
    def active_units(sparsity):
        Path("c.yaml").write_text(f"mask: {{steps: 80, weight_decay: 0.1, sparsity: {sparsity}}}")
        burgerctl("train-mask", "-o", sparsity, "--config", "c.yaml", "--seed", 0, stdin=corpora.glazes(100))
        checkpoint = read_checkpoint(Path(str(sparsity)), "mask")
        (stage := build_learner("mask", checkpoint.header)).load(checkpoint.weights)
        n = len(stage.names)
        counts = torch.ones(n).long(), torch.full((n,), 4)
        layers = stage.network.activations(torch.eye(n), *counts, torch.zeros(1, stage.conditions.width))
        return int(torch.cat(layers).count_nonzero())

    assert active_units(0.05) < active_units(0) / 2


@rough_calibration()
def test_progress_shows_both_losses_and_the_time_left(monkeypatch):
    monkeypatch.setattr(Progress, "_FIRST_LINE", 0)
    result = burgerctl("train-mask", "-o", "m", "--steps", 3, stdin=corpora.glazes(50))
    assert any(
        all(word in line for word in ("loss", "validation", "left")) for line in result.err.splitlines()
    )
    assert "\x1b" not in result.err


def test_repeated_recipes_stay_on_one_side_of_the_split():
    recipes = from_records(corpora.glazes(50) * 4)
    training, validation = hold_out(TrainingSet(recipes, np.zeros((200, 0))), seed=3)
    assert len(training) == 160
    assert len(validation) == 40
    assert not set(training.recipes.hashes().tolist()) & set(validation.recipes.hashes().tolist())


@pytest.mark.slow
def test_constant_always_present_and_once_seen_ingredients():
    rng = np.random.default_rng(0)
    records = [{"ingredients": {"base": 7.5, "water": round(rng.uniform(1, 2), 3)}} for _ in range(100)]
    records[0]["ingredients"]["saffron"] = 0.01
    recipes = list(api.sample(3000, model=api.train(records, "m", steps=30, seed=0), seed=0).ingredients())
    assert {recipe["base"] for recipe in recipes} == {7.5}
    assert all(0.6 < recipe["water"] < 3 for recipe in recipes)
    assert 10 < sum("saffron" in recipe for recipe in recipes) < 60


@pytest.mark.slow
@rough_calibration()
def test_two_thousand_ingredients():
    model = api.train(corpora.scattered(3000, 2000, 6), "m", steps=1, seed=0)
    samples = api.sample(2000, model=model, seed=0)
    assert len(model.ingredients) > 1900
    assert set(samples.sizes) == {6}
    assert (samples.amounts > 0).all()


def test_the_published_pickle_is_read_and_any_other_object_refused():
    table = np.array([[1.5, 0], [2, 3]])
    Path("ok.pkl").write_bytes(pickle.dumps([table, ["a", "b"], {"a": np.float64(1), "b": 2.0}]))
    assert burgerctl("convert", "ok.pkl").recipes == [{"a": 1.5}, {"a": 2, "b": 3}]

    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    Path("bad.pkl").write_bytes(pickle.dumps([table, Trap(), {}]))
    assert "mkdir" in refusal("train-mask", "bad.pkl", "-o", "m", status=1)
    assert not Path("sprung").exists()


GOOD = lines(corpora.glazes(30))


@pytest.mark.parametrize(
    ("data", "config", "cause"),
    [
        (GOOD + b'{"ingredients":{"a":1', "", "line 31"),
        (GOOD + b'{"ingredients":{"a":-1}}', "", "negative"),
        (GOOD + b'{"ingredients":{"a":NaN}}', "", "finite"),
        (GOOD + b'{"ingredients":{"a":1e999}}', "", "finite"),
        (GOOD + b'{"ingredients":["a"]}', "", "without amounts"),
        (b"", "", "empty"),
        (lines(corpora.glazes(5)), "", "too few"),
        (GOOD, "score: {widht: 3}", "did you mean 'width'"),
        (GOOD, "score: {steps: -3}", "score.steps"),
        (GOOD, "score: !!python/object/apply:os.mkdir [sprung]", "key: value"),
        (GOOD, "score: {learning_rate: 1e25}", "learning_rate"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause_and_leaves_the_older_model(data, config, cause):
    Path("m").mkdir()
    Path("m/score.safetensors").write_text("kept")
    Path("c.yaml").write_text(config or "method: fast")
    assert cause in refusal("train-score", "-", "-o", "m", "--config", "c.yaml", stdin=data, status=1)
    assert {path.name: path.read_text() for path in Path("m").iterdir()} == {"score.safetensors": "kept"}
