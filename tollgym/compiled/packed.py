"""Arguments that never change, laid out once as compiled code reads them.

Numba converts each array of a named tuple at every call, which for a model's two dozen takes as
long as a small network's day.
"""

import ctypes
import functools
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from tollgym.compiled.internals import array_words

_SCALARS = {bool: ctypes.c_bool, int: ctypes.c_int64, float: ctypes.c_double}


class _PackedType(types.Type):
    def __init__(self, contents: Any) -> None:
        self.contents = contents
        super().__init__(name=f"Packed({contents})")

    @property
    def key(self) -> Any:
        return self.contents


register_model(_PackedType)(models.OpaqueModel)


class Packed:
    """Nested tuples of arrays and numbers, for a `kernel` to `unpack`. Arrays are not copied."""

    def __init__(self, contents: tuple[Any, ...]) -> None:
        self.contents = _as_annotated(contents)
        self._memory = _laid_out(self.contents)
        self.address = ctypes.addressof(self._memory)

    @property
    def _numba_type_(self) -> Any:
        return _PackedType(numba.typeof(self.contents))

    def __reduce__(self) -> tuple[Any, ...]:
        return Packed, (self.contents,)  # a copy's arrays lie elsewhere


def _as_annotated(value: Any, kind: Any = None) -> Any:
    """Code that is compiled for a float would misread the bits of an int in its place."""
    if hasattr(value, "_fields"):
        return value._make(map(_as_annotated, value, type(value).__annotations__.values()))
    if isinstance(value, tuple):
        return tuple(map(_as_annotated, value))
    return kind(value) if kind in _SCALARS else value


def _laid_out(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        words = array_words(value)
        return (ctypes.c_ssize_t * len(words))(*words)
    if not isinstance(value, tuple):
        return _SCALARS[type(value)](value)
    members = [_laid_out(member) for member in value]
    return _structure(tuple(map(type, members)))(*members)


@functools.cache
def _structure(kinds: tuple[type, ...]) -> type:
    fields = [(f"member{place}", kind) for place, kind in enumerate(kinds)]
    return type("Members", (ctypes.Structure,), {"_fields_": fields})


@unbox(_PackedType)
def _unbox(kind: Any, packed: Any, context: Any) -> Any:
    number = context.pyapi.object_getattr_string(packed, "address")
    address = context.pyapi.long_as_voidptr(number)
    context.pyapi.decref(number)
    return NativeValue(address)


@intrinsic
def unpack(typing: Any, packed: Any) -> Any:
    """The contents of a `Packed`, in compiled code."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        pointer = context.get_data_type(packed.contents).as_pointer()
        return context.unpack_value(builder, packed.contents, builder.bitcast(operands[0], pointer))

    return packed.contents(packed), emit
