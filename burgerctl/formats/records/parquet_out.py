"""Writing recipes as Parquet, with the columns of the CSV and null for an absent ingredient.

A file's columns and their types must be known in advance. So batches are spooled as sparse frames while they
arrive, and `assemble` then widens them, one row group at a time. A `Draft` does that while they arrive.
"""

import io
import logging
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from burgerctl.data.errors import listing
from burgerctl.data.names import fold, keeps_case
from burgerctl.data.recipes import Recipes
from burgerctl.data.records.results import (
    BETWEEN_NAMES,
    FAILED,
    UNFAMILIAR,
    predicted_names,
    predicted_values,
    result_names,
    titles,
)
from burgerctl.data.records.uniform import NameLists
from burgerctl.formats.records.csv_out import WideTable, block_levels, format_results
from burgerctl.formats.records.parquet import BLANK_SEAL, KEYS, MARK, SEAL, seal_of
from burgerctl.formats.records.typed_columns import unguarded
from burgerctl.formats.stored.container import FORMAT_VERSION

log = logging.getLogger(__name__)

_FRAME_HEADER = struct.Struct("<QQ?")
"""The lengths of a frame's schema and of its data, and whether it has amounts."""
_GROUP_CELLS = 5_000_000
_WRITE_ROWS = 65_536
_NESTED_KEYS = (
    "ingredients",
    "settings",
    "blocks",
    "properties",
    "predictions",
    "censored",
    FAILED,
    "keep_case",
)
_DROPPED = "dropped"


def _as_text(value: object) -> str | None:
    if isinstance(value, list):
        return BETWEEN_NAMES.join(map(str, value))
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return None if value is None else str(value)


def _array(values: Sequence[Any]) -> Any:
    """Whole numbers, numbers, or else text."""
    kinds = set(map(type, values)) - {type(None)}
    is_exact = int not in kinds or all(abs(value) < 2**53 for value in values if type(value) is int)
    if kinds and kinds <= {int, float} and is_exact:
        return pa.array(values, pa.float64() if float in kinds else pa.int64())
    return pa.array(list(map(_as_text, values)), pa.string() if kinds else pa.null())


def _wrapped(values: NDArray[Any]) -> Any:
    """Numbers without nulls. `pa.array` would import pandas, which takes longer than many a run."""
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, data])


def _unwrapped(array: Any, kind: type) -> NDArray[Any]:
    return np.frombuffer(array.buffers()[1], kind, len(array))


def _key_columns(batch: Recipes) -> tuple[dict[str, Any], list[str]]:
    """The columns of the records' plain keys, and the keys that have none."""
    uniform = batch.uniform_keys
    if batch.records is not None and uniform is None:
        keys = dict.fromkeys(key for record in batch.records for key in record)
        columns = {key: _array([record.get(key) for record in batch.records]) for key in KEYS if key in keys}
        return columns, [key for key in keys if key not in (*KEYS, *_NESTED_KEYS)]
    columns = {} if batch.ids is None else {"id": _wrapped(batch.ids)}
    for key, entry in (uniform or {}).items():
        if isinstance(entry, str):
            columns[key] = pa.repeat(entry, len(batch))
        elif isinstance(entry, NameLists):
            columns[key] = _array([entry.by_row.get(row) for row in range(len(batch))])
    return columns, []


def _result_column(batch: Recipes, name: str) -> Any:
    """Numbers; or text, if there is a failure or a limit among them."""
    if batch.by_column.under(FAILED) or batch.by_column.under("censored"):
        cells = format_results(batch, name)
        if any(cell.startswith(("<", ">", FAILED)) for cell in cells):
            return _array([cell or None for cell in cells])
    return _numbers(batch.property_values(name))


def _numbers(values: NDArray[Any]) -> Any:
    return pa.array(values, mask=np.isnan(values))


def encode_frame(batch: Recipes, positions: NDArray[Any] | None = None) -> bytes:
    """Encode one batch for the spool. `positions` maps its names to the file's, where the two differ."""
    keys, dropped = _key_columns(batch)
    columns = {f"key:{key}": column for key, column in keys.items()}
    columns |= {f"{_DROPPED}:{key}": pa.nulls(len(batch)) for key in dropped}
    columns |= {f"setting:{name}": _array(batch.setting_values(name)) for name in batch.setting_names()}
    columns |= {
        f"block:{name}": _array(block_levels(batch, name)) for name in batch.by_column.names("blocks")
    }
    columns |= {f"property:{name}": _result_column(batch, name) for name in result_names(batch)}
    for name in predicted_names(batch):
        columns[f"predicted:{name}"] = pa.nulls(len(batch))
        columns |= {f"prediction:{title}": _numbers(predicted_values(batch, title)) for title in titles(name)}
    indices = batch.indices if positions is None else positions[batch.indices]
    for part, values in (("indices", indices.astype(np.int16)), ("amounts", batch.amounts.astype(float))):
        columns[f"entry:{part}"] = pa.LargeListArray.from_arrays(_wrapped(batch.offsets), _wrapped(values))
    frame = pa.record_batch(columns)
    schema, data = frame.schema.serialize(), frame.serialize()
    has_amounts = not np.isnan(batch.amounts).all()
    return b"".join([_FRAME_HEADER.pack(schema.size, data.size, has_amounts), schema, data])


