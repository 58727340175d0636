"""Reading recipes from any kind of file. The format is detected from the content, not from the name."""

import io
import logging
import re
import shutil
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, EmptyInput, UsageError
from burgerctl.data.names import Vocabulary, fold
from burgerctl.data.recipes import Recipes
from burgerctl.data.records.results import FAILED
from burgerctl.data.schema import Role, Schema, TableReading
from burgerctl.formats.labels import ConsistencyCheck
from burgerctl.formats.records.formulas import looks_like_formulas, read_formula_lines
from burgerctl.formats.records.jsonl import from_records, parse_array, read_jsonl
from burgerctl.formats.records.nulls import NullFilter, are_from_a_frame, without_absent
from burgerctl.formats.records.parquet import looks_like_parquet, read_parquet
from burgerctl.formats.records.pieces import Findings, Input, Piece, Unparsed, batches_in
from burgerctl.formats.records.published import looks_like_pickle, read_published
from burgerctl.formats.records.sparse import read_sparse
from burgerctl.formats.scratch import scratch_file
from burgerctl.formats.sources import DataSource, Frame, wrapped
from burgerctl.formats.stored import container
from burgerctl.formats.stored.overwriting import note_input
from burgerctl.formats.tables.columns.assignment import assign_roles
from burgerctl.formats.tables.columns.memory import as_remembered
from burgerctl.formats.tables.columns.roles import ColumnRoles
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.recipe_table import read_table
from burgerctl.formats.tables.sheets.plain import from_objects, read_delimited, read_frame
from burgerctl.formats.tables.sheets.sheet import Sheet
from burgerctl.formats.tables.sheets.workbook import looks_like_workbook, read_workbook
from burgerctl.formats.text import InputStream, label_of, line_blocks, open_source

log = logging.getLogger(__name__)

