"""The spool, in which batches wait on disk for a format that must know all of them before its first byte.

A frame is the lengths of a batch's parts, and then those parts. The first four are its sparse rows. The last
holds its records' other keys, as the file's format wants them, so that the workers do the encoding.
"""

import struct
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from burgerctl.data.recipes import Ints, Recipes

PARTS = {"ids": "<i8", "amounts": "<f8", "sizes": "<i2", "indices": "<i2", "others": "u1"}
"""The widest type comes first, so that the parts are aligned in a file that has them in this order."""
_HEADER = struct.Struct(f"<{len(PARTS)}Q")


def encode_frame(batch: Recipes, positions: Ints | None, ids: Ints | None, others: bytes) -> bytes:
    """`positions` maps the batch's names to the file's, where the two differ."""
    indices = batch.indices if positions is None else positions[batch.indices]
    arrays = () if ids is None else ids, batch.amounts, batch.sizes, indices, np.frombuffer(others, np.uint8)
    parts = [np.asarray(array, dtype).tobytes() for array, dtype in zip(arrays, PARTS.values())]
    return b"".join([_HEADER.pack(*map(len, parts)), *parts])


class Frame(NamedTuple):
    """Where each part of a frame lies in a spool: its first byte, and its length in bytes."""

    spool: BinaryIO
    places: dict[str, tuple[int, int]]

    def read(self, part: str) -> bytes:
        start, length = self.places[part]
        self.spool.seek(start)
        return self.spool.read(length)

    def array(self, part: str) -> NDArray[Any]:
        return np.frombuffer(self.read(part), PARTS[part])

    def length(self, part: str) -> int:
        """The number of a part's items."""
        return self.places[part][1] // np.dtype(PARTS[part]).itemsize


def frames(spool: BinaryIO) -> Iterator[Frame]:
    position = 0
    while spool.seek(position) >= 0 and (head := spool.read(_HEADER.size)):
        position, places = position + _HEADER.size, {}
        for part, length in zip(PARTS, _HEADER.unpack(head)):
            places[part] = position, length
            position += length
        yield Frame(spool, places)
