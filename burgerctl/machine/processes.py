"""Worker processes, which never outlive their parent.

loky starts them without forking a process that has threads, and without running a caller's script again.
"""

import ctypes
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from logging.handlers import BufferingHandler
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self, TypeVar

from burgerctl.compiled.availability import obstacles

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

Result = TypeVar("Result")
_ROOT = logging.getLogger("burgerctl")
_worker_log = BufferingHandler(sys.maxsize)
_stop_asked = threading.Event()


def tune_memory() -> None:
    """Tune the garbage collector and glibc's allocator for streams of large batches."""
    # Records hold no cycles, and scanning millions of them takes a third of a filter's time.
    gc.set_threshold(2_000_000, 50, 100)
    # glibc hands each block's arrays back to the kernel, and they must be faulted in again.
    trim_threshold, mmap_threshold = -1, -3
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(trim_threshold, 64 << 20)
        mallopt(mmap_threshold, 16 << 20)


def widen_pipe(descriptor: int) -> None:
    """Let a pipe hold a whole batch where the system allows it, so that its two ends seldom wait."""
    with suppress(OSError, AttributeError, ImportError):
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, 1 << 20)


class Answer(NamedTuple, Generic[Result]):
    """What a call in a worker returned, and the level and text of each message that it logged."""

    value: Result
    messages: list[tuple[int, str]]

    def logged(self) -> Result:
        """Log the messages here, and return the value."""
        for level, text in self.messages:
            _ROOT.log(level, "%s", text)
        return self.value


class Worker:
    """A process that makes one call after another. Leaving the block ends it.

    When a call fails for any reason, its caller should do the work itself, and so meet any error at home.
    """

    def __init__(self) -> None:
        self._executor: Any = None

    def _start(self) -> None:
        from multiprocessing import Pipe

        from loky import ProcessPoolExecutor

        listening_end, self._lifeline = Pipe(duplex=False)
        self._executor = ProcessPoolExecutor(
            1,
            initializer=_become_worker,
            initargs=(listening_end, obstacles),
            env={"OPENBLAS_NUM_THREADS": "1"},
        )
        with suppress(AttributeError):  # loky has no public name for the pipe of results.
            widen_pipe(self._executor._result_queue._reader.fileno())

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Answer[Result]]:
        try:
            if self._executor is None:
                self._start()
            return self._executor.submit(_answer, function, *arguments)
        except (OSError, RuntimeError) as error:  # The system allows no more processes, or this one has died.
            failure: Future[Answer[Result]] = Future()
            failure.set_exception(error)
            return failure

    def ask_to_stop(self) -> None:
        """Make `is_asked_to_stop` true in the worker."""
        if self._executor is not None:
            self._lifeline.send_bytes(b"stop")

    def close(self) -> None:
        if self._executor is not None:
            self._lifeline.close()
            self._executor.shutdown(kill_workers=True)
            self._executor = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


class Background(Worker, Generic[Result]):
    """A worker that makes one call."""

    def __init__(self, function: Callable[..., Result], *arguments: Any) -> None:
        super().__init__()
        self._answer = self.submit(function, *arguments)

    def is_done(self, seconds: float | None = 0.1) -> bool:
        """Whether the call has ended, after waiting for that for up to so long."""
        return bool(wait([self._answer], seconds).done)

    def result(self) -> Result | None:
        """Wait for the result. A call that has failed has none."""
        return None if self._answer.exception() else self._answer.result().logged()


def is_asked_to_stop(*_: object) -> bool:
    """In a worker, whether its parent has called `ask_to_stop`."""
    return _stop_asked.is_set()


def _listen(lifeline: "Connection") -> None:
    try:
        while lifeline.recv_bytes():
            _stop_asked.set()
    finally:
        os._exit(1)  # The parent is gone, and a restart must not find its files locked.


def _become_worker(lifeline: "Connection", known_obstacles: list[str]) -> None:
    """A scheduler signals every process of a job, and only the parent reacts."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    threading.Thread(target=_listen, args=(lifeline,), daemon=True).start()
    obstacles.extend(known_obstacles)
    tune_memory()
    _ROOT.addHandler(_worker_log)
    _ROOT.setLevel(logging.INFO)


def _answer(function: Callable[..., Result], *arguments: Any) -> Answer[Result]:
    _worker_log.flush()
    value = function(*arguments)
    return Answer(value, [(record.levelno, record.getMessage()) for record in _worker_log.buffer])
