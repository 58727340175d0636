"""Calls a function in another Python process, which never outlives its parent.

The steps of a small network are mostly Python, so threads would wait for each other. `multiprocessing` would
run a caller's script again, or fork a process in which torch has threads.
"""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from logging.handlers import BufferingHandler
from typing import IO, Any, Generic, Self, TypeVar, cast

Result = TypeVar("Result")
_ROOT = logging.getLogger("burgerctl")
_ENTRY = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_STOP = b"."
_stop_asked = threading.Event()


def is_asked_to_stop(*_: object) -> bool:
    """In a background process, whether its parent has called `ask_to_stop`."""
    return _stop_asked.is_set()


class Background(Generic[Result]):
    """A call that is under way. Leaving the block ends it.

    A call that fails for any reason has no result, and its caller then does the work, and meets the error.
    """

    def __init__(self, function: Callable[..., Result], *arguments: Any) -> None:
        self._answer: Future[tuple[Result | None, list[tuple[int, str]]]] = Future()
        self._process: subprocess.Popen[bytes] | None = None
        try:
            self._process = subprocess.Popen(
                [sys.executable or "python", "-c", _ENTRY, *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        except OSError:
            self._answer.set_result((None, []))
            return
        self._sent = threading.Event()
        request = pickle.dumps((function, arguments))
        threading.Thread(target=self._exchange, args=(request,), daemon=True).start()

    def _exchange(self, request: bytes) -> None:
        process = self._process
        assert process is not None
        requests, answers = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
        try:
            requests.write(len(request).to_bytes(8) + request)
            requests.flush()
            self._sent.set()
            self._answer.set_result(pickle.load(answers))  # noqa: S301 (from our own process)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self._sent.set()
            self._answer.set_result((None, []))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.cancel()

    def cancel(self) -> None:
        if self._process is not None:
            self._process.kill()
            wait([self._answer])
            with suppress(OSError):
                self._process.__exit__(None, None, None)

    def ask_to_stop(self) -> None:
        if self._process is not None and self._process.stdin is not None:
            self._sent.wait()
            with suppress(OSError):
                self._process.stdin.write(_STOP)
                self._process.stdin.flush()

    def is_done(self, seconds: float = 0.1) -> bool:
        """Whether the call has ended, after waiting for that for up to so long."""
        return bool(wait([self._answer], seconds).done)

    def result(self) -> Result | None:
        """Wait for the result. If there is one, what the call logged is logged here."""
        result, messages = self._answer.result()
        for level, text in messages:
            _ROOT.log(level, "%s", text)
        return result


def _read(size: int) -> bytearray:
    """Read so many bytes from the parent, and none ahead."""
    data = bytearray()
    while len(data) < size:
        data += os.read(0, min(size - len(data), 1 << 20)) or os._exit(1)
    return data


def _listen() -> None:
    while os.read(0, 1):
        _stop_asked.set()
    os._exit(1)  # The parent is gone, and a restart must not find its files locked.


def serve() -> None:
    """The background process. A scheduler signals every process of a job, and only the parent reacts."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    _ROOT.addHandler(handler := BufferingHandler(sys.maxsize))
    _ROOT.setLevel(logging.INFO)
    request = _read(int.from_bytes(_read(8)))
    threading.Thread(target=_listen, daemon=True).start()
    function, arguments = pickle.loads(request)  # noqa: S301 (from our own process)
    result = function(*arguments)
    pickle.dump((result, [(record.levelno, record.getMessage()) for record in handler.buffer]), answers)
    answers.flush()
    os._exit(0)
