"""Cutting a column into views, without the tests on bounds that come with each of Numba's slices.

A state has dozens of views. On a small network their slices would take a third of a day's time.
"""

from typing import Any

from numba import types
from numba.extending import lower_builtin, type_callable

from tollgym.compiled.internals import cut_views


def cut(column: Any, rows: int) -> tuple[Any, Any]:
    """The first `rows` rows, and the others. In compiled code, there must be that many."""
    return column[:rows], column[rows:]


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
