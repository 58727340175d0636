"""Encoding recipes as bytes, in each output format."""

import logging
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Recipes
from burgerctl.data.uniform_records import UniformRecords
from burgerctl.formats.records import sparse
from burgerctl.formats.records.csv_out import WideTable
from burgerctl.formats.records.jsonl_out import plain_lines, rounded_lines
from burgerctl.formats.stored import output
from burgerctl.formats.stored.journal import Journal, Run

log = logging.getLogger(__name__)

Piece = tuple[bytes, int]
"""A block of encoded recipes, and how many it holds."""


def encode(
    batches: Iterable[Recipes],
    file_format: str,
    unit: str | None = None,
    empty_properties: Sequence[str] = (),
    units: Mapping[str, str] | None = None,
) -> Iterator[bytes]:
    """Encode any recipes as JSONL, CSV, xlsx or safetensors.

    JSONL is streamed. The others need every ingredient's name first, so safetensors is spooled to disk and
    a table is held in memory. A table has a column for each of `empty_properties`, to be filled in later, and
    a workbook shows the `units` of results and settings.
    """
    if file_format == "jsonl":
        yield from (
            rounded_lines(b) if isinstance(b.records, UniformRecords) else plain_lines(b) for b in batches
        )
    elif file_format == "xlsx":
        from burgerctl.formats.records.xlsx_out import recipes_workbook

        yield recipes_workbook(batches, unit, empty_properties, units or {})
    elif file_format == "csv":
        all_batches = list(batches)
        table = WideTable.for_batches(all_batches, empty_properties)
        yield table.header()
        yield from (table.rows(part) for batch in all_batches for part in batch.parts(1024))
    else:
        vocabulary = Vocabulary()
        frames = (
            sparse.encode_frame(batch, np.array(vocabulary.admit(batch.names), np.int64)) for batch in batches
        )
        yield from _spooled(frames, vocabulary.frozen, unit)


def _spooled(
    frames: Iterable[bytes], names: Callable[[], Sequence[str]], unit: str | None
) -> Iterator[bytes]:
    """Spool the frames to disk, and yield the safetensors file. `names` is called after the last one."""
    with tempfile.TemporaryFile() as spool:
        spool.writelines(frames)
        yield from sparse.assemble(spool, names(), unit)


@dataclass(frozen=True)
class SampleFormat:
    """The output format of samples.

    Their names are known in advance, so each worker can encode its own block.
    """

    form: str
    table: WideTable
    unit: str

    def header(self) -> bytes:
        return self.table.header() if self.form == "csv" else b""

    def piece(self, batch: Recipes) -> Piece:
        """Encode one block of samples."""
        if self.form == "csv":
            return self.table.rows(batch), len(batch)
        return (rounded_lines if self.form == "jsonl" else sparse.encode_frame)(batch), len(batch)

    def stream(self, pieces: Iterable[Piece], header: bytes) -> Iterator[bytes]:
        """Yield the bytes of the whole output, for a destination that cannot be resumed."""
        data = (encoded for encoded, _ in pieces)
        yield header
        if self.form == "safetensors":
            yield from _spooled(data, lambda: self.table.ingredients, self.unit)
        else:
            yield from data

    def write(
        self, path: Path, pieces: Callable[[int], Iterable[Piece]], header: bytes, run: Run, resume: bool
    ) -> None:
        """Write a file through a journal, so that the run can be resumed.

        `pieces(done)` gives the encoded recipes after the first `done`.
        """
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
                        journal.save_progress()
                        with output.replacing(path) as file:
                            file.writelines(sparse.assemble(spool, self.table.ingredients, self.unit))
                    else:
                        os.fsync(spool.fileno())
                        spool.close()  # Windows cannot rename an open file.
                        output.publish(journal.partial, path)
                except BaseException:
                    journal.abandon()
                    raise
            journal.stamp(path)
            journal.discard()
