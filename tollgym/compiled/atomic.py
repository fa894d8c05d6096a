"""A counter that threads can share in compiled code."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from tollgym.compiled.internals import array_data


@intrinsic
def take_next(typing: Any, counter: Any) -> Any:
    """Return `counter[0]`, an int64, and add 1 to it. No two threads get the same number."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        address = array_data(context, builder, counter, operands[0])
        return builder.atomic_rmw("add", address, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), emit
