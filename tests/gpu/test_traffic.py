"""What crosses between the host and a GPU, and what waits, counted on the stand-in."""

from collections import deque

import numpy as np
import pytest
import torch

import burgerctl as api
from burgerctl.design.sampling.sampler import Sampler
from burgerctl.engine import flips, ornstein_uhlenbeck
from burgerctl.engine.devices import send
from burgerctl.engine.exact import discovery, distributions
from burgerctl.engine.noise import Noise
from burgerctl.engine.training import Trainer, build_seeded
from burgerctl.engine.workers import stream
from burgerctl.formats.stored.config import read_configs
from burgerctl.models.training_job import TrainingOptions, plan
from burgerctl.models.weights import build_learner
from tests import corpora
from tests.driver import burgerctl, rough_calibration
from tests.gpu.stand_in import GPU, a_gpu

pytestmark = pytest.mark.usefixtures("quick_briefs")


@pytest.fixture
def gpu(monkeypatch):
    monkeypatch.setattr("burgerctl.design.sampling.sampler._GPU_BLOCKS", 2)
    with a_gpu() as traffic:
        yield traffic


def test_the_stand_in_catches_what_it_is_there_for(gpu):
    x = send(np.ones(3), GPU)
    assert gpu.uploads == [12]
    assert gpu.waits == []
    x.sum().item(), x[x > 0], x.cpu(), torch.ones(3).to(GPU), torch.ones(3).to(GPU, non_blocking=True)
    assert gpu.waits == ["_local_scalar_dense", "index", "fetch", "upload", "upload"]
    for wrong, cause in [
        (lambda: x @ torch.ones(3), "mixes"),
        (lambda: x + x.new_tensor([1.0]), "upload that waits"),
        (lambda: x.cumsum(0), "nondeterministic"),
        (lambda: torch.rand(3, generator=torch.Generator(), device=GPU), "another device"),
        (lambda: torch.rand(3, generator=torch.Generator(GPU)), "another device"),
    ]:
        with pytest.raises(AssertionError, match=cause):
            wrong()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "brief"),
    [
        ("burger", api.Brief()),
        ("burger", api.Brief(total=("kcal", 500), step={"bun": 5}, where=["protein>=10"])),
        ("glaze", api.Brief(targets={"gloss": 20})),
    ],
)
def test_a_batch_sends_its_keys_and_fetches_only_its_sparse_result(gpu, glaze, name, brief):
    model = api.load(glaze if name == "glaze" else name, device="cuda")
    sampler = Sampler(model, brief, 0, threads=1)
    gpu.clear()
    blocks = sampler.candidate_sampler.draw_blocks(
        [(stream(k, 0), stream(k, 1)) for k in range(3)], sampler._plan
    )
    rows, entries = 3 * 1024, sum(len(block.recipes.indices) for block in blocks)
    assert gpu.waits == ["fetch"] * 4
    assert gpu.fetches[0] < 8 * len(model.ingredients)
    assert gpu.fetches[1:] == [2 * rows, 2 * entries, 4 * entries]
    assert len(gpu.uploads) <= 9
    assert sum(gpu.uploads) < 1000


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["mask", "score"])
@pytest.mark.parametrize("method", ["fast", "paper", "paper-regularised"])
def test_training_waits_only_at_its_checks(gpu, method, stage):
    options = TrainingOptions(read_configs(method)[0], 0, (["gloss"] if method == "fast" else []), steps=200)
    job = plan(stage, [api.read(corpora.glazes(60))], None, options)
    learner = build_seeded(lambda: build_learner(stage, job.header), 0).to(GPU)
    trainer = Trainer(learner, job.data, job.data, None, 0)
    trainer.advance()
    gpu.clear()
    for _ in range(3):
        trainer.advance()
    assert gpu.waits == []
    assert gpu.fetches == []
    assert gpu.operations > 100
    loss = trainer.position.training_loss
    trainer.advance()
    assert gpu.waits
    assert trainer.position.training_loss != loss


@pytest.mark.parametrize("name", ["burger-paper", "burger-paper-regularised"])
def test_no_step_of_a_process_waits(gpu, name):
    model = api.load(name, device="cuda")
    chain, drift = (
        flips.BitFlipProcess(np.full(3, 0.1)),
        ornstein_uhlenbeck.OrnsteinUhlenbeck(beta_start=1, beta_end=1, steps=3),
    )
    wide, x, data = (torch.zeros(*shape, device=GPU) for shape in ((8, 146), (8, 3), (2, 3)))
    noise = Noise([stream(0)], [8], GPU)
    gpu.clear()
    for steps in (
        model.mask.reverse(wide, 3, noise),
        model.score.reverse(wide, wide, 3, noise),
        flips.reverse(chain, flips.bayes_denoiser(chain, data, noise), x, 3, noise),
        ornstein_uhlenbeck.reverse(drift, ornstein_uhlenbeck.mixture_score(drift, data), x, 3, noise),
        distributions.reverse_tables(chain, x[:, 0] + 1 / 8, None, 3),
    ):
        assert deque(steps, maxlen=1)[0].is_meta
    discovery.count_hits(ornstein_uhlenbeck.forward(drift, x, 3, noise), wide[:2, :8], 0.2)
    assert gpu.waits == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "sample --n 3 --with beef=100 --without salt",
        "reverse --n 5 --steps 5 --space weights",
        "reverse --n 3 --model burger",
        "reverse --exact --steps 5",
        "discover --steps 5 --target big-mac",
        "discover --space mask --steps 5",
        "discover --n 100 --steps 5",
    ],
)
def test_other_commands_give_on_a_gpu_what_they_give_on_the_cpu(gpu, command):
    there, here = (burgerctl(*command.split(), "--seed", 1, "--device", d).records for d in ("cuda", "cpu"))
    assert gpu.operations
    assert [set(record) for record in there] == [set(record) for record in here]
    for key in {"ingredients", "p_path", "prevalence"} & set(here[0]):
        assert there[0][key] == here[0][key] or there[0][key] == pytest.approx(here[0][key], rel=1e-2)


@rough_calibration()
def test_a_model_that_was_trained_on_a_gpu_samples_on_the_cpu(gpu):
    for stage in ("mask", "score"):
        burgerctl(f"train-{stage}", "-o", "m", "--steps", 5, "--device", "cuda", stdin=corpora.glazes(60))
    assert gpu.operations
    assert all("silica" in recipe for recipe in burgerctl("sample", "--model", "m").recipes)
