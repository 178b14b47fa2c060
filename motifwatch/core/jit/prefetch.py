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

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(records)(context, builder, arguments[0]).data
        first = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        size = context.get_abi_sizeof(context.get_data_type(records.dtype))
        last = builder.gep(first, [cgutils.intp_t(size - 1)])
        declared = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, declared, "llvm.prefetch.p0")
        straddles = CACHE_LINE % size != 0
        for address in (first, last)[: 1 + straddles]:
            # For reading, into every level of the cache, as data.
            builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])
        return context.get_dummy_value()

    return types.none(records, types.int64), emit
