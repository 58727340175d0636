"""Decoding bytes to text, in one place: compression, encodings and line ends."""

import codecs
import logging
import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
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
_WIDE_ENCODINGS = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_BYTE_ENCODINGS = ["utf_8", "cp1252", "cp1251", "cp1253", "cp1256"]
"""Offered the code pages of East Asia too, charset-normalizer reads `T (°C)` as Chinese or Korean."""
_PREFERRED = {"utf_8": math.inf, "utf_16": math.inf, "utf_32": math.inf, "cp1252": 0.5}
"""These win up to such a chaos. By chaos alone, `Crème` is as good in Cyrillic, and `T (°C)` is better."""
_MAX_CHAOS = 0.2
"""The limit for any other encoding, which is the library's default."""
_EXCERPT = re.compile(rb"[\0-\x7f]{0,8}[\x80-\xff]+[\0-\x7f]{0,8}")
"""Text outside ASCII with its surroundings. In a whole table, the digits would hide it from the library."""
_MAX_EXCERPTS = 200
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


def _detect_encoding(block: bytes, following: bytes, is_wide: bool, label: str) -> str:
    """The encoding of the first block that is not plain ASCII. Its last character may end in the next."""
    from charset_normalizer import from_bytes

    if is_wide:
        excerpts, encodings = [block + following], _WIDE_ENCODINGS
    else:
        found = islice(_EXCERPT.finditer(block + following), _MAX_EXCERPTS)
        excerpts, encodings = [each[0] for each in found if each.start() < len(block)], _BYTE_ENCODINGS
    sample = b"".join(excerpts)
    matches = from_bytes(sample, cp_isolation=encodings, threshold=math.inf, preemptive_behaviour=False)
    plausible = [
        name
        for match in matches
        for name in match.could_be_from_charset
        if match.chaos <= _PREFERRED.get(name, _MAX_CHAOS)
    ]
    encoding = next((name for name in (*_PREFERRED, *plausible) if name in plausible), None)
    if not is_wide and excerpts[0].decode(errors="ignore").encode() == excerpts[0]:
        return "utf_8"  # A file that only begins as UTF-8 is refused at the line where it changes.
    if encoding is None:
        raise BurgerctlError(
            f"{label} is not text in a known encoding, nor a format that burgerctl reads; "
            f"{_NAME_THE_ENCODING}"
        )
    if encoding.startswith("cp"):
        log.warning(
            "%s is not UTF-8, so it is read as %s; `convert --encoding` names another", label, encoding
        )
    return encoding


def _transcoded(source: InputStream, encoding: str | None) -> Iterator[bytes]:
    """Yield the source's blocks as UTF-8. An encoding that is not given is detected where ASCII ends."""
    blocks = source.blocks()
    if encoding is None:
        marks = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
        is_wide = b"\0" in source.start[:400] or source.start.startswith(marks)
        for block in blocks:
            if is_wide or not block.isascii():
                break
            yield block
        else:
            return
        following = next(blocks, b"")
        encoding = _detect_encoding(block, following, is_wide, source.label)
        blocks = chain([block, following], blocks)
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
                raise BurgerctlError(f"{source.label} is not text, nor a format that burgerctl reads")
            if len(rest) > longest or data.find(b"\n") > longest:
                raise BurgerctlError(
                    f"{source.label}, line {line}: over {longest >> 20} MiB long, the limit for a line"
                )
            if data:
                yield line, data
                is_end = np.frombuffer(data, np.uint8) == ord("\n")  # This is quicker than `count`.
                line += int(np.count_nonzero(is_end))
    except UnicodeDecodeError as error:
        line += error.object.count(b"\n", 0, error.start)
        fault = f"not valid {encoding}" if encoding else "not in the encoding of the text before it"
        raise BurgerctlError(f"{source.label}, line {line}: {fault}; {_NAME_THE_ENCODING}") from None
    except UnicodeError as error:
        raise BurgerctlError(f"{source.label} is not valid {encoding}: {error}") from None
