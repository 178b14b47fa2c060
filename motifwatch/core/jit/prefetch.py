"""A hint to the processor, for kernels that know early which memory they will need."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from motifwatch.core.arrays import CACHE_LINE


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, records: Any, index: Any) -> Any:
    """Start loading `records[index]` into the cache. Any index is safe, NONE included."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        size = context.get_abi_sizeof(context.get_data_type(records.dtype))
        offsets = (0, size - 1) if CACHE_LINE % size else (0,)
        return _emit(context, builder, records, arguments, list(map(cgutils.intp_t, offsets)))

    return types.none(records, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def prefetch_byte(_: Any, records: Any, index: Any, offset: Any) -> Any:
    """As `prefetch`, for the one cache line that holds a byte of the record."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _emit(context, builder, records, arguments, [arguments[2]])

    return types.none(records, types.int64, types.int64), emit


def _emit(context: Any, builder: Any, records: Any, arguments: Any, offsets: list[Any]) -> Any:
    data = context.make_array(records)(context, builder, arguments[0]).data
    record = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
    declared = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    function = cgutils.get_or_insert_function(builder.module, declared, "llvm.prefetch.p0")
    for offset in offsets:
        # For reading, into every level of the cache, as data.
        builder.call(function, [builder.gep(record, [offset]), *map(cgutils.int32_t, (0, 3, 1))])
    return context.get_dummy_value()
