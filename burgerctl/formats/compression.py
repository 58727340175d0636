"""gzip and Zstandard.

Output is compressed block by block, each as a whole member or frame. Readers of both formats take those as
one stream, so workers can compress their own blocks, a run can resume after any, and shards concatenate.
"""

import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO, Literal

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError

Compression = Literal["gzip", "zstd"]
_BY_SUFFIX: dict[str, Compression] = {".gz": "gzip", ".zst": "zstd"}
_ZSTD_START = re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")
"""A frame, or the skippable frame with which parallel compressors begin."""
_GZIP_LEVEL, _ZSTD_LEVEL = 3, 1
_MIN_BLOCK_BYTES = 1 << 18
_ZSTD_WINDOW_LOG = 30
"""That of `zstd --long=30`. Reading holds up to a window of the stream in memory."""


def _zstd() -> ModuleType:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd


def compression_of(path: Path | None) -> Compression | None:
    """The compression that an output's suffix asks for."""
    return None if path is None else _BY_SUFFIX.get(path.suffix.lower())


def inner_suffix(path: Path) -> str:
    """The suffix of a file in lower case, before that of any compression."""
    return (path.with_suffix("") if compression_of(path) else path).suffix.lower()


def detect_compression(start: bytes) -> Compression | None:
    if start.startswith(b"\x1f\x8b\x08"):
        return "gzip"
    return "zstd" if _ZSTD_START.match(start) else None


def compress(data: bytes, compression: Compression | None) -> bytes:
    """One whole member or frame, with a checksum and without a date."""
    if compression is None:
        return data
    if compression == "gzip":
        return gzip.compress(data, _GZIP_LEVEL, mtime=0)
    zstd = _zstd()
    parameter = zstd.CompressionParameter
    return zstd.compress(data, options={parameter.compression_level: _ZSTD_LEVEL, parameter.checksum_flag: 1})


def compressed(chunks: Iterable[bytes], compression: Compression) -> Iterator[bytes]:
    """Compress a stream, after joining its small chunks. An empty one still gives a valid file."""
    pending = bytearray()
    for chunk in chunks:
        if len(pending) >= _MIN_BLOCK_BYTES:
            yield compress(bytes(pending), compression)
            pending.clear()
        pending += chunk
    yield compress(bytes(pending), compression)


class _Rejoined(io.RawIOBase):
    """A file whose first bytes have been read already. `count` is how many bytes it has given."""

    def __init__(self, start: bytes, rest: BinaryIO) -> None:
        self._start = io.BytesIO(start)
        self._rest = rest
        self.count = 0

    def read(self, size: int = -1) -> bytes:
        data = self._start.read(size) or self._rest.read(size)
        self.count += len(data)
        return data


def _occurrences(data: bytes, characters: bytes) -> int:
    import numpy as np

    codes = np.frombuffer(data, np.uint8)
    return sum(int(np.count_nonzero(codes == code)) for code in characters)


class Decompressor(io.RawIOBase):
    """The plain bytes of a compressed file or pipe, of which `start` has been read.

    Damage is named, and reading stops as soon as the content is out of proportion to the bytes that held it.
    """

    def __init__(self, start: bytes, rest: BinaryIO, compression: Compression, label: str) -> None:
        self._source: Any = _Rejoined(start, rest)
        self._label, self._compression = label, compression
        self._unpacked = self._rows = self._cells = 0
        self._errors: tuple[type[Exception], ...] = (gzip.BadGzipFile, EOFError, zlib.error)
        if compression == "gzip":
            self._reader = gzip.GzipFile(fileobj=self._source, mode="rb")
        else:
            zstd = _zstd()
            options = {zstd.DecompressionParameter.window_log_max: _ZSTD_WINDOW_LOG}
            self._reader = zstd.ZstdFile(self._source, options=options)
            self._errors += (zstd.ZstdError,)

    def read(self, size: int = -1) -> bytes:
        try:
            data = self._reader.read(size)
        except self._errors as error:
            raise self._explained(str(error)) from None
        self._unpacked += len(data)
        self._rows += _occurrences(data, b"\n\r[{")
        self._cells += _occurrences(data, b",;\t|")
        if limits.is_too_costly(
            self._source.count, unpacked=self._unpacked, rows=self._rows, cells=self._cells
        ):
            raise BurgerctlError(
                f"{self._label} unpacks to over {limits.EXPANSION:,} times its size in lines and cells, "
                "the limit; if you trust it, pipe it through zcat or zstdcat"
            )
        return data

    def _explained(self, cause: str) -> Exception:
        if "requires too much memory" in cause:
            return BurgerctlError(
                f"{self._label} was compressed with a longer window than --long={_ZSTD_WINDOW_LOG}, "
                "the limit; pipe it through `zstd -dc --long=31`"
            )
        if "not enough memory" in cause:
            return MemoryError()
        return BurgerctlError(f"{self._label} is damaged or truncated {self._compression}: {cause}")
