"""Where tensors live, in what precision, and on how many threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

from burgerctl.engine.workers import Job, Result, in_order


def has_bfloat16(device: torch.device | str) -> bool:
    """Whether the hardware multiplies bfloat16 itself. Emulating it is slower than float32."""
    kind = torch.device(device).type
    if kind != "cpu":
        return kind == "cuda" and torch.cuda.get_device_capability(device)[0] >= 8
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return bool(native()) and torch.backends.mkldnn.is_available()


def send(array: NDArray[Any], device: torch.device | str, floats: torch.dtype = torch.float32) -> Tensor:
    """The array as a tensor on the device, with floating-point values converted to `floats`.

    The copy goes through pinned memory, so it is queued and the host does not wait for it.
    """
    tensor = torch.from_numpy(array)
    tensor = tensor.to(floats) if tensor.is_floating_point() else tensor
    if torch.device(device).type == "cpu":
        return tensor
    return tensor.contiguous().pin_memory().to(device, non_blocking=True)


def kept(states: Iterable[Tensor], every: bool) -> Tensor:
    """Stack a trajectory along a new first axis: `every` state, or else only the last."""
    return torch.stack(list(states if every else deque(states, maxlen=1)))


def become_worker() -> None:
    """Make torch single-threaded here, so that the order of its sums never depends on the thread count.

    It also flushes subnormal numbers to zero, and turns gradients off.
    """
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.set_grad_enabled(False)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Set torch's thread count for the duration of the block."""
    previous = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(previous)


def on_workers(work: Callable[[Job], Result], jobs: Iterable[Job], threads: int) -> Iterator[Result]:
    """Run `in_order` for work on tensors. torch's thread count is restored after the last result."""
    with using_threads(1):
        yield from in_order(work, jobs, threads, become_worker)
