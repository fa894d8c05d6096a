"""Less code for LLVM to clean up, which is what a first run waits for.

Numba spells out each field of a named tuple at every call, and copies an array's description to
the stack for every index. For a day, that is more than half of all the instructions that it writes.
Like internals.py, this module uses Numba's private interface.
"""

from contextlib import nullcontext
from typing import Any

from llvmlite.ir import ExtractValue, Instruction, IntType
from numba import types
from numba.core import analysis, ir, lowering
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering
from numba.extending import models, register_model

_INDEX = IntType(32)
_UNUSED_PASSES = {  # for closures, comprehensions, `with`, array expressions and `literally`
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "nopython_rewrites",
}


def kernel_passes(passes: list[tuple[Any, str]]) -> list[tuple[Any, str]]:
    """Numba's passes, for a function that counts no references."""
    return [
        (_KernelLowering if step is NativeLowering else step, text)
        for step, text in passes
        if step.name() not in _UNUSED_PASSES
    ]


class _ByAddress:
    """Passes a tuple as one pointer. The callee only reads through it."""

    def get_argument_type(self: Any) -> Any:
        return self.get_value_type().as_pointer()

    def from_argument(self, builder: Any, address: Any) -> Any:
        value = builder.load(address)
        value.stored_at = address
        return value

    def as_argument(self, builder: Any, value: Any) -> Any:
        if address := _address_of(builder, value):
            return address
        with builder.goto_entry_block():
            address = builder.alloca(value.type)
        if not isinstance(value, Instruction):
            builder.store(value, address)
            return address
        # Stored in the block that makes it, the value is there for all of its later uses.
        with nullcontext() if value.parent is builder.block else builder.goto_block(value.parent):
            builder.store(value, address)
        value.stored_at = address
        return address


def _address_of(builder: Any, value: Any) -> Any:
    """Where the value is stored already, alone or as a field, or None."""
    if isinstance(value, ExtractValue) and (whole := _address_of(builder, value.aggregate)):
        places = [_INDEX(place) for place in (0, *value.indices)]
        return builder.gep(whole, places, inbounds=True)
    return getattr(value, "stored_at", None)


def _pass_ours_by_address(kind: Any, usual: type) -> None:
    ours = type(f"{usual.__name__}ByAddress", (_ByAddress, usual), {})

    @register_model(kind)
    def model(manager: Any, own: Any) -> Any:
        is_ours = own.instance_class.__module__.startswith("tollgym.")
        return (ours if is_ours else usual)(manager, own)


_pass_ours_by_address(types.NamedTuple, models.TupleModel)
_pass_ours_by_address(types.NamedUniTuple, models.UniTupleModel)


class _KernelLower(lowering.Lower):
    """Keeps values off the stack, indexes contiguous arrays directly, and unrolls few loops."""

    def init(self) -> None:
        super().init()
        self._notes: dict[tuple[int, int], Any] = {}  # by a loop's first block, and one inside it
        if getattr(self.func_ir.func_id.func, "may_unroll", False):
            return
        never = self.module.add_metadata(["llvm.loop.unroll.disable"])
        for header, loop in analysis.compute_cfg_from_blocks(self.blocks).loops().items():
            note = self.module.add_metadata([never, str(header)])
            note.operands = note, never  # LLVM knows a loop's note by its reference to itself
            self._notes |= {(header, id(self.blocks[label])): note for label in loop.body}

    def _find_singly_assigned_variable(self) -> None:
        """Find those that are set once, before every use. They need no place on the stack."""
        sets: dict[str, list[int]] = {}
        uses: dict[str, set[int]] = {}
        for label, block in self.blocks.items():
            block.body = [line for line in block.body if not isinstance(line, ir.Del)]  # no counts
            for line in block.body:
                target = line.target if isinstance(line, ir.Assign) else None
                for used in line.list_vars():
                    if used is not target:  # no block dominates -1
                        uses.setdefault(used.name, set()).add(label if used.name in sets else -1)
                if target is not None:
                    sets.setdefault(target.name, []).append(label)
        dominators = analysis.compute_cfg_from_blocks(self.blocks).dominators()
        self._blk_local_varmap: dict[str, Any] = {}
        self._singly_assigned_vars = {
            name
            for name, (label, *others) in sets.items()
            if not others and all(label in dominators.get(use, ()) for use in uses.get(name, ()))
        }

    def lower_block(self, block: Any) -> None:
        super().lower_block(block)
        for header in block.terminator.get_targets():
            if note := self._notes.get((header, id(block))):
                self.builder.block.terminator.set_metadata("llvm.loop", note)

    def lower_call(self, kind: Any, call: Any) -> Any:
        is_length = getattr(self.typeof(call.func.name), "typing_key", None) is len and call.args
        if is_length and isinstance(self.typeof(call.args[0].name), types.Array):
            return self._field(call.args[0], "shape", 0)
        return super().lower_call(kind, call)

    def lower_getitem(self, kind: Any, expression: Any, array: Any, index: Any, call: Any) -> Any:
        if (cell := self._cell(array, index)) is None:
            return super().lower_getitem(kind, expression, array, index, call)
        own = self.typeof(array.name)
        value = self.context.unpack_value(self.builder, own.dtype, cell, None if own.aligned else 1)
        return self.context.cast(self.builder, value, own.dtype, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, call: Any) -> Any:
        if (cell := self._cell(array, index)) is None:
            return super().lower_setitem(array, index, value, call)
        own, given = self.typeof(array.name), self.loadvar(value.name)
        given = self.context.cast(self.builder, given, self.typeof(value.name), own.dtype)
        self.context.pack_value(self.builder, own.dtype, given, cell, None if own.aligned else 1)
        return None

    def _field(self, array: Any, name: str, *within: int) -> Any:
        place = self.context.data_model_manager[self.typeof(array.name)].get_field_position(name)
        return self.builder.extract_value(self.loadvar(array.name), [place, *within])

    def _cell(self, array: Any, index: Any) -> Any:
        """The address of one element of a contiguous array, or None for any other indexing."""
        builder, own, kind = self.builder, self.typeof(array.name), self.typeof(index.name)
        kinds = list(kind) if (is_tuple := isinstance(kind, types.BaseTuple)) else [kind]
        is_plain = isinstance(own, types.Array) and (own.layout, own.ndim) == ("C", len(kinds))
        is_plain = is_plain and all(isinstance(each, types.Integer) for each in kinds)
        if not (is_plain and kinds) or self.context.enable_boundscheck:
            return None
        offset, indices = None, self.loadvar(index.name)
        for axis, each in enumerate(kinds):
            place = builder.extract_value(indices, axis) if is_tuple else indices
            wide = types.intp if each.signed else types.uintp
            place = self.context.cast(builder, place, each, wide)
            size = self._field(array, "shape", axis)
            if each.signed:
                is_negative = builder.icmp_signed("<", place, place.type(0))
                place = builder.select(is_negative, builder.add(place, size), place)
            offset = builder.add(builder.mul(offset, size), place) if axis else place
        return builder.gep(self._field(array, "data"), [offset])


@register_pass(mutates_CFG=True, analysis_only=False)
class _KernelLowering(NativeLowering):
    _name = "tollgym_lowering"
    lowering_class = _KernelLower
