"""The decorators that make a function a numba kernel, cached on this node's disk.

numba's own cache is blind to edits in a callee's file, and fails at import where the package is read-only. So each
module caches under a writable folder named after the source of that module and of every kernel module that it uses.
"""

import functools
import hashlib
import importlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def cache_root() -> Path | None:
    """The first usable one of $FOLDWISE_CACHE, the user's cache folder, and a private temporary folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    private = Path(tempfile.gettempdir()) / f"foldwise-cache-{os.getuid()}"
    for folder in filter(None, [os.environ.get("FOLDWISE_CACHE"), Path(home) / "foldwise", private]):
        path = Path(folder)
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            continue
        # Cached kernels are code: never load them from a public place that someone else made.
        if os.access(path, os.W_OK) and (path != private or path.stat().st_uid == os.getuid()):
            return path
    return None


@functools.cache
def _fingerprint(module_name: str) -> str:
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    used = {str(getattr(value, "__module__", "")) for value in vars(module).values()}
    for name in sorted(used - {module_name}):
        if name.startswith("foldwise."):
            digest.update(_fingerprint(name).encode())
    return digest.hexdigest()[:16]


def _find(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


def _compile(function: Function, **options: Any) -> Function:
    root = cache_root()
    config: Any = numba.config
    before = config.CACHE_DIR
    config.CACHE_DIR = str(root / _fingerprint(function.__module__)) if root else before
    try:
        compiled = numba.njit(cache=root is not None, nogil=True, error_model="numpy", **options)(function)
    finally:
        config.CACHE_DIR = before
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
    """As `hot`, for a large function that only kernels call. Inlining it would only lengthen compiling."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)


@intrinsic
def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flags = [ir.Constant(cgutils.int32_t, value) for value in (0, 3, 1)]  # read, keep in every cache, data
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        builder.call(cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0"), [address, *flags])
        return context.get_dummy_value()

    return types.void(array, index), generate


# Inside a kernel, `prefetch(array, index)` asks the processor to start loading that element.
prefetch = cast(Callable[[Any, int], None], _prefetch)
