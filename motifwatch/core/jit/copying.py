"""Copying or reading bytes in one step. A loop over a short text mostly waits for a mispredicted exit."""

import sys
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic  # type: ignore[untyped-decorator]
def copy_bytes(_: Any, source: Any, start: Any, target: Any, used: Any, length: Any) -> Any:
    """`target[used : used + length] = source[start : start + length]`: two arrays, and a length above 0."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        addresses, size = [], arguments[4]
        for kind, value, first in ((target, *arguments[2:4]), (source, *arguments[:2])):
            array = context.make_array(kind)(context, builder, value)
            if numba.config.BOUNDSCHECK:
                for place in (first, builder.add(first, builder.sub(size, cgutils.intp_t(1)))):
                    cgutils.do_boundscheck(context, builder, place, array.nitems)
            addresses.append(builder.gep(array.data, [first]))
        cgutils.raw_memcpy(builder, *addresses, size, 1)
        return context.get_dummy_value()

    return types.none(source, types.int64, target, types.int64, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def eight_bytes(_: Any, data: Any, start: Any) -> Any:
    """`data[start : start + 8]` as an unsigned number, the first byte the highest. They must be there."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        first = builder.gep(context.make_array(data)(context, builder, arguments[0]).data, [arguments[1]])
        word = builder.load(builder.bitcast(first, context.get_data_type(types.uint64).as_pointer()), align=1)
        return builder.bswap(word) if sys.byteorder == "little" else word

    return types.uint64(data, types.int64), emit
