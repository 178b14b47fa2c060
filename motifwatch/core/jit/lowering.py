"""Shorter LLVM code for what kernels do most: variables, fields, indexing and calls.

numba's own allows for reference counts and negative indices, and is several times as long. Most of a compile
would go into writing that out and optimising it away. Whatever is not handled here is left to numba.
"""

import operator
from collections import defaultdict
from functools import cache
from typing import Any

import numba
from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, ir, lowering, typing
from numba.core.analysis import compute_use_defs

from motifwatch.core.jit.bundles import Bundle

_LONGEST_INLINED = 300
"""Instructions. A longer kernel would be optimised again in each caller, and a call costs it little."""


class LeanLowering(lowering.Lower):  # type: ignore[misc]
    """A *kind* is a numba type, and `wanted` that of the variable which takes the result."""

    def _find_singly_assigned_variable(self) -> None:
        """Those that are assigned once, and before every use, need no place on the stack."""
        uses, assigned = compute_use_defs(self.blocks).usemap, defaultdict(list)
        for label, block in self.blocks.items():
            for statement in block.find_insts(ir.Assign):
                assigned[statement.target.name].append(label)
        once = {name: labels[0] for name, labels in assigned.items() if len(labels) == 1}
        early = {name for label, names in uses.items() for name in names if label <= once.get(name, -1)}
        self._singly_assigned_vars, self._blk_local_varmap = once.keys() - early, dict[str, Any]()

    def extract_function_arguments(self) -> Any:
        arguments = super().extract_function_arguments()
        for kind, argument in zip(self.fndesc.argtypes, arguments, strict=True):
            if isinstance(kind, Bundle):
                argument.add_attribute("noalias")  # nothing writes to it, so its fields need be read once
        return arguments

    def lower_block(self, block: Any) -> None:
        for statement in block.body:
            self.loc = statement.loc
            if not isinstance(statement, ir.Assign):
                self.lower_inst(statement)
                continue
            name = statement.target.name
            value = self.lower_assign(self.typeof(name), statement)
            if name in self._singly_assigned_vars:
                self._blk_local_varmap[name] = value
            else:
                self.builder.store(value, self.getvar(name))

    def post_lower(self) -> None:
        super().post_lower()
        if sum(len(block.instructions) for block in self.function.blocks) > _LONGEST_INLINED:
            self.function.attributes.add("noinline")

    def getvar(self, name: str) -> Any:
        self._alloca_var(name, self.typeof(name))
        return self.varmap[name]

    def alloca(self, name: str, kind: Any) -> Any:
        """numba's own has LLVM work out its size, for a debugger."""
        return cgutils.alloca_once(self.builder, self.context.get_value_type(kind), name=name)

    def lower_expr(self, wanted: Any, expr: Any) -> Any:
        if expr.op == "getattr" and isinstance(record := self.typeof(expr.value.name), types.Record):
            if isinstance(wanted, types.NestedArray):
                return self._nested_array(self.loadvar(expr.value.name), record.offset(expr.attr), wanted)
        elif expr.op == "static_getitem" and expr.index_var and self._is_element(expr.value, expr.index_var):
            return self.lower_getitem(wanted, expr, expr.value, expr.index_var, None)
        return super().lower_expr(wanted, expr)

    def lower_getitem(self, wanted: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if not self._is_element(array, index):
            return super().lower_getitem(wanted, expr, array, index, signature)
        kind = self.typeof(array.name).dtype
        element = self.context.unpack_value(self.builder, kind, self._address(array, index), align=1)
        return self.context.cast(self.builder, element, kind, wanted)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> None:
        if not self._is_element(array, index):
            super().lower_setitem(array, index, value, signature)
            return
        kind, given = self.typeof(array.name).dtype, signature.args[2]
        element = self.context.cast(self.builder, self._cast_var(value, given), given, kind)
        if isinstance(kind, types.Record):  # two never overlap in part, so the copy can be made inline
            cgutils.raw_memcpy(
                self.builder, self._address(array, index), element, cgutils.intp_t(1), kind.size
            )
        else:
            self.context.pack_value(self.builder, kind, element, self._address(array, index), align=1)

    def lower_binop(self, wanted: Any, expr: Any, operation: Any) -> Any:
        if operation is operator.pow:  # numba has special code for a constant exponent
            return super().lower_binop(wanted, expr, operation)
        signature = self.fndesc.calltypes[expr]
        operands = self._cast_var(expr.lhs, signature.args[0]), self._cast_var(expr.rhs, signature.args[1])
        result = self._apply(operation, signature.args, operands)
        return self.context.cast(self.builder, result, signature.return_type, wanted)

    def _lower_call_normal(self, function: Any, expr: Any, signature: Any) -> Any:
        builtin, kind = getattr(function, "typing_key", None), signature.return_type
        if is_plain_builtin(builtin, signature.args):
            best, *others = (self._cast_var(argument, kind) for argument in expr.args)
            for other in others:
                is_better = self._apply(
                    operator.lt if builtin is min else operator.gt, (kind, kind), (other, best)
                )
                best = self.builder.select(is_better, other, best)
            return best
        if builtin is len and isinstance(signature.args[0], types.Array):
            return self._member(expr.args[0], "shape", 0)
        if isinstance(function, types.Dispatcher) and hasattr(function.dispatcher, "callee"):
            return self._call_kernel(function, expr, signature)
        return super()._lower_call_normal(function, expr, signature)

    def _apply(self, operation: Any, kinds: tuple[Any, ...], operands: tuple[Any, ...]) -> Any:
        resolved = _resolved(self.context.typing_context, operation, kinds)
        return self.context.get_function(*resolved)(self.builder, operands)

    def _call_kernel(self, function: Any, expr: Any, signature: Any) -> Any:
        """The callee describes an error in the very place where this kernel would."""
        builder, context = self.builder, self.context
        description, library = function.dispatcher.callee.translated(signature.args)
        self.library.add_linking_library(library)
        values = self.fold_call_args(function, signature, expr.args, expr.vararg, expr.kws)
        result = cgutils.alloca_once(builder, context.call_conv.get_return_type(description.restype).pointee)
        flat = context.get_arg_packer(description.argtypes).as_arguments(builder, values)
        callee = context.declare_function(builder.module, description)
        status = builder.call(callee, [result, builder.function.args[1], *flat])
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, status)):
            builder.ret(status)
        return context.get_returned_value(builder, description.restype, builder.load(result))

    def _is_element(self, array: Any, index: Any) -> bool:
        kind, axes = self.typeof(array.name), self.typeof(index.name)
        axes = axes if isinstance(axes, types.BaseTuple) else (axes,)
        is_plain = isinstance(kind, types.Array) and kind.layout == "C" and kind.ndim == len(axes)
        return is_plain and all(isinstance(axis, types.Integer) for axis in axes)

    def _address(self, array: Any, index: Any) -> Any:
        builder, kinds, values = self.builder, self.typeof(index.name), [self.loadvar(index.name)]
        if isinstance(kinds, types.BaseTuple):
            values = cgutils.unpack_tuple(builder, values[0])
        else:
            kinds = [kinds]
        offset = None
        for axis, (kind, value) in enumerate(zip(kinds, values, strict=True)):
            position = self.context.cast(builder, value, kind, types.intp)
            if getattr(kind, "literal_value", 0) < 0:
                position = builder.add(position, self._member(array, "shape", axis))
            if numba.config.BOUNDSCHECK:
                cgutils.do_boundscheck(self.context, builder, position, self._member(array, "shape", axis))
            if axis:
                position = builder.add(builder.mul(offset, self._member(array, "shape", axis)), position)
            offset = position
        return builder.gep(self._member(array, "data"), [offset])

    def _member(self, array: Any, name: str, *axis: int) -> Any:
        place = self.context.data_model_manager[self.typeof(array.name)].get_field_position(name)
        return self.builder.extract_value(self.loadvar(array.name), [place, *axis])

    def _nested_array(self, record: Any, offset: int, kind: Any) -> Any:
        model, item = self.context.data_model_manager[kind], self.context.get_data_type(kind.dtype)
        known = {"nitems": kind.nitems, "itemsize": kind.size, "shape": kind.shape, "strides": kind.strides}
        array = llvm.Constant(model.get_value_type(), [known.get(name) for name in model._fields])
        data = cgutils.get_record_member(self.builder, record, offset, item)
        return self.builder.insert_value(array, data, model.get_field_position("data"))


def is_plain_builtin(builtin: Any, kinds: tuple[Any, ...]) -> bool:
    """`int`, `min` or `max` of numbers. numba would compile a function for each mix of their types."""
    is_known = len(kinds) == 1 if builtin is int else (builtin is min or builtin is max) and len(kinds) > 1
    return is_known and all(isinstance(kind, types.Integer | types.Float | types.Boolean) for kind in kinds)


@cache
def _resolved(context: typing.Context, operation: Any, kinds: tuple[Any, ...]) -> tuple[Any, Any]:
    function = context.resolve_value_type(operation)
    return function, function.get_call_type(context, kinds, {})
