"""Decoding bytes to text, in one place: compression, byte-order marks, UTF-16, code pages and line ends."""

import codecs
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import BinaryIO, cast

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.formats.compression import Decompressor, detect_compression, inner_suffix
from burgerctl.formats.scratch import scratch_file

log = logging.getLogger(__name__)

_BLOCK_BYTES = 1 << 18
_RECORD_START = re.compile(rb'\s*\{\s*"')
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN_SIGNS = "\xa0°µ²³¹€£¥¢–—‘’“”„«»…•·×±§©®™¼½¾‰ºª"
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "cp950", "gb18030"]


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


def _unicode_encoding(source: InputStream) -> str | None:
    """Detect UTF-16 or UTF-32 from a byte-order mark, or UTF-16 from its zero bytes. None for other text."""
    start = source.start
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" not in start[:400]:
        return None
    even_zeros, odd_zeros = start[:400:2].count(0), start[1:400:2].count(0)
    if max(even_zeros, odd_zeros) > 0.25 * len(start[:400]) and min(even_zeros, odd_zeros) <= 0.02 * len(
        start[:400]
    ):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    raise BurgerctlError(f"{source.label} is not text, nor a format that burgerctl reads")


def _detect_code_page(data: bytes, label: str, line: int) -> str:
    """Detect the legacy encoding of bytes that are not UTF-8, and refuse them if it is ambiguous."""
    western = data.decode("cp1252", "replace")
    runs = re.findall(r"[^\x00-\x7f]+", western)
    plausible = all(c in _WESTERN_SIGNS or "À" <= c <= "ÿ" or c in "œŒšŠžŽ" for run in runs for c in run)
    # Other code pages read as Western give capitals inside words, or whole words of accented letters.
    if plausible and not re.search(r"[a-z][À-ÖØ-ÞŒŠŽ³¹][a-z]|[¡-ÿ]{4}", western):
        encoding = "cp1252"
    else:
        from charset_normalizer import from_bytes

        words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", data))
        matches = from_bytes(words, cp_isolation=_CODE_PAGES)
        match = matches.best() if max(map(len, runs)) > 2 else None
        # A few words of Chinese are also valid Korean, and the reverse.
        if match is None or (match.multi_byte_usage and len(matches) > 1 and len(words) < 200):
            first_non_ascii = next(i for i, byte in enumerate(data) if byte > 127)
            line += data.count(b"\n", 0, first_non_ascii)
            excerpt = data[max(0, first_non_ascii - 12) : first_non_ascii + 12]
            raise BurgerctlError(
                f"{label}, line {line}: {quote(excerpt, 90)} "
                "is not UTF-8, and its code page is unclear; save the file as UTF-8, or name the code page "
                "with `burgerctl convert --encoding`"
            )
        encoding = match.encoding
    log.warning("%s is not UTF-8, so it is read as %s; `convert --encoding` names another", label, encoding)
    return encoding


def _transcoded(source: InputStream, encoding: str | None) -> Iterator[bytes]:
    """Yield the source's blocks, converted from `encoding` to UTF-8 if one is given."""
    if encoding is None:
        yield from source.blocks()
        return
    try:
        b"a".decode(encoding, "ignore")
        decoder = codecs.getincrementaldecoder(encoding)()
    except LookupError:
        raise UsageError(f"unknown encoding {quote(encoding)}; try cp1252, cp1251 or utf-16") from None
    try:
        for block in source.blocks():
            yield decoder.decode(block).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        raise BurgerctlError(f"{source.label} is not valid {encoding}: {error}") from None


def line_blocks(
    source: InputStream, encoding: str | None = None, longest: int = limits.LINE_BYTES
) -> Iterator[tuple[int, bytes]]:
    """Yield blocks of whole lines as UTF-8 with \\n line ends, each with the number of its first line."""
    line = 1
    rest = b""
    code_page = None
    encoding_settled = False
    for block in chain(_transcoded(source, encoding or _unicode_encoding(source)), [None]):
        data = rest + (block or b"")
        # A carriage return at the very end may be half of a Windows line end.
        end = len(data) if block is None else max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        data, rest = data[:end], data[end:]
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if len(rest) > longest or data.find(b"\n") > longest:
            raise BurgerctlError(
                f"{source.label}, line {line}: over {longest >> 20} MiB long, the limit for a line"
            )
        if not data.isascii():
            try:
                data = data.decode(code_page or "utf-8").replace("\ufeff", "").encode()
                encoding_settled = True
            except UnicodeDecodeError as error:
                if encoding_settled or not data[: error.start].isascii():
                    raise BurgerctlError(
                        f"{source.label}, line {line + data.count(10, 0, error.start)}: not in the encoding "
                        "of the text before it; save the whole file as UTF-8, or name its code page with "
                        "`burgerctl convert --encoding`"
                    ) from None
                code_page = _detect_code_page(data, source.label, line)
                data = data.decode(code_page, "replace").encode()
                encoding_settled = True
        if data:
            yield line, data
            line += data.count(b"\n")
