"""From a Python function to machine code that needs nothing of numba to run."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable
from numba.np.arrayobj import populate_array

from burgerctl.compiled import lowering  # noqa: F401
from burgerctl.compiled.arguments import Kind
from burgerctl.compiled.processor import ENTRY, target_machine

# Without numba's runtime a kernel cannot allocate, and with numpy's error model it cannot raise.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "boundscheck": False}
_FROM_THE_C_LIBRARY = re.compile(r"llvm\..*|mem(set|cpy|move)|(exp|log)f?")
_registered: set[Callable[..., Any]] = set()


def _numba_type(kind: Kind) -> Any:
    if isinstance(kind, str):
        return getattr(types, kind)
    first, second = kind
    if isinstance(second, int):
        return types.Array(numba.from_dtype(np.dtype(first)), second, "C")
    return types.BaseTuple.from_types([*map(_numba_type, second)], None if first is tuple else first)


def _read(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """The value that `arguments.flattened` wrote."""
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_read(context, builder, member, words) for member in kind])
    if not isinstance(kind, types.Array):
        return builder.bitcast(next(words), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    data, shape = builder.inttoptr(next(words), array.data.type), [next(words) for _ in range(kind.ndim)]
    strides = [cgutils.intp_t(context.get_abi_sizeof(array.data.type.pointee))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    return populate_array(array, data, shape, strides, strides[-1], None)._getvalue()


def machine_code(function: Callable[..., Any], parts: Iterable[Callable[..., Any]], kind: Kind) -> bytes:
    """An object file whose ENTRY takes the block of the function's arguments. It calls only `parts`."""
    for part in {function, *parts} - _registered:
        register_jitable(forceinline=True, **_OPTIONS)(part)
        _registered.add(part)
    arguments = _numba_type(kind)

    @intrinsic  # type: ignore[untyped-decorator]
    def unpacked(typing: Any, block: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            words = (builder.load(builder.gep(values[0], [cgutils.intp_t(at)])) for at in count())
            return _read(context, builder, arguments, words)

        return arguments(block), emit

    entry = numba.cfunc(types.void(types.CPointer(types.int64)), **_OPTIONS)(
        lambda block: function(*unpacked(block))
    )
    module = binding.parse_assembly(entry.inspect_llvm())
    for member in module.functions:
        if member.name == entry.native_name:
            member.name = ENTRY
        elif not member.is_declaration:
            member.linkage = "internal"
    machine = target_machine()
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(1))
    passes.getModulePassManager().run(module, passes)
    wanted = [member.name for member in module.functions if member.is_declaration]
    if foreign := [name for name in wanted if not _FROM_THE_C_LIBRARY.fullmatch(name)]:
        raise TypeError(f"the kernel {function.__name__} may raise or allocate: it calls {foreign}")
    return machine.emit_object(module)
