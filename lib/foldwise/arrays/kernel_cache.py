"""Where compiled kernels are kept on this node's disk.

numba's own cache is blind to edits in a callee's file, fails at import where the package is read-only, and starts anew
whenever the package is unpacked in another place, as it is for each job on a cluster. So each module's kernels are kept
in a writable folder named after nothing but that module's name and source, and those of all of ours that it imports.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba.core.caching import InTreeCacheLocator
from numba.core.compiler_lock import global_compiler_lock

IMPORT = re.compile(r"^from (foldwise\.[\w.]+) import (\([^)]*|.*)", re.MULTILINE)


@functools.cache
def cache_root() -> Path | None:
    """Return the first usable one of $FOLDWISE_CACHE, the user's cache folder, and a private temporary folder."""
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
def fingerprint(module: str) -> str:
    """Return a hash of a module's name and source, and of those of all of ours that it imports."""
    source = Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8")
    digest = hashlib.sha256(f"{module}\n{source}".encode())  # a cached kernel imports its module by name
    for parent, names in IMPORT.findall(source):
        # Each imported name is either a module in the package `parent`, or something that the module `parent` defines.
        qualified_names = [f"{parent}.{name}" for name in re.findall(r"\w+", names)]
        modules = {name if name in sys.modules else parent for name in qualified_names}
        for imported in sorted(modules):
            digest.update(fingerprint(imported).encode())
    return digest.hexdigest()[:16]


@contextlib.contextmanager
def compiling_alone(function: Callable[..., Any]) -> Iterator[None]:
    """Wait while another process compiles this kernel, whose result is then in the cache.

    Every process locks a kernel before those that it calls, so none waits for ever. If locking fails, each compiles.
    """
    with global_compiler_lock, contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):
            if root := cache_root():
                path = root / fingerprint(function.__module__) / f"{function.__name__}.lock"
                path.parent.mkdir(exist_ok=True)
                fcntl.lockf(held.enter_context(path.open("a")), fcntl.LOCK_EX)
        yield


class Locator(InTreeCacheLocator):
    """Tells numba to keep a kernel in the folder of its module's fingerprint."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        self._fingerprint = fingerprint(function.__module__)

    def get_cache_path(self) -> str:
        return f"{cache_root()}/{self._fingerprint}"

    def get_source_stamp(self) -> Any:
        return self._fingerprint
