"""Spark's Python daemon for local mode, which takes PySpark from where it is installed.

Spark puts a zipped copy first on the path. That has no bytecode, so every worker would compile it again.
"""

import importlib.machinery
import runpy
import sys
from pathlib import Path


def without_zipped_copies(search_path: list[str]) -> list[str]:
    """Drop Spark's archives, but only if the package that they lie in is itself on the path."""
    archives = [entry for entry in search_path if entry.endswith((".zip", ".jar"))]
    installed = importlib.machinery.PathFinder.find_spec("pyspark", [e for e in search_path if e not in archives])
    if installed is None or installed.origin is None:
        return search_path
    package = Path(installed.origin).resolve().parent
    return [entry for entry in search_path if not (entry in archives and Path(entry).resolve().is_relative_to(package))]


if __name__ == "__main__":
    sys.path[:] = without_zipped_copies(sys.path)
    runpy.run_module("pyspark.daemon", run_name="__main__")
