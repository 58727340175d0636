"""Where tensors live, in what precision, and on how many threads."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.engine.workers import Job, Result, in_order


def choose_device(name: str) -> torch.device:
    name = name.strip().lower()
    if not re.fullmatch(r"auto|cpu|cuda(:[0-9]{1,4})?", name):
        raise UsageError(f"unknown device {quote(name)}; use auto, cpu, cuda or cuda:N")
    if name == "cpu" or (name == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        cause = "no GPU is visible" if torch.version.cuda else "this build of torch has no CUDA support"
        raise BurgerctlError(f"cannot use --device {name}: {cause}; use --device cpu")
    index = int(name.partition(":")[2] or 0)
    if index >= torch.cuda.device_count():
        raise BurgerctlError(f"cannot use --device {name}: {torch.cuda.device_count()} GPUs are visible")
    return torch.device("cuda", index)


def has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware multiplies bfloat16 itself. Emulating it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= 8
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return bool(native()) and torch.backends.mkldnn.is_available()


def choose_precision(name: str, device: torch.device) -> torch.dtype:
    """The type that sampling multiplies matrices in."""
    if name.lower() not in ("auto", "float32"):
        raise UsageError(f"unknown precision {quote(name)}; use auto or float32")
    tuned = name.lower() == "auto" and device.type == "cpu" and has_bfloat16(device)
    return torch.bfloat16 if tuned else torch.float32


def send(array: NDArray[Any], device: torch.device) -> Tensor:
    """The array as a tensor on the device, with floats as float32."""
    tensor = torch.from_numpy(array)
    return (tensor.float() if tensor.is_floating_point() else tensor).to(device)


def become_worker() -> None:
    """Make this thread compute alone, so that the order of its sums never depends on the thread count."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.set_grad_enabled(False)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def on_workers(work: Callable[[Job], Result], jobs: Iterable[Job], threads: int) -> Iterator[Result]:
    """`in_order` for work on tensors. torch's thread count is restored when the last result is taken."""
    with using_threads(1):
        yield from in_order(work, jobs, threads, become_worker)
