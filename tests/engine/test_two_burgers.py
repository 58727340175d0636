"""Both learned methods, on the problem whose reversal is known exactly."""

from collections import Counter
from unittest import mock

import numpy as np
import pytest

from burgerctl.engine.stage import MaskStage
from burgerctl.formats.stored.checkpoint import read_model
from burgerctl.formats.stored.config import read_config
from burgerctl.formats.stored.shipped import MODELS, RECIPES
from tests.driver import burgerctl

CONFIGS = {
    "fast": "mask: {steps: 200, weight_decay: 0.1}\nscore: {steps: 200, weight_decay: 0.1}",
    "paper": """
method: paper
mask: {width: 32, steps: 1500, batch: 256, learning_rate: 0.005,
       diffusion_steps: 100, beta_min: 0.05, beta_max: 0.05}
score: {width: 32, steps: 200, diffusion_steps: 100}
""",
    "paper-regularised": """
method: paper
mask: {width: 32, steps: 200, batch: 256, learning_rate: 0.005, diffusion_steps: 100, beta_min: 0.05,
       beta_max: 0.05, exact_step: true, own_bit: true}
score: {width: 32, steps: 20, diffusion_steps: 100, normal_scores: true, gaussian_skip: true}
""",
}


def shares(recipes):
    counts = Counter("".join(str(int(name in r)) for name in ("bun", "patty", "cheese")) for r in recipes)
    return {state: counts[state] / len(recipes) for state in (f"{i:03b}" for i in range(8))}


@pytest.fixture(scope="module", params=CONFIGS)
def model(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    (folder / "c.yaml").write_text(CONFIGS[request.param])
    for command in ("train-mask", "train-score"):
        data = (RECIPES / "two-burgers.jsonl").read_bytes() * 50
        burgerctl(
            command, "-o", folder, "--config", folder / "c.yaml", "--seed", 0, "--threads", 1, stdin=data
        )
    return folder


@pytest.mark.slow
def test_samples_end_where_the_exact_reversal_does(model):
    recipes = burgerctl("sample", "--model", model, "--n", 3000, "--seed", 0).recipes
    assert shares(recipes) == pytest.approx(
        burgerctl("reverse", "--exact").records[-1]["distribution"], abs=0.04
    )
    for name, amount in {"bun": 55, "patty": 45, "cheese": 14}.items():
        assert np.median([recipe[name] for recipe in recipes if name in recipe]) == amount


def test_the_paper_config_holds_the_papers_settings():
    config = read_config("paper")
    assert config.mask.layers == 3
    assert config.mask.width == 512
    assert config.mask.steps == 100_000
    assert config.mask.diffusion_steps == 1000
    assert config.score.layers == 4
    assert config.score.width == 256
    assert config.score.beta_min == 0.001
    assert config.score.beta_max == 3


def test_the_regularised_config_keeps_the_papers_processes_and_networks():
    paper, regularised = read_config("paper"), read_config("paper-regularised")
    shipped = read_model(MODELS["burger-paper-regularised"])
    departures = "exact_step", "own_bit", "normal_scores", "gaussian_skip", "early_stopping"
    for checkpoint in shipped:
        written, changed = (getattr(config, checkpoint.stage) for config in (paper, regularised))
        for key in ("width", "layers", "diffusion_steps", "beta_min", "beta_max"):
            assert getattr(changed, key) == getattr(written, key)
        assert not any(getattr(written, key) for key in departures)
        assert checkpoint.header.config == changed
        assert checkpoint.header.outcome.step < changed.steps


@pytest.mark.slow
def test_the_regularised_model_makes_recipes_of_the_datas_size():
    """The standard error is 0.5 ingredients, and `burger-paper` makes 11.0."""
    with mock.patch.object(MaskStage, "block_rows", 40):
        recipes = burgerctl("sample", "--model", "burger-paper-regularised", "--n", 40, "--seed", 0).recipes
    assert np.mean([*map(len, recipes)]) == pytest.approx(9.3, abs=1.3)
    assert np.mean([recipe["salt"] == 3.167 for recipe in recipes if "salt" in recipe]) > 0.2
