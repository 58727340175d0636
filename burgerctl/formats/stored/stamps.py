"""The stamp on an output, which shows that burgerctl can make it again.

It is an extended attribute with the file's size and time. Many shared file systems have no such attributes,
and nor do Windows and Python on macOS. There it is kept in the user's cache, or else beside the file.
"""

import hashlib
import json
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from burgerctl.compiled.cache import cache_folders

_ATTRIBUTE = "user.burgerctl.run"
Run = dict[str, Any]
"""Everything that determines the bytes that a run of `sample` writes, as JSON."""
UNSIGNED = "burgerctl 00000000"
"""What a picture is saved with, as its software or creator. The signature has the same length."""
_SIGNATURE = re.compile(rb"burgerctl [0-9a-f]{8}")


def sidecar_path(path: Path, suffix: str) -> Path:
    """The path of a hidden file beside `path`. It is hidden so `part-*` never matches unfinished work."""
    path = path.resolve()
    return path.with_name(f".{path.name}.{suffix}")


def _in_caches(path: Path, *, create: bool) -> Iterator[Path]:
    name = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:32]
    return (folder / "outputs" / name for folder, _ in cache_folders(create=create))


def _encoded(status: os.stat_result, run: Run) -> bytes:
    return json.dumps([run, status.st_size, status.st_mtime_ns]).encode()


def stamp(path: Path, run: Run, *, shared: bool = False) -> None:
    """Stamp a finished file. A `shared` stamp must be found from any machine, as a requeued job needs."""
    content = _encoded(path.stat(), run)
    sidecar = sidecar_path(path, "done")
    try:
        os.setxattr(path, _ATTRIBUTE, content)
    except (OSError, AttributeError):
        for place in [sidecar] if shared else _in_caches(path, create=True):
            with suppress(OSError):
                place.parent.mkdir(0o700, exist_ok=True)
                place.write_bytes(content)
                return
    else:
        sidecar.unlink(missing_ok=True)


def stamp_open_file(descriptor: int, size: int, run: Run) -> None:
    """Stamp the file that the shell opened for standard output, if it holds just the `size` bytes written."""
    with suppress(OSError, AttributeError):
        status = os.fstat(descriptor)
        if size and status.st_size == size:
            os.setxattr(descriptor, _ATTRIBUTE, _encoded(status, run))


def _stamps(path: Path) -> Iterator[bytes]:
    try:
        yield os.getxattr(path, _ATTRIBUTE)
    except (OSError, AttributeError):
        for place in (sidecar_path(path, "done"), *_in_caches(path, create=False)):
            with suppress(OSError):
                yield place.read_bytes()


def stamped_run(path: Path) -> Run | None:
    """The run that wrote a file: empty for any command but `sample`, and None without a valid stamp.

    A stamp with null for its run was put on measurements too, and so is not valid.
    """
    for content in _stamps(path):
        with suppress(OSError, TypeError, ValueError):
            run, size, modified = json.loads(content)
            if (size, modified) == (path.stat().st_size, path.stat().st_mtime_ns):
                return dict(run)
    return None


def _png_chunk(text: bytes) -> bytes:
    chunk = b"tEXtSoftware\0" + text
    return chunk + zlib.crc32(chunk).to_bytes(4)


def _with_signature(picture: bytes, old: bytes, new: bytes) -> bytes:
    if picture.startswith(b"\x89PNG"):
        old, new = _png_chunk(old), _png_chunk(new)
    return picture.replace(old, new, 1)


def signed(picture: bytes) -> bytes:
    return _with_signature(picture, UNSIGNED.encode(), b"burgerctl %08x" % zlib.crc32(picture))


def is_signed(picture: bytes) -> bool:
    signature = _SIGNATURE.search(picture)
    if signature is None:
        return False
    return signature[0] == b"burgerctl %08x" % zlib.crc32(
        _with_signature(picture, signature[0], UNSIGNED.encode())
    )
