"""Resumable output: a partial file beside its final name, and a record of how much of it is valid."""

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
from burgerctl.formats.stored.overwriting import Run, sidecar_path, stamp, stamped_run

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_NOTES = 1.0
_MACHINE_KEYS = {"device", "precision", "torch build", "path"}
"""The keys of a run that may differ when a job is requeued with the same arguments."""


def _read_progress(path: Path) -> dict[str, Any] | None:
    """The saved progress of an unfinished run that writes `path`, or None if there is none."""
    progress_path = sidecar_path(path, "resume")
    if not progress_path.exists() or not sidecar_path(path, "partial").exists():
        return None
    with container.intact(progress_path):
        fields = json.loads(progress_path.read_bytes())
        if fields["format_version"] > container.FORMAT_VERSION:
            raise BurgerctlError(f"{progress_path} has a newer format version; upgrade burgerctl")
        return {"run": dict(fields["run"]), "recipes": int(fields["recipes"]), "bytes": int(fields["bytes"])}


def earlier_run(path: Path) -> Run | None:
    """The run, finished or not, that last wrote `path`, if that is known."""
    progress = _read_progress(path)
    return (stamped_run(path) or None) if progress is None else progress["run"]


class Journal:
    """Appends to a partial output file, and saves its progress so that a killed run can resume.

    Use it under `output.locked(path)`. Progress is saved only after the bytes that it counts are on disk, so
    whatever a kill leaves beyond them is cut off and computed again.
    """

    def __init__(self, path: Path, run: Run, resume: bool) -> None:
        self.path = path
        self.run = json.loads(json.dumps(run))
        self.resume = resume
        self.partial = sidecar_path(path, "partial")
        self._progress_path = sidecar_path(path, "resume")
        earlier = earlier_run(path) if resume else None
        original = earlier or self.run
        differing = [key for key in original | self.run if original.get(key) != self.run.get(key)]
        if changed_arguments := [key for key in differing if key not in _MACHINE_KEYS]:
            raise BurgerctlError(
                f"cannot resume {path}: it was begun with another {listing(changed_arguments)}; "
                "repeat that run's arguments, or drop --resume to start again"
            )
        progress = _read_progress(path) if resume else None
        self.finished = earlier is not None and progress is None
        self.recipes = self._bytes = 0
        if progress and differing:
            log.warning("starting %s again: it was begun with another %s", path, listing(differing))
        elif progress and self.partial.stat().st_size >= progress["bytes"]:
            self.recipes, self._bytes = progress["recipes"], progress["bytes"]
        self._last_saved = -math.inf

    def open(self) -> BinaryIO:
        """Open the partial file for appending, cut back to its valid bytes."""
        if not self._bytes:
            self._progress_path.unlink(missing_ok=True)
        self._file = self.partial.open("a+b", buffering=0)
        self._file.truncate(self._bytes)
        return self._file

    @property
    def is_empty(self) -> bool:
        return not self._bytes

    def append(self, data: bytes, recipes: int) -> None:
        """Write encoded recipes, and save the progress if that is due."""
        view = memoryview(data)
        while view:
            view = view[self._file.write(view) :]
        self.recipes += recipes
        self._bytes += len(data)
        if time.monotonic() - self._last_saved > _SECONDS_BETWEEN_NOTES:
            self.save_progress()

    def save_progress(self) -> None:
        """Flush the partial file to disk, and then record how much of it is valid."""
        os.fsync(self._file.fileno())
        fields = {"format_version": container.FORMAT_VERSION, "run": self.run}
        with output.replacing(self._progress_path, owner=self.path) as file:
            file.write(json.dumps(fields | {"recipes": self.recipes, "bytes": self._bytes}).encode())
        self._last_saved = time.monotonic()

    def abandon(self) -> None:
        """Clean up after a failure: keep the work if the run can be resumed, and otherwise leave nothing."""
        if not self.resume:
            self.discard()
            return
        with suppress(OSError, ValueError, BurgerctlError):  # On a full disk the last save is still valid.
            self.save_progress()

    def finish(self) -> None:
        """Stamp the complete file, so that a job which is requeued after finishing does not start again."""
        stamp(self.path, self.run, shared=self.resume)
        self.discard()

    def discard(self) -> None:
        """Remove the partial file and its record of progress."""
        self._file.close()
        self._progress_path.unlink(missing_ok=True)
        self.partial.unlink(missing_ok=True)
