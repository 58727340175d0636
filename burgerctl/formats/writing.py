"""Recipes to bytes, in each output format."""

import logging
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Recipes
from burgerctl.formats.records import sparse
from burgerctl.formats.records.csv_out import WideTable
from burgerctl.formats.records.jsonl_out import plain_lines, rounded_lines
from burgerctl.formats.stored import output
from burgerctl.formats.stored.journal import Journal, Run

log = logging.getLogger(__name__)

Piece = tuple[bytes, int]
"""Encoded recipes, and their number."""


def encode(
    batches: Iterable[Recipes], form: str, unit: str | None = None, awaited: Sequence[str] = ()
) -> Iterator[bytes]:
    """Any recipes. JSONL streams; safetensors waits on disk, and CSV in memory, for the last name.

    A CSV has an empty column for each `awaited` property.
    """
    if form == "jsonl":
        yield from map(plain_lines, batches)
    elif form == "csv":
        held = list(batches)
        table = WideTable.fitting(held, awaited)
        yield table.header()
        yield from (table.rows(part) for batch in held for part in batch.parts(1024))
    else:
        vocabulary = Vocabulary()
        frames = (sparse.frame(b, np.array(vocabulary.admit(b.names), np.int64)) for b in batches)
        yield from _spooled(frames, vocabulary.frozen, unit)


def _spooled(
    frames: Iterable[bytes], names: Callable[[], Sequence[str]], unit: str | None
) -> Iterator[bytes]:
    with tempfile.TemporaryFile() as spool:
        spool.writelines(frames)
        yield from sparse.assemble(spool, names(), unit)


@dataclass(frozen=True)
class SampleFormat:
    """The names of samples are known in advance, so each worker can encode its own block."""

    form: str
    table: WideTable
    unit: str

    def header(self) -> bytes:
        return self.table.header() if self.form == "csv" else b""

    def piece(self, batch: Recipes) -> Piece:
        if self.form == "csv":
            return self.table.rows(batch), len(batch)
        return (rounded_lines if self.form == "jsonl" else sparse.frame)(batch), len(batch)

    def stream(self, pieces: Iterable[Piece], header: bytes) -> Iterator[bytes]:
        data = (encoded for encoded, _ in pieces)
        yield header
        yield from (
            _spooled(data, lambda: self.table.ingredients, self.unit) if self.form == "safetensors" else data
        )

    def write(
        self, path: Path, pieces: Callable[[int], Iterable[Piece]], header: bytes, run: Run, resume: bool
    ) -> None:
        """`pieces(done)` gives the recipes after the first `done`."""
        with output.locked(path), output.writing(path):
            journal = Journal(path, run, resume)
            if journal.finished:
                log.info("%s is already complete", path)
                return
            if journal.recipes:
                log.info("resuming %s after %s recipes", path, f"{journal.recipes:,}")
            with journal.open() as spool:
                try:
                    if journal.is_empty:
                        journal.append(header, 0)
                    for piece in pieces(journal.recipes):
                        journal.append(*piece)
                    if self.form == "safetensors":
                        journal.note()
                        with output.replacing(path) as file:
                            file.writelines(sparse.assemble(spool, self.table.ingredients, self.unit))
                    else:
                        os.fsync(spool.fileno())
                        spool.close()  # Windows renames no open file
                        output.publish(journal.partial, path)
                except BaseException:
                    journal.abandon()
                    raise
            journal.stamp(path)
            journal.discard()
