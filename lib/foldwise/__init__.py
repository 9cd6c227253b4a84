"""Fragment models learnt with Cross-Validated EM on Spark. The names in `__all__` are the whole public API."""

import importlib
from typing import TYPE_CHECKING, Any

from foldwise.errors import InputError

if TYPE_CHECKING:
    from foldwise.documents.translator import Translator
    from foldwise.parsing.parser import Parser
    from foldwise.text.segments import Segment, Translation
    from foldwise.translation.dataframes import train, translate

__version__ = "0.1.0"
__all__ = ["InputError", "Parser", "Segment", "Translation", "Translator", "train", "translate"]

_MODULE_OF = {
    "Parser": "parsing.parser",
    "Segment": "text.segments",
    "Translation": "text.segments",
    "Translator": "documents.translator",
    "train": "translation.dataframes",
    "translate": "translation.dataframes",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that translating needs no Spark and `foldwise --help` no numba."""
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'foldwise' has no attribute {name!r}")
    module = importlib.import_module(f"foldwise.{_MODULE_OF[name]}")
    return getattr(module, name)
