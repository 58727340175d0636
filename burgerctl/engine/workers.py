"""Run jobs on threads and hand back their results in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


def in_order(
    work: Callable[[Job], Result],
    jobs: Iterable[Job],
    threads: int,
    prepare: Callable[[], None] | None = None,
) -> Iterator[Result]:
    """Map `work` over the jobs on a pool of threads, each of which first calls `prepare`.

    Only a few jobs run ahead of the reader, so memory stays flat behind a slow pipe.
    """
    pool = ThreadPoolExecutor(threads, initializer=prepare)
    running: deque[Future[Result]] = deque()
    try:
        for job in jobs:
            running.append(pool.submit(work, job))
            if len(running) > threads + 1:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
