"""Recipes from any file that holds them. The format is told from the content, not from the name."""

import io
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, EmptyInput, UsageError
from burgerctl.data.names import Vocabulary, fold
from burgerctl.data.recipes import Recipes
from burgerctl.formats.consistency import ConsistencyCheck
from burgerctl.formats.records.jsonl import from_records, parse_array, read_jsonl
from burgerctl.formats.records.published import looks_like_pickle, read_published
from burgerctl.formats.records.sparse import read_sparse
from burgerctl.formats.stored import container
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.recipe_table import read_table
from burgerctl.formats.tables.sheets.delimited import delimited
from burgerctl.formats.tables.sheets.objects import from_objects
from burgerctl.formats.tables.sheets.workbook import looks_like_workbook, workbook
from burgerctl.formats.text import InputStream, label_of, line_blocks, open_source, scratch_file

_ARRAY = re.compile(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)*\s*\[\s*[{\]]")
"""In any Unicode encoding, once its zero bytes are dropped."""


def read_batches(
    given: str | Path,
    layout: Layout | None = None,
    *,
    noised: bool = False,
    bare: bool = False,
    consistency: ConsistencyCheck | None = None,
) -> Iterator[Recipes]:
    """Records and safetensors stream. A table is checked whole before its first recipe is passed on."""
    layout, vocabulary = layout or Layout(), Vocabulary()
    consistency = consistency or ConsistencyCheck(converted=bool(layout.unit or layout.total))
    if layout.keep_case:
        vocabulary.keep_case()
    with open_source(given) as source:
        empty = True
        for batch in _read(source, layout, vocabulary, noised, bare):
            empty = False
            consistency.see(batch, vocabulary, source.label)
            yield batch
        if empty:
            raise EmptyInput(f"{source.label} is empty: it holds no recipes")


def read_all(given: str | Path, *, noised: bool = False) -> Recipes:
    return Recipes.join(read_batches(given, noised=noised))


def require_amounts(recipes: Recipes, given: str | Path, purpose: str) -> None:
    if not recipes.has_amounts:
        raise BurgerctlError(f"{label_of(given)} holds recipes without amounts, and {purpose} needs them")


@contextmanager
def on_disk(source: InputStream) -> Iterator[Path]:
    """A path with the source's content, for formats that cannot be read from a pipe."""
    if source.path is not None:
        yield source.path
        return
    with scratch_file() as copy:
        copy.write(source.start)
        shutil.copyfileobj(source.file, copy)
        copy.flush()
        yield Path(copy.name)


def _read(
    source: InputStream, layout: Layout, vocabulary: Vocabulary, noised: bool, bare: bool
) -> Iterator[Recipes]:
    if container.looks_like_container(source.start) or (source.suffix == ".safetensors" and source.start):
        _refuse_table_flags(source, layout)
        with on_disk(source) as path:
            yield from read_sparse(path, source.label, vocabulary, noised)
    elif looks_like_pickle(source.start) or (source.suffix in (".pkl", ".pickle") and source.start):
        _refuse_table_flags(source, layout)
        yield from read_published(source).parts(8192)
    elif looks_like_workbook(source.start):
        yield from read_table(workbook(source, layout), layout, vocabulary)
    elif _ARRAY.match(source.start[:4096].replace(b"\0", b"")):
        yield from _read_array(source, layout, vocabulary)
    else:
        blocks = line_blocks(source, layout.encoding)
        first = next((block for block in blocks if not block[1].isspace()), None)
        if first is None:
            return
        if re.match(rb'\s*(\{|\[\s*[{"\]])', first[1]) or source.suffix in (".jsonl", ".ndjson", ".json"):
            _refuse_table_flags(source, layout)
            yield from read_jsonl(chain([first], blocks), source.label, vocabulary, noised, bare)
        else:
            yield from read_table(delimited(chain([first], blocks), source.label, layout), layout, vocabulary)


def _read_array(source: InputStream, layout: Layout, vocabulary: Vocabulary) -> Iterator[Recipes]:
    """Records, or else the rows of a table, as one JSON array."""
    whole = InputStream(source.label, None, source.whole(limits.JSON_ARRAY_BYTES), io.BytesIO())
    blocks = line_blocks(whole, layout.encoding, longest=2 * limits.JSON_ARRAY_BYTES)
    items = parse_array(b"".join(data for _, data in blocks).decode().rstrip("\x1a"), source.label)
    if items and all(isinstance(item, dict) and "ingredients" not in map(fold, item) for item in items):
        yield from read_table(from_objects(items, source.label), layout, vocabulary)
        return
    _refuse_table_flags(source, layout)
    try:
        yield from from_records(items, vocabulary).parts(8192)
    except BurgerctlError as error:
        raise BurgerctlError(f"{source.label}, {error}") from None


def _refuse_table_flags(source: InputStream, layout: Layout) -> None:
    if replace(layout, encoding=None, unit=None, total=None, keep_case=False) != Layout():
        raise UsageError(f"{source.label} holds records, and the flags about columns and rows need a table")
