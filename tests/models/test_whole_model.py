"""`train`, and the promise that a model which trains also samples."""

from pathlib import Path

import numpy as np
import pytest

import burgerctl as api
from burgerctl.data.recipes import Recipes
from burgerctl.engine.fast.score import DIVERGED_SCORE, FastScore, signal
from burgerctl.formats.stored import container
from burgerctl.formats.stored.checkpoint import read_checkpoint
from burgerctl.machine.workers import stream
from burgerctl.models.weights import build_learner
from tests import corpora
from tests.driver import ROOT, burgerctl, refusal, rough_calibration

pytestmark = pytest.mark.usefixtures("quick_briefs")
PATTIES = ROOT / "recipes/patties.csv"
SHORT = "--steps", 20, "--seed", 1


@pytest.fixture(autouse=True)
def _roughly():
    with rough_calibration():
        yield


@pytest.mark.slow
def test_train_does_what_convert_and_three_commands_do():
    table = PATTIES, "--short-names", "--setting", "grill", "--property", "juic"
    assert "juiciness is predicted with R²" in burgerctl("train", *table, *SHORT, "-o", "one").err
    burgerctl("convert", *table, "-o", "data.jsonl")
    for stage in ("mask", "score"):
        burgerctl(f"train-{stage}", "data.jsonl", "--condition", "juiciness", *SHORT, "-o", "four")
    burgerctl("train-property", "data.jsonl", "--property", "juiciness", "--seed", 1, "-o", "four")
    model = api.train("data.jsonl", "python", properties="juiciness", steps=20, seed=1)
    assert model.conditions == ("juiciness",)
    for name in ("mask", "score", "property"):
        one, four, python = (Path(folder, f"{name}.safetensors") for folder in ("one", "four", "python"))
        assert four.read_bytes() == python.read_bytes()
        header, arrays = container.unpack(one, name)
        assert header["reading"]["columns"]  # Only a model that saw the table knows how it was read.
        assert container.pack(name, header | {"reading": None}, arrays) == four.read_bytes()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--property", "glos s"], "did you mean 'gloss'"), (["--ignore", "soda"], "need a table")],
)
def test_train_checks_everything_before_it_writes(flags, cause):
    assert cause in refusal("train", *flags, "-o", "m", stdin=corpora.glazes(30))
    assert not Path("m").exists()


@pytest.mark.slow
def test_a_model_that_cannot_sample_does_not_replace_one_that_can(monkeypatch):
    command = "train-score", *SHORT, "-o", "m"
    burgerctl(*command, stdin=corpora.glazes(30))
    earlier = Path("m/score.safetensors").read_bytes()
    monkeypatch.setattr(FastScore, "sample", lambda self, rng, lists: lists)
    assert "not finite" in refusal(*command, stdin=corpora.glazes(40))
    assert Path("m/score.safetensors").read_bytes() == earlier


@pytest.mark.parametrize("method", ["kernel", "torch"])
@pytest.mark.usefixtures("no_gradients")
def test_a_flow_that_diverges_leaves_the_noise_and_the_other_recipes(burger, method):
    checkpoint = read_checkpoint(burger.folder, "score")
    header = checkpoint.header
    stage = (
        FastScore(header.names, 0, header.config) if method == "kernel" else build_learner("score", header)
    )
    stage.load(checkpoint.weights)
    stage.eval() if method == "torch" else None
    lists = Recipes.from_masks(header.names, np.arange(146) < [[5], [146]])
    noise = np.where(lists.rows, 15.0, 0.5) * np.sign(stream(0).standard_normal(151))
    signals = signal(1, header.config.diffusion_steps)
    unguarded = stage._solve(lists, noise, signals, None, False)[0]
    assert not np.abs(unguarded[5:]).max() < 16
    (scores,) = stage.reverse(lists, noise, signals, None)
    assert scores.tolist() == [*unguarded[:5], *noise[5:]]


def test_no_score_indexes_outside_a_table(burger):
    lists = Recipes.from_masks(burger.ingredients, np.ones((3, 146), bool))
    scores = np.array([np.nan, np.inf, -np.inf]).repeat(146)
    assert np.isfinite(burger.score.finish(lists, scores, np.full(3, 0.5)).amounts).all()


def check_samples_and_outsize_lists(folder):
    model = api.load(folder)
    assert np.allclose(api.sample(3000, model=model, seed=1).dense().sum(1), 100, atol=0.1)
    result = burgerctl(
        "sample", "--model", folder, "--complete", "-", stdin=[{"ingredients": model.ingredients}]
    )
    assert "its amounts are a guess" in result.err
    assert sum(result.recipes[0].values()) == pytest.approx(100, abs=0.1)


def wide_sparse_records(count):
    rng = np.random.default_rng(0)
    records = []
    for _ in range(count):
        first, share = rng.integers(80), rng.uniform(5, 45)
        amounts = {f"e{first}": share, f"e{first + 1 + rng.integers(6)}": 50 - share, "O": 50}
        records.append({"ingredients": amounts})
    return records


@pytest.mark.slow
def test_a_wide_sparse_table_trains_and_samples():
    burgerctl("train", "--steps", 600, "--seed", 1, "-o", "m", stdin=wide_sparse_records(600))
    check_samples_and_outsize_lists("m")


def test_a_wide_model_whose_flow_diverges_on_a_long_list_samples():
    """Its short lists never showed it the gains that all its ingredients give together."""
    records = wide_sparse_records(100)
    burgerctl("train", "--steps", 1, "--seed", 1, "-o", "m", stdin=records)
    checkpoint = read_checkpoint(Path("m"), "score")
    checkpoint.weights["network.shared_inputs"][0] = 0.1
    checkpoint.weights["network.shared_outputs"][0, 1] = 0.02
    Path("m/score.safetensors").write_bytes(checkpoint.pack())
    score = api.load("m").score
    lists = Recipes.from_masks(score.names, np.arange(len(score.names)) < [[3], [len(score.names)]])
    (unguarded,) = score._solve(lists, np.ones(len(lists.indices)), signal(1, 4), None, False)
    assert np.abs(unguarded[:3]).max() < DIVERGED_SCORE
    assert not np.abs(unguarded[3:]).max() < DIVERGED_SCORE
    check_samples_and_outsize_lists("m")
