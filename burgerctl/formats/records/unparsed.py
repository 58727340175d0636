"""A part of a file that has been cut out, and can be parsed later and in another process."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Recipes


@dataclass(frozen=True)
class TextBlock:
    """Lines of an input. If the file `path` has these very bytes at `offset`, a worker reads them from there.

    That spares the first process the copies that a pipe to the worker would take.
    """

    data: bytes
    path: Path | None = None
    offset: int = 0

    def __reduce__(self) -> tuple[Any, ...]:
        if self.path is not None:
            with suppress(OSError):
                place = self.path, self.path.stat().st_ino, self.offset, len(self.data)
                if _read_again(*place).data == self.data:
                    return _read_again, place
        return TextBlock, (self.data,)


def _read_again(path: Path, inode: int, offset: int, size: int) -> TextBlock:
    """If this fails in a worker, the first process does the job with the bytes that it has kept."""
    with path.open("rb") as file:
        file.seek(offset)
        data = file.read(size)
        if os.fstat(file.fileno()).st_ino != inode or len(data) < size:
            raise OSError(f"{path} was replaced")
    return TextBlock(data)


@dataclass(frozen=True)
class Unparsed:
    """`parse` gives its recipes, and adds their names to the vocabulary.

    `count` is their number, or more where a line holds only spaces. `size` is about their bytes as text.
    """

    count: int
    size: int
    parse: Callable[[Vocabulary], Iterable[Recipes]]
