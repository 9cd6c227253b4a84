"""Whole numbers of any width in a stream of bytes, lowest bit first. A stream ends with PADDING bytes to spare."""

from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic

from foldwise.arrays.flat import Array
from foldwise.arrays.jit import hot

PADDING = 16  # so that `load` and `store` never reach beyond the stream


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit LLVM code for the address of `array[index]`, as a pointer to 64 bits."""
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
load = cast(Any, _load)
store = cast(Any, _store)
# Inside a kernel: how many zeros a 64-bit number begins or ends with.
leading_zeros = cast(Any, numbers.leading_zeros)
trailing_zeros = cast(Any, numbers.trailing_zeros)


@hot
def bits_at(stream: Array, at: int, width: int) -> int:
    """Return the number in `width` bits, at most 56, from bit `at` on."""
    # The shift is unsigned too, since numba has no integer type for a mix of uint64 and int64.
    word = load(stream, at >> 3) >> np.uint64(at & 7)
    mask = (1 << width) - 1
    return np.int64(word) & mask  # type: ignore[return-value]


@hot
def put_bits(stream: Array, at: int, width: int, value: int) -> int:
    """Write a number into `width` bits from bit `at` on, which must be zeros so far. Return where they end."""
    byte = at >> 3
    shifted = np.uint64(value) << np.uint64(at & 7)
    store(stream, byte, load(stream, byte) | shifted)
    return at + width


@hot
def put_number(stream: Array, at: int, value: int, order: int) -> int:
    """Write a number in the exponential Golomb code from bit `at` on, and return where it ends.

    The code gives a number below 2**order just order + 1 bits.
    """
    shifted = value + (1 << order)
    width = 63 - leading_zeros(shifted)  # without its highest one
    # The width is written in unary, as `width - order` zeros and a one. The bits below the highest follow.
    after_prefix = put_bits(stream, at + width - order, 1, 1)
    return put_bits(stream, after_prefix, width, shifted - (1 << width))


@hot
def number_at(stream: Array, at: int, order: int) -> tuple[int, int]:
    """Return the number that `put_number` wrote at bit `at`, and where it ends."""
    zeros = trailing_zeros(bits_at(stream, at, 48) | 1 << 40)  # at most 40, whatever the stream holds
    width = zeros + order
    after_prefix = at + zeros + 1
    shifted = (1 << width) + bits_at(stream, after_prefix, width)
    return shifted - (1 << order), after_prefix + width
