"""Refusing a Parquet file, before any row is read, if it is damaged or would cost too much to read."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError

SEAL = b"burgerctl.crc32"
"""The key of a checksum of the whole file. Those of the pages cover neither their headers nor the names."""
BLANK_SEAL = b"?" * 24
"""What stands in the seal's place while the checksum is taken."""
_READ_BYTES = 1 << 20
_BATCH_BYTES = 1 << 27


def seal_of(size: int, crc: int) -> bytes:
    return b"%016x%08x" % (size, crc)


def check_seal(path: Path, metadata: Any, label: str) -> None:
    """A seal of a file of another size is passed over, since a program may have copied it with the table."""
    size, seal = path.stat().st_size, (metadata.metadata or {}).get(SEAL, b"")
    if not seal.startswith(b"%016x" % size):
        return
    footer_start, crc = size - metadata.serialized_size - 8, 0
    with path.open("rb") as file:
        while block := file.read(min(_READ_BYTES, footer_start - file.tell())):
            crc = zlib.crc32(block, crc)
        crc = zlib.crc32(file.read().replace(seal, BLANK_SEAL), crc)
    if seal != seal_of(size, crc):
        raise BurgerctlError(f"{label} is damaged Parquet: it does not match its checksum")


def _text_bytes(array: Any) -> int:
    """The length of all the text in an array, counting each use of a dictionary's entry."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if isinstance(array, pa.ExtensionArray):
        return _text_bytes(array.storage)
    if isinstance(array, pa.StructArray):
        return sum(map(_text_bytes, array.flatten()))
    if pa.types.is_nested(array.type):
        return _text_bytes(array.values)
    if isinstance(array, pa.DictionaryArray):
        return int(pc.binary_length(array.dictionary).take(array.indices).sum().as_py() or 0)
    return int(array.nbytes)


def _repeated_text(path: Path, metadata: Any, position: int) -> Iterator[int]:
    """Yield, part by part, the length of the text that a column stores once and uses again.

    A dictionary is measured without being expanded. Shared prefixes can only be expanded, a few at a time.
    """
    import pyarrow.parquet as pq

    column = metadata.schema.column(position)
    for group in range(metadata.num_row_groups):
        chunk = metadata.row_group(group).column(position)
        shares_prefixes = "DELTA_BYTE_ARRAY" in chunk.encodings
        if shares_prefixes and column.max_repetition_level:  # One row may hold them all.
            yield chunk.num_values * chunk.total_uncompressed_size
        if not (shares_prefixes or chunk.has_dictionary_page):
            continue
        rows = _BATCH_BYTES // max(1, chunk.total_uncompressed_size) if shares_prefixes else chunk.num_values
        as_dictionary = None if shares_prefixes else [column.path]
        with pq.ParquetFile(path, metadata=metadata, read_dictionary=as_dictionary) as file:
            for batch in file.iter_batches(max(1, rows), [group], [column.path], use_threads=False):
                yield sum(map(_text_bytes, batch.columns))


def check_cost(path: Path, metadata: Any, label: str, *, as_arrays: bool) -> None:
    """`as_arrays` says that the rows are streamed as arrays, where an empty cell costs next to nothing."""
    columns = [metadata.schema.column(position) for position in range(metadata.num_columns)]
    unpacked = rows = cells = 0
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        rows += 0 if as_arrays else group.num_rows
        cells += group.num_rows
        for position, column in enumerate(columns):
            chunk = group.column(position)
            unpacked += chunk.total_uncompressed_size + chunk.num_values * max(0, column.length)
            rows += chunk.num_values if column.max_repetition_level else 0
            cells += 0 if as_arrays else chunk.num_values

    def check(text: int) -> None:
        if limits.is_too_costly(path.stat().st_size, unpacked=unpacked + text, rows=rows, cells=cells):
            raise BurgerctlError(
                f"{label} unpacks to over {limits.EXPANSION:,} times its size in rows, cells and text, "
                "the limit; if you trust it, save the columns that you need as CSV"
            )

    check(text := 0)
    for position, column in enumerate(columns):
        if column.physical_type == "BYTE_ARRAY":
            for length in _repeated_text(path, metadata, position):
                check(text := text + length)
