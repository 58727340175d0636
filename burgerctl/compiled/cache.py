"""The cache of compiled kernels on disk.

numba's own cache costs a second to open, and numbers its files in an index that two jobs can write at once.
Here a file is named by a hash of all that decides its content, is written atomically, and carries a checksum.
So jobs need no lock, and a damaged file is simply compiled again.
"""

import hashlib
import os
import secrets
import stat
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CHECKSUM_BYTES = 32


def _is_private(folder: Path) -> bool:
    """Whether only this user can write to the folder. Code that others can write must not be run."""
    status = folder.lstat()
    return not hasattr(os, "getuid") or (
        stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022
    )


def _folders() -> Iterator[Path]:
    """The cache folders in order of preference. The last is a private one among the temporary files."""
    if configured := os.environ.get("BURGERCTL_CACHE"):
        yield Path(configured)
    else:
        with suppress(RuntimeError):  # no home
            cache_home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
            yield Path(cache_home or Path.home() / ".cache", "burgerctl")
    with suppress(OSError):
        fallback = Path(tempfile.gettempdir(), f"burgerctl-kernels-{getattr(os, 'getuid', str)()}")
        fallback.mkdir(0o700, exist_ok=True)
        if _is_private(fallback):
            yield fallback


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def fetch(name: str) -> bytes | None:
    """The cached code of this name, or None if no folder has an intact copy."""
    for folder in _folders():
        with suppress(OSError):
            data = (folder / name).read_bytes()
            if data[:_CHECKSUM_BYTES] == _checksum(name, code := data[_CHECKSUM_BYTES:]):
                return code
    return None


def save(name: str, code: bytes) -> bool:
    """Write the code to the first folder that accepts it, and return whether any did."""
    for folder in _folders():
        temporary = folder / f".{name}.{secrets.token_hex(8)}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(_checksum(name, code) + code)
            temporary.replace(folder / name)
        except OSError:
            continue
        finally:
            with suppress(OSError):
                temporary.unlink()
        return True
    return False