Item = TypeVar("Item")
_HEAD_RECIPES = 20_000
"""So many recipes of a file are parsed in order, which settles the spelling of nearly all its names."""
_BATCH_START = re.compile(rb'(\xef\xbb\xbf)?"?id\b[^\n]*[,;\t]"?reason\b')
_JSON_ARRAY_START = re.compile(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)*\s*\[\s*[{\]]")
"""Matches the start of a JSON array in any Unicode encoding, once the zero bytes are dropped."""


def read_batches(
    path: DataSource,
    layout: Layout | None = None,
    *,
    consistency: ConsistencyCheck | None = None,
    remembered: tuple[TableReading, Schema] | None = None,
) -> Iterator[Recipes]:
    """Yield the recipes of a file or a data frame in batches.

    Records and safetensors are streamed, whereas a table is checked whole before its first recipe is passed
    on. `remembered` is how a model read its table, and the columns it knows.
    """
    for item in read_input(path, layout, None, consistency=consistency, remembered=remembered):
        yield from batches_in(item)


def read_input(
    path: DataSource,
    layout: Layout | None,
    piece_bytes: int | None,
    *,
    noised: bool = False,
    consistency: ConsistencyCheck | None = None,
    remembered: tuple[TableReading, Schema] | None = None,
) -> Iterator[Input]:
    """As `read_batches`, but what follows the start of a long file is left in pieces of about this size.

    `read_jsonl` explains `noised`.
    """
    path, layout = wrapped(path), layout or Layout()
    vocabulary = Vocabulary()
    checks = consistency or ConsistencyCheck(converted=bool(layout.unit or layout.total))
    if layout.keep_case:
        vocabulary.keep_case()
    rename = partial(_as_named, layout)

    def check(findings: Findings) -> None:
        for batch in findings.examples:
            if not isinstance(path, Recipes):
                checks.check(batch, findings.vocabulary, label_of(path))
            note_input(path, batch)

    def batches_of(content: Recipes | Unparsed | Sheet) -> Iterable[Recipes]:
        if not isinstance(content, Sheet):
            return map(rename, content.parse(vocabulary) if isinstance(content, Unparsed) else [content])
        if remembered is None:
            return read_table(content, layout, vocabulary)
        return read_table(*as_remembered(content, layout, *remembered), vocabulary)

    parsed = waiting_bytes = 0
    parts: list[Unparsed] = []
    for content in _unless_empty(_read_source(path, layout, vocabulary, noised), path):
        is_left = piece_bytes is not None and parsed >= _HEAD_RECIPES and isinstance(content, Unparsed)
        if parts and (not is_left or waiting_bytes >= (piece_bytes or 0)):
            yield Piece(parts, vocabulary.frozen(), rename, check)
            parts, waiting_bytes = [], 0
        if is_left and isinstance(content, Unparsed):
            parts.append(content)
            waiting_bytes += content.size
            continue
        for batch in batches_of(content):
            check(Findings(vocabulary, [batch]))
            parsed += len(batch)
            yield batch
    if parts:
        yield Piece(parts, vocabulary.frozen(), rename, check)


def read_contents(
    path: DataSource, layout: Layout, vocabulary: Vocabulary
) -> Generator[Recipes | Sheet, None, None]:
    """Yield a file's records in batches, or else its one table, which is open until the next step."""
    for content in _unless_empty(_read_source(path, layout, vocabulary, noised=False), path):
        yield from content.parse(vocabulary) if isinstance(content, Unparsed) else [content]


def _unless_empty(contents: Iterator[Item], path: DataSource) -> Iterator[Item]:
    is_empty = not isinstance(path, Recipes)
    for content in contents:
        is_empty = False
        yield content
    if is_empty:
        raise EmptyInput(f"{label_of(path)} is empty: it holds no recipes")


def _as_named(layout: Layout, batch: Recipes) -> Recipes:
    if not layout.implied:
        return batch
    return renamed(batch, assign_roles([batch], [""], layout)[1][0], keep_results=True)


def renamed(recipes: Recipes, roles: ColumnRoles, keep_results: bool = False) -> Recipes:
    """The records with the names that their settings and results were given, as `age` for `age (days)`."""
    keys = {Role.setting: ("settings",), Role.block: ("blocks",)} | (
        {} if keep_results else {Role.result: ("properties", "censored", FAILED)}
    )
    names: dict[str, dict[str, str]] = {}
    for column in roles.columns.values():
        if column.name != column.title:
            for key in keys.get(column.role, ()):
                names.setdefault(key, {})[fold(column.title)] = column.name
    if not names:
        return recipes

    def with_names(value: Any, new: dict[str, str]) -> Any:
        if type(value) is list:
            return [new.get(fold(name), name) if isinstance(name, str) else name for name in value]
        return {new.get(fold(name), name): x for name, x in value.items()} if type(value) is dict else value

    records = (r | {key: with_names(r[key], names[key]) for key in names.keys() & r.keys()} for r in recipes)
    return replace(recipes, records=list(records))


def _read_source(
    path: DataSource, layout: Layout, vocabulary: Vocabulary, noised: bool
) -> Iterator[Recipes | Unparsed | Sheet]:
    if isinstance(path, Recipes):
        yield from path.parts(8192)
    elif not isinstance(path, Frame):
        with open_source(path) as source:
            yield from _read_by_format(source, layout, vocabulary, noised)
    elif (records := path.records()) is not None:
        yield from from_records(records, vocabulary).parts(8192)
    else:
        yield read_frame(path, layout)


def or_nothing(batches: Iterable[Item]) -> Iterator[Item]:
    """Pass the batches on, as a filter does, to which an empty input is no error."""
    try:
        yield from batches
    except EmptyInput as empty:
        log.warning("%s", empty)


def read_all(path: DataSource) -> Recipes:
    """All the recipes of a file, in memory."""
    return Recipes.join(read_batches(path))


def require_amounts(recipes: Recipes, path: DataSource, purpose: str) -> None:
    """Refuse recipes that are only lists of names. `purpose` names what needs their amounts."""
    if not recipes.has_amounts:
        raise BurgerctlError(f"{label_of(path)} holds recipes without amounts, and {purpose} needs them")


@contextmanager
def on_disk(source: InputStream) -> Iterator[Path]:
    """Give a path that holds the source's content, for formats that cannot be read from a pipe."""
    if source.path is not None:
        yield source.path
        return
    with scratch_file() as copy:
        copy.write(source.start)
        shutil.copyfileobj(source.file, copy)
        copy.flush()
        yield Path(copy.name)


def _read_by_format(
    source: InputStream, layout: Layout, vocabulary: Vocabulary, noised: bool
) -> Iterator[Recipes | Unparsed | Sheet]:
    if container.looks_like_container(source.start) or (source.suffix == ".safetensors" and source.start):
        _refuse_table_flags(source, layout)
        with on_disk(source) as path:
            yield from read_sparse(path, source.label, vocabulary, noised)
    elif looks_like_pickle(source.start) or (source.suffix in (".pkl", ".pickle") and source.start):
        _refuse_table_flags(source, layout)
        yield from read_published(source).parts(8192)
    elif looks_like_parquet(source.start):
        with on_disk(source) as path:
            yield from read_parquet(path, source.label, layout, vocabulary, noised)
    elif looks_like_workbook(source.start):
        yield read_workbook(source, layout)
    elif _JSON_ARRAY_START.match(source.start[:4096].replace(b"\0", b"")):
        yield from _read_array(source, layout, vocabulary)
    else:
        layout = layout.for_batch() if _BATCH_START.match(source.start) else layout
        blocks = line_blocks(source, layout.encoding)
        first_block = next((block for block in blocks if not block[1].isspace()), None)
        if first_block is None:
            return
        starts_like_json = re.match(rb'\s*(\{|\[\s*[{"\]])', first_block[1])
        has_table_flags = layout.has_shape or layout.describes_a_table
        blocks = chain([first_block], blocks)
        if starts_like_json or source.suffix in (".jsonl", ".ndjson", ".json"):
            _refuse_table_flags(source, layout)
            if not layout.open_amounts:
                without_nulls = NullFilter(source.label)
                blocks = ((line, without_nulls(data)) for line, data in blocks)
            yield from read_jsonl(blocks, source.label, source.path, noised)
        elif not has_table_flags and looks_like_formulas(first_block[1]):
            yield from read_formula_lines(blocks, source.label, vocabulary, layout.skip_bad)
        else:
            yield read_delimited(blocks, source.label, layout)


def _read_array(source: InputStream, layout: Layout, vocabulary: Vocabulary) -> Iterator[Recipes | Sheet]:
    """Read a file that is one JSON array, either of records or of a table's rows."""
    in_memory = InputStream(source.label, None, source.read_all(limits.JSON_ARRAY_BYTES), io.BytesIO())
    blocks = line_blocks(in_memory, layout.encoding, longest=2 * limits.JSON_ARRAY_BYTES)
    text = b"".join(data for _, data in blocks).decode().rstrip("\x1a")
    items = parse_array(text, source.label)
    if items and all(isinstance(item, dict) and "ingredients" not in map(fold, item) for item in items):
        yield from_objects(items, source.label, layout)
        return
    _refuse_table_flags(source, layout)
    if not layout.open_amounts and are_from_a_frame(items):
        items = without_absent(items)
    try:
        yield from from_records(items, vocabulary).parts(8192)
    except BurgerctlError as error:
        raise BurgerctlError(f"{source.label}, {error}") from None


def _refuse_table_flags(source: InputStream, layout: Layout) -> None:
    if layout.describes_a_table:
        raise UsageError(f"{source.label} holds records, and the flags about columns and rows need a table")


def with_choices(layout: Layout, path: Path) -> Layout:
    """The layout together with the choices in a file of columns. Where both give a value, the layout wins."""
    from burgerctl.formats.tables.columns.choices_file import merge_choices

    return merge_choices(layout, path)
