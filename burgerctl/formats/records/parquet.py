"""Reading Parquet, once it is known to be neither damaged nor too costly."""

import json
import logging
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Bools, Recipes, offsets_of
from burgerctl.data.records import nearest
from burgerctl.data.records.columns import Categories, Column, Records, objects
from burgerctl.data.records.results import BETWEEN_NAMES, CAVEATS, split_end
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.records.nulls import without_absent
from burgerctl.formats.records.pieces import Unparsed
from burgerctl.formats.records.sparse import check_batch
from burgerctl.formats.sources import frame_columns
from burgerctl.formats.tables.cells.text import unescape_formula
from burgerctl.formats.tables.columns.selection import PREFIX, without_prefix
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.plain import read_rows
from burgerctl.formats.tables.sheets.sheet import Sheet

SEAL = b"burgerctl.crc32"
"""The key of a checksum of the whole file. Those of the pages cover neither their headers nor the names."""
BLANK_SEAL = b"?" * 24
"""What stands in the seal's place while the checksum is taken."""
_READ_BYTES = 1 << 20
_BATCH_BYTES = 1 << 27
log = logging.getLogger(__name__)

MARK = b"burgerctl"
"""The key of a file's metadata that says that burgerctl wrote it."""
LEADING_KEYS = ("id", "name", "step", "noised_by", "origin")
KEYS = (*LEADING_KEYS, *CAVEATS, "reason", "unit")
"""The keys of a record that have a column."""
_TABLES = {"setting": "settings", "block": "blocks", "property": "properties", "prediction": "predictions"}
_BATCH_ROWS = 8192
_BATCH_CELLS = 2_000_000
_MAX_UNPARSED_ROWS = 400_000
"""A worker holds a whole row group, so a larger one is streamed by the first process."""
_TEXT_BYTES_A_ROW = 150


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


def looks_like_parquet(start: bytes) -> bool:
    """The magic number is followed by a byte of binary, which tells it from a header such as PAR1."""
    return start.startswith(b"PAR1") and start[4:5] not in b",;|\t\r\n" and start[4] < 0x20


def require_pyarrow() -> None:
    if find_spec("pyarrow") is None:
        raise BurgerctlError(
            "Parquet needs pyarrow; install it with `pip install pyarrow`, or the extra [parquet]"
        )


@contextmanager
def _intact(label: str) -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except OverflowError:
        raise BurgerctlError(f"{label} has a date or a time that is out of range; drop its column") from None
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if isinstance(error, MemoryError):
            raise
        raise BurgerctlError(f"{label} is damaged or truncated Parquet: {quote(str(error), 120)}") from None


def _role(title: str) -> tuple[str, str]:
    """The role and the name of one of our own columns."""
    if prefix := PREFIX.fullmatch(title):
        return prefix[1].lower(), without_prefix(title)
    if title.startswith(nearest.PREFIX):
        return nearest.NEAREST_KNOWN, title
    return ("key", title) if title in (*KEYS, "keep_case") else ("ingredient", unescape_formula(title))


def _has_our_columns(file: Any) -> bool:
    from pyarrow import types

    schema = file.schema_arrow
    amount_types = [field.type for field in schema if _role(field.name)[0] == "ingredient"]
    are_amounts = all(types.is_float64(t) or types.is_boolean(t) for t in amount_types)
    return MARK in (schema.metadata or {}) and are_amounts


@lru_cache(maxsize=1)
def _metadata(path: Path, version: tuple[int, int]) -> Any:
    """A file's footer, which takes longer to read than a row group. `version` is its time and its size."""
    import pyarrow.parquet as pq

    return pq.read_metadata(path)


@dataclass(frozen=True)
class _RowGroup:
    """One row group of records or of our own columns, after `done` rows of the file."""

    number: int
    done: int
    titles: list[str]
    holds_records: bool
    label: str
    noised: bool

    def recipes(self, file: Any, vocabulary: Vocabulary) -> Iterator[Recipes]:
        done = self.done
        for columns in _batches(file, self.titles, [self.number]):
            try:
                if self.holds_records:
                    records = without_absent(columns.to_pylist(maps_as_pydicts="lossy"))
                    yield from_records(records, vocabulary, first=done + 1, noised=self.noised)
                else:
                    yield _from_columns(columns, vocabulary, done, self.noised)
            except BurgerctlError as error:
                raise BurgerctlError(f"{self.label}, {error}") from None
            done += len(columns)

    def reopened(self, path: Path, vocabulary: Vocabulary) -> Iterator[Recipes]:
        with _intact(self.label):
            status = path.stat()
            with _open(path, _metadata(path, (status.st_mtime_ns, status.st_size))) as file:
                yield from self.recipes(file, vocabulary)