def _frames(spool: BinaryIO) -> Iterator[tuple[Any, int, bool]]:
    """Yield each frame's schema, the length of its data, and whether it has amounts.

    The spool then stands at that data.
    """
    position = 0
    while spool.seek(position) >= 0 and (head := spool.read(_FRAME_HEADER.size)):
        schema_bytes, data_bytes, has_amounts = _FRAME_HEADER.unpack(head)
        yield pa.ipc.read_schema(pa.py_buffer(spool.read(schema_bytes))), data_bytes, has_amounts
        position += _FRAME_HEADER.size + schema_bytes + data_bytes


def _column_key(role: str, name: str) -> tuple[str, str]:
    return role, fold(name)


def _common_type(role: str, kinds: set[Any]) -> Any:
    kinds = kinds - {pa.null()}
    if pa.string() in kinds or (not kinds and role == "key"):
        return pa.string()
    return pa.int64() if kinds == {pa.int64()} else pa.float64()


def _survey(spool: BinaryIO, names: Sequence[str], empty_properties: Sequence[str]) -> tuple[WideTable, Any]:
    """The table that has a column for all that any frame holds, and its schema."""
    spellings = {_column_key("property", name): name for name in empty_properties}
    kinds: dict[tuple[str, str], set[Any]] = {}
    amounts_seen = set()
    for schema, _, has_amounts in _frames(spool):
        amounts_seen.add(has_amounts)
        for field in schema:
            role, _, name = field.name.partition(":")
            spellings.setdefault(_column_key(role, name), name)
            kinds.setdefault(_column_key(role, name), set()).add(field.type)

    def named(wanted_role: str) -> list[str]:
        return [name for (role, _), name in spellings.items() if role == wanted_role]

    if named(_DROPPED):
        log.warning("a table has no place for these keys, which are left out: %s", listing(named(_DROPPED)))
    keys = [*named("key"), UNFAMILIAR] if named("predicted") else named("key")
    table = WideTable(
        [key for key in ("id", "name", "step", "noised_by", "origin") if key in keys],
        names,
        named("setting"),
        named("property"),
        has_unit="unit" in keys,
        predictions=named("predicted"),
        remarks=[key for key in (UNFAMILIAR, "reason") if key in keys],
        blocks=named("block"),
    )
    fields = []
    for title, (role, name) in zip(table.titles(), table.roles()):
        if role == "ingredient":
            kind = pa.bool_() if amounts_seen == {False} else pa.float64()
        else:
            kind = _common_type(role, kinds.get(_column_key(role, name), set()))
        fields.append((unguarded(title), kind))
    return table, pa.schema(fields, {MARK: str(FORMAT_VERSION)})


def _ingredient_columns(frames: Sequence[Any], count: int, are_lists: bool) -> list[Any]:
    """A column for each of `count` ingredients: amounts and nulls, or for bare lists true and false."""
    indices, amounts = (
        np.concatenate([_unwrapped(frame[f"entry:{part}"].values, kind) for frame in frames])
        for part, kind in (("indices", np.int16), ("amounts", np.float64))
    )
    sizes = np.concatenate(
        [np.diff(_unwrapped(frame["entry:indices"].offsets, np.int64)) for frame in frames]
    )
    cells = indices.astype(np.int64) * len(sizes) + np.arange(len(sizes)).repeat(sizes)
    present = np.zeros((count, len(sizes)), bool)
    present.ravel()[cells] = True
    if are_lists:
        return list(map(pa.array, present))
    values = np.empty(present.shape)  # What lies under a null is never read.
    values.ravel()[cells] = amounts
    bitmaps = np.packbits(present, 1, bitorder="little")
    return [
        pa.Array.from_buffers(pa.float64(), len(sizes), [pa.py_buffer(bitmap), pa.py_buffer(column)])
        for bitmap, column in zip(bitmaps, values)
    ]


