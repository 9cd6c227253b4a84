"""Fragment models learnt with Cross-Validated EM on Spark. The names in `__all__` are the whole public API."""

import importlib
from typing import TYPE_CHECKING, Any

from foldwise.errors import InputError

if TYPE_CHECKING:
    from foldwise.decode.translator import Translation, Translator
    from foldwise.pipeline.dataframes import train, translate
    from foldwise.trees.parser import Parser

__version__ = "0.1.0"
__all__ = ["InputError", "Parser", "Translation", "Translator", "train", "translate"]

_HOMES = {
    "Parser": "trees.parser",
    "Translation": "decode.translator",
    "Translator": "decode.translator",
    "train": "pipeline.dataframes",
    "translate": "pipeline.dataframes",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that translating needs no Spark and `foldwise --help` no numba."""
    if name not in _HOMES:
        raise AttributeError(f"module 'foldwise' has no attribute {name!r}")
    return getattr(importlib.import_module(f"foldwise.{_HOMES[name]}"), name)
