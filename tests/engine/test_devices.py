"""What can be held of the GPU path without a GPU, and the same on one where there is."""

from pathlib import Path

import numpy as np
import pytest
import torch
import torch._dynamo  # a dispatch mode imports it, which fails once `gpu` has replaced torch.Generator
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import burgerctl as api
from burgerctl.design.sampling.sampler import Sampler
from burgerctl.engine import flips, ornstein_uhlenbeck
from burgerctl.engine.exact import discovery, distributions
from burgerctl.engine.noise import Noise
from burgerctl.engine.stage import Aim, Corpus
from burgerctl.engine.streams import stream
from burgerctl.formats.stored.checkpoint import read_checkpoint
from burgerctl.models.weights import load_stage
from tests import corpora
from tests.driver import burgerctl

META, ATEN = torch.device("meta"), torch.ops.aten
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")


class LikeAGpu(TorchDispatchMode):
    """Meta tensors have no values, so reading one fails by itself. This adds CUDA's other rules."""

    def __init__(self):
        super().__init__()
        self.fetched = []

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        options = options or {}
        tensors = [leaf for leaf in tree_leaves((arguments, options)) if isinstance(leaf, torch.Tensor)]
        if (
            function is ATEN._to_copy.default
            and tensors[0].is_meta
            and options.get("device") == torch.device("cpu")
        ):
            self.fetched.append(tensors[0].shape)
            return torch.zeros(tensors[0].shape, dtype=tensors[0].dtype)
        assert len({tensor.device for tensor in tensors if tensor.ndim}) <= 1, f"{function} mixes devices"
        if function.overloadpacket is ATEN.cumsum:
            assert not tensors[0].is_floating_point(), (
                "torch lists a float cumsum on CUDA as nondeterministic"
            )
        return function(*arguments, **options)


@pytest.fixture
def gpu(monkeypatch):
    generator = torch.Generator
    monkeypatch.setattr(torch, "Generator", lambda device: generator())
    return LikeAGpu()


def on_meta(name):
    model = api.load(name, device="cpu", precision="float32")
    lists = (
        model.mask.sample([stream(0)], 8)
        if name != "burger-paper"
        else api.sample(8, seed=0, masks_only=True)
    )
    model.mask, model._score = (
        load_stage(read_checkpoint(model.folder, name), model.folder, "meta", "float32")
        for name in ("mask", "score")
    )
    return model, lists


def test_the_stand_in_catches_what_it_is_there_for(gpu):
    with gpu:
        x = torch.ones(3, device=META)
        with pytest.raises(AssertionError, match="mixes"):
            x @ torch.ones(3)
        with pytest.raises(RuntimeError, match="meta"):
            x.sum().item()


@pytest.mark.parametrize("guidance", [None, 2])
def test_fast_sampling_stays_on_the_device_and_fetches_only_sparse_results(gpu, glaze, guidance):
    (model, lists), sizes = on_meta(glaze), np.full(64, 4)
    aim = guidance and Aim(np.array([20.0]), guidance)
    with gpu:
        model.mask.walk(sizes, np.zeros((4, 64), np.float32), aim)
        model.mask.walk(
            sizes,
            np.zeros((4, 64), np.float32),
            aim,
            given=np.zeros((4, 64), int),
            allowed=np.ones(6, bool),
        )
        model.score.sample([stream(0)], lists, aim)
    assert gpu.fetched == [(4, 64), (2, 64)] * 2 + [(1, len(lists.indices))]


@pytest.mark.parametrize("name", ["burger", "burger-paper"])
def test_training_steps_and_reverse_loops_stay_on_the_device(gpu, name):
    model, lists = on_meta(name)
    batch = Corpus(lists.with_amounts(np.ones(len(lists.indices))), np.zeros((8, 0)))
    with gpu:
        x, noise = torch.zeros(8, 146, device=META), Noise([stream(0)], [8], META)
        if name == "burger":
            ends = []
        else:
            ends = [*model.mask.reverse(x, 3, noise), *model.score.reverse(x, x, 3, noise)]
        for stage in (model.mask, model.score):
            stage.train().requires_grad_().loss(batch, stream(0)).backward()
    assert all(end.is_meta for end in ends)
    assert gpu.fetched == []


