"""Where tensors live, in what precision and on how many threads, and the noise that is drawn there."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock, Semaphore
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from burgerctl.data.errors import is_out_of_memory
from burgerctl.data.tensors import send as send
from burgerctl.machine.workers import Job, Result, in_order

_GPU_THREADS = 2
"""While one block is fetched or waited for, the other keeps the GPU busy."""


def has_bfloat16(device: torch.device | str) -> bool:
    """Whether the hardware multiplies bfloat16 itself. Emulating it is slower than float32."""
    kind = torch.device(device).type
    if kind != "cpu":
        return kind == "cuda" and torch.cuda.get_device_capability(device)[0] >= 8
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return bool(native()) and torch.backends.mkldnn.is_available()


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


@contextmanager
def using_tensor_float(is_wanted: bool) -> Iterator[None]:
    """Say whether a GPU multiplies matrices in TF32, for the duration of the block.

    torch 2.9 renamed the switch, and refuses to read the old one once the new one was set.
    """
    matmul = torch.backends.cuda.matmul
    value: str | bool
    if hasattr(matmul, "fp32_precision"):
        name, value = "fp32_precision", "tf32" if is_wanted else "ieee"
    else:
        name, value = "allow_tf32", is_wanted
    previous = getattr(matmul, name)
    setattr(matmul, name, value)
    try:
        yield
    finally:
        setattr(matmul, name, previous)


@cache
def _queues(device: str) -> list[torch.cuda.Stream]:
    """A CUDA stream for each thread. They are kept, since each has its own pool of memory."""
    return [torch.cuda.Stream(device) for _ in range(_GPU_THREADS)]


def on_gpu(
    work: Callable[[Job], Result], jobs: Iterable[Job], device: str, tensor_float: bool = True
) -> Iterator[Result]:
    """Run `in_order` on a GPU. Once memory runs out, one job runs at a time, which changes no result.

    A job must leave no tensor behind for another, since the two threads' streams do not wait for each other.
    """
    room, has_run_out = Semaphore(_GPU_THREADS), Lock()
    queues = list(_queues(device)) if torch.device(device).type == "cuda" else []

    def prepare() -> None:
        become_worker()
        if queues:
            queue = queues.pop()
            queue.wait_stream(torch.cuda.default_stream(device))
            torch.cuda.set_stream(queue)

    def guarded(job: Job) -> Result:
        try:
            with room:
                return work(job)
        except RuntimeError as error:
            if not is_out_of_memory(error):
                raise
        if has_run_out.acquire(blocking=False):
            room.acquire()
        with room:
            return work(job)

    with using_threads(1), using_tensor_float(tensor_float):
        yield from in_order(guarded, jobs, _GPU_THREADS, prepare)


def _generator(rng: Generator, device: torch.device | str) -> dict[str, Any]:
    """The options with which torch draws on the device, from a generator that this stream seeds."""
    return {"generator": torch.Generator(device).manual_seed(int(rng.integers(2**63))), "device": device}


class Noise:
    """A source of noise on a device, for a block of so many rows."""

    def __init__(self, rng: Generator, rows: int, device: torch.device | str) -> None:
        self._rows, self._options = rows, _generator(rng, device)

    def uniform(self, *shape: int) -> Tensor:
        """Uniform numbers in [0, 1), of shape (rows, *shape)."""
        return torch.rand(self._rows, *shape, **self._options)

    def normal(self, *shape: int) -> Tensor:
        """Standard normal numbers, of shape (rows, *shape)."""
        return torch.randn(self._rows, *shape, **self._options)


def dropout(h: Tensor, rate: float, noise: Noise | None) -> Tensor:
    """Inverted dropout, or the identity without `noise`.

    torch's own dropout draws from the global generator, which a resumed run could not repeat.
    """
    if noise is None or not rate:
        return h
    return h * noise.uniform(h.shape[1]).ge_(rate).mul_(1 / (1 - rate))


class DeviceStream:
    """torch's generator, seeded from a stream of the `host`. Its numbers repeat on one kind of device."""

    def __init__(self, host: Generator, device: str) -> None:
        self.host, self.device = host, torch.device(device)
        self._options = _generator(host, self.device)

    def random(self, shape: int | tuple[int, ...], dtype: type = np.float64) -> Tensor:
        return torch.rand(shape, dtype=getattr(torch, dtype.__name__), **self._options)

    def standard_normal(self, size: int, dtype: type = np.float64) -> Tensor:
        return torch.randn(size, dtype=getattr(torch, dtype.__name__), **self._options)

    def exponential(self, size: int) -> Tensor:
        return -torch.log1p(-self.random(size))

    def integers(self, high: int, size: int) -> Tensor:
        return torch.randint(high, (size,), **self._options)

    def permutation(self, size: int) -> Tensor:
        return torch.randperm(size, **self._options)
