"""Writing recipes as Parquet, with the columns of the CSV and null for an absent ingredient.

A file's columns and their types must be known in advance. So batches are spooled as sparse frames while they
arrive, and `assemble` then widens them, one row group at a time. A `Draft` does that while they arrive.
"""

import io
import json
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.data.records.results import CAVEATS
from burgerctl.formats.records import spool
from burgerctl.formats.records.csv_out import WideTable, as_text, column_values, contents_of, warn_of
from burgerctl.formats.records.parquet import BLANK_SEAL, LEADING_KEYS, MARK, SEAL, seal_of
from burgerctl.formats.records.typed_columns import unguarded
from burgerctl.formats.stored.container import FORMAT_VERSION
from burgerctl.formats.tables.columns.kinds import REMARK_KEYS

_GROUP_CELLS = 5_000_000
_WRITE_ROWS = 65_536
_CAVEATS = [("key", key) for key in CAVEATS]


def _array(values: Floats | Sequence[Any]) -> Any:
    """Whole numbers, numbers, or else text."""
    if isinstance(values, np.ndarray):
        return pa.array(values, mask=np.isnan(values))
    kinds = set(map(type, values)) - {type(None)}
    is_exact = int not in kinds or all(abs(value) < 2**53 for value in values if type(value) is int)
    if kinds and kinds <= {int, float} and is_exact:
        return pa.array(values, pa.float64() if float in kinds else pa.int64())
    texts = values if kinds == {str} else [None if value is None else as_text(value) for value in values]
    return pa.array(texts, pa.string() if kinds else pa.null())


def _wrapped(values: Any) -> Any:
    """Numbers without nulls. `pa.array` would import pandas, which takes longer than many a run."""
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, data])


def _table_for(names: Sequence[str], contents: list[tuple[str, str]]) -> WideTable:
    """Predictions always bring the columns of their caveats, so that all shards have the same columns."""
    if any(role == "prediction" for role, _ in contents):
        contents = [*contents, *_CAVEATS]
    return WideTable.holding(names, contents, LEADING_KEYS, REMARK_KEYS)


def _field_name(role: str, name: str) -> str:
    return f"{role}:{name if role == 'key' else fold(name)}"


def encode_frame(batch: Recipes, positions: NDArray[Any] | None = None) -> bytes:
    """Encode one batch for the spool, with its other keys in Arrow. `positions` is as for any frame."""
    contents, columns = contents_of(batch), {}
    table = _table_for((), contents)
    if table.predictions:  # A draft needs every frame to be alike.
        contents = [each for each in contents if each not in _CAVEATS]
    for role, name in table.roles():
        column = batch.by_column.columns.get(name) if role == "key" else None
        are_integers = (
            isinstance(column, np.ndarray) and column.dtype == np.int64 and len(column) == len(batch)
        )
        columns[_field_name(role, name)] = (
            _wrapped(column) if are_integers else _array(column_values(batch, role, name))
        )
    notes = {"contents": json.dumps(contents), "are_lists": json.dumps(bool(np.isnan(batch.amounts).all()))}
    others = pa.record_batch(list(columns.values()), names=list(columns), metadata=notes)
    return spool.encode_frame(
        batch, positions, None, b"".join([others.schema.serialize(), others.serialize()])
    )


def _others(frame: spool.Frame) -> Any:
    return pa.ipc.open_stream(frame.read("others")).read_next_batch()


def _common_type(role: str, kinds: set[Any]) -> Any:
    kinds = kinds - {pa.null()}
    if pa.string() in kinds or (not kinds and role == "key"):
        return pa.string()
    return pa.int64() if kinds == {pa.int64()} else pa.float64()


def _survey(
    frames: Iterable[spool.Frame], names: Sequence[str], empty_properties: Sequence[str]
) -> tuple[WideTable, Any, list[str]]:
    """The table with a column for all that any frame holds, its schema, and the keys that it leaves out."""
    contents = dict.fromkeys(("property", name) for name in empty_properties)
    kinds, are_lists = defaultdict(set), set()
    for frame in frames:
        schema = _others(frame).schema
        contents |= dict.fromkeys(map(tuple, json.loads(schema.metadata[b"contents"])))
        are_lists.add(json.loads(schema.metadata[b"are_lists"]))
        for field in schema:
            kinds[field.name].add(field.type)
    table = _table_for(names, list(contents))
    amount_type = pa.bool_() if are_lists == {True} else pa.float64()
    fields = [
        (
            unguarded(title),
            amount_type if role == "ingredient" else _common_type(role, kinds[_field_name(role, name)]),
        )
        for title, (role, name) in zip(table.titles(), table.roles())
    ]
    return table, pa.schema(fields, {MARK: str(FORMAT_VERSION)}), table.left_out(contents)


def _ingredient_columns(frames: Sequence[spool.Frame], count: int, are_lists: bool) -> list[Any]:
    """A column for each of `count` ingredients: amounts and nulls, or for bare lists true and false."""
    indices, amounts, sizes = (
        np.concatenate([frame.array(part) for frame in frames]) for part in ("indices", "amounts", "sizes")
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


def _row_group(frames: Sequence[spool.Frame], table: WideTable, schema: Any) -> Any:
    others = [dict(zip(batch.schema.names, batch.columns)) for batch in map(_others, frames)]
    counts = [frame.length("sizes") for frame in frames]
    are_lists = pa.bool_() in schema.types
    ingredients = iter(_ingredient_columns(frames, len(table.ingredients), are_lists))
    columns = []
    for (role, name), kind in zip(table.roles(), schema.types):
        if role == "ingredient":
            columns.append(next(ingredients))
        elif (role, name) == ("key", "keep_case"):
            columns.append(pa.repeat("true", sum(counts)))
        else:
            parts = (
                given.get(_field_name(role, name), pa.nulls(count)) for given, count in zip(others, counts)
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
        self._frames: list[spool.Frame] = []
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

    def add(self, frame: spool.Frame) -> bytes:
        if sum(each.length("sizes") for each in (*self._frames, frame)) > self._group_rows:
            self._flush()
        self._frames.append(frame)
        return self._sink.take()

    def close(self) -> bytes:
        self._flush()
        self._writer.add_key_value_metadata({SEAL: BLANK_SEAL})
        self._writer.close()
        before, _, after = self._sink.take().rpartition(BLANK_SEAL)
        return before + seal_of(self._sink.size, self._sink.crc) + after


def assemble(
    spooled: BinaryIO, names: Sequence[str], empty_properties: Sequence[str] = ()
) -> Iterator[bytes]:
    """Yield the bytes of a Parquet file that holds the spool's frames."""
    table, schema, left_out = _survey(spool.frames(spooled), names, empty_properties)
    warn_of(left_out)
    writer = _Writer(table, schema)
    yield from map(writer.add, spool.frames(spooled))
    yield writer.close()


class Draft:
    """Writes what `assemble` would while frames still arrive, if all have the columns of the first."""

    def __init__(self, names: Sequence[str], file: BinaryIO) -> None:
        self._names, self._file = names, file
        self._first_schema: Any = None
        self._writer: _Writer | None = None

    def add(self, data: bytes) -> None:
        (frame,) = spool.frames(io.BytesIO(data))
        frame_schema = _others(frame).schema
        if self._first_schema is None:
            self._first_schema = frame_schema
            table, schema, left_out = _survey([frame], self._names, ())
            self._writer = None if left_out else _Writer(table, schema)  # `assemble` warns of those.
        if not frame_schema.equals(self._first_schema, check_metadata=True):
            self._writer = None
        if self._writer is not None:
            self._file.write(self._writer.add(frame))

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
