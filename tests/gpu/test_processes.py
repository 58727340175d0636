"""`forward`, `reverse`, `discover` and the paper's method on the stand-in for a GPU."""

from collections import deque

import numpy as np
import pytest
import torch

import burgerctl as api
from burgerctl.engine import flips, ornstein_uhlenbeck
from burgerctl.engine.devices import Noise
from burgerctl.engine.exact import discovery, distributions
from burgerctl.engine.paper.networks import DeviceCorpus
from burgerctl.engine.training import build_seeded
from burgerctl.formats.stored.config import read_config
from burgerctl.machine.hardware import choose_device
from burgerctl.machine.workers import stream
from burgerctl.models.training_job import TrainingOptions, plan
from burgerctl.models.weights import build_learner
from burgerctl.processes.diffusion.interface import BlockSizes
from burgerctl.processes.machine import estimated_seconds
from tests import corpora
from tests.driver import ROOT, burgerctl
from tests.gpu.stand_in import GPU, a_gpu


@pytest.fixture
def gpu():
    with a_gpu() as traffic:
        yield traffic


@pytest.mark.parametrize("name", ["burger-paper", "burger-paper-regularised"])
def test_a_step_of_the_papers_networks_takes_few_operations_and_nothing_crosses_over(gpu, name):
    model = api.load(name, device="cuda")
    assert model.mask.block_rows == 32_768
    lists = api.Recipes.from_masks(model.ingredients, np.eye(8, 146, dtype=bool))
    noise = Noise(stream(0), 8, GPU)
    masks = model.mask.reverse(torch.zeros(8, 146, device=GPU), 5, noise)
    amounts = model.score.reverse(lists, noise.normal(1), 5, noise)
    gpu.clear()
    for states in (masks, amounts):
        assert deque(states, maxlen=1)[0].is_meta
    assert gpu.waits == gpu.uploads == []
    assert gpu.operations <= 5 * 30


def test_no_step_of_an_exact_process_waits(gpu):
    chain = flips.BitFlipProcess(np.full(3, 0.1))
    drift = ornstein_uhlenbeck.OrnsteinUhlenbeck(beta_start=1, beta_end=1, steps=3)
    x, data = torch.zeros(8, 8, device=GPU), torch.zeros(2, 8, device=GPU)
    noise = Noise(stream(0), 8, GPU)
    gpu.clear()
    for states in (
        chain.forward(x, 3, noise),
        flips.reverse(chain, flips.bayes_denoiser(chain, data, noise), x, 3, noise),
        ornstein_uhlenbeck.reverse(drift, ornstein_uhlenbeck.mixture_score(drift, data), x, 3, noise),
        distributions.reverse_tables(chain, x[:, 0] + 1 / 8, None, 3),
    ):
        assert deque(states, maxlen=1)[0].is_meta
    discovery.count_hits(drift.forward(x, 3, noise), data, 0.2)
    assert gpu.waits == []


@pytest.mark.parametrize(
    "command",
    [
        "reverse --space weights --steps 2",
        "forward --steps 2",
        f"reverse --model {ROOT}/tests/fixtures/v2/paper",
        f"forward starts.jsonl --model {ROOT}/tests/fixtures/v2/paper",
        "forward burgers.jsonl --model burger --steps 2",
        pytest.param("reverse --model burger --steps 2", marks=pytest.mark.slow),
    ],
)
def test_a_large_block_gives_the_same_ends_with_its_paths_and_for_any_n(gpu, monkeypatch, command):
    for module in ("exact", "learned"):
        monkeypatch.setattr(
            f"burgerctl.processes.diffusion.{module}.BlockSizes", lambda **_: BlockSizes(2, 9, with_paths=4)
        )
    with open("starts.jsonl", "w") as starts, open("burgers.jsonl", "w") as burgers:
        starts.write('{"ingredients":{"silica":50,"soda":9}}\n{"ingredients":{"silica":60}}\n')
        burgers.write('{"ingredients":{"beef":150,"bun":60}}\n{"ingredients":{"beef":90}}\n')
    flags = *command.split(), "--seed", 1, "--device", "cuda"
    ends, paths = (burgerctl(*flags, "--n", 13, *more).records for more in ([], ["--path"]))
    steps = len(paths) // 13
    assert gpu.operations
    assert [record["id"] for record in ends] == list(range(13))
    assert [r["ingredients"] for r in paths[steps - 1 :: steps]] == [r["ingredients"] for r in ends]
    assert burgerctl(*flags, "--n", 7).records == ends[:7]


@pytest.mark.parametrize(
    ("cores", "cells", "records", "is_quicker"),
    [(2, 5e8, 1e6, False), (16, 1e11, 0, True), (16, 5e10, 1e8, False), (1, 5e9, 1e7, True)],
)
def test_auto_weighs_the_cores_against_the_gpu_and_its_one_writer(
    monkeypatch, cores, cells, records, is_quicker
):
    monkeypatch.setattr("burgerctl.machine.hardware.has_driver", lambda: True)
    monkeypatch.setattr("burgerctl.machine.hardware._why_unusable", lambda index: None)
    device = choose_device("auto", *estimated_seconds(cores, cells, records))
    assert device == ("cuda:0" if is_quicker else "cpu")


def test_a_corpus_on_the_device_gives_the_dense_rows(gpu):
    table = np.array([[0, 2.0, 0], [0, 0, 0], [4, 5, 6], [0, 0, 7]])
    recipes = api.Recipes.from_masks("abc", table > 0, table)
    corpus = DeviceCorpus(recipes, np.column_stack([recipes.amounts, -recipes.amounts]), GPU)
    rows = np.array([3, 1, 2, 0, 3])
    np.testing.assert_array_equal(corpus.dense(rows).cpu(), [table[rows], -table[rows]])


@pytest.mark.parametrize("stage", ["mask", "score"])
@pytest.mark.parametrize("method", ["paper", "paper-regularised"])
def test_a_step_of_the_papers_training_sends_only_its_rows_and_times(gpu, method, stage):
    options = TrainingOptions(read_config(method), 0, [], steps=200)
    job = plan(stage, [api.read(corpora.glazes(60))], None, options)
    learner = build_seeded(lambda: build_learner(stage, job.header), 0).to(GPU)
    learner.prepare(job.data)
    loss = learner.loss_on_rows(job.data)
    gpu.clear()
    value = loss(np.arange(50), stream(0))
    assert gpu.waits == []
    assert sum(gpu.uploads) <= 16 * 50
    assert 0 < value.item() < 2
