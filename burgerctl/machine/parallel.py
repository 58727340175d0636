"""Work in blocks on every core: on threads at first, and in worker processes once the job proves large.

Threads start at once, but share the interpreter's lock, so sixteen do the work of about six cores.
"""

import gc
import operator
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple

from burgerctl.machine.processes import Worker
from burgerctl.machine.workers import Job, Result

START_SECONDS = 0.8
"""About how long a worker takes to import numpy and to load its kernels."""
TORCH_START_SECONDS = 3.0
_JOBS_AHEAD = 2
"""Each worker has this many jobs, so that it need not wait for its next."""
_installed: list[Callable[[Any], Any]] = []


def _install(pickled: bytes) -> None:
    work, prepare = pickle.loads(pickled)  # noqa: S301 (from our own process)
    if prepare is not None:
        prepare()
    _installed.append(work)
    gc.freeze()


def _work(job: Any) -> Any:
    return _installed[0](job)


class _Task(NamedTuple):
    job: Any
    future: Future[Any]
    worker: Worker | None
    """It is None for a task on a thread."""


def _is_large(seconds: float, done: int, count: int, cores: int, start_seconds: float) -> bool:
    """Whether processes would repay their start, given that so many jobs of `count` took these seconds.

    Each further thread loses about a seventh of a core to the lock. A stream of unknown length, whose count
    is zero, is expected to last as long again.
    """
    if cores < 2 or done < cores or seconds < start_seconds / 4:
        return False
    remaining = seconds * (count - done) / done if count else seconds
    return remaining * (1 - 1 / (1 + (cores - 1) / 7)) > start_seconds


def in_parallel(
    work: Callable[[Job], Result],
    jobs: Iterable[Job],
    cores: int,
    prepare: Callable[[], None] | None = None,
    start_seconds: float = START_SECONDS,
    count: int = 0,
) -> Iterator[Result]:
    """Map `work` over the jobs in order, as `in_order` does, but in processes if that is quicker.

    `work` must change nothing outside its result, since a process has a copy of it. It, the jobs and the
    results are pickled; closures can be. `count` is about how many jobs there are, if they have no length.
    """
    count = count or operator.length_hint(jobs)
    began, done = time.monotonic(), 0
    running: deque[_Task] = deque()
    workers: list[Worker] = []
    has_started = False

    def submit(job: Job) -> _Task:
        if not workers:
            return _Task(job, threads.submit(work, job), None)
        busy = [task.worker for task in running if not task.future.done()]
        worker = min(workers, key=busy.count)
        return _Task(job, worker.submit(_work, job), worker)

    def result(task: _Task) -> Result:
        if task.worker is None:
            return task.future.result()
        if task.future.exception() is None:
            return task.future.result().logged()
        if task.worker in workers:
            workers.remove(task.worker)
        return threads.submit(work, task.job).result()

    with ExitStack() as stack:
        threads = ThreadPoolExecutor(cores, initializer=prepare)
        stack.callback(threads.shutdown, wait=False, cancel_futures=True)
        for job in jobs:
            running.append(submit(job))
            # Only a few jobs run ahead of the reader, so memory stays flat behind a slow pipe.
            if len(running) > (_JOBS_AHEAD * cores if has_started else cores) + 1:
                yield result(running.popleft())
                done += 1
            if not has_started and _is_large(time.monotonic() - began, done, count, cores, start_seconds):
                import cloudpickle

                has_started, pickled = True, cloudpickle.dumps((work, prepare))
                workers += [stack.enter_context(Worker()) for _ in range(cores)]
                for worker in workers:
                    worker.submit(_install, pickled)
        while running:
            yield result(running.popleft())
