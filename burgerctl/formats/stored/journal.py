"""An output file in the making, kept beside its final name with a note of how much of it is sound."""

import json
import math
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from burgerctl.data.errors import BurgerctlError, listing
from burgerctl.formats.stored import container, output

_SECONDS_BETWEEN_NOTES = 1.0
_STAMP = "user.burgerctl.run"
Run = dict[str, Any]
"""Everything that decides a run's bytes, as JSON."""


def _read_note(path: Path) -> dict[str, Any] | None:
    note = output.beside(path, "resume")
    if not note.exists() or not output.beside(path, "partial").exists():
        return None
    with container.intact(note):
        fields = json.loads(note.read_bytes())
        if fields["format_version"] > container.FORMAT_VERSION:
            raise BurgerctlError(f"{note} has a newer format version; upgrade burgerctl")
        return {"run": dict(fields["run"]), "recipes": int(fields["recipes"]), "bytes": int(fields["bytes"])}


def _finished_run(path: Path) -> Run | None:
    """The run that wrote `path`, where the file system keeps attributes and the file is untouched."""
    with suppress(OSError, AttributeError, ValueError):
        run, size, modified = json.loads(os.getxattr(path, _STAMP))
        if (size, modified) == (path.stat().st_size, path.stat().st_mtime_ns):
            return dict(run)
    return None


def earlier_run(path: Path) -> Run | None:
    note = _read_note(path)
    return _finished_run(path) if note is None else note["run"]


class Journal:
    """Use it under `output.locked(path)`. A note is written only after the bytes that it counts are on disk,
    so whatever a kill leaves beyond them is cut off and computed again."""

    def __init__(self, path: Path, run: Run, resume: bool) -> None:
        self.path, self.run, self.resume = path, json.loads(json.dumps(run)), resume
        self.partial, self._note = output.beside(path, "partial"), output.beside(path, "resume")
        earlier = earlier_run(path) if resume else None
        if earlier is not None and earlier != self.run:
            differing = [key for key in self.run if earlier.get(key) != self.run[key]]
            raise BurgerctlError(
                f"cannot resume {path}: it was begun with another {listing(differing)}; "
                "repeat that run's arguments, or drop --resume to start again"
            )
        note = _read_note(path) if resume else None
        self.finished = earlier is not None and note is None
        sound = note is not None and self.partial.stat().st_size >= note["bytes"]
        self.recipes: int = note["recipes"] if note and sound else 0
        self._bytes: int = note["bytes"] if note and sound else 0
        self._noted = -math.inf

    def open(self) -> BinaryIO:
        if not self._bytes:
            self._note.unlink(missing_ok=True)
        self._file = self.partial.open("a+b", buffering=0)
        self._file.truncate(self._bytes)
        return self._file

    @property
    def is_empty(self) -> bool:
        return not self._bytes

    def append(self, data: bytes, recipes: int) -> None:
        view = memoryview(data)
        while view:
            view = view[self._file.write(view) :]
        self.recipes, self._bytes = self.recipes + recipes, self._bytes + len(data)
        if time.monotonic() - self._noted > _SECONDS_BETWEEN_NOTES:
            self.note()

    def note(self) -> None:
        os.fsync(self._file.fileno())
        fields = {"format_version": container.FORMAT_VERSION, "run": self.run}
        with output.replacing(self._note, owner=self.path) as file:
            file.write(json.dumps(fields | {"recipes": self.recipes, "bytes": self._bytes}).encode())
        self._noted = time.monotonic()

    def abandon(self) -> None:
        """After a failure: keep the work if this run can be resumed, and otherwise leave nothing."""
        if not self.resume:
            self.discard()
            return
        with suppress(OSError, BurgerctlError):  # a full disk: the last note still holds
            self.note()

    def stamp(self, finished: Path) -> None:
        """Mark a whole file, so that a job which is requeued after it has finished does not start again."""
        with suppress(OSError, AttributeError):
            status = finished.stat()
            os.setxattr(finished, _STAMP, json.dumps([self.run, status.st_size, status.st_mtime_ns]).encode())

    def discard(self) -> None:
        self._note.unlink(missing_ok=True)
        self.partial.unlink(missing_ok=True)
