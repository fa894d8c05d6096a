"""Cutting a column into views, without the tests on bounds that come with each of Numba's slices.

A state has dozens of views. On a small network their slices would take a third of a day's time.
"""

import operator
from typing import Any

from numba import types
from numba.extending import lower_builtin, type_callable

from tollgym.compiled.internals import cut_views


def cut(column: Any, rows: int) -> tuple[Any, Any]:
    """The first `rows` rows, and the others. In compiled code, there must be that many."""
    return column[:rows], column[rows:]


def within(column: Any, rows: slice) -> Any:
    """`column[rows]`. In compiled code, the slice must have both ends, and lie in the column."""
    return column[rows]


@type_callable(cut)
def _type_cut(context: Any) -> Any:
    def typing(column: Any, rows: Any) -> Any:
        is_column = isinstance(column, types.Array) and (column.ndim, column.layout) == (1, "C")
        return types.UniTuple(column, 2)(column, types.intp) if is_column else None

    return typing


@lower_builtin(cut, types.Array, types.intp)
def _emit_cut(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    views = cut_views(context, builder, signature.args[0], *operands)
    return context.make_tuple(builder, signature.return_type, views)


@type_callable(within)
def _type_within(context: Any) -> Any:
    def typing(column: Any, rows: Any) -> Any:
        is_flat = isinstance(column, types.Array) and column.ndim == 1
        return column(column, types.slice2_type) if is_flat else None

    return typing


@lower_builtin(within, types.Array, types.slice2_type)
def _emit_within(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    kind, (column, rows) = signature.args[0], operands
    if kind.layout != "C":
        return context.get_function(operator.getitem, signature)(builder, operands)
    ends = context.make_helper(builder, types.slice2_type, rows)
    up_to_stop = cut_views(context, builder, kind, column, ends.stop)[0]
    return cut_views(context, builder, kind, up_to_stop, ends.start)[1]
