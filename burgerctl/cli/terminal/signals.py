"""Ctrl-C and a scheduler's signals unwind a command, so that files and lines are left whole."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

_SIGNAL_NAMES = "SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGBREAK"
_STOP_SIGNALS = [getattr(signal, name) for name in _SIGNAL_NAMES if hasattr(signal, name)]
CLOSED_PIPE = 13
"""The number of SIGPIPE, which the `signal` module lacks on Windows."""


class Interrupted(BaseException):
    """Raised to unwind a command that the signal `number` has stopped."""

    def __init__(self, number: int) -> None:
        self.number = number


@contextmanager
def _handled(handler: Callable[[int, object], None]) -> Iterator[None]:
    # A signal that is ignored, as under nohup, stays so.
    previous_handlers = {
        n: signal.signal(n, handler) for n in _STOP_SIGNALS if signal.getsignal(n) != signal.SIG_IGN
    }
    try:
        yield
    finally:
        for number, previous in previous_handlers.items():
            signal.signal(number, previous)


def raising() -> AbstractContextManager[None]:
    """Return a context in which a stop signal raises `Interrupted`."""

    def stop(number: int, frame: object) -> None:
        # Slurm and a job's script may both send one, and the second must not cut the saving short.
        if number == signal.SIGINT or not isinstance(sys.exception(), Interrupted):
            raise Interrupted(number)

    return _handled(stop)


@contextmanager
def deferred() -> Iterator[list[int]]:
    """Collect signals, and raise the first when the block ends. A second Ctrl-C does not wait."""
    pending: list[int] = []

    def note(number: int, frame: object) -> None:
        if number == signal.SIGINT and pending:
            raise Interrupted(number)
        pending.append(number)

    with _handled(note):
        yield pending
    if pending:
        raise Interrupted(pending[0])
