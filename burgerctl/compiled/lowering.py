"""Teaches numba the operations of `lanes`, as LLVM's vector instructions."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from burgerctl.compiled import lanes
from burgerctl.compiled.lanes import LANES

_FLOATS, _WORDS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
_MANTISSA_BITS = 23
Emit = Callable[..., Any]
"""(builder, the arguments' values) -> the result's value."""


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES, _TABLE = _LanesType("lanes"), types.Array(types.float32, 2, "C")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _teach(function: Callable[..., Any], result: Any, parameters: tuple[Any, ...], emit: Emit) -> None:
    @type_callable(function)  # type: ignore[untyped-decorator]
    def typing(context: Any) -> Any:
        def typer(*given: Any) -> Any:
            fits = len(given) == len(parameters) and all(map(context.can_convert, given, parameters))
            return result(*parameters) if fits else None

        # numba binds the arguments by the typer's own signature.
        return [
            lambda a: typer(a),
            lambda a, b: typer(a, b),
            lambda a, b, c: typer(a, b, c),
            lambda a, b, c, d: typer(a, b, c, d),
        ][len(parameters) - 1]

    @lower_builtin(function, *parameters)  # type: ignore[untyped-decorator]
    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        opened = [
            context.make_array(kind)(context, builder, value) if kind == _TABLE else value
            for kind, value in zip(parameters, values)
        ]
        made = emit(builder, *opened)
        return context.get_dummy_value() if result == types.none else made


def _address(builder: Any, table: Any, row: Any, column: Any) -> Any:
    place = builder.add(builder.mul(row, builder.extract_value(table.shape, 1)), column)
    return builder.bitcast(builder.gep(table.data, [place], inbounds=True), _FLOATS.as_pointer())


def _shuffled(builder: Any, vector: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)
    )


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_FLOATS, None), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * LANES)


def _intrinsic(name: str) -> Emit:
    def emit(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(vectors))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
        return builder.call(function, vectors)

    return emit


def _chosen(comparison: str) -> Emit:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _folded(combine: Emit) -> Emit:
    def emit(builder: Any, vector: Any) -> Any:
        while half := vector.type.count // 2:
            halves = (_shuffled(builder, vector, [*range(start, start + half)]) for start in (0, half))
            vector = combine(builder, *halves)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return emit


def _doubled(builder: Any, vector: Any, times: Any) -> Any:
    exponents = builder.shl(builder.fptosi(times, _WORDS), ir.Constant(_WORDS, [_MANTISSA_BITS] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(vector, _WORDS), exponents), _FLOATS)


def _zero_unless_above(builder: Any, vector: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), vector, ir.Constant(_FLOATS, None))


_CELL = _TABLE, types.int64, types.int64
_teach(lanes.load, _LANES, _CELL, lambda builder, *cell: builder.load(_address(builder, *cell), align=4))
_teach(
    lanes.store,
    types.none,
    (*_CELL, _LANES),
    lambda builder, *given: builder.store(given[3], _address(builder, *given[:3]), align=4),
)
_teach(lanes.spread, _LANES, (types.float32,), _spread)
_teach(lanes.total, types.float32, (_LANES,), _folded(ir.IRBuilder.fadd))
_teach(lanes.largest, types.float32, (_LANES,), _folded(_chosen(">")))
for _function, _count, _emit in (
    (operator.add, 2, ir.IRBuilder.fadd),
    (operator.sub, 2, ir.IRBuilder.fsub),
    (operator.mul, 2, ir.IRBuilder.fmul),
    (operator.truediv, 2, ir.IRBuilder.fdiv),
    (lanes.fused, 3, _intrinsic("fmuladd")),
    (lanes.larger, 2, _chosen(">")),
    (lanes.smaller, 2, _chosen("<")),
    (lanes.zero_unless_above, 3, _zero_unless_above),
    (lanes.nearest_whole, 1, _intrinsic("rint")),
    (lanes.doubled, 2, _doubled),
):
    _teach(_function, _LANES, (_LANES,) * _count, _emit)
