"""They run only where there is one."""

from collections import Counter
from pathlib import Path

import pytest
import torch

import burgerctl as api
from tests import corpora
from tests.driver import burgerctl
from tests.models.test_sites import perovskites

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")


def test_on_a_gpu_shards_add_up_and_the_quality_holds():
    flags = ["sample", "--n", "5e5", "--seed", "1", "--device", "cuda"]
    whole = burgerctl(*flags).out
    assert b"".join(burgerctl(*flags, "--shard", f"{i}/3").out for i in range(3)) == whole
    comparison = burgerctl("stats", "--json", stdin=whole).json["comparison"]
    assert comparison["prevalence_mae"] <= 0.15
    assert comparison["amount_distance"] <= 0.06


@pytest.mark.parametrize("brief", [[], ["--target", "Tc=90"], ["--with", "Sr=0.15"]])
def test_on_a_gpu_the_superconductors_are_those_of_the_cpu_but_for_chance(brief):
    flags = ["sample", "--model", "superconductors", "--n", "1e5", "--seed", "1", *brief, "--device"]
    whole = burgerctl(*flags, "cuda")
    assert b"".join(burgerctl(*flags, "cuda", "--shard", f"{i}/3").out for i in range(3)) == whole.out
    on_gpu, on_cpu = (
        Counter(entry for formula in run.recipes for entry in formula.items())
        for run in (whole, burgerctl(*flags, "cpu"))
    )
    for entry, count in on_cpu.most_common(50):
        assert abs(on_gpu[entry] - count) < 5 * (2 * count) ** 0.5


def test_on_a_gpu_one_seed_gives_one_checkpoint_of_sites():
    for folder in "ab":
        api.train(perovskites(150), folder, steps=100, seed=0, device="cuda")
    for name in ("mask.safetensors", "score.safetensors"):
        assert Path("a", name).read_bytes() == Path("b", name).read_bytes()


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
