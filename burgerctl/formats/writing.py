"""Encoding recipes as bytes, in each output format."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Ints, Recipes
from burgerctl.formats.compression import Compression, compress
from burgerctl.formats.records import sparse
from burgerctl.formats.records.csv_out import WideTable
from burgerctl.formats.records.formulas import formula_lines
from burgerctl.formats.records.jsonl_out import plain_lines, rounded_lines
from burgerctl.formats.scratch import scratch_file
from burgerctl.formats.stored import output
from burgerctl.formats.stored.journal import Journal
from burgerctl.formats.stored.overwriting import Run

log = logging.getLogger(__name__)

_SPOOLED = ("parquet", "safetensors")
Piece = tuple[bytes, int]
"""A block of encoded recipes, and how many it holds."""


def encode(
    batches: Iterable[Recipes],
    file_format: str,
    unit: str | None = None,
    empty_properties: Sequence[str] = (),
    units: Mapping[str, str] | None = None,
) -> Iterator[bytes]:
    """Encode any recipes as JSONL, formulas, CSV, xlsx, Parquet or safetensors.

    The first two are streamed. The others need every name first, so Parquet and safetensors are spooled
    to disk, and CSV and xlsx are held in memory. A table has a column for each of `empty_properties`, to be
    filled in later, and a workbook shows the `units` of results and settings.
    """
    if file_format == "jsonl":
        yield from (plain_lines(b) if b.records is None else rounded_lines(b) for b in batches)
    elif file_format == "formula":
        yield from map(formula_lines, batches)
    elif file_format == "xlsx":
        from burgerctl.formats.records.xlsx_out import recipes_workbook

        yield recipes_workbook(batches, unit, empty_properties, units or {})
    elif file_format == "csv":
        all_batches = [batch for batch in batches if len(batch)]
        table = WideTable.for_batches(all_batches, empty_properties)
        if all_batches:
            yield table.header()
        yield from (table.rows(part) for batch in all_batches for part in batch.parts(1024))
    else:
        vocabulary = Vocabulary()
        with scratch_file() as spool:
            for batch in filter(len, batches):
                spool.write(_frame(file_format, batch, np.array(vocabulary.admit(batch.names), np.int64)))
            yield from _assemble(file_format, spool, vocabulary.frozen(), unit, empty_properties)


def _frame(file_format: str, batch: Recipes, positions: Ints | None = None) -> bytes:
    """Encode a batch for the spool of one of the `_SPOOLED` formats."""
    if file_format == "safetensors":
        return sparse.encode_frame(batch, positions)
    from burgerctl.formats.records import parquet_out

    return parquet_out.encode_frame(batch, positions)


def _assemble(
    file_format: str,
    spool: BinaryIO,
    names: Sequence[str],
    unit: str | None,
    empty_properties: Sequence[str] = (),
) -> Iterator[bytes]:
    """Yield the bytes of the file that holds a spool's frames."""
    if file_format == "safetensors":
        return sparse.assemble(spool, names, unit)
    from burgerctl.formats.records import parquet_out

    return parquet_out.assemble(spool, names, empty_properties)


@dataclass(frozen=True)
class SampleFormat:
    """The output format of samples.

    Their names are known in advance, so each worker can encode its own block.
    """

    form: str
    table: WideTable
    unit: str
    compression: Compression | None = None

    def header(self, *, is_first_shard: bool) -> bytes:
        """What precedes the recipes. Even an empty compressed file needs one member."""
        return compress(
            self.table.header() if self.form == "csv" and is_first_shard else b"", self.compression
        )

    def piece(self, batch: Recipes) -> Piece:
        """Encode one block of samples."""
        if self.form in _SPOOLED:
            return _frame(self.form, batch), len(batch)
        encoders = {"csv": self.table.rows, "formula": formula_lines, "jsonl": rounded_lines}
        return compress(encoders[self.form](batch), self.compression), len(batch)

    def stream(self, pieces: Iterable[Piece], header: bytes) -> Iterator[bytes]:
        """Yield the bytes of the whole output, for a destination that cannot be resumed."""
        data = (encoded for encoded, _ in pieces)
        yield header
        if self.form in _SPOOLED:
            with scratch_file() as spool:
                spool.writelines(data)
                yield from _assemble(self.form, spool, self.table.ingredients, self.unit)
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
                    if self.form in _SPOOLED:
                        with output.replacing(path) as file:
                            self._write_spooled(journal, pieces(journal.recipes), spool, file)
                    else:
                        for piece in pieces(journal.recipes):
                            journal.append(*piece)
                        os.fsync(spool.fileno())
                        spool.close()  # Windows cannot rename an open file.
                        output.publish(journal.partial, path)
                except BaseException:
                    journal.abandon()
                    raise
            journal.finish()

    def _write_spooled(
        self, journal: Journal, pieces: Iterable[Piece], spool: BinaryIO, file: BinaryIO
    ) -> None:
        """Parquet is slow to encode, so a run from the start drafts it while the workers sample."""
        draft = None
        if self.form == "parquet" and not journal.recipes:
            from burgerctl.formats.records.parquet_out import Draft

            draft = Draft(self.table.ingredients, file)
        for frame, count in pieces:
            journal.append(frame, count)
            if draft is not None:
                draft.add(frame)
        journal.save_progress()
        if draft is None or not draft.finish():
            file.writelines(_assemble(self.form, spool, self.table.ingredients, self.unit))
