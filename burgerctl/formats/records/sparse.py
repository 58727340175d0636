"""Recipes as safetensors: compressed sparse rows, with the names in the header.

The safetensors library writes only what fits in memory, and a header must give every length in advance. So
batches are spooled as frames while they arrive, and `assemble` then lays the file out, one tensor at a time.
"""

import json
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import numpy as np
from numpy.typing import NDArray

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import ExactNames, Vocabulary, keeps_case
from burgerctl.data.recipes import Recipes, offsets_of
from burgerctl.formats.records.jsonl import validate_record
from burgerctl.formats.records.unparsed import Unparsed
from burgerctl.formats.stored import container

# The widest type comes first, so that each tensor is aligned. `others` is JSONL of the records' other keys.
_TENSORS = {"ids": "I64", "amounts": "F64", "sizes": "I16", "indices": "I16", "others": "U8"}
_TYPES = {"I64": "<i8", "F64": "<f8", "I16": "<i2", "U8": "u1"}
_FRAME_HEADER = struct.Struct(f"<{len(_TENSORS)}Q")
_BATCH_ROWS = 8192
_TEXT_BYTES_AN_ENTRY = 16


def encode_frame(batch: Recipes, positions: NDArray[Any] | None = None) -> bytes:
    """Encode one batch for the spool. `positions` maps its names to the file's, where the two differ."""
    others = b""
    if batch.records is not None:
        others = msgspec.json.Encoder().encode_lines(
            [{**record, "ingredients": None} for record in batch.records]
        )
    columns = {
        "ids": batch.ids if batch.ids is not None and batch.records is None else np.zeros(0),
        "amounts": batch.amounts,
        "sizes": batch.sizes,
        "indices": batch.indices if positions is None else positions[batch.indices],
        "others": np.frombuffer(others, np.uint8),
    }
    parts = [columns[name].astype(_TYPES[dtype]).tobytes() for name, dtype in _TENSORS.items()]
    return b"".join([_FRAME_HEADER.pack(*map(len, parts)), *parts])


def _frames(spool: BinaryIO) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Yield where each frame's data starts, and the lengths of its parts."""
    position = 0
    while spool.seek(position) >= 0 and (head := spool.read(_FRAME_HEADER.size)):
        lengths = _FRAME_HEADER.unpack(head)
        yield position + _FRAME_HEADER.size, lengths
        position += _FRAME_HEADER.size + sum(lengths)


def assemble(spool: BinaryIO, names: Sequence[str], unit: str | None) -> Iterator[bytes]:
    """Yield the bytes of a safetensors file that holds the spool's frames."""
    totals = [0] * len(_TENSORS)
    for _, lengths in _frames(spool):
        totals = [total + length for total, length in zip(totals, lengths)]
    fields = {"ingredients": list(names), "unit": unit} | ({"keep_case": True} if keeps_case(names) else {})
    header: dict[str, Any] = {"__metadata__": container.metadata("recipes", fields)}
    for column, (name, dtype) in enumerate(_TENSORS.items()):
        start, length = sum(totals[:column]), totals[column]
        shape = [length // np.dtype(_TYPES[dtype]).itemsize]
        header[name] = {"dtype": dtype, "shape": shape, "data_offsets": [start, start + length]}
    text = json.dumps(header, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 8)
    yield struct.pack("<Q", len(text)) + text
    for column in range(len(_TENSORS)):
        for start, lengths in _frames(spool):
            spool.seek(start + sum(lengths[:column]))
            yield spool.read(lengths[column])


def read_sparse(path: Path, label: str, vocabulary: Vocabulary, noised: bool) -> Iterator[Unparsed]:
    """Yield the recipes of a safetensors file in batches, ready to be checked.

    It uses plain reads, because a memory map of a large file would count against a job's memory limit.
    """
    header = container.read_header(path, "recipes", label)
    with container.intact(label), path.open("rb") as file, path.open("rb") as others:
        names_type = ExactNames if header.get("keep_case") else tuple
        vocabulary.admit(names_type(header["ingredients"]))
        (header_bytes,) = struct.unpack("<Q", file.read(8))
        tensors = json.loads(file.read(header_bytes))
        if any(tensors[name]["dtype"] != dtype for name, dtype in _TENSORS.items()):
            raise ValueError("a tensor has the wrong type")
        lengths = {name: tensors[name]["shape"][0] for name in _TENSORS}
        others.seek(8 + header_bytes + tensors["others"]["data_offsets"][0])

        def read(name: str, start: int, size: int) -> NDArray[Any]:
            if not 0 <= size <= lengths[name] - start:
                raise ValueError(f"{name} is too short")
            dtype = np.dtype(_TYPES[_TENSORS[name]])
            file.seek(8 + header_bytes + tensors[name]["data_offsets"][0] + start * dtype.itemsize)
            values = np.frombuffer(file.read(size * dtype.itemsize), dtype)
            return values.astype(np.float64 if dtype.kind == "f" else np.int64)

        entry = 0
        for row in range(0, lengths["sizes"], _BATCH_ROWS):
            sizes = read("sizes", row, min(_BATCH_ROWS, lengths["sizes"] - row))
            size = int(sizes.sum())
            batch = Recipes(
                vocabulary.frozen(),
                offsets_of(sizes),
                read("indices", entry, size),
                read("amounts", entry, size),
                read("ids", row, len(sizes)) if lengths["ids"] else None,
            )
            entry += size
            lines = [others.readline(limits.LINE_BYTES) for _ in sizes] if lengths["others"] else None
            text_bytes = _TEXT_BYTES_AN_ENTRY * size + sum(map(len, lines or ()))
            yield Unparsed(len(batch), text_bytes, partial(_checked, batch, lines, row, label, noised))


def _checked(
    batch: Recipes,
    lines: list[bytes] | None,
    first_row: int,
    label: str,
    noised: bool,
    vocabulary: Vocabulary,
) -> list[Recipes]:
    """The batch, with the other keys of its records from these lines of JSON."""
    with container.intact(label):
        try:
            check_batch(batch, first_row, noised or lines is not None)
        except BurgerctlError as error:
            raise BurgerctlError(f"{label}, {error}") from None
        if lines is None:
            return [batch]
        unchecked = batch.with_keys(list(map(msgspec.json.decode, lines)))
        try:
            records = [validate_record(record, vocabulary, noised) for record in unchecked]
        except BurgerctlError as error:
            raise BurgerctlError(f"{label}: {error}") from None
        return [replace(batch, records=records)]


def check_batch(batch: Recipes, first_row: int, allow_negative: bool) -> None:
    """Refuse indices that are out of range or repeated, and impossible amounts."""
    if (batch.sizes < 0).any() or ((batch.indices < 0) | (batch.indices >= len(batch.names))).any():
        raise ValueError("an index is out of range")
    cells = batch.rows * len(batch.names) + batch.indices
    if (np.diff(cells) <= 0).any() and (np.diff(np.sort(cells)) == 0).any():
        raise ValueError("a recipe holds an ingredient twice")
    amounts = np.abs(batch.amounts) if allow_negative else batch.amounts
    for entry in np.flatnonzero((amounts <= 0) | (amounts > limits.LARGEST_AMOUNT))[:1]:
        raise BurgerctlError(
            f"recipe {first_row + batch.rows[entry] + 1}: the amount {batch.amounts[entry]} is "
            "not a positive, finite number"
        )
