"""Replacing all the files of a model's folder at once, and none of the user's own that lie beside them.

The new files gather in a hidden folder. Renaming that is the one step that decides: from then on readers take
the model from there, until its files have been copied over the old ones.
"""

import logging
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from burgerctl.formats.stored import output
from burgerctl.formats.stored.overwriting import keep_backup

log = logging.getLogger(__name__)

FILES = "mask.safetensors", "score.safetensors", "property.safetensors"
_MASK = FILES[0]
"""Every model has this file, so a finished folder counts for as long as it holds one."""


def unfinished(folder: Path) -> Path:
    """Where the files of the next model gather."""
    return folder / ".burgerctl-unfinished"


def _finished(folder: Path) -> Path:
    return folder / ".burgerctl-finished"


def current(folder: Path) -> Path:
    """The folder to read a model from: this one, unless a replacement is under way or was cut short."""
    return _finished(folder) if (_finished(folder) / _MASK).exists() else folder


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        for name in FILES:
            stack.enter_context(output.locked(folder / name))
        yield


def _install(folder: Path) -> None:
    """Copy a finished model into place. This may be cut short at any point, and done again."""
    finished = _finished(folder)
    if current(folder) == finished:
        for name in reversed(FILES):
            old, new = folder / name, finished / name
            if new.exists():
                with output.replacing(old) as file:
                    file.write(new.read_bytes())
            elif old.exists():
                keep_backup(old, finished / _MASK)
                old.unlink()
                log.info("removed %s, which belonged to the old model", old)
        (finished / _MASK).unlink()
    with suppress(FileNotFoundError):
        shutil.rmtree(finished)


def prepare(folder: Path) -> None:
    """Make the folder, and complete any replacement that was cut short, before a file is written into it."""
    with output.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if _finished(folder).exists():
            with _locked(folder):
                _install(folder)


@contextmanager
def whole_model(folder: Path) -> Iterator[Path]:
    """Yield the place for the new files, which become the folder's model if the block ends without an error.

    The block makes that place. Otherwise what it holds stays there, for a run that resumes.
    """
    prepare(folder)
    with _locked(folder):
        yield unfinished(folder)
        with output.writing(folder):
            unfinished(folder).rename(_finished(folder))
            _install(folder)
