"""Recipes as safetensors: compressed sparse rows, with the names in the header.

The library writes only what fits in memory, and a header must give every length in advance. So batches are
spooled as frames while they arrive, and `assemble` then lays the file out, one tensor at a time.
"""

import json
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import numpy as np
from numpy.typing import NDArray

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import ExactNames, Vocabulary, keeps_case
from burgerctl.data.recipes import Recipes, offsets_of
from burgerctl.formats.records.jsonl import checked
from burgerctl.formats.stored import container

# Widest first, so that each tensor is aligned. `others` is JSONL of the keys besides the ingredients.
_TENSORS = {"ids": "I64", "amounts": "F64", "sizes": "I16", "indices": "I16", "others": "U8"}
_TYPES = {"I64": "<i8", "F64": "<f8", "I16": "<i2", "U8": "u1"}
_FRAME = struct.Struct(f"<{len(_TENSORS)}Q")
_ROWS = 8192


def frame(batch: Recipes, positions: NDArray[Any] | None = None) -> bytes:
    """One batch for the spool. `positions` maps its names to the file's, where they differ."""
    others = b""
    if batch.records is not None:
        others = msgspec.json.Encoder().encode_lines([{**r, "ingredients": None} for r in batch.records])
    columns = {
        "ids": batch.ids if batch.ids is not None and batch.records is None else np.zeros(0),
        "amounts": batch.amounts,
        "sizes": batch.sizes,
        "indices": batch.indices if positions is None else positions[batch.indices],
        "others": np.frombuffer(others, np.uint8),
    }
    parts = [columns[name].astype(_TYPES[kind]).tobytes() for name, kind in _TENSORS.items()]
    return b"".join([_FRAME.pack(*map(len, parts)), *parts])


def _frames(spool: BinaryIO) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Where each frame's data starts, and the lengths of its parts."""
    position = 0
    while spool.seek(position) >= 0 and (head := spool.read(_FRAME.size)):
        lengths = _FRAME.unpack(head)
        yield position + _FRAME.size, lengths
        position += _FRAME.size + sum(lengths)


def assemble(spool: BinaryIO, names: Sequence[str], unit: str | None) -> Iterator[bytes]:
    totals = [0] * len(_TENSORS)
    for _, lengths in _frames(spool):
        totals = [total + length for total, length in zip(totals, lengths)]
    described = container.metadata(
        "recipes",
        {"ingredients": list(names), "unit": unit} | ({"keep_case": True} if keeps_case(names) else {}),
    )
    header: dict[str, Any] = {"__metadata__": described}
    for column, (name, kind) in enumerate(_TENSORS.items()):
        start, length = sum(totals[:column]), totals[column]
        shape = [length // np.dtype(_TYPES[kind]).itemsize]
        header[name] = {"dtype": kind, "shape": shape, "data_offsets": [start, start + length]}
    text = json.dumps(header, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 8)
    yield struct.pack("<Q", len(text)) + text
    for column in range(len(_TENSORS)):
        for start, lengths in _frames(spool):
            spool.seek(start + sum(lengths[:column]))
            yield spool.read(lengths[column])


def read_sparse(path: Path, label: str, vocabulary: Vocabulary, noised: bool) -> Iterator[Recipes]:
    """Reads with plain file calls: a memory map of a large file would count against a job's memory limit."""
    header = container.read_header(path, "recipes", label)
    with container.intact(label), path.open("rb") as file, path.open("rb") as others:
        vocabulary.admit((ExactNames if header.get("keep_case") else tuple)(header["ingredients"]))
        (length,) = struct.unpack("<Q", file.read(8))
        layout = json.loads(file.read(length))
        if any(layout[name]["dtype"] != kind for name, kind in _TENSORS.items()):
            raise ValueError("a tensor has the wrong type")
        count = {name: layout[name]["shape"][0] for name in _TENSORS}
        others.seek(8 + length + layout["others"]["data_offsets"][0])

        def read(name: str, start: int, size: int) -> NDArray[Any]:
            if not 0 <= size <= count[name] - start:
                raise ValueError(f"{name} is too short")
            kind = np.dtype(_TYPES[_TENSORS[name]])
            file.seek(8 + length + layout[name]["data_offsets"][0] + start * kind.itemsize)
            values = np.frombuffer(file.read(size * kind.itemsize), kind)
            return values.astype(np.float64 if kind.kind == "f" else np.int64)

        entry = 0
        for row in range(0, count["sizes"], _ROWS):
            sizes = read("sizes", row, min(_ROWS, count["sizes"] - row))
            size = int(sizes.sum())
            batch = Recipes(
                vocabulary.frozen(),
                offsets_of(sizes),
                read("indices", entry, size),
                read("amounts", entry, size),
                read("ids", row, len(sizes)) if count["ids"] else None,
            )
            entry += size
            _check(batch, label, row, noised or count["others"] > 0)
            if count["others"]:
                rest = [msgspec.json.decode(others.readline(limits.LINE_BYTES)) for _ in sizes]
                try:
                    records = [checked(record, vocabulary, noised) for record in batch.with_keys(rest)]
                except BurgerctlError as error:
                    raise BurgerctlError(f"{label}: {error}") from None
                batch = replace(batch, records=records)
            yield batch


def _check(batch: Recipes, label: str, first: int, signed: bool) -> None:
    if (batch.sizes < 0).any() or ((batch.indices < 0) | (batch.indices >= len(batch.names))).any():
        raise ValueError("an index is out of range")
    cells = batch.rows * len(batch.names) + batch.indices
    if (np.diff(cells) <= 0).any() and (np.diff(np.sort(cells)) == 0).any():
        raise ValueError("a recipe holds an ingredient twice")
    amounts = np.abs(batch.amounts) if signed else batch.amounts
    for entry in np.flatnonzero((amounts <= 0) | (amounts > limits.LARGEST_AMOUNT))[:1]:
        raise BurgerctlError(
            f"{label}, recipe {first + batch.rows[entry] + 1}: the amount {batch.amounts[entry]} is not a "
            "positive, finite number"
        )
