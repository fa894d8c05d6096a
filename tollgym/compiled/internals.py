"""All that tollgym takes from Numba beyond its documented interface.

A new Numba may move any of it. tests/compiled/test_internals.py tries each, and names what broke.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

try:
    from numba.core.cgutils import get_or_insert_function as get_or_insert_function
    from numba.core.compiler import Compiler
    from numba.core.typeconv import Conversion as Conversion
    from numba.np.arrayobj import populate_array
except ImportError as error:
    raise ImportError(
        f"Numba {numba.__version__} has moved something that tollgym needs: {error}. "
        "Upgrade tollgym, or install an older Numba"
    ) from error

# The passes for closures, comprehensions, `with` and array expressions, which no kernel has.
_UNUSED = {
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "nopython_rewrites",
}


class _Whole(Compiler):
    """Optimises a function as one piece with all that it calls.

    Numba copies callees into their caller. Once they are private to it, LLVM can drop the
    arguments that they never read, of which a named tuple of arrays has hundreds.
    """

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        library = target.codegen().create_library("tollgym")
        library.enable_object_caching()
        optimise = library._optimize_final_module

        def prepare_and_optimise() -> None:
            self._prepare(library)
            _relink(library._final_module, "linkonce_odr", "internal")
            optimise()

        library._optimize_final_module = prepare_and_optimise
        super().__init__(typing, target, library, *others)

    def define_pipelines(self) -> list[Any]:
        pipelines = super().define_pipelines()
        for pipeline in () if self.state.flags.nrt else pipelines:
            pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _UNUSED]
            pipeline.finalize()
        return pipelines

    def _prepare(self, library: Any) -> None:
        pass


class _ForCallersOnly(_Whole):
    """Leaves optimising and machine code to the callers, which would do both again anyway."""

    def _prepare(self, library: Any) -> None:
        library._shared_module = library._final_module.clone()
        _relink(library._shared_module, "external", "linkonce_odr")
        _relink(library._final_module, "external", "internal")  # and so unused, and dropped


def _relink(module: Any, old: str, new: str) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name == old:
            function.linkage = new


# Options of `njit`.
NO_REFERENCE_COUNTS = {"_nrt": False}
NO_ENTRY_FROM_PYTHON: dict[str, Any] = {
    "no_cpython_wrapper": True,
    "pipeline_class": _ForCallersOnly,
}
AS_ONE_PIECE = {"pipeline_class": _Whole}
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


def cache_under_own_names(function: Any) -> None:
    """Let processes store code for different types at once.

    Numba numbers a function's files from 1, so one process's index could name another's code.
    """
    files = function._cache._cache_file
    name = files._data_name
    files._data_name = lambda number: name(1000 * os.getpid() + number)


def array_data(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    """The address of an array's first element, while code is being written."""
    return context.make_array(array_type)(context, builder, array).data


def array_words(array: Any) -> list[int]:
    """A NumPy array as compiled code holds it. The first two words name its owner, here none."""
    return [0, 0, array.size, array.itemsize, array.ctypes.data, *array.shape, *array.strides]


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


def cut_views(context: Any, builder: Any, array_type: Any, array: Any, at: Any) -> list[Any]:
    """`array[:at]` and `array[at:]` of a contiguous array, with no test of the bounds."""
    model = context.data_model_manager[array_type]
    for owner in map(model.get_field_position, ("meminfo", "parent")):  # no reference is taken
        array = builder.insert_value(array, array.type.elements[owner](None), owner)
    size, shape, data = map(model.get_field_position, ("nitems", "shape", "data"))

    def view(start: Any, length: Any) -> Any:
        part = builder.insert_value(builder.insert_value(array, start, data), length, size)
        return builder.insert_value(part, length, [shape, 0])

    start, rest = builder.extract_value(array, data), builder.extract_value(array, size)
    return [view(start, at), view(builder.gep(start, [at]), builder.sub(rest, at))]
