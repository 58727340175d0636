"""Which device a run takes. A machine without a GPU's driver never imports torch to find that out."""

import ctypes.util
import re
import sys
from pathlib import Path

from burgerctl.data.errors import BurgerctlError, UsageError, quote

_DRIVERS = "/dev/nvidiactl", "/dev/dxg", "/dev/kfd"
"""NVIDIA's, WSL's and AMD's."""


def has_driver() -> bool:
    if sys.platform == "win32":
        return ctypes.util.find_library("nvcuda") is not None
    return any(Path(driver).exists() for driver in _DRIVERS)


def choose_device(name: str) -> str:
    """`cpu` or `cuda:N`."""
    name = name.strip().lower()
    if not re.fullmatch(r"auto|cpu|cuda(:[0-9]{1,4})?", name):
        raise UsageError(f"unknown device {quote(name)}; use auto, cpu, cuda or cuda:N")
    if name == "cpu" or (name == "auto" and not has_driver()):
        return "cpu"
    import torch

    if not torch.cuda.is_available():
        if name == "auto":
            return "cpu"
        cause = "no GPU is visible" if torch.version.cuda else "this build of torch has no CUDA support"
        raise BurgerctlError(f"cannot use --device {name}: {cause}; use --device cpu")
    index = int(name.partition(":")[2] or 0)
    if index >= torch.cuda.device_count():
        raise BurgerctlError(f"cannot use --device {name}: {torch.cuda.device_count()} GPUs are visible")
    return f"cuda:{index}"
