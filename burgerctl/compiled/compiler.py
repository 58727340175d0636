"""Compiles a Python function, with the vector operations of `lanes`, to machine code that needs no numba."""

import operator
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model, type_callable
from numba.np.arrayobj import populate_array

from burgerctl.compiled import lanes
from burgerctl.compiled.kernel import ArgumentType
from burgerctl.compiled.lanes import LANES
from burgerctl.compiled.processor import ENTRY, has_avx512, target_machine

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_WORDS = ir.VectorType(ir.IntType(32), LANES)
_MANTISSA_BITS = 23
Emit = Callable[..., Any]
"""Emits an operation's instructions: (builder, *the arguments' values) -> the result's value."""
# Without numba's runtime a kernel cannot allocate, and with numpy's error model it cannot raise.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "boundscheck": False}
_FROM_THE_C_LIBRARY = re.compile(r"llvm\..*|mem(set|cpy|move)|(exp|log)f?")
_registered: set[Callable[..., Any]] = set()


class _LanesType(types.Type):  # type: ignore[misc]
    """numba's type for a vector of LANES floats."""


_LANES = _LanesType("lanes")
_TABLE = types.Array(types.float32, 2, "C")
_BYTES = types.Array(types.uint8, 1, "C")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _register(
    function: Callable[..., Any], result_type: Any, parameter_types: tuple[Any, ...], emit: Emit
) -> None:
    """Tell numba the function's signature, and that `emit` gives its instructions."""

    @type_callable(function)  # type: ignore[untyped-decorator]
    def typing(context: Any) -> Any:
        def typer(*argument_types: Any) -> Any:
            fits = len(argument_types) == len(parameter_types) and all(
                map(context.can_convert, argument_types, parameter_types)
            )
            return result_type(*parameter_types) if fits else None

        # numba binds the arguments by the typer's own signature.
        return [
            lambda: typer(),
            lambda a: typer(a),
            lambda a, b: typer(a, b),
            lambda a, b, c: typer(a, b, c),
            lambda a, b, c, d: typer(a, b, c, d),
        ][len(parameter_types)]

    @lower_builtin(function, *parameter_types)  # type: ignore[untyped-decorator]
    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            context.make_array(numba_type)(context, builder, value)
            if numba_type in (_TABLE, _BYTES)
            else value
            for numba_type, value in zip(parameter_types, values)
        ]
        result = emit(builder, *operands)
        return context.get_dummy_value() if result_type == types.none else result


def _address(builder: Any, table: Any, row: Any, column: Any) -> Any:
    offset = builder.add(builder.mul(row, builder.extract_value(table.shape, 1)), column)
    return builder.bitcast(builder.gep(table.data, [offset], inbounds=True), _FLOATS.as_pointer())


def _shuffle(builder: Any, vector: Any, lane_indices: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(lane_indices)), lane_indices)
    )


def _broadcast(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_FLOATS, None), number, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * LANES)


def _intrinsic(name: str) -> Emit:
    def emit(builder: Any, *vectors: Any) -> Any:
        signature = ir.FunctionType(_FLOATS, [_FLOATS] * len(vectors))
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f32")
        return builder.call(function, vectors)

    return emit


def _select_by(comparison: str) -> Emit:
    """In each lane, a where the comparison of a with b holds, and otherwise b."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _reduction(combine: Emit) -> Emit:
    """Reduce a vector to one float, by combining its two halves until one lane is left."""

    def emit(builder: Any, vector: Any) -> Any:
        while half := vector.type.count // 2:
            halves = (_shuffle(builder, vector, [*range(start, start + half)]) for start in (0, half))
            vector = combine(builder, *halves)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return emit


def _ldexp(builder: Any, vector: Any, exponents: Any) -> Any:
    """Multiply by powers of two, by adding to the floats' exponent bits."""
    exponent_bits = builder.shl(
        builder.fptosi(exponents, _WORDS), ir.Constant(_WORDS, [_MANTISSA_BITS] * LANES)
    )
    return builder.bitcast(builder.add(builder.bitcast(vector, _WORDS), exponent_bits), _FLOATS)


