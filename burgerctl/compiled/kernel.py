"""The marks `kernel` and `part`. A kernel is compiled at its first call, for the types that it is given.

It takes contiguous arrays, numbers and named tuples of them, and writes its results into arrays. Nothing
checks its indices, so tests also run it as plain Python. numba fails to type a `:=` in a loop.
"""

import hashlib
import logging
import struct
import threading
from collections.abc import Callable, Iterator
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from burgerctl.compiled import cache as stored
from burgerctl.compiled.arguments import Kind, flattened

log = logging.getLogger(__name__)

Function = Callable[..., Any]
Part = TypeVar("Part", bound=Function)
Arguments = ParamSpec("Arguments")
_parts: set[Function] = set()
_lock = threading.Lock()


def part(function: Part) -> Part:
    """A function that kernels may call."""
    _parts.add(function)
    return function


def kernel(function: Callable[Arguments, None]) -> Callable[Arguments, None]:
    ready: dict[Kind, Callable[[bytes], None]] = {}

    @wraps(function)
    def call(*arguments: Arguments.args, **none: Arguments.kwargs) -> None:
        words: list[int] = []
        kind = flattened(arguments, words)
        if kind not in ready:
            with _lock:
                ready[kind] = ready.get(kind) or _prepared(function, kind)
        ready[kind](struct.pack(f"{len(words)}q", *words))

    return call


def _reached(function: Function) -> Iterator[Any]:
    """The function, and the parts and constants that it uses at any depth."""
    yield function
    for value in map(function.__globals__.get, function.__code__.co_names):
        if callable(value) and value in _parts:
            yield from _reached(value)
        elif isinstance(value, int | float | tuple):
            yield value


def _prepared(function: Function, kind: Kind) -> Callable[[bytes], None]:
    from burgerctl.compiled import processor

    reached = list(_reached(function))
    parts, constants = [x for x in reached if callable(x)], [x for x in reached if not callable(x)]
    sources = {Path(p.__globals__["__file__"]) for p in parts} | set(Path(__file__).parent.glob("*.py"))
    digest = hashlib.sha256(repr((processor.identity(), kind, constants)).encode())
    digest.update(b"".join(sorted(source.read_bytes() for source in sources)))
    name = f"{function.__name__.strip('_')}-{digest.hexdigest()[:32]}"
    if (code := stored.fetch(name)) is None:
        _say_once(logging.INFO, "compiling kernels for this processor; later runs skip this wait")
        from burgerctl.compiled.compiler import machine_code

        if not stored.keep(name, code := machine_code(function, parts, kind)):
            _say_once(logging.WARNING, "no folder can keep the compiled kernels; name one in BURGERCTL_CACHE")
    return processor.loaded(code)


@cache
def _say_once(level: int, text: str) -> None:
    log.log(level, "%s", text)