def _row_group(frames: Sequence[Any], table: WideTable, schema: Any) -> Any:
    by_key = [
        {
            _column_key(*title.split(":", 1)): column
            for title, column in zip(frame.schema.names, frame.columns)
        }
        for frame in frames
    ]
    are_lists = pa.bool_() in schema.types
    ingredients = iter(_ingredient_columns(frames, len(table.ingredients), are_lists))
    columns = []
    for (role, name), kind in zip(table.roles(), schema.types):
        if role == "ingredient":
            columns.append(next(ingredients))
        elif (role, name) == ("key", "keep_case") and keeps_case(table.ingredients):
            columns.append(pa.repeat("true", sum(map(len, frames))))
        else:
            parts = (
                given.get(_column_key(role, name), pa.nulls(len(frame)))
                for given, frame in zip(by_key, frames)
            )
            columns.append(pa.chunked_array([part.cast(kind) for part in parts], kind))
    return pa.Table.from_arrays(columns, schema=schema)


class _Sink(io.RawIOBase):
    """Collects what the writer writes, until it is taken. `size` and `crc` are of all that was taken."""

    def __init__(self) -> None:
        self._chunks: list[bytes] = []
        self.size = self.crc = 0

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._chunks.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        data, self._chunks = b"".join(self._chunks), []
        self.size += len(data)
        self.crc = zlib.crc32(data, self.crc)
        return data


class _Writer:
    """Gathers frames into row groups. `add` and `close` return the file's next bytes."""

    def __init__(self, table: WideTable, schema: Any) -> None:
        self._table, self._schema = table, schema
        self._group_rows = max(1024, _GROUP_CELLS // max(16, len(schema)))
        self._frames: list[Any] = []
        self._sink = _Sink()
        # The writer keeps every row group's statistics in memory, and those of amounts would narrow no
        # search.
        keys = [title for title, (role, _) in zip(schema.names, table.roles()) if role != "ingredient"]
        self._writer = pq.ParquetWriter(
            self._sink,
            schema,
            compression="zstd",
            compression_level=-1,
            use_dictionary=False,
            write_statistics=keys,
            write_batch_size=_WRITE_ROWS,
            write_page_checksum=True,
        )

    def _flush(self) -> None:
        if self._frames:
            self._writer.write_table(_row_group(self._frames, self._table, self._schema))
        self._frames = []

    def add(self, frame_schema: Any, data: bytes) -> bytes:
        frame = pa.ipc.read_record_batch(pa.py_buffer(data), frame_schema)
        if sum(map(len, self._frames)) + len(frame) > self._group_rows:
            self._flush()
        self._frames.append(frame)
        return self._sink.take()

    def close(self) -> bytes:
        self._flush()
        self._writer.add_key_value_metadata({SEAL: BLANK_SEAL})
        self._writer.close()
        before, _, after = self._sink.take().rpartition(BLANK_SEAL)
        return before + seal_of(self._sink.size, self._sink.crc) + after


def assemble(spool: BinaryIO, names: Sequence[str], empty_properties: Sequence[str] = ()) -> Iterator[bytes]:
    """Yield the bytes of a Parquet file that holds the spool's frames."""
    writer = _Writer(*_survey(spool, names, empty_properties))
    for frame_schema, data_bytes, _ in _frames(spool):
        yield writer.add(frame_schema, spool.read(data_bytes))
    yield writer.close()


class Draft:
    """Writes what `assemble` would while frames still arrive, if all have the columns of the first."""

    def __init__(self, names: Sequence[str], file: BinaryIO) -> None:
        self._names, self._file = names, file
        self._columns: tuple[Any, bool] | None = None
        self._writer: _Writer | None = None

    def add(self, frame: bytes) -> None:
        spool = io.BytesIO(frame)
        frame_schema, _, has_amounts = next(_frames(spool))
        data = spool.read()
        if self._columns is None:
            self._columns = frame_schema, has_amounts
            if not any(
                title.startswith(_DROPPED) for title in frame_schema.names
            ):  # `assemble` warns of those.
                self._writer = _Writer(*_survey(spool, self._names, ()))
        if self._columns != (frame_schema, has_amounts):
            self._writer = None
        if self._writer is not None:
            self._file.write(self._writer.add(frame_schema, data))

    def finish(self) -> bool:
        """Whether the file is whole. If not, it is left empty."""
        if self._writer is None:
            self._file.seek(0)
            self._file.truncate()
            return False
        self._file.write(self._writer.close())
        return True


def plain_table(columns: Mapping[str, Sequence[Any]]) -> bytes:
    """A Parquet file of results that are no recipes."""
    file = io.BytesIO()
    table = pa.table({title: _array(values) for title, values in columns.items()})
    pq.write_table(table, file, write_page_checksum=True)
    return file.getvalue()
