"""Both learned methods, on the problem whose reversal is known exactly."""

from collections import Counter

import numpy as np
import pytest

from burgerctl.formats.stored.config import read_config
from burgerctl.formats.stored.shipped import RECIPES
from tests.driver import burgerctl

CONFIGS = {
    "fast": "mask: {steps: 200, weight_decay: 0.1}\nscore: {steps: 200, weight_decay: 0.1}",
    "paper": """
method: paper
mask: {width: 32, steps: 1500, batch: 256, learning_rate: 0.005,
       diffusion_steps: 100, beta_min: 0.05, beta_max: 0.05}
score: {width: 32, steps: 200, diffusion_steps: 100}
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


def test_samples_end_where_the_exact_reversal_does(model):
    recipes = burgerctl("sample", "--model", model, "--n", 3000, "--seed", 0).recipes
    assert shares(recipes) == pytest.approx(
        burgerctl("reverse", "--exact").records[-1]["distribution"], abs=0.04
    )
    for name, amount in {"bun": 55, "patty": 45, "cheese": 14}.items():
        assert np.median([recipe[name] for recipe in recipes if name in recipe]) == amount


def test_the_paper_config_holds_the_papers_settings():
    config = read_config("paper")
    assert (config.mask.layers, config.mask.width, config.mask.steps, config.mask.diffusion_steps) == (
        3,
        512,
        100_000,
        1000,
    )
    assert (config.score.layers, config.score.width, config.score.beta_min, config.score.beta_max) == (
        4,
        256,
        0.001,
        3,
    )
