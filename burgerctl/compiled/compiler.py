"""Compiles a Python function to machine code that runs without numba."""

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
from burgerctl.compiled.arguments import ArgumentType
from burgerctl.compiled.processor import ENTRY, target_machine

# Without numba's runtime a kernel cannot allocate, and with numpy's error model it cannot raise.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "boundscheck": False}
_FROM_THE_C_LIBRARY = re.compile(r"llvm\..*|mem(set|cpy|move)|(exp|log)f?")
_registered: set[Callable[..., Any]] = set()


def _numba_type(argument_type: ArgumentType) -> Any:
    if isinstance(argument_type, str):
        return getattr(types, argument_type)
    dtype_or_class, ndim_or_members = argument_type
    if isinstance(ndim_or_members, int):
        return types.Array(numba.from_dtype(np.dtype(dtype_or_class)), ndim_or_members, "C")
    named_tuple = None if dtype_or_class is tuple else dtype_or_class
    return types.BaseTuple.from_types([*map(_numba_type, ndim_or_members)], named_tuple)


def _read_argument(context: Any, builder: Any, numba_type: Any, words: Iterator[Any]) -> Any:
    """Emit the instructions that rebuild a value from the words that `flatten_argument` wrote."""
    if isinstance(numba_type, types.BaseTuple):
        members = [_read_argument(context, builder, member, words) for member in numba_type]
        return context.make_tuple(builder, numba_type, members)
    if not isinstance(numba_type, types.Array):
        return builder.bitcast(next(words), context.get_value_type(numba_type))
    array = context.make_array(numba_type)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    shape = [next(words) for _ in range(numba_type.ndim)]
    strides = [cgutils.intp_t(context.get_abi_sizeof(array.data.type.pointee))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    return populate_array(array, data, shape, strides, strides[-1], None)._getvalue()


def machine_code(
    function: Callable[..., Any], parts: Iterable[Callable[..., Any]], argument_type: ArgumentType
) -> bytes:
    """Compile the function to an object file, whose symbol ENTRY takes the block of its arguments.

    The function may call only `parts`. Raises TypeError if the code would need numba's runtime.
    """
    for part in {function, *parts} - _registered:
        register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(part)
        _registered.add(part)
    arguments = _numba_type(argument_type)

    @intrinsic  # type: ignore[untyped-decorator]
    def unpack_arguments(typing: Any, block: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            words = (builder.load(builder.gep(values[0], [cgutils.intp_t(position)])) for position in count())
            return _read_argument(context, builder, arguments, words)

        return arguments(block), emit

    # Kernels name their own vector operations, and looking for more takes a sixth of the time to compile.
    vectorises, numba.config.LOOP_VECTORIZE = numba.config.LOOP_VECTORIZE, 0
    try:
        entry = numba.cfunc(types.void(types.CPointer(types.int64)), **_OPTIONS)(
            lambda block: function(*unpack_arguments(block))
        )
    finally:
        numba.config.LOOP_VECTORIZE = vectorises
    module = binding.parse_assembly(entry.inspect_llvm())
    for symbol in module.functions:
        if symbol.name == entry.native_name:
            symbol.name = ENTRY
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
    machine = target_machine()
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(1))
    passes.getModulePassManager().run(module, passes)
    external = [symbol.name for symbol in module.functions if symbol.is_declaration]
    if forbidden := [name for name in external if not _FROM_THE_C_LIBRARY.fullmatch(name)]:
        raise TypeError(f"the kernel {function.__name__} may raise or allocate: it calls {forbidden}")
    return machine.emit_object(module)
