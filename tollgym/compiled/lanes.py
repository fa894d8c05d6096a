"""A Numba type that holds one float64 for each of several environments.

Compiled code that is written for floats runs unchanged on `Lanes`, and each operation then
becomes a vector instruction. That is how one day kernel serves both a single environment and a
batch. Lanes never mix, so an environment's numbers do not depend on its neighbours, to the bit.
Code that should run on both may not branch on a value: it uses `minimum` and `maximum`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from tollgym.compiled.internals import Conversion, array_data, get_or_insert_function, view_rows

WIDTH = 8  # environments in a block: one cache line for each number of the state

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class Lanes(types.Type):
    """WIDTH float64 values. A float converts to it by filling every lane."""

    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Float) else None


LANES = Lanes()


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def fill_lanes(builder: Any, value: Any) -> Any:
    """Write the instructions that put one value in every lane."""
    index, vector = ir.IntType(32), ir.VectorType(value.type, WIDTH)
    first = builder.insert_element(vector(ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)([0] * WIDTH))


@lower_cast(types.Float, Lanes)
def _float_to_lanes(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return fill_lanes(builder, context.cast(builder, value, source, types.float64))


def common_type(*operands: Any) -> Any:
    """Lanes if any operand is, else float64."""
    return LANES if LANES in operands else types.float64


def _define_operator(instruction: str, *operators: Callable[..., Any]) -> None:
    def typing(context: Any) -> Any:
        return lambda left, right: LANES(LANES, LANES) if LANES in (left, right) else None

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return getattr(builder, instruction)(*operands)

    for function in operators:
        type_callable(function)(typing)
        lower_builtin(function, Lanes, Lanes)(emit)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)


@intrinsic
def as_column(typing: Any, cells: Any) -> Any:
    """View a contiguous (rows, WIDTH) array as (rows,) Lanes. A (rows,) array stays as it is."""
    if cells.layout != "C" or cells.dtype != types.float64:
        return None
    element = LANES if cells.ndim == 2 else types.float64
    column = types.Array(element, 1, "C", aligned=element != LANES)

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        size = 8 * WIDTH if cells.ndim == 2 else 8
        return view_rows(context, builder, cells, operands[0], column, size)

    return column(cells), emit


@intrinsic
def get_lane(typing: Any, column: Any, row: Any, lane: Any) -> Any:
    """One environment's value of `column[row]`."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return builder.load(_cell(context, builder, column, *operands))

    return types.float64(column, types.intp, types.intp), emit


@intrinsic
def set_lane(typing: Any, column: Any, row: Any, lane: Any, value: Any) -> Any:
    """Set one environment's value of `column[row]`."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        builder.store(operands[3], _cell(context, builder, column, *operands[:3]))
        return context.get_dummy_value()

    return types.none(column, types.intp, types.intp, types.float64), emit


@intrinsic
def get_four_rows(typing: Any, column: Any, row: Any, values: Any, place: Any, stride: Any) -> Any:
    """Copy each environment's `column[row : row + 4]` to `values[place + lane·stride :]`."""
    if (column.layout, values.layout) != ("C", "C"):
        return None
    width = WIDTH if column.dtype == LANES else 1

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        source = builder.gep(array_data(context, builder, column, operands[0]), [operands[1]])
        four_rows = ir.VectorType(ir.DoubleType(), 4 * width)
        rows = builder.load(builder.bitcast(source, four_rows.as_pointer()), align=8)
        target = builder.gep(array_data(context, builder, values, operands[2]), [operands[3]])
        stored = ir.VectorType(context.get_data_type(values.dtype), 4)
        for lane in range(width):
            places = ir.VectorType(ir.IntType(32), 4)(list(range(lane, 4 * width, width)))
            four = builder.shuffle_vector(rows, rows, places)
            four = four if four.type == stored else builder.fptrunc(four, stored)
            builder.store(four, builder.bitcast(target, stored.as_pointer()), align=4)
            target = builder.gep(target, [operands[4]])
        return context.get_dummy_value()

    return types.none(column, types.intp, values, types.intp, types.intp), emit


@intrinsic
def prefetch(typing: Any, column: Any, row: Any) -> Any:
    """Start fetching a row of `Lanes` from memory. The row may lie past the column's end."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        if column.dtype == LANES:  # single numbers share cache lines, and need no help
            cell = builder.gep(array_data(context, builder, column, operands[0]), [operands[1]])
            address, flag = builder.bitcast(cell, ir.IntType(8).as_pointer()), ir.IntType(32)
            kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
            function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            builder.call(function, [address, flag(0), flag(2), flag(1)])  # read, level 2, data
        return context.get_dummy_value()

    return types.none(column, types.intp), emit


def _cell(context: Any, builder: Any, column_type: Any, column: Any, row: Any, lane: Any) -> Any:
    data = array_data(context, builder, column_type, column)
    start = builder.bitcast(builder.gep(data, [row]), ir.DoubleType().as_pointer())
    return builder.gep(start, [lane])


@intrinsic
def width_of(typing: Any, column: Any) -> Any:
    """How many environments a column holds: WIDTH or 1."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return context.get_constant(types.intp, WIDTH if column.dtype == LANES else 1)

    return types.intp(column), emit
