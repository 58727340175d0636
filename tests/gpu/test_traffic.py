"""What crosses between the host and a GPU, and what waits, counted on the stand-in."""

import numpy as np
import pytest
import torch

import burgerctl as api
from burgerctl.engine.devices import send
from burgerctl.engine.training import Trainer, build_seeded
from burgerctl.formats.stored.config import read_config
from burgerctl.models.training_job import TrainingOptions, plan
from burgerctl.models.weights import build_learner
from tests import corpora
from tests.driver import burgerctl, rough_calibration
from tests.gpu.stand_in import GPU, a_gpu, small_gpu_blocks

pytestmark = pytest.mark.usefixtures("quick_briefs")


@pytest.fixture
def gpu():
    with a_gpu() as traffic, small_gpu_blocks(8192):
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
def test_a_block_of_burgers_keeps_to_its_budget_and_only_its_text_is_fetched(gpu):
    text = burgerctl("sample", "--n", 8192, "--seed", 1, "--device", "cuda").out
    assert gpu.operations <= 1500
    assert gpu.moved / 8192 <= 220_000
    assert len(text) <= sum(gpu.fetches) <= len(text) + 1000
    assert len(gpu.waits) - gpu.waits.count("upload") <= 30


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["mask", "score"])
@pytest.mark.parametrize("method", ["fast", "paper", "paper-regularised"])
def test_training_waits_only_at_its_checks(gpu, method, stage):
    options = TrainingOptions(read_config(method), 0, (["gloss"] if method == "fast" else []), steps=200)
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


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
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