def _open(path: Path, metadata: Any = None) -> Any:
    import pyarrow.parquet as pq

    return pq.ParquetFile(path, metadata=metadata, pre_buffer=False, page_checksum_verification=True)


def read_parquet(
    path: Path, label: str, layout: Layout, vocabulary: Vocabulary, noised: bool
) -> Iterator[Recipes | Unparsed | Sheet]:
    """Yield the recipes of a Parquet file in batches or in unparsed row groups, or else its table."""
    require_pyarrow()
    from pyarrow import types

    with _intact(label), _open(path) as file:
        schema, done = file.schema_arrow, 0
        holds_records = any(field.name == "ingredients" and types.is_nested(field.type) for field in schema)
        check_seal(path, file.metadata, label)
        if not file.metadata.num_rows:
            return
        is_ours = not holds_records and not layout.describes_a_table and _has_our_columns(file)
        check_cost(path, file.metadata, label, as_arrays=is_ours)
        if len(set(schema.names)) < len(schema):
            raise BurgerctlError(f"{label} has two columns of one name")
        titles = _without_index(schema, label)
        if not (holds_records or is_ours):
            batches = _batches(file, titles, range(file.num_row_groups))
            yield read_rows(titles, _rows(batches, label), label, layout)
            return
        is_lasting = path == Path(label)  # The copy of a pipe is gone when its last row group is parsed.
        for number in range(file.num_row_groups):
            rows = file.metadata.row_group(number).num_rows
            group = _RowGroup(number, done, titles, holds_records, label, noised)
            if is_lasting and done and rows <= _MAX_UNPARSED_ROWS:
                yield Unparsed(rows, rows * _TEXT_BYTES_A_ROW, partial(group.reopened, path))
            else:
                yield from group.recipes(file, vocabulary)
            done += rows


def _without_index(schema: Any, label: str) -> list[str]:
    """The columns' titles without pandas' index, unless it has a name and labels the rows."""
    from pyarrow import types

    try:
        stored = json.loads((schema.metadata or {})[b"pandas"])["index_columns"]
        index = [title for title in schema.names if title in stored]
    except (LookupError, TypeError, ValueError, RecursionError):
        index = []
    unnamed = [title for title in schema.names if title.startswith("__index_level_")]
    labels = []
    for title in (title for title in index if title not in unnamed):
        kind = schema.field(title).type
        is_number = types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)
        if is_number and _role(title)[0] == "ingredient":
            log.warning("%s: left out pandas' index %s; reset_index() makes it a column", label, quote(title))
        else:
            labels.append(title)
    titles = labels + [title for title in schema.names if title not in (*index, *unnamed)]
    if not titles:
        raise BurgerctlError(f"{label} has no column but pandas' index")
    return titles