def _zero_unless_above(builder: Any, vector: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), vector, ir.Constant(_FLOATS, None))


def _as_bits(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))


def _nonzero_bits(builder: Any, vector: Any) -> Any:
    return _as_bits(builder, builder.fcmp_unordered("!=", vector, ir.Constant(_FLOATS, None)))


def _highest_bit(builder: Any, bits: Any) -> Any:
    return builder.sub(bits.type(63), builder.ctlz(bits, cgutils.true_bit))


def _sums_before(builder: Any, vector: Any) -> Any:
    def shifted(vector: Any, shift: int) -> Any:
        sources = [lane - shift if lane >= shift else LANES for lane in range(LANES)]
        return builder.shuffle_vector(vector, ir.Constant(_FLOATS, None), ir.Constant(_WORDS, sources))

    vector = shifted(vector, 1)
    for shift in (1, 2, 4, 8):
        vector = builder.fadd(vector, shifted(vector, shift))
    return vector


def _copy_bytes(builder: Any, target: Any, position: Any, source: Any, start: Any) -> None:
    def address(array: Any, offset: Any) -> Any:
        pointer = builder.gep(array.data, [offset], inbounds=True)
        return builder.bitcast(pointer, ir.VectorType(ir.IntType(8), LANES).as_pointer())

    builder.store(builder.load(address(source, start), align=1), address(target, position), align=1)


_CELL = _TABLE, types.int64, types.int64
_register(lanes.load, _LANES, _CELL, lambda builder, *cell: builder.load(_address(builder, *cell), align=4))
_register(
    lanes.store,
    types.none,
    (*_CELL, _LANES),
    lambda builder, table, row, column, vector: builder.store(
        vector, _address(builder, table, row, column), align=4
    ),
)
_register(lanes.broadcast, _LANES, (types.float32,), _broadcast)
_register(lanes.nonzero_bits, types.int64, (_LANES,), _nonzero_bits)
_register(
    lanes.lowest_bit, types.int64, (types.int64,), lambda builder, bits: builder.cttz(bits, cgutils.true_bit)
)
_register(lanes.highest_bit, types.int64, (types.int64,), _highest_bit)
_register(
    lanes.bits_below,
    types.int64,
    (_LANES, _LANES),
    lambda builder, a, b: _as_bits(builder, builder.fcmp_ordered("<", a, b)),
)
_register(lanes.copy_bytes, types.none, (_BYTES, types.int64) * 2, _copy_bytes)
_register(lanes.has_wide_registers, types.boolean, (), lambda builder: ir.IntType(1)(int(has_avx512())))
_register(lanes.reduce_sum, types.float32, (_LANES,), _reduction(ir.IRBuilder.fadd))
_register(lanes.reduce_max, types.float32, (_LANES,), _reduction(_select_by(">")))
for _function, _arity, _emit in (
    (operator.add, 2, ir.IRBuilder.fadd),
    (operator.sub, 2, ir.IRBuilder.fsub),
    (operator.mul, 2, ir.IRBuilder.fmul),
    (operator.truediv, 2, ir.IRBuilder.fdiv),
    (lanes.fma, 3, _intrinsic("fmuladd")),
    (lanes.maximum, 2, _select_by(">")),
    (lanes.minimum, 2, _select_by("<")),
    (lanes.zero_unless_above, 3, _zero_unless_above),
    (lanes.sqrt, 1, _intrinsic("sqrt")),
    (lanes.rint, 1, _intrinsic("rint")),
    (lanes.ldexp, 2, _ldexp),
    (lanes.sums_before, 1, _sums_before),
):
    _register(_function, _LANES, (_LANES,) * _arity, _emit)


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
