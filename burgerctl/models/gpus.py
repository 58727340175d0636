"""Which device a run takes. A machine without a GPU's driver never imports torch to find that out."""

import ctypes.util
import logging
import math
import re
import sys
import warnings
from pathlib import Path

from burgerctl.data.errors import BurgerctlError, UsageError, quote

log = logging.getLogger(__name__)

_WORTH_STARTING = 10.0
"""Seconds on a CPU. Importing torch and starting CUDA take several."""
UNCOUNTED = 1000
"""Recipes: a guess at a run that is given no count, since its device is chosen before its input is read."""
_NO_GPU = "no GPU is visible"
_DRIVERS = "/dev/nvidiactl", "/dev/dxg", "/dev/kfd"
"""NVIDIA's, WSL's and AMD's."""


def has_driver() -> bool:
    if sys.platform == "win32":
        return ctypes.util.find_library("nvcuda") is not None
    return any(Path(driver).exists() for driver in _DRIVERS)


def _try(device: str) -> None:
    """torch counts a GPU that its build has no kernels for, or that another job holds. Only use tells."""
    import torch

    square = torch.ones(8, 8, device=device)
    (square @ square).sum().item()


def _obstacle(index: int) -> str | None:
    import torch

    # torch warns of an old driver or GPU at length, and then fails with less to say.
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            if torch.cuda.is_available():
                if index >= torch.cuda.device_count():
                    return f"{torch.cuda.device_count()} GPUs are visible"
                _try(f"cuda:{index}")
                return None
        except (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError) as error:
            cause = str(error).strip().partition("\n")[0]
            if re.search("no kernel image|ARCH_MISMATCH|invalid device function", cause):
                return f"torch {torch.__version__} has no kernels for this GPU; another build may ({cause})"
            return f"the GPU does not work ({cause})"
    if said:
        return " ".join(str(said[0].message).split())
    return _NO_GPU if torch.version.cuda or torch.version.hip else "this build of torch has no CUDA support"


def choose_device(name: str, seconds: float = math.inf) -> str:
    """`cpu` or `cuda:N`, for work that would take a CPU about so many seconds."""
    name = name.strip().lower()
    if not re.fullmatch(r"auto|cpu|cuda(:[0-9]{1,4})?", name):
        raise UsageError(f"unknown device {quote(name)}; use auto, cpu, cuda or cuda:N")
    if name == "cpu" or (name == "auto" and (seconds < _WORTH_STARTING or not has_driver())):
        return "cpu"
    index = int(name.partition(":")[2] or 0)
    if (obstacle := _obstacle(index)) is None:
        return f"cuda:{index}"
    if name != "auto":
        raise BurgerctlError(f"cannot use --device {name}: {obstacle}; use --device cpu")
    if obstacle != _NO_GPU:
        log.info("using the CPU: %s", obstacle)
    return "cpu"
