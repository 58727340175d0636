"""They run only where there is one."""

from pathlib import Path

import pytest
import torch

import burgerctl as api
from tests import corpora
from tests.driver import burgerctl

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")


def test_on_a_gpu_shards_add_up_and_the_quality_holds():
    flags = ["sample", "--n", "5e5", "--seed", "1", "--device", "cuda"]
    whole = burgerctl(*flags).out
    assert b"".join(burgerctl(*flags, "--shard", f"{i}/3").out for i in range(3)) == whole
    comparison = burgerctl("stats", "--json", stdin=whole).json["comparison"]
    assert comparison["prevalence_mae"] <= 0.15
    assert comparison["amount_distance"] <= 0.06


def test_on_a_gpu_one_seed_gives_one_checkpoint_and_the_cpu_loads_it():
    for folder in "ab":
        api.train(corpora.glazes(), folder, steps=100, seed=0, device="cuda")
    for name in ("mask.safetensors", "score.safetensors"):
        assert Path("a", name).read_bytes() == Path("b", name).read_bytes()
    assert all("silica" in r for r in burgerctl("sample", "--model", "a", "--device", "cpu").recipes)


@pytest.mark.parametrize("n", [[], ["--n", "2e6"]])
def test_on_a_gpu_discovery_gives_the_known_chance(n):
    (record,) = burgerctl("discover", "--target", "mc-double", "--device", "cuda", "--seed", 1, *n).records
    assert record["p_path"] == pytest.approx(0.01464, rel=0.03)
