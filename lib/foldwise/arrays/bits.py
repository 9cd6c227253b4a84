"""Whole numbers of any width in a stream of bytes, lowest bit first. A stream ends with PADDING bytes to spare."""

from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic

from foldwise.arrays.flat import Array
from foldwise.arrays.jit import hot

PADDING = 16


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(64).as_pointer())


@intrinsic
def _load(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return types.uint64(array, types.int64), generate


@intrinsic
def _store(_context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.void(array, types.int64, types.uint64), generate


# Inside a kernel: the eight bytes from some index on, as one number. Both assume a little-endian processor.
load, store = cast(Any, _load), cast(Any, _store)
leading_zeros, trailing_zeros = cast(Any, numbers.leading_zeros), cast(Any, numbers.trailing_zeros)


@hot
def bits_at(stream: Array, at: int, width: int) -> int:
    """Of up to 56 bits, from bit `at`."""
    return np.int64(load(stream, at >> 3) >> np.uint64(at & 7)) & ((1 << width) - 1)  # type: ignore[return-value]


@hot
def put_bits(stream: Array, at: int, width: int, value: int) -> int:
    """Into zeros. Returns where they end."""
    store(stream, at >> 3, load(stream, at >> 3) | np.uint64(value) << np.uint64(at & 7))
    return at + width


@hot
def put_number(stream: Array, at: int, value: int, order: int) -> int:
    """In the exponential Golomb code, which gives a number below 2**order just order + 1 bits."""
    shifted = value + (1 << order)
    width = 63 - leading_zeros(shifted)
    return put_bits(stream, put_bits(stream, at + width - order, 1, 1), width, shifted - (1 << width))


@hot
def number_at(stream: Array, at: int, order: int) -> tuple[int, int]:
    """The number, and where it ends."""
    zeros = trailing_zeros(bits_at(stream, at, 48) | 1 << 40)
    width, at = zeros + order, at + zeros + 1
    return (1 << width) + bits_at(stream, at, width) - (1 << order), at + width
