"""Output files appear whole or not at all, and only one process writes each."""

import errno
import logging
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from burgerctl.data.errors import BurgerctlError

log = logging.getLogger(__name__)


def is_special(path: Path) -> bool:
    """A device or a pipe, such as /dev/null, which must be written to and never replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def beside(path: Path, suffix: str) -> Path:
    """A hidden file that belongs to `path`. Hidden, so that `part-*` never matches unfinished work."""
    path = path.resolve()
    return path.with_name(f".{path.name}.{suffix}")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name `path` in any failure of the disk."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise BurgerctlError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Stop a second writer of `path`. The kernel frees the lock when its holder is killed."""
    if path.is_dir():
        raise BurgerctlError(f"cannot write {path}: it is a folder; name a file in it")
    lock = beside(path, "lock")
    with writing(path):
        descriptor = _acquire(lock, path)
    try:
        # What a killed writer left behind is ours to remove now.
        for entry in os.listdir(lock.parent):
            if entry.startswith(beside(path, "tmp-").name):
                (lock.parent / entry).unlink(missing_ok=True)
        yield
    finally:
        _release(lock, descriptor)


def _release(lock: Path, descriptor: int) -> None:
    """The file goes while it is still locked. Windows removes no open file, so there it goes after."""
    try:
        lock.unlink(missing_ok=True)
    except PermissionError:
        os.close(descriptor)
        with suppress(OSError):
            lock.unlink()
    else:
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    with suppress(ImportError):
        import fcntl

        return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    with suppress(ImportError):
        windows = import_module("msvcrt")
        return windows.locking(descriptor, windows.LK_NBLCK, 1)
    raise OSError(errno.ENOSYS, "no locks")


def _acquire(lock: Path, path: Path) -> int:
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


def publish(finished: Path, path: Path) -> None:
    """Put a finished file in place, keeping the permissions of the one it replaces."""
    with suppress(FileNotFoundError):
        finished.chmod(path.stat().st_mode & 0o777)
    finished.replace(path.resolve())


@contextmanager
def replacing(path: Path, owner: Path | None = None) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block ends well.

    The caller holds the lock of `path`, or of the `owner` that it belongs to.
    """
    temporary = beside(owner or path, f"tmp-{secrets.token_hex(6)}")
    try:
        with writing(owner or path):
            with temporary.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            publish(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    if is_special(path):
        with writing(path), path.open("wb") as file:
            yield file
    else:
        with locked(path), replacing(path) as file:
            yield file
