"""Where a command's data comes from and goes to."""

import errno
import io
import os
import select
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from burgerctl.cli.terminal import console, signals
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.formats.stored import output

if TYPE_CHECKING:
    from burgerctl.data.recipes import Recipes
    from burgerctl.formats.consistency import ConsistencyCheck
    from burgerctl.formats.tables.layout import Layout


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


def one_stdin(*given: str | None) -> None:
    """Refuse a call in which more than one of these inputs is standard input."""
    if given.count("-") > 1:
        raise UsageError("standard input can serve only one of the inputs; name a file for the others")


def batches(
    files: Sequence[str],
    *,
    layout: "Layout | None" = None,
    noised: bool = False,
    consistency: "ConsistencyCheck | None" = None,
) -> Iterator["Recipes"]:
    """Read the files' recipes, with progress. In a pipeline only the first command shows progress."""
    from burgerctl.formats.consistency import ConsistencyCheck
    from burgerctl.formats.reading import read_batches

    with console.Progress("recipes", None, shown="-" not in files) as progress:
        consistency = consistency or ConsistencyCheck()
        done = 0
        for file in files:
            for batch in read_batches(file, layout, noised=noised, consistency=consistency):
                yield batch
                progress.update(done := done + len(batch))


def fitting(recipes: Iterator["Recipes"], output_format: str, rows_each: int = 1) -> Iterator["Recipes"]:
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


def is_same(given: str, path: Path) -> bool:
    """Whether the input `given` is the same file as `path`."""
    return Path(given).is_file() and path.samefile(given)


def target(path: Path | None) -> Path | None:
    """Return the output's path, or None for standard output."""
    return None if path is None or str(path) == "-" else path


def choose_format(given: str | None, path: Path | None, *, readable: bool) -> str:
    """Choose the output format: by the flag, or else by the file's suffix, or else JSONL.

    On a terminal the default is a table instead, if the command has a `readable` one.
    """
    suffix = path.suffix.lower() if path else ""
    by_suffix = {".safetensors": "safetensors", ".csv": "csv", ".xlsx": "xlsx"}.get(suffix)
    if path is not None and suffix in (".xls", ".ods", ".tsv", ".pkl", ".gz", ".parquet"):
        raise UsageError(f"cannot write {path.suffix} files; use .jsonl, .csv, .xlsx or .safetensors")
    if given and by_suffix and given != by_suffix:
        raise UsageError(f"{path} would hold {given}; drop the flag, or change the file's suffix")
    on_terminal = path is None and sys.stdout.isatty()
    if given in ("safetensors", "xlsx") and on_terminal:
        raise UsageError(f"{given} is binary; name a file with -o, or redirect the output")
    return str(given or by_suffix or ("table" if readable and on_terminal else "jsonl"))


def emit(chunks: Iterable[bytes], path: Path | None) -> None:
    """Write the chunks to standard output, or to a file that is written whole or not at all."""
    if path is None:
        # A pipe that holds a whole batch lets the next command work while this one does.
        with suppress(OSError, AttributeError, ImportError):
            import fcntl

            fcntl.fcntl(sys.stdout.fileno(), fcntl.F_SETPIPE_SZ, 1 << 20)
        for chunk in chunks:
            _print(chunk)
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
                end = data.find(b"\n", max(0, done - 1)) + 1 or end
