"""Which device is taken, and what is said when one fails."""

import warnings
from pathlib import Path

import pytest
import torch

from burgerctl.machine import hardware
from tests import corpora
from tests.driver import burgerctl, lines, refusal, rough_calibration

NO_KERNELS = "CUDA error: no kernel image is available for execution on the device\nCUDA kernel errors"


@pytest.fixture
def tried(monkeypatch):
    """A GPU that torch counts, and has no kernels for."""
    attempts, ones = [], torch.ones

    def failing(*shape, device=None, **options):
        if str(device).startswith("cuda"):
            attempts.append(device)
            raise RuntimeError(NO_KERNELS)
        return ones(*shape, device=device, **options)

    monkeypatch.setattr(hardware, "has_driver", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch, "ones", failing)
    return attempts


def test_auto_falls_back_with_a_note_and_cuda_explains(tried):
    flags = "sample", "--n", "1e9", "--shard", "0/100000000", "--seed", 1
    done = burgerctl(*flags)
    assert tried == ["cuda:0"]
    assert done.out == burgerctl(*flags, "--device", "cpu").out
    assert "using the CPU: torch" in done.err
    assert "has no kernels for this GPU" in refusal("sample", "--device", "cuda", status=1)
    assert "1 GPUs are visible" in refusal("sample", "--device", "cuda:1", status=1)


@rough_calibration()
@pytest.mark.parametrize(
    "command", ["sample", "annotate", "reverse", "discover --steps 5", "train-mask -o m --steps 5"]
)
def test_a_small_job_does_not_start_cuda(tried, command):
    given = {"annotate": [{"ingredients": {"bun": 50}}], "train-mask": corpora.glazes(40)}
    burgerctl(*command.split(), stdin=given.get(command.split()[0], b""))
    assert not tried


@pytest.mark.parametrize(
    ("flags", "cores", "takes_gpu"),
    [
        ("--n 4e6", 2, True),
        ("--n 4e6", 16, False),
        ("--n 4e6 --threads 2", 16, True),
        ("--n 1e8", 16, True),
        ("--n 1e6", 2, False),
        ("--n 1e6 --where protein>=130", 2, True),
        ("--n 1e3 --model burger-paper", 2, True),
        ("--n 1e3 --model burger-paper", 16, False),
    ],
)
def test_auto_weighs_the_job_against_its_cores(tried, monkeypatch, flags, cores, takes_gpu):
    for module in ("models.model", "sampling.planning"):
        monkeypatch.setattr(f"burgerctl.{module}.available_cpus", lambda: cores)
    monkeypatch.setattr("burgerctl.cli.sample._write", lambda *arguments: None)
    burgerctl("sample", "--seed", 1, *flags.split())
    assert tried == (["cuda:0"] if takes_gpu else [])


@pytest.mark.parametrize(
    ("task", "name", "device"), [("5", "cuda", "cuda:1"), ("5", "cuda:0", "cuda:0"), ("", "auto", "cuda:0")]
)
def test_each_task_of_an_srun_takes_its_own_gpu(monkeypatch, task, name, device):
    monkeypatch.setenv("SLURM_LOCALID", task)
    monkeypatch.setattr(hardware, "has_driver", lambda: True)
    monkeypatch.setattr(hardware, "_why_unusable", lambda index: None)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    assert hardware.choose_device(name) == device


def test_a_resumed_job_keeps_to_the_cpu_that_auto_chose(tried, monkeypatch):
    flags = "sample", "--n", "4e6", "--shard", "0/100000", "--seed", 1, "-o", "out.jsonl", "--resume"
    for cores in (16, 1):
        for module in ("models.model", "sampling.planning"):
            monkeypatch.setattr(f"burgerctl.{module}.available_cpus", lambda cores=cores: cores)
        burgerctl(*flags)
    assert not tried


def test_a_driver_that_is_too_old_is_named(monkeypatch):
    def old():
        warnings.warn("CUDA initialization: The NVIDIA driver\non your system is too old", stacklevel=1)
        return False

    monkeypatch.setattr(torch.cuda, "is_available", old)
    assert "driver on your system is too old" in refusal("sample", "--device", "cuda", status=1)


def on_the_cpu(*_, **__):
    torch.empty(2**58)


def on_a_gpu(*_, **__):
    raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")


def in_cublas(*_, **__):
    raise RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`")


@pytest.mark.parametrize(
    ("failure", "advice"),
    [(on_the_cpu, "give the job more"), (on_a_gpu, "--device cpu"), (in_cublas, "--device cpu")],
)
@pytest.mark.parametrize(
    ("command", "place"),
    [
        ("sample --model burger-paper", "burgerctl.engine.learner.TrainableStage.place"),
        (
            "sample --complete data.jsonl --model burger-paper",
            "burgerctl.engine.paper.score.PaperScore.sample",
        ),
        ("sample --model burger-paper", "burgerctl.engine.paper.mask.PaperMask.denoiser"),
        ("train-mask data.jsonl -o m", "torch.Tensor.backward"),
    ],
)
def test_running_out_of_memory_is_an_error_and_no_traceback(monkeypatch, command, place, failure, advice):
    Path("data.jsonl").write_bytes(lines([{"ingredients": ["bun", "beef"]}] * 20))
    monkeypatch.setattr(place, failure)
    message = refusal(*command.split(), status=1)
    assert "out of memory" in message
    assert advice in message
