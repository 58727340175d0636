"""The cores that a job was given, and its device. Where there is no GPU driver, torch is not imported."""

import ctypes.util
import logging
import math
import os
import re
import sys
import warnings
from pathlib import Path

from burgerctl.data.errors import BurgerctlError, UsageError, quote

log = logging.getLogger(__name__)

GPU_START_SECONDS = 5.0
"""About how long importing torch and starting CUDA take."""
UNCOUNTED = 1000
"""The recipes assumed for a run without a count, whose device is chosen before its input is read."""
_NO_GPU = "no GPU is visible"
_DRIVERS = "/dev/nvidiactl", "/dev/dxg", "/dev/kfd"
"""The device files of NVIDIA's, WSL's and AMD's drivers."""


def available_cpus(root: Path = Path("/")) -> int:
    """The least of the affinity mask, the control groups' quotas and Slurm's allocation."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    slurm = os.environ.get("SLURM_CPUS_PER_TASK", "")
    if slurm.isdecimal():
        counts.append(int(slurm))
    return max(1, min(counts + _quotas(root)))


def _quotas(root: Path) -> list[int]:
    """The CPU quotas of this process's control groups and of their parents, in cgroup v2 or v1."""
    quotas = []
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        group_path = Path(group.lstrip("/"))
        for level in (group_path, *group_path.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            text = _read(folder / "cpu.max")
            text = text or f"{_read(folder / 'cpu.cfs_quota_us')} {_read(folder / 'cpu.cfs_period_us')}"
            match text.split():
                case [quota, period] if quota.isdecimal() and period.isdecimal():
                    quotas.append(math.ceil(int(quota) / int(period)))
    return quotas


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def has_driver() -> bool:
    if sys.platform == "win32":
        return ctypes.util.find_library("nvcuda") is not None
    return any(Path(driver).exists() for driver in _DRIVERS)


def _test_run(device: str) -> None:
    """Multiply a small matrix on the device, which raises an error if it does not work.

    torch also counts a GPU that its build has no kernels for, or that another job holds. Only use tells.
    """
    import torch

    square = torch.ones(8, 8, device=device)
    (square @ square).sum().item()


def _why_unusable(index: int) -> str | None:
    """The reason why this GPU cannot be used, or None if it works."""
    import torch

    # torch warns of an old driver or GPU at length, and then fails with less to say.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            if torch.cuda.is_available():
                if index >= torch.cuda.device_count():
                    return f"{torch.cuda.device_count()} GPUs are visible"
                _test_run(f"cuda:{index}")
                return None
        except (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError) as error:
            cause = str(error).strip().partition("\n")[0]
            if re.search("no kernel image|ARCH_MISMATCH|invalid device function", cause):
                return f"torch {torch.__version__} has no kernels for this GPU; another build may ({cause})"
            return f"the GPU does not work ({cause})"
    if caught:
        return " ".join(str(caught[0].message).split())
    return _NO_GPU if torch.version.cuda or torch.version.hip else "this build of torch has no CUDA support"


def _own_gpu() -> int:
    """The GPU of this task, so that the tasks of one `srun` on a node share out those that they all see."""
    import torch

    task = os.environ.get("SLURM_LOCALID", "")
    return int(task) % max(1, torch.cuda.device_count()) if task.isdecimal() else 0


def is_gpu_quicker(cpu_seconds: float, gpu_seconds: float) -> bool:
    return GPU_START_SECONDS + gpu_seconds < cpu_seconds


def choose_device(name: str, cpu_seconds: float = math.inf, gpu_seconds: float = 0.0) -> str:
    """Resolve --device to `cpu` or `cuda:N`.

    `auto` takes the quicker, by the job's estimated times on the cores that it has and on a started GPU.
    """
    name = name.strip().lower()
    if not re.fullmatch(r"auto|cpu|cuda(:[0-9]{1,4})?", name):
        raise UsageError(f"unknown device {quote(name)}; use auto, cpu, cuda or cuda:N")
    if name == "cpu" or (name == "auto" and not (is_gpu_quicker(cpu_seconds, gpu_seconds) and has_driver())):
        return "cpu"
    index = int(name.partition(":")[2]) if ":" in name else _own_gpu()
    if (problem := _why_unusable(index)) is None:
        return f"cuda:{index}"
    if name != "auto":
        raise BurgerctlError(f"cannot use --device {name}: {problem}; use --device cpu")
    if problem != _NO_GPU:
        log.info("using the CPU: %s", problem)
    return "cpu"
