"""Recipes from any file that holds them. The format is told from the content, not from the name."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from burgerctl.data.errors import BurgerctlError, EmptyInput, UsageError
from burgerctl.data.recipes import Recipes
from burgerctl.formats.records.jsonl import read_jsonl
from burgerctl.formats.records.published import looks_like_pickle, read_published
from burgerctl.formats.records.sparse import read_sparse
from burgerctl.formats.stored import container
from burgerctl.formats.tables import sheets
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.recipe_table import read_table
from burgerctl.formats.text import Source, label_of, line_blocks, open_source


def read_batches(
    given: str | Path, layout: Layout | None = None, *, noised: bool = False, bare: bool = False
) -> Iterator[Recipes]:
    """Records and safetensors stream. A table is checked whole before its first recipe is passed on."""
    with open_source(given) as source:
        empty = True
        for batch in _read(source, layout or Layout(), noised, bare):
            empty = False
            yield batch
        if empty:
            raise EmptyInput(f"{source.label} is empty: it holds no recipes")


def read_all(given: str | Path, *, noised: bool = False) -> Recipes:
    return Recipes.join(read_batches(given, noised=noised))


def require_amounts(recipes: Recipes, given: str | Path, purpose: str) -> None:
    if not recipes.has_amounts:
        raise BurgerctlError(f"{label_of(given)} holds recipes without amounts, and {purpose} needs them")


@contextmanager
def on_disk(source: Source) -> Iterator[Path]:
    """A path with the source's content, for formats that cannot be read from a pipe."""
    if source.path is not None:
        yield source.path
        return
    with tempfile.NamedTemporaryFile(prefix="burgerctl-") as copy:
        copy.write(source.start)
        shutil.copyfileobj(source.file, copy)
        copy.flush()
        yield Path(copy.name)


def _read(source: Source, layout: Layout, noised: bool, bare: bool) -> Iterator[Recipes]:
    suffix = source.path.suffix.lower() if source.path else ""
    if container.looks_like_container(source.start) or (suffix == ".safetensors" and source.start):
        _refuse_table_flags(source, layout)
        with on_disk(source) as path:
            yield from read_sparse(path, source.label, noised)
    elif looks_like_pickle(source.start) or (suffix in (".pkl", ".pickle") and source.start):
        _refuse_table_flags(source, layout)
        yield from read_published(source).parts(8192)
    elif sheets.looks_like_workbook(source.start):
        yield from read_table(sheets.workbook(source, layout), layout)
    else:
        blocks = line_blocks(source, layout.encoding)
        first = next((block for block in blocks if not block[1].isspace()), None)
        if first is None:
            return
        if re.match(rb'\s*(\{|\[\s*[{"\]])', first[1]) or suffix in (".jsonl", ".ndjson", ".json"):
            _refuse_table_flags(source, layout)
            yield from read_jsonl(chain([first], blocks), source.label, noised, bare)
        else:
            yield from read_table(sheets.delimited(chain([first], blocks), source.label, layout), layout)


def _refuse_table_flags(source: Source, layout: Layout) -> None:
    if layout != Layout(encoding=layout.encoding, unit=layout.unit):
        raise UsageError(f"{source.label} holds records, and the flags about columns and rows need a table")
