"""The signature in a picture's metadata: a checksum, which shows that it is ours and has not been edited."""

import re
import zlib

UNSIGNED = "burgerctl 00000000"
"""What a picture is saved with, as its software or creator. The signature has the same length."""
_SIGNATURE = re.compile(rb"burgerctl [0-9a-f]{8}")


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
