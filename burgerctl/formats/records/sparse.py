"""Recipes as safetensors: compressed sparse rows, with the names in the header.

The safetensors library writes only what fits in memory, and a header must give every length in advance. So
batches are spooled as frames while they arrive, and `assemble` then lays the file out, one tensor at a time.
"""

import json
import struct
from collections import Counter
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
from burgerctl.data.records.columns import Categories
from burgerctl.formats.records import spool
from burgerctl.formats.records.jsonl import validate_record
from burgerctl.formats.records.jsonl_out import plain_lines
from burgerctl.formats.records.pieces import Unparsed
from burgerctl.formats.stored import container

_TENSORS = {"ids": "I64", "amounts": "F64", "sizes": "I16", "indices": "I16", "others": "U8"}
"""The parts of the spool, with safetensors' names for their types. `others` is JSONL of the other keys."""
_BATCH_ROWS = 8192
_TEXT_BYTES_AN_ENTRY = 16


def encode_frame(batch: Recipes, positions: NDArray[Any] | None = None) -> bytes:
    """Encode one batch for the spool. `positions` maps its names to the file's, where the two differ."""
    if batch.records is None:
        return spool.encode_frame(batch, positions, batch.ids, b"")
    others = batch.with_column("ingredients", Categories.constant(None, len(batch)))
    return spool.encode_frame(batch, positions, None, plain_lines(others))


def assemble(spooled: BinaryIO, names: Sequence[str], unit: str | None) -> Iterator[bytes]:
    """Yield the bytes of a safetensors file that holds the spool's frames."""
    fields = {"ingredients": list(names), "unit": unit} | ({"keep_case": True} if keeps_case(names) else {})
    header: dict[str, Any] = {"__metadata__": container.metadata("recipes", fields)}
    lengths, end = Counter[str](), 0
    for frame in spool.frames(spooled):
        lengths.update({name: frame.length(name) for name in _TENSORS})
    for name, dtype in _TENSORS.items():
        start, end = end, end + lengths[name] * np.dtype(spool.PARTS[name]).itemsize
        header[name] = {"dtype": dtype, "shape": [lengths[name]], "data_offsets": [start, end]}
    text = json.dumps(header, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 8)
    yield struct.pack("<Q", len(text)) + text
    yield from (frame.read(name) for name in _TENSORS for frame in spool.frames(spooled))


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
            dtype = np.dtype(spool.PARTS[name])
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
    if (is_impossible := (amounts <= 0) | (amounts > limits.LARGEST_AMOUNT)).any():
        entry = is_impossible.argmax()
        raise BurgerctlError(
            f"recipe {first_row + batch.rows[entry] + 1}: the amount {batch.amounts[entry]} is "
            "not a positive, finite number"
        )
