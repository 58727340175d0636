"""Writing files, and all the files of a model's folder, so that they appear whole or not at all.

The new files gather in a hidden folder. Renaming that is the one step that decides: from then on readers take
the model from there, until its files have been copied over the old ones.
"""

import errno
import logging
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.formats.stored.overwriting import is_replaceable, keep_backup, sidecar_path, stamp

log = logging.getLogger(__name__)
FILES = "mask.safetensors", "score.safetensors", "property.safetensors"
_MASK = FILES[0]
"""Every model has this file, so a finished folder counts for as long as it holds one."""


def is_special(path: Path) -> bool:
    """Whether the path is a device or a pipe, such as /dev/null, which is written to and never replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report any failure of the disk inside the block as an error that names `path`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise BurgerctlError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock that stops a second writer of `path`. The system frees it if its holder is killed."""
    if path.is_dir():
        raise BurgerctlError(f"cannot write {path}: it is a folder; name a file in it")
    lock = sidecar_path(path, "lock")
    with writing(path):
        descriptor = _acquire(lock, path)
    try:
        # With the lock held, it is safe to remove the temporary files that a killed writer left.
        for entry in os.listdir(lock.parent):
            if entry.startswith(sidecar_path(path, "tmp-").name):
                (lock.parent / entry).unlink(missing_ok=True)
        yield
    finally:
        _release(lock, descriptor)


def _release(lock: Path, descriptor: int) -> None:
    """Remove the lock file while it is still locked, or afterwards on Windows, which removes no open file."""
    try:
        lock.unlink(missing_ok=True)
    except PermissionError:
        os.close(descriptor)
        with suppress(OSError):
            lock.unlink()
    else:
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    """Lock an open file without waiting, on POSIX or on Windows."""
    with suppress(ImportError):
        import fcntl

        return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    with suppress(ImportError):
        windows = import_module("msvcrt")
        return windows.locking(descriptor, windows.LK_NBLCK, 1)
    raise OSError(errno.ENOSYS, "no locks")


def _acquire(lock: Path, path: Path) -> int:
    """Create and lock the lock file, and return its descriptor."""
    while True:
        descriptor = os.open(lock, os.O_CREAT | os.O_RDWR, 0o666)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                log.warning("this file system has no locks: a second writer of %s would go unnoticed", path)
                return descriptor
            os.close(descriptor)
            raise BurgerctlError(f"another process is writing {path}; wait, or name another file") from None
        # The last holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        os.close(descriptor)


def publish(finished: Path, path: Path, *, is_helper: bool = False) -> None:
    """Put a finished file in place. The one that it replaces lends its permissions, and may be kept."""
    if not is_helper:
        keep_backup(path, finished)
    with suppress(FileNotFoundError):
        finished.chmod(path.stat().st_mode & 0o777)
    finished.replace(path.resolve())


@contextmanager
def replacing(path: Path, owner: Path | None = None) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces `path` if the block ends without an error.

    The caller holds the lock of `path`, or of its `owner` if it is one of that file's hidden helpers.
    """
    temporary = sidecar_path(owner or path, f"tmp-{secrets.token_hex(6)}")
    try:
        with writing(owner or path):
            with temporary.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            publish(temporary, path, is_helper=owner is not None)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Open `path` for an atomic write under its lock. A device or a pipe is written to directly."""
    if is_special(path):
        with writing(path), path.open("wb") as file:
            yield file
    else:
        with locked(path):
            with replacing(path) as file:
                yield file
            if is_replaceable(path):
                stamp(path, {})


def check_folder(path: Path) -> None:
    """Refuse a file that has no folder before the work is done, so that a typo does not waste it."""
    if not path.parent.is_dir():
        raise UsageError(f"cannot write {path}: there is no folder {path.parent}")


def plot_format(path: Path) -> str:
    """The format that a picture's suffix names, once it is known that the picture can be written."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError(f"--plot writes .png, .svg or .pdf, and {path} is none of them")
    check_folder(path)
    return path.suffix.lower()[1:]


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
            stack.enter_context(locked(folder / name))
        yield


def _install(folder: Path) -> None:
    """Copy a finished model into place. This may be cut short at any point, and done again."""
    finished = _finished(folder)
    if current(folder) == finished:
        for name in reversed(FILES):
            old, new = folder / name, finished / name
            if new.exists():
                with replacing(old) as file:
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
    with writing(folder):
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
        with writing(folder):
            unfinished(folder).rename(_finished(folder))
            _install(folder)
