"""An output file in the making, kept beside its final name with a note of how much of it is sound."""

import json
import logging
import math
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from burgerctl.data.errors import BurgerctlError, listing
from burgerctl.formats.stored import container, output

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_NOTES = 1.0
_STAMP = "user.burgerctl.run"
_OF_THE_MACHINE = {"device", "precision", "torch build"}
"""What a requeued job may find changed, with the same arguments."""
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


def _stamp_on(path: Path) -> bytes:
    try:
        return os.getxattr(path, _STAMP)
    except (OSError, AttributeError):
        return output.beside(path, "done").read_bytes()


def _finished_run(path: Path) -> Run | None:
    """The run that wrote `path`, if the file is untouched."""
    with suppress(OSError, TypeError, ValueError):
        run, size, modified = json.loads(_stamp_on(path))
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
        begun = earlier or self.run
        differing = [key for key in begun | self.run if begun.get(key) != self.run.get(key)]
        if chosen := [key for key in differing if key not in _OF_THE_MACHINE]:
            raise BurgerctlError(
                f"cannot resume {path}: it was begun with another {listing(chosen)}; "
                "repeat that run's arguments, or drop --resume to start again"
            )
        note = _read_note(path) if resume else None
        self.finished = earlier is not None and note is None
        if differing and note is not None:
            log.warning("starting %s again: it was begun with another %s", path, listing(differing))
            note = None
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
        with suppress(OSError, ValueError, BurgerctlError):  # a full disk: the last note still holds
            self.note()

    def stamp(self, finished: Path) -> None:
        """Mark a whole file, so that a job which is requeued after it has finished does not start again."""
        status, marker = finished.stat(), output.beside(finished, "done")
        stamp = json.dumps([self.run, status.st_size, status.st_mtime_ns]).encode()
        marker.unlink(missing_ok=True)
        try:
            os.setxattr(finished, _STAMP, stamp)
        except (OSError, AttributeError):  # no extended attributes, as on many shared file systems
            if self.resume:
                with suppress(OSError):
                    marker.write_bytes(stamp)

    def discard(self) -> None:
        self._file.close()
        self._note.unlink(missing_ok=True)
        self.partial.unlink(missing_ok=True)
