"""The decorators that make a function a numba kernel."""

import importlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from foldwise.arrays.kernel_cache import Locator, cache_root, compiling_alone

Function = TypeVar("Function", bound=Callable[..., Any])

# numba compiles a function anew for each mix of argument types, and takes every integer constant for a type of its own.
# So a kernel wraps a narrow integer or a constant in `int64(...)` before it passes it on, and one version serves all.
int64 = cast(Callable[[Any], int], np.int64)


def _find(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


def _compile(function: Function, **options: Any) -> Function:
    config: Any = numba.config
    usual_locators = config.CACHE_LOCATOR_CLASSES
    config.CACHE_LOCATOR_CLASSES = f"{Locator.__module__}.{Locator.__name__}"
    try:
        compiled = numba.njit(cache=cache_root() is not None, nogil=True, error_model="numpy", **options)(function)
    finally:  # the user's own kernels keep numba's usual cache
        config.CACHE_LOCATOR_CLASSES = usual_locators
    load_or_compile = compiled.compile

    def compile_alone(signature: Any) -> Any:
        with compiling_alone(function):
            return load_or_compile(signature)

    compiled.compile = compile_alone
    # Pickled by value, as numba would have it, a kernel reaches Spark's workers without its cache.
    compiled.__reduce_ex__ = lambda _: (_find, (function.__module__, function.__name__))
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function. Kernels are serial, since PySpark forks its workers, and release the GIL."""
    return _compile(function, no_cfunc_wrapper=True)


def hot(function: Function) -> Function:
    """Compile an inner-loop function that allocates nothing: it is inlined, and keeps no reference counts."""
    return _compile(function, _nrt=False, forceinline=True, no_cfunc_wrapper=True)


def step(function: Function) -> Function:
    """Compile a large function that only kernels call, as `hot` does. Inlining it would only lengthen compiling."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)


@intrinsic
def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flags = [ir.Constant(cgutils.int32_t, value) for value in (0, 3, 1)]  # read, keep in every cache, data
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *(flag.type for flag in flags)])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        builder.call(function, [address, *flags])
        return context.get_dummy_value()

    return types.void(array, index), generate


# Inside a kernel, `prefetch(array, index)` asks the processor to start loading that element.
prefetch = cast(Callable[[Any, int], None], _prefetch)
