"""The decorators that mark kernels and the functions that they call, and their calling convention.

A number takes one word. An array takes its address, followed by its shape.

A kernel takes contiguous arrays, numbers and named tuples of them, and writes its results into arrays.
Nothing checks its indices, so tests also run it as plain Python. Avoid `:=` inside a loop, which numba fails
to type.
"""

import hashlib
import logging
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

from burgerctl.compiled import cache as disk_cache
from burgerctl.compiled.availability import give_up, kernels_work
from burgerctl.data.arrays import is_on_host

ArgumentType = str | tuple[str, int] | tuple[type, tuple[Any, ...]]
"""The type that a kernel is compiled for.

A number's is the name of its type, an array's is (dtype, dimensions), and a tuple's is (class, the members'
types).
"""
log = logging.getLogger(__name__)

Function = Callable[..., Any]
Part = TypeVar("Part", bound=Function)
Arguments = ParamSpec("Arguments")
_parts: set[Function] = set()
_callbacks: list[Callable[[], None]] = []
_lock = threading.Lock()


def flatten_argument(value: Any, words: list[int]) -> ArgumentType:
    """Append the value's words to `words`, and return its type."""
    if isinstance(value, np.ndarray):
        if not (value.flags.c_contiguous and value.flags.aligned and value.dtype.isnative):
            raise TypeError("a kernel's arrays must be contiguous and aligned")
        words += value.__array_interface__["data"][0], *value.shape
        return value.dtype.str, value.ndim
    if isinstance(value, tuple):
        return type(value), tuple(flatten_argument(member, words) for member in value)
    if isinstance(value, float):
        words += struct.unpack("q", struct.pack("d", value))
        return "float64"
    words.append(int(value))
    return "int64"


def part(function: Part) -> Part:
    """Mark a function that kernels may call. It is inlined there, and stays plain Python elsewhere."""
    _parts.add(function)
    return function


def kernel(
    function: Callable[Arguments, None], plain: Callable[Arguments, None] | None = None
) -> Callable[Arguments, None]:
    """Run the function as machine code, which is compiled at the first call with each set of types.

    Where kernels cannot run, `plain` does its work, or else the function itself as Python.
    """
    compiled: dict[ArgumentType, Callable[[bytes], None] | None] = {}

    @wraps(function)
    def call(*arguments: Arguments.args, **no_keywords: Arguments.kwargs) -> None:
        words: list[int] = []
        argument_type = flatten_argument(arguments, words)
        if argument_type not in compiled:
            with _lock:
                if argument_type not in compiled:
                    compiled[argument_type] = _entry_point(function, argument_type)
        if entry := compiled[argument_type]:
            entry(struct.pack(f"{len(words)}q", *words))
        else:
            with np.errstate(all="ignore"):
                (plain or function)(*arguments, **no_keywords)

    return call


def kernel_or(
    plain: Callable[Arguments, None],
) -> Callable[[Callable[Arguments, None]], Callable[Arguments, None]]:
    """Mark a kernel that would be too slow as Python, and has this twin in numpy."""
    return lambda function: kernel(function, plain)


def suits_kernels(array: object) -> bool:
    """Whether a kernel can take this array. Otherwise the reference implementation does."""
    return is_on_host(array) and kernels_work()


@contextmanager
def before_compiling(callback: Callable[[], None]) -> Iterator[None]:
    """Within the block, call this whenever a kernel is not in the cache."""
    _callbacks.append(callback)
    try:
        yield
    finally:
        _callbacks.remove(callback)


def _entry_point(function: Function, argument_type: ArgumentType) -> Callable[[bytes], None] | None:
    try:
        return _load_or_compile(function, argument_type) if kernels_work() else None
    except MemoryError:
        raise
    except Exception as error:  # A compiler that does not fit its system can raise nearly anything.
        give_up(error)
        return None


def _dependencies(function: Function) -> Iterator[Any]:
    """Yield the function, and the marked functions and constants that it uses at any depth."""
    yield function
    for value in map(function.__globals__.get, function.__code__.co_names):
        if callable(value) and value in _parts:
            yield from _dependencies(value)
        elif isinstance(value, int | float | tuple):
            yield value


def _load_or_compile(function: Function, argument_type: ArgumentType) -> Callable[[bytes], None]:
    """The kernel's entry point. The cache key covers the processor, types, constants and source."""
    from burgerctl.compiled import processor

    dependencies = list(_dependencies(function))
    parts = [x for x in dependencies if callable(x)]
    constants = [x for x in dependencies if not callable(x)]
    sources = {Path(p.__globals__["__file__"]) for p in parts} | set(Path(__file__).parent.glob("*.py"))
    digest = hashlib.sha256(repr((processor.identity(), argument_type, constants)).encode())
    digest.update(b"".join(sorted(source.read_bytes() for source in sources)))
    name = f"{function.__name__.strip('_')}-{digest.hexdigest()[:32]}"
    if (code := disk_cache.fetch(name)) is None:
        _log_once(logging.INFO, "compiling kernels for this processor; later runs skip this wait")
        for callback in _callbacks:
            callback()
        from burgerctl.compiled.compiler import machine_code

        code = machine_code(function, parts, argument_type)
        if not disk_cache.save(name, code):
            _log_once(logging.WARNING, "no folder can keep the compiled kernels; name one in BURGERCTL_CACHE")
    return processor.load_object(code)


@cache
def _log_once(level: int, text: str) -> None:
    log.log(level, "%s", text)
