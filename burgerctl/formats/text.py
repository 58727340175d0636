"""Decoding bytes to text, in one place: compression, encodings and line ends."""

import codecs
import logging
import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.formats.compression import Decompressor, detect_compression, inner_suffix
from burgerctl.formats.scratch import scratch_file

log = logging.getLogger(__name__)

_BLOCK_BYTES = 1 << 18
_RECORD_START = re.compile(rb'\s*\{\s*"')
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
"""In order of preference. Offered more code pages, charset-normalizer reads `T (°C)` as Chinese or Korean."""
_SAMPLE_BYTES = 64
_MAX_CHAOS = 0.2
"""charset-normalizer's own default for text that makes sense."""
_NAME_THE_ENCODING = "save the whole file as UTF-8, or name its encoding with `burgerctl convert --encoding`"


@dataclass
class InputStream:
    """An open input whose first bytes have been read into `start`, to detect its format."""

    label: str
    path: Path | None
    start: bytes
    file: BinaryIO

    @property
    def suffix(self) -> str:
        return inner_suffix(Path(self.label)) if self.path else ""

    def blocks(self) -> Iterator[bytes]:
        return chain([self.start], iter(lambda: self.file.read(_BLOCK_BYTES), b""))

    def read_all(self, limit: int) -> bytes:
        """The whole content, which is refused if it is over `limit` bytes."""
        too_big = self.path is not None and self.path.stat().st_size > limit
        data = b"" if too_big else self.start + self.file.read(max(0, limit + 1 - len(self.start)))
        if too_big or len(data) > limit:
            raise BurgerctlError(f"{self.label} is over {limit >> 20:,} MiB, the limit for its kind of file")
        return data


def label_of(path: object) -> str:
    """The name of an input in messages."""
    return "standard input" if path == "-" else str(path)


@contextmanager
def open_source(path: str | Path) -> Iterator[InputStream]:
    """Open a file, or standard input for `-`, and decompress it if it is gzip or Zstandard."""
    with _open_raw(path) as source:
        compression = detect_compression(source.start)
        if compression is None:
            yield source
            return
        reader = cast(BinaryIO, Decompressor(source.start, source.file, compression, source.label))
        plain = InputStream(source.label, None, reader.read(_BLOCK_BYTES), reader)
        if _RECORD_START.match(plain.start):
            yield plain
        else:
            with _on_disk_within_limit(plain) as unpacked:
                yield unpacked


@contextmanager
def _on_disk_within_limit(source: InputStream) -> Iterator[InputStream]:
    """Unpack what will be held in memory to disk first, so that too much is refused before it is parsed."""
    with scratch_file() as copy:
        for block in source.blocks():
            if copy.tell() + len(block) > limits.GZIP_BYTES:
                raise BurgerctlError(
                    f"{source.label} unpacks to over {limits.GZIP_BYTES >> 20:,} MiB, the limit for all but "
                    "JSONL; pipe it through zcat or zstdcat"
                )
            copy.write(block)
        copy.seek(0)
        yield InputStream(source.label, Path(copy.name), copy.read(_BLOCK_BYTES), copy)


@contextmanager
def _open_raw(location: str | Path) -> Iterator[InputStream]:
    if location == "-":
        yield InputStream(label_of(location), None, sys.stdin.buffer.read(_BLOCK_BYTES), sys.stdin.buffer)
        return
    path = Path(location)
    try:
        file = path.open("rb")
    except OSError as error:
        raise BurgerctlError(f"cannot read {path}: {error.strerror}") from None
    with file:
        yield InputStream(str(location), path if path.is_file() else None, file.read(_BLOCK_BYTES), file)


def _sample(data: bytes) -> bytes:
    """A stretch from the first byte outside ASCII. It ends after ASCII, so that no character is cut."""
    start = (len(data) - len(data.lstrip(bytes(range(128))))) // 4 * 4
    ends = (end for end in range(start + _SAMPLE_BYTES, len(data), 4) if data[end - 4 : end].isascii())
    return data[start : next(ends, None)]


def _detect_encoding(sample: bytes, label: str) -> str:
    from charset_normalizer import from_bytes

    # Without a threshold, UTF-8 is never passed over because its names are full of symbols.
    matches = from_bytes(sample, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    match = min(matches, key=lambda match: _ENCODINGS.index(match.encoding), default=None)
    if match is None or (match.encoding == "cp1252" and match.chaos > _MAX_CHAOS):
        raise BurgerctlError(
            f"{label}: {quote(sample)} is not text in a known encoding; {_NAME_THE_ENCODING}"
        )
    if match.encoding == "cp1252":
        log.warning("%s is not UTF-8, so it is read as cp1252; `convert --encoding` names another", label)
    return match.encoding


def _transcoded(source: InputStream, encoding: str | None) -> Iterator[bytes]:
    """Yield the source's blocks as UTF-8. An encoding that is not given is detected where ASCII ends."""
    blocks = source.blocks()
    if encoding is None:
        for block in blocks:
            if not block.isascii():
                break
            yield block
        else:
            return
        block += next(blocks, b"")
        encoding = _detect_encoding(_sample(block), source.label)
        blocks = chain([block], blocks)
    try:
        b"a".decode(encoding, "ignore")
        decoder = codecs.getincrementaldecoder(encoding)()
    except LookupError:
        raise UsageError(f"unknown encoding {quote(encoding)}; try cp1252, cp1251 or utf-16") from None
    for block in blocks:
        yield decoder.decode(block).replace("\ufeff", "").encode()
    yield decoder.decode(b"", final=True).encode()


def line_blocks(
    source: InputStream, encoding: str | None = None, longest: int = limits.LINE_BYTES
) -> Iterator[tuple[int, bytes]]:
    """Yield blocks of whole lines as UTF-8 with \\n line ends, each with the number of its first line."""
    line = 1
    rest = b""
    try:
        for block in chain(_transcoded(source, encoding), [None]):
            data = rest + (block or b"")
            # A carriage return at the very end may be half of a Windows line end.
            end = len(data) if block is None else max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
            data, rest = data[:end], data[end:]
            if b"\r" in data:
                data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if line == 1 and b"\0" in data[:400]:
                raise BurgerctlError(
                    f"{source.label} is not text, nor a format that burgerctl reads; "
                    "UTF-16 without a byte-order mark needs `burgerctl convert --encoding utf-16-le`"
                )
            if len(rest) > longest or data.find(b"\n") > longest:
                raise BurgerctlError(
                    f"{source.label}, line {line}: over {longest >> 20} MiB long, the limit for a line"
                )
            if data:
                yield line, data
                line += int(
                    np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
                )  # quicker than count
    except UnicodeDecodeError as error:
        line += error.object.count(b"\n", 0, error.start)
        fault = f"not valid {encoding}" if encoding else "not in the encoding of the text before it"
        raise BurgerctlError(f"{source.label}, line {line}: {fault}; {_NAME_THE_ENCODING}") from None
    except UnicodeError as error:
        raise BurgerctlError(f"{source.label} is not valid {encoding}: {error}") from None
