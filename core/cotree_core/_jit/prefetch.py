"""A hint to the processor to start loading an array item. Any index is harmless."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils

from cotree_core._jit.jit import JIT_ENABLED


def _typed(_: Any, array_type: Any, index_type: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        items = context.make_array(array_type)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(items, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] + [cgutils.int32_t] * 3)
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # For reading, to every cache level, as data.
        builder.call(hint, [address, *map(cgutils.int32_t, (0, 3, 1))])
        return context.get_dummy_value()

    return numba.void(array_type, numba.int64), generate


prefetch: Any = numba.extending.intrinsic(_typed) if JIT_ENABLED else lambda array, index: None
