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
    """Print a line to standard error, even under --quiet. Control characters in it are escaped."""
    with suppress(OSError):
        sys.stderr.write("\n".join(map(printable, f"burgerctl: {text}".split("\n"))) + "\n")
        sys.stderr.flush()


class _Handler(logging.Handler):
    """Prints log records to standard error, with the level in front of warnings and errors."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        say(prefix + record.getMessage())


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Send the package's notes, warnings and errors to standard error, within the block."""
    handler = _Handler()
    _ROOT.addHandler(handler)
    _ROOT.setLevel(logging.INFO)
    try:
        yield
    finally:
        _ROOT.removeHandler(handler)
        _ROOT.setLevel(logging.NOTSET)


def set_quiet(quiet: bool) -> bool:
    """Drop notes and progress if `quiet`. This is the callback of --quiet."""
    if quiet:
        _ROOT.setLevel(logging.WARNING)
    return quiet


def _format_duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


class Progress:
    """Reports progress as a bar on a terminal, or as ever rarer lines in a log. A short run shows none."""

    _FIRST_LINE = 5.0

    def __init__(self, what: str, total: int | None, *, shown: bool = True) -> None:
        self.what, self.total = what, total
        self._on_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._shown = shown and _ROOT.isEnabledFor(logging.INFO)
        self._bar: rich.progress.Progress | None = None
        self._first_update: tuple[float, int] | None = None
        self._done = 0
        self._interval = 0.5 if self._on_terminal else self._FIRST_LINE
        self._next_report = time.monotonic() + self._interval

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def update(self, done: int, detail: str = "") -> None:
        """Record that `done` items are finished, and report that if a report is due."""
        now = time.monotonic()
        if self._first_update is None or done < self._done:  # The latter begins a new stage.
            self._first_update = now, done
        self._done = done
        if not self._shown or now < self._next_report:
            return
        self._interval = 0.1 if self._on_terminal else min(1.5 * self._interval, 120)
        self._next_report = now + self._interval
        parts = [f"{done:,} of {self.total:,} {self.what}" if self.total else f"{done:,} {self.what}", detail]
        start_time, start_done = self._first_update
        if self.total and done > start_done:
            seconds_left = (self.total - done) * (now - start_time) / (done - start_done)
            parts.append(_format_duration(seconds_left) + " left")
        text = ", ".join(filter(None, parts))
        if self._on_terminal:
            self._draw(done, text)
        else:
            log.info("%s", text)

    def advance(self, done: int, total: int) -> None:
        """Update the total too, for work whose length is known only once it has begun."""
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
