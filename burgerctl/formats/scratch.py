"""Temporary files, which are removed afterwards and say so clearly when their disk is full."""

import errno
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from burgerctl.data.errors import BurgerctlError


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A private folder among the temporary files."""
    try:
        with tempfile.TemporaryDirectory(prefix="burgerctl-", ignore_cleanup_errors=True) as folder:
            yield Path(folder)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise BurgerctlError(
            f"the temporary folder {tempfile.gettempdir()} is full ({error.strerror}); "
            "free it, or name another in TMPDIR"
        ) from None


@contextmanager
def scratch_file() -> Iterator[BinaryIO]:
    """A temporary file that can be opened again by name, which on Windows a NamedTemporaryFile cannot."""
    with scratch_folder() as folder, (folder / "copy").open("w+b") as file:
        yield file