def test_exact_processes_stay_on_the_device(gpu):
    chain, drift = flips.Flips(np.full(3, 0.1)), ornstein_uhlenbeck.OrnsteinUhlenbeck(1, 1, 3)
    with gpu:
        x, data, noise = (
            torch.zeros(8, 3, device=META),
            torch.zeros(2, 3, device=META),
            Noise([stream(0)], [8], META),
        )
        ends = [
            *flips.reverse(chain, flips.bayes_denoiser(chain, data, noise), x, 3, noise),
            *ornstein_uhlenbeck.reverse(drift, ornstein_uhlenbeck.mixture_score(drift, data), x, 3, noise),
            *distributions.reverse_tables(chain, x[:, 0].contiguous(), None, 3),
            discovery.count_hits(
                ornstein_uhlenbeck.forward(drift, x, 3, noise), torch.zeros(2, 8, device=META), 0.2
            ),
        ]
    assert all(end.is_meta for end in ends)
    assert gpu.fetched == []


def batched(model, blocks, brief, n=20_000):
    sampler = Sampler(model, brief, 3, threads=1)
    sampler.blocks_per_batch = blocks
    return sampler, lambda: list(api.Recipes.join(sampler.stretch(100, n, lambda recipes: recipes)))


@pytest.mark.parametrize("brief", [api.Brief(), api.Brief(require=["egg"], where=["protein>=50"])])
def test_many_blocks_a_batch_give_the_recipes_of_single_blocks(burger, brief):
    single, many = (batched(burger, blocks, brief, 9000)[1]() for blocks in (1, 2))
    assert np.mean([one == other for one, other in zip(single, many, strict=True)]) > 0.98


def test_running_out_of_memory_halves_the_batch(burger, monkeypatch, caplog):
    expected, sample = batched(burger, 2, api.Brief())[1](), burger.mask.sample

    def cramped(streams, *rest):
        if len(streams) > 2:
            raise torch.OutOfMemoryError
        return sample(streams, *rest)

    monkeypatch.setattr(burger.mask, "sample", cramped)
    assert batched(burger, 8, api.Brief())[1]() == expected
    assert "going on with 2 blocks" in caplog.text


@needs_gpu
def test_on_a_gpu_shards_add_up_and_the_quality_holds():
    flags = ["sample", "--n", "5e5", "--seed", "1", "--device", "cuda"]
    whole = burgerctl(*flags).out
    assert b"".join(burgerctl(*flags, "--shard", f"{i}/3").out for i in range(3)) == whole
    found = burgerctl("stats", "--json", stdin=whole).json["comparison"]
    assert found["prevalence_mae"] <= 0.15
    assert found["amount_distance"] <= 0.06


@needs_gpu
def test_on_a_gpu_one_seed_gives_one_checkpoint_and_the_cpu_loads_it():
    for folder in "ab":
        api.train(corpora.glazes(), folder, steps=100, seed=0, device="cuda")
    for name in ("mask.safetensors", "score.safetensors"):
        assert Path("a", name).read_bytes() == Path("b", name).read_bytes()
    assert all("silica" in r for r in burgerctl("sample", "--model", "a", "--device", "cpu").recipes)


@needs_gpu
@pytest.mark.parametrize("n", [[], ["--n", "2e6"]])
def test_on_a_gpu_discovery_gives_the_known_chance(n):
    (found,) = burgerctl("discover", "--target", "mc-double", "--device", "cuda", "--seed", 1, *n).records
    assert found["p_path"] == pytest.approx(0.01464, rel=0.03)
