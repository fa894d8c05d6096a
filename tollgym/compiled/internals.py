"""Everything that tollgym takes from Numba beyond its documented interface.

A new Numba may move any of it. tests/compiled/test_internals.py tries each, and names what broke.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

try:
    from numba.core.cgutils import get_or_insert_function as get_or_insert_function
    from numba.core.typeconv import Conversion as Conversion
    from numba.np.arrayobj import populate_array
except ImportError as error:
    raise ImportError(
        f"Numba {numba.__version__} has moved something that tollgym needs: {error}. "
        "Upgrade tollgym, or install an older Numba"
    ) from error

# Options of `njit`.
NO_REFERENCE_COUNTS = {"_nrt": False}
NO_ENTRY_FROM_PYTHON = {"no_cpython_wrapper": True}
NO_ENTRY_FROM_C = {"no_cfunc_wrapper": True}


def machine_code(function: Any, types: tuple[Any, ...]) -> Callable[..., Any]:
    """The entry to a function's code for these types, which does not look at its arguments."""
    return function.compile(types)


def never_fail_to_cache(function: Any) -> None:
    """Let a function run even if a full disk keeps its code from being stored."""
    save = function._cache.save_overload

    def save_if_possible(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    function._cache.save_overload = save_if_possible


def array_data(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    """The address of an array's first element, while code is being written."""
    return context.make_array(array_type)(context, builder, array).data


def view_rows(
    context: Any, builder: Any, array_type: Any, array: Any, view_type: Any, size: int
) -> Any:
    """A view of `array` with one element of `size` bytes for each of its rows."""
    source = context.make_array(array_type)(context, builder, array)
    view, stride = (
        context.make_array(view_type)(context, builder),
        context.get_constant(numba.intp, size),
    )
    populate_array(
        view,
        data=builder.bitcast(source.data, view.data.type),
        shape=[builder.extract_value(source.shape, 0)],
        strides=[stride],
        itemsize=stride,
        meminfo=None,
    )
    return view._getvalue()
