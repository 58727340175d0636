"""The guard against losing a file to an output.

`check_outputs` refuses, before any work, an output that can only be a mistake. `keep_backup` runs whenever a
file is about to be replaced, and keeps it unless its stamp shows an untouched output that can be made again.
Records with measurements, and a batch that was issued, cannot: they get no stamp, and so are always kept.

The stamp is an extended attribute with the file's size and time. Many shared file systems have no such
attributes, and nor do Windows and Python on macOS. There it is kept in the user's cache, or beside the file.
"""

import filecmp
import hashlib
import json
import logging
import os
import re
import shutil
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from enum import StrEnum
from itertools import combinations, count
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from burgerctl.compiled.cache import cache_folders
from burgerctl.data.errors import BurgerctlError, UsageError

if TYPE_CHECKING:
    from burgerctl.data.recipes import Recipes

_ATTRIBUTE = "user.burgerctl.run"
Run = dict[str, Any]
"""Everything that determines the bytes that a run of `sample` writes, as JSON."""
UNSIGNED = "burgerctl 00000000"
"""What a picture or a page is saved with, as its creator. The signature has the same length."""
_SIGNATURE = re.compile(rb"burgerctl [0-9a-f]{8}")
log = logging.getLogger(__name__)


def sidecar_path(path: Path, suffix: str) -> Path:
    """The path of a hidden file beside `path`. It is hidden so `part-*` never matches unfinished work."""
    path = path.resolve()
    return path.with_name(f".{path.name}.{suffix}")


def _in_caches(path: Path, *, create: bool) -> Iterator[Path]:
    name = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:32]
    return (folder / "outputs" / name for folder, _ in cache_folders(create=create))


def _encoded(status: os.stat_result, run: Run) -> bytes:
    return json.dumps([run, status.st_size, status.st_mtime_ns]).encode()


def stamp(path: Path, run: Run, *, shared: bool = False) -> None:
    """Stamp a finished file. A `shared` stamp must be found from any machine, as a requeued job needs."""
    content = _encoded(path.stat(), run)
    sidecar = sidecar_path(path, "done")
    try:
        os.setxattr(path, _ATTRIBUTE, content)
    except (OSError, AttributeError):
        for place in [sidecar] if shared else _in_caches(path, create=True):
            with suppress(OSError):
                place.parent.mkdir(0o700, exist_ok=True)
                place.write_bytes(content)
                return
    else:
        sidecar.unlink(missing_ok=True)


def stamp_open_file(descriptor: int, size: int, run: Run) -> None:
    """Stamp the file that the shell opened for standard output, if it holds just the `size` bytes written."""
    with suppress(OSError, AttributeError):
        status = os.fstat(descriptor)
        if size and status.st_size == size:
            os.setxattr(descriptor, _ATTRIBUTE, _encoded(status, run))


def _stamps(path: Path) -> Iterator[bytes]:
    try:
        yield os.getxattr(path, _ATTRIBUTE)
    except (OSError, AttributeError):
        for place in (sidecar_path(path, "done"), *_in_caches(path, create=False)):
            with suppress(OSError):
                yield place.read_bytes()


def stamped_run(path: Path) -> Run | None:
    """The run that wrote a file: empty for any command but `sample`, and None without a valid stamp.

    A stamp with null for its run was put on measurements too, and so is not valid.
    """
    for content in _stamps(path):
        with suppress(OSError, TypeError, ValueError):
            run, size, modified = json.loads(content)
            if (size, modified) == (path.stat().st_size, path.stat().st_mtime_ns):
                return dict(run)
    return None


def _png_chunk(text: bytes) -> bytes:
    chunk = b"tEXtSoftware\0" + text
    return chunk + zlib.crc32(chunk).to_bytes(4)


def _with_signature(content: bytes, old: bytes, new: bytes) -> bytes:
    if content.startswith(b"\x89PNG"):
        old, new = _png_chunk(old), _png_chunk(new)
    return content.replace(old, new, 1)


def signed(content: bytes) -> bytes:
    """The picture or the page with its own checksum in place of `UNSIGNED`, so that any edit shows."""
    return _with_signature(content, UNSIGNED.encode(), b"burgerctl %08x" % zlib.crc32(content))


def _is_signed(content: bytes) -> bool:
    signature = _SIGNATURE.search(content)
    if signature is None:
        return False
    return signature[0] == b"burgerctl %08x" % zlib.crc32(
        _with_signature(content, signature[0], UNSIGNED.encode())
    )


class Content(StrEnum):
    """What a file holds, in the words of an error."""

    recipes = "recipes"
    report = "a report"
    page = "a page"
    picture = "a picture"
    summary = "a summary"
    model = "a model"
    choices = "a brief or the like"


class Output(NamedTuple):
    """A file that a command will write, and the flag or argument that named it."""

    flag: str
    path: Path
    content: Content


_TABLE_SUFFIXES = ".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods"
_RECORD_SUFFIXES = ".jsonl", ".ndjson", ".parquet", ".pkl", ".gz", ".zst"
_CONTENT_BY_SUFFIX = dict.fromkeys(_TABLE_SUFFIXES + _RECORD_SUFFIXES, Content.recipes)
_CONTENT_BY_SUFFIX |= dict.fromkeys((".yaml", ".yml"), Content.choices)
_BACKUP_NAME = re.compile(r"\.backup-[0-9]+(\.|$)")
_START_BYTES = 2048
_SIGNED_BYTES = 64 << 20


@dataclass
class _Job:
    """The command that is running. `is_lab_work` says that its recipes are measured, or are to be."""

    inputs: tuple[os.stat_result, ...]
    writes_recipes: bool
    is_lab_work: bool


