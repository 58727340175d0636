"""Work in blocks: each has its own random stream, runs on any thread, and is handed back in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from numpy.random import Generator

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


def stream(seed: int, *key: int) -> Generator:
    """The generator for this seed and key.

    It keeps 128 bits of them. torch's CPU generator keeps 32, too few for the blocks of a billion recipes.
    """
    return Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))
