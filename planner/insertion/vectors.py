"""The one operation on pasts, as vector instructions: numba's loops over so few integers are far slower."""

from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from planner.compiled import inlined

LANES = 16


def _define_block(_: Any, pasts: Any, into: Any, first: Any, second: Any, lane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        short = ir.IntType(16)
        vector = ir.VectorType(short, LANES)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        result, *sources = (
            builder.bitcast(builder.gep(data, [at]), vector.as_pointer()) for at in arguments[1:4]
        )
        a, b = (builder.load(source, align=2, typ=vector) for source in sources)
        larger = builder.select(builder.icmp_signed(">", a, b), a, b)
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        one = builder.insert_element(ir.Constant(vector, None), builder.trunc(arguments[4], short), short(0))
        is_lane = builder.icmp_signed("==", builder.shuffle_vector(one, one, zeros), vector([*range(LANES)]))
        builder.store(builder.add(larger, builder.zext(is_lane, vector)), result, align=2)

    return types.void(pasts, types.int64, types.int64, types.int64, types.int64), generate


_block: Any = intrinsic(_define_block)


@inlined
def merge(pasts: NDArray[np.int16], into: int, first: int, second: int, lane: int) -> None:
    """Row `into` becomes the elementwise maximum of two rows, plus 1 in `lane` unless that is -1."""
    width = pasts.shape[1]
    at = 0
    while True:
        _block(pasts, into * width + at, first * width + at, second * width + at, lane - at)
        # This adds LANES. Given a constant, LLVM unrolls a loop that hardly ever turns twice.
        at += pasts.itemsize * (LANES // 2)
        if at >= width:
            return
