"""The cache of compiled kernels on disk.

numba's own cache costs a second to open, and numbers its files in an index that two jobs can write at once.
Here a file is named by a hash of all that decides its content, is written atomically, and carries a checksum.
So jobs need no lock, and a damaged file is simply compiled again.
"""

import hashlib
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CHECKSUM_BYTES = 32


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user can write to a file or a folder. Code that others can write must not be run."""
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _usual_folders() -> Iterator[Path]:
    """The user's cache, unless BURGERCTL_CACHE replaces it, and then a folder among the temporary files."""
    if not os.environ.get("BURGERCTL_CACHE"):
        homes = [Path(os.environ.get(name, "")) for name in ("XDG_CACHE_HOME", "LOCALAPPDATA")]
        with suppress(RuntimeError):  # no home
            homes.append(Path.home() / ".cache")
        # The XDG specification says to ignore a relative path, which would lead wherever the job runs.
        yield from [home / "burgerctl" for home in homes if home.is_absolute()][:1]
    with suppress(OSError):
        yield Path(tempfile.gettempdir(), f"burgerctl-kernels-{getattr(os, 'getuid', str)()}")


def cache_folders(*, create: bool = True) -> Iterator[tuple[Path, bool]]:
    """The cache folders in order of preference, each with whether the user named it and so trusts it."""
    if configured := os.environ.get("BURGERCTL_CACHE"):
        yield Path(configured), True
    for folder in _usual_folders():
        with suppress(OSError):
            if create:
                folder.mkdir(0o700, parents=True, exist_ok=True)
            is_own_link = not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid()
            if is_own_link and _is_private(folder.stat()):
                yield folder, False


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def fetch(name: str) -> bytes | None:
    """The cached code of this name, or None if no folder has an intact copy."""
    for folder, is_trusted in cache_folders():
        with suppress(OSError), (folder / name).open("rb") as file:
            data = file.read() if is_trusted or _is_private(os.fstat(file.fileno())) else b""
            if data[:_CHECKSUM_BYTES] == _checksum(name, code := data[_CHECKSUM_BYTES:]):
                return code
    return None


def save(name: str, code: bytes) -> bool:
    """Write the code to the first folder that accepts it, and return whether any did."""
    for folder, _ in cache_folders():
        temporary = folder / f".{name}.{secrets.token_hex(8)}"
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
            with open(temporary, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.write(_checksum(name, code) + code)
            temporary.replace(folder / name)
        except OSError:
            continue
        finally:
            with suppress(OSError):
                temporary.unlink()
        return True
    return False
