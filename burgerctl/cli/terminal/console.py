"""Standard error: notes, warnings, errors and progress."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Self

from burgerctl.data.names import printable

if TYPE_CHECKING:
    import rich.progress

log = logging.getLogger(__name__)
_ROOT = logging.getLogger("burgerctl")


def say(text: str) -> None:
    """A line that --quiet does not drop. It may quote users' text, which must not steer the terminal."""
    with suppress(OSError):
        sys.stderr.write("\n".join(map(printable, f"burgerctl: {text}".split("\n"))) + "\n")
        sys.stderr.flush()


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        say(kind + record.getMessage())


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    handler = _Handler()
    _ROOT.addHandler(handler)
    _ROOT.setLevel(logging.INFO)
    try:
        yield
    finally:
        _ROOT.removeHandler(handler)
        _ROOT.setLevel(logging.NOTSET)


def hush(quiet: bool) -> bool:
    if quiet:
        _ROOT.setLevel(logging.WARNING)
    return quiet


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


class Progress:
    """A bar on a terminal, and an ever rarer plain line in a log. A short run shows neither."""

    _FIRST_LINE = 5.0

    def __init__(self, what: str, total: int | None, *, shown: bool = True) -> None:
        self.what, self.total = what, total
        self._on_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._shown = shown and _ROOT.isEnabledFor(logging.INFO)
        self._bar: rich.progress.Progress | None = None
        self._first: tuple[float, int] | None = None
        self._pause = 0.5 if self._on_terminal else self._FIRST_LINE
        self._due = time.monotonic() + self._pause

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def update(self, done: int, detail: str = "") -> None:
        now = time.monotonic()
        self._first = self._first or (now, done)
        if not self._shown or now < self._due:
            return
        self._pause = 0.1 if self._on_terminal else min(1.5 * self._pause, 120)
        self._due = now + self._pause
        parts = [f"{done:,} of {self.total:,} {self.what}" if self.total else f"{done:,} {self.what}", detail]
        if self.total and done > self._first[1]:
            parts.append(
                _clock((self.total - done) * (now - self._first[0]) / (done - self._first[1])) + " left"
            )
        text = ", ".join(filter(None, parts))
        if self._on_terminal:
            self._draw(done, text)
        else:
            log.info("%s", text)

    def advance(self, done: int, total: int) -> None:
        """For work whose length is known only once it has begun."""
        self.total = total
        self.update(done)

    def _draw(self, done: int, text: str) -> None:
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                progress.BarColumn(),
                progress.TextColumn("{task.description}", markup=False),
                console=console.Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task(text, total=self.total)
            self._bar.start()
        self._bar.update(
            self._bar.task_ids[0], total=self.total, completed=done, description=text, refresh=True
        )
