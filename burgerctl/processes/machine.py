"""Where the blocks of a process run: on which device, and on which of its workers."""

from collections.abc import Callable, Iterable, Iterator

from burgerctl.engine.devices import become_worker, on_gpu, using_threads
from burgerctl.machine.parallel import TORCH_START_SECONDS, in_parallel
from burgerctl.machine.workers import Job, Result

_CORE_SECONDS_A_CELL = 5e-9
"""The rough cost of one step of one number: an ingredient of a trajectory, or its weight of a recipe."""
_GPU_SECONDS_A_CELL = 2e-10
_SECONDS_A_RECORD = 1.5e-6
"""The rough cost of a record's text, which in a run on a GPU falls on one core."""


def estimated_seconds(cores: int, cells: float, records: float = 0) -> tuple[float, float]:
    """The times of an exact process on the cores and on a started GPU, by its cells and its records."""
    text_seconds = records * _SECONDS_A_RECORD
    cpu_seconds = TORCH_START_SECONDS + (cells * _CORE_SECONDS_A_CELL + text_seconds) / cores
    return cpu_seconds, cells * _GPU_SECONDS_A_CELL + text_seconds


def run_blocks(
    work: Callable[[Job], Result], jobs: Iterable[Job], device: str, cores: int, count: int = 0
) -> Iterator[Result]:
    """Map `work` over the jobs in order. `count` is about how many there are, or zero if that is unknown."""
    if device != "cpu":
        yield from on_gpu(work, jobs, device)
        return
    with using_threads(1):
        yield from in_parallel(work, jobs, cores, become_worker, TORCH_START_SECONDS, count=count)