def _batches(file: Any, titles: list[str], groups: Iterable[int]) -> Iterator[Any]:
    rows = min(_BATCH_ROWS, _BATCH_CELLS // max(1, file.metadata.num_columns) + 1)
    for group in groups:  # One reader for all groups would keep what it has read.
        for columns in file.iter_batches(rows, [group], use_threads=False):
            yield columns.select(titles)


def _rows(batches: Iterator[Any], label: str) -> Iterator[tuple[Any, ...]]:
    """A sheet reads these after `read_parquet` has yielded it, so they name their own damage."""
    import pyarrow as pa

    with _intact(label):
        for batch in batches:
            _, columns = frame_columns(pa.Table.from_batches([batch]))
            yield from zip(*columns)


def _from_columns(columns: Any, vocabulary: Vocabulary, done: int, noised: bool) -> Recipes:
    """The recipes of a batch of our own columns, after `done` earlier ones."""
    roles = [(*_role(title), column) for title, column in zip(columns.schema.names, columns.columns)]
    if any((role, name) == ("key", "keep_case") for role, name, _ in roles):
        vocabulary.keep_case()
    ingredients = [(vocabulary.add(name), column) for role, name, column in roles if role == "ingredient"]
    batch = _sparse(ingredients, len(columns), vocabulary)
    tree: dict[str, Any] = {name: None for role, name, _ in roles if role == "key" and name in LEADING_KEYS}
    tree["ingredients"] = None
    for role, name, column in roles:
        if role == "prediction":
            predicted, end = split_end(name)
            tree.setdefault("predictions", {}).setdefault(predicted, {})[end] = column
        elif role in _TABLES:
            tree.setdefault(_TABLES[role], {})[name] = column
        elif role == "key" and name != "keep_case":
            tree[name] = column
    records, _ = _nested(tree, len(batch))
    if cited := {name: column.to_pylist() for role, name, column in roles if role == nearest.NEAREST_KNOWN}:
        values = objects(nearest.from_columns(cited))
        records = records.with_column(nearest.NEAREST_KNOWN, values, values.astype(bool))
    ids = None if "id" in records.rows else records.columns.get("id")
    if (
        list(records.columns) == ["id", "ingredients"]
        and isinstance(ids, np.ndarray)
        and ids.dtype == np.int64
    ):
        batch = replace(batch, ids=ids)
    elif len(records.columns) > 1:
        batch = batch.with_keys(records)
    results = (column for role, _, column in roles if role == "property")
    if "step" in tree or not all(x.type == "double" and not np.isinf(_as_array(x)).any() for x in results):
        return from_records(batch, vocabulary, first=done + 1, noised=noised)
    try:
        check_batch(batch, done, noised)
    except ValueError as error:
        raise BurgerctlError(str(error)) from None
    return batch


def _sparse(ingredients: list[tuple[int, Any]], count: int, vocabulary: Vocabulary) -> Recipes:
    """Null, false and zero are absent. True and NaN are present, without an amount."""
    rows, indices, amounts = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0)]
    for index, column in ingredients:
        if column.null_count < count:
            is_list = column.type == "bool"
            values = column.fill_null(False if is_list else 0.0).to_numpy(zero_copy_only=False)
            rows.append(present := np.flatnonzero(values != 0))
            indices.append(np.full(len(present), index))
            amounts.append(np.full(len(present), np.nan) if is_list else values[present])
    entry_rows = np.concatenate(rows)
    order = np.argsort(entry_rows.astype(np.int16), kind="stable")  # Short integers sort by radix.
    offsets = offsets_of(np.bincount(entry_rows, minlength=count))
    return Recipes(
        vocabulary.frozen(), offsets, np.concatenate(indices)[order], np.concatenate(amounts)[order]
    )


def _as_array(column: Any) -> Any:
    """A column in numpy, with NaN for a null among numbers."""
    return column.to_numpy(zero_copy_only=False)


def _stored(key: str, column: Any) -> tuple[Column, Bools]:
    """An Arrow column as one of records, and which of its rows have a value."""
    if column.type == "double" or (column.type == "int64" and not column.null_count):
        return _as_array(column), ~np.isnan(_as_array(column))
    if key == "unit" and column.type == "string" and not column.null_count and len(column.unique()) == 1:
        return Categories.constant(column[0].as_py(), len(column)), np.ones(len(column), bool)
    present = _as_array(column.is_null(nan_is_null=True)) == 0
    values = column.take(np.flatnonzero(present)).to_pylist()
    stored = np.full(len(column), None)
    if key in CAVEATS:
        stored[present] = objects(str(value).split(BETWEEN_NAMES) for value in values)
    else:
        stored[present] = objects(x if isinstance(x, str | int | float) else str(x) for x in values)
    return stored, present


def _nested(tree: dict[str, Any], count: int, is_top: bool = True) -> tuple[Records, Bools]:
    """The records of Arrow columns in nested dicts, and which have any value. None keeps a key's place."""
    records, is_filled = Records(count), np.zeros(count, bool)
    for key, branch in tree.items():
        if branch is None:
            records = records.with_column(key, Records(count))
            continue
        column, present = (
            _nested(branch, count, is_top=False)
            if type(branch) is dict
            else _stored(key if is_top else "", branch)
        )
        records, is_filled = records.with_column(key, column, present), is_filled | present
    return records, is_filled
