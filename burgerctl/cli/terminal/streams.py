"""Where a command's data comes from and goes to."""

import errno
import io
import logging
import os
import select
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from pathlib import Path
from typing import TypeVar

from burgerctl.cli.terminal import console, signals
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.formats.compression import compressed, compression_of, inner_suffix
from burgerctl.formats.stored import output
from burgerctl.formats.stored.overwriting import is_replaceable, stamp_open_file
from burgerctl.machine.processes import widen_pipe

log = logging.getLogger(__name__)

Batch = TypeVar("Batch", bound=Sized)
_BINARY_FORMATS = ("parquet", "safetensors", "xlsx")


def inputs(given: Sequence[str] | None) -> list[str]:
    """Return the files named, or else standard input, unless that would wait on a terminal."""
    if not given and (sys.stdin is None or sys.stdin.isatty()):
        raise UsageError("no input; name a file, or pipe recipes in")
    return list(given or ["-"])


def is_piped() -> bool:
    """Whether standard input is a pipe or file with something in it. Waits for the writer's first byte."""
    if sys.stdin is None or sys.stdin.isatty():
        return False
    mode = os.fstat(sys.stdin.fileno()).st_mode
    reader = sys.stdin.buffer
    return (
        (stat.S_ISFIFO(mode) or stat.S_ISREG(mode))
        and isinstance(reader, io.BufferedReader)
        and bool(reader.peek(1))
    )


def one_stdin(*given: object) -> None:
    """Refuse a call in which more than one of these inputs is standard input."""
    if given.count("-") > 1:
        raise UsageError("standard input can serve only one of the inputs; name a file for the others")


def with_progress(recipes: Iterable[Batch], files: Sequence[str]) -> Iterator[Batch]:
    """Pass on the recipes of these files. In a pipeline only the first command shows progress."""
    with console.Progress("recipes", None, shown="-" not in files) as progress:
        done = 0
        for batch in recipes:
            yield batch
            progress.update(done := done + len(batch))


def watching(files: Sequence[str], output_format: str) -> Callable[[Iterator[Batch]], Iterator[Batch]]:
    """What a job's input passes through, if each of its recipes becomes a row of the output."""
    return lambda recipes: fitting(with_progress(recipes, files), output_format)


def fitting(recipes: Iterator[Batch], output_format: str, rows_each: int = 1) -> Iterator[Batch]:
    """For a workbook, read all the recipes first, so that too many are refused before any work is done."""
    if output_format != "xlsx":
        return recipes
    from burgerctl.formats.records.xlsx_out import within_a_sheet

    return iter(within_a_sheet(recipes, rows_each))


def check_rows(count: int, output_format: str) -> None:
    """Refuse more rows than the format holds."""
    if output_format == "xlsx":
        from burgerctl.formats.records import xlsx_out

        xlsx_out.check_rows(count)


def target(path: Path | None) -> Path | None:
    """Return the output's path, or None for standard output."""
    return None if path is None or str(path) == "-" else path


def check_report(path: Path | None) -> None:
    """Refuse a file for text or JSON whose suffix promises a table."""
    if path is not None and (suffix := inner_suffix(path))[1:] in ("csv", "tsv", *_BINARY_FORMATS):
        raise UsageError(f"this report is text or JSON, and cannot be {suffix}; name a .txt or .json file")


def choose_format(given: str | None, path: Path | None, *, readable: bool, are_recipes: bool = True) -> str:
    """Choose the output format: by the flag, or else by the file's suffix, or else JSONL.

    On a terminal the default is a table instead, if the command has a `readable` one. Results that are
    not recipes have no other table, and none of the formats that hold only recipes.
    """
    suffix = inner_suffix(path) if path else ""
    by_suffix = suffix[1:] if suffix[1:] in ("csv", *_BINARY_FORMATS) else None
    if suffix in (".xls", ".ods", ".tsv", ".pkl"):
        raise UsageError(f"cannot write {suffix} files; use .jsonl, .csv, .xlsx, .parquet or .safetensors")
    if path is not None and path.suffix.lower() in (".bz2", ".xz", ".zip", ".lz4"):
        log.warning("%s is written as plain text; .gz and .zst are compressed", path)
    if given and by_suffix and given != by_suffix:
        raise UsageError(f"{path} would hold {given}; drop the flag, or change the file's suffix")
    on_terminal = path is None and sys.stdout.isatty()
    chosen = str(given or by_suffix or ("table" if readable and on_terminal else "jsonl"))
    if not are_recipes and chosen in ("formula", "safetensors", *([] if readable else ["table"])):
        raise UsageError(
            f"{chosen} holds recipes, and these results are none; use jsonl, csv, xlsx or parquet"
        )
    if chosen in _BINARY_FORMATS and on_terminal:
        raise UsageError(f"{chosen} is binary; name a file with -o, or redirect the output")
    if chosen in _BINARY_FORMATS and path and compression_of(path):
        raise UsageError(f"only JSONL and CSV are compressed; drop the {path.suffix} from {path}")
    if chosen == "parquet":
        from burgerctl.formats.records.parquet import require_pyarrow

        require_pyarrow()
    return chosen


def emit_text(chunks: Iterable[bytes], path: Path | None) -> None:
    """As `emit`, but compressed if the file's suffix asks for that."""
    compression = compression_of(path)
    emit(compressed(chunks, compression) if compression else chunks, path)


def emit(chunks: Iterable[bytes], path: Path | None, *, are_samples: bool = False) -> None:
    """Write the chunks to standard output, or to a file that is written whole or not at all."""
    if path is None:
        if sys.stdout is not None:
            widen_pipe(sys.stdout.fileno())
        size = 0
        for chunk in chunks:
            _print(chunk)
            size += len(chunk)
        if size and is_replaceable(None):
            stamp_open_file(sys.stdout.fileno(), size, {"samples": True} if are_samples else {})
    else:
        with output.whole_file(path) as file:
            file.writelines(chunks)


def _print(data: bytes) -> None:
    """Write to standard output unbuffered, so that after a signal only the current line is finished."""
    if sys.stdout is None:
        raise BurgerctlError("standard output is closed; name a file with -o")
    if sys.platform == "win32" and sys.stdout.isatty():  # only this stream gives a console UTF-8
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
        return
    descriptor = sys.stdout.fileno()
    view = memoryview(data)
    done, end = 0, len(data)
    with signals.deferred() as pending:
        while done < end:
            try:
                done += os.write(descriptor, view[done:end])
            except BlockingIOError:
                select.select([], [descriptor], [])
            except OSError as error:
                if error.errno == errno.EPIPE or (error.errno, sys.platform) == (errno.EINVAL, "win32"):
                    raise signals.Interrupted(signals.CLOSED_PIPE) from None
                raise BurgerctlError(f"cannot write standard output: {error.strerror}") from None
            if pending:
                end = bytes(data).find(b"\n", max(0, done - 1)) + 1 or end