_job: ContextVar[_Job | None] = ContextVar("job", default=None)


def _own_content(path: Path) -> Content | None:
    """What the file holds, if its bytes show that burgerctl wrote it, and that nobody has edited it."""
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
        if start.startswith((b"\x89PNG", b"<?xml", b"%PDF", b"<!doctype html>")):
            kind = Content.page if start.startswith(b"<!") else Content.picture
            return kind if _is_signed(start + file.read(_SIGNED_BYTES)) else None
    from burgerctl.formats.stored import container

    if container.looks_like_container(start):
        with suppress(BurgerctlError):
            kind = container.read_header(path, None)["kind"]
            return Content[kind] if kind in ("recipes", "summary") else Content.model
    return None


def _statuses(sources: Iterable[object]) -> tuple[os.stat_result, ...]:
    """The status of each source that is a file."""
    statuses = []
    for source in sources:
        if isinstance(source, str | Path | int):
            with suppress(OSError, ValueError):
                statuses.append(os.stat(source))
    return tuple(statuses)


def _is_among(path: Path, statuses: Iterable[os.stat_result]) -> bool:
    return any(os.path.samestat(path.stat(), status) for status in statuses)


def _check(output: Output, is_data: bool, is_needed: bool) -> None:
    flag, path, content = output
    if is_needed or (is_data and content != Content.recipes):
        raise UsageError(f"{flag} would replace {path}, which is an input; name another file")
    old = _own_content(path) or _CONTENT_BY_SUFFIX.get(path.suffix.lower(), content)
    if content == Content.report and old == Content.recipes:  # A report may be JSONL or CSV itself.
        return
    if old != content and old not in (Content.page, Content.picture, Content.summary):
        raise UsageError(f"{flag} would put {content} in place of {old} in {path}; name another file")


def check_outputs(
    outputs: Sequence[Output], data: Iterable[object] = (), needed: Iterable[object] = ()
) -> None:
    """Refuse an output that can only be a mistake.

    `data` are the recipes that a command works on, which other recipes may replace. `needed` are the inputs
    that no output may replace, such as a brief or a table of descriptors. Each is a path or a file
    descriptor, and anything else is passed over.
    """
    for first, second in combinations(outputs, 2):
        is_device = first.path.exists() and not first.path.is_file()
        if first.path.resolve() == second.path.resolve() and not is_device:
            raise UsageError(f"{first.flag} and {second.flag} name one file; each needs its own")
    data_files, needed_files = _statuses(data), _statuses(needed)
    for output in outputs:
        if output.path.is_file() and output.path.stat().st_size:
            _check(output, _is_among(output.path, data_files), _is_among(output.path, needed_files))


@contextmanager
def working_on(data: Iterable[object], *, writes_recipes: bool, is_lab_work: bool) -> Iterator[None]:
    """Run a command. Within the block, an output that replaces one of its `data` leaves a backup of it."""
    token = _job.set(_Job(_statuses(data), writes_recipes, is_lab_work))
    try:
        yield
    finally:
        _job.reset(token)


def note_input(source: object, batch: "Recipes") -> None:
    """Note whether the command reads results or suggestions. Those of a stamped file were only computed."""
    job = _job.get()
    if job is None or job.is_lab_work:
        return
    columns = batch.by_column
    if columns.spellings("properties") or any(columns.under("failed")) or columns.under("reason"):
        job.is_lab_work = not isinstance(source, str | Path) or stamped_run(Path(source)) is None


def is_replaceable(path: Path | None) -> bool:
    """Whether what the command has written here, or for None to standard output, can be made again."""
    if (job := _job.get()) is None:
        return False
    is_choices = path is not None and _CONTENT_BY_SUFFIX.get(path.suffix.lower()) is Content.choices
    return is_choices or not (job.writes_recipes and job.is_lab_work)


def _reason_to_keep(path: Path) -> str | None:
    if _BACKUP_NAME.search(path.name):
        return "it is a backup itself"
    run, job = stamped_run(path), _job.get()
    if job is not None and _is_among(path, job.inputs) and not run:  # Samples hold nothing that was measured.
        return "it is an input"
    if run is None and _own_content(path) in (None, Content.recipes):
        return "it may hold measurements, a batch that was issued, or your own work"
    return None


def _copy_without_replacing(path: Path, backup: Path) -> None:
    """Raises FileExistsError if the name is taken. A second link copies no bytes, where there are links."""
    try:
        os.link(path, backup)
    except FileExistsError:
        raise
    except OSError:
        with path.open("rb") as source, backup.open("xb") as target:
            shutil.copyfileobj(source, target)
        shutil.copymode(path, backup)


def keep_backup(path: Path, replacement: Path) -> None:
    """Keep the file that is about to be replaced as NAME.backup-N.SUFFIX, if it could hold anybody's work."""
    if not path.is_file() or not path.stat().st_size or (reason := _reason_to_keep(path)) is None:
        return
    filecmp.clear_cache()
    if filecmp.cmp(path, replacement, shallow=False):
        return
    real_path = path.resolve()
    suffix = "".join(real_path.suffixes[-2 if real_path.suffix.lower() in (".gz", ".zst") else -1 :])
    for number in count(1):
        backup = real_path.with_name(f"{real_path.name.removesuffix(suffix)}.backup-{number}{suffix}")
        with suppress(FileExistsError):
            _copy_without_replacing(real_path, backup)
            log.warning("the old %s is kept as %s, since %s", path, backup.name, reason)
            return
