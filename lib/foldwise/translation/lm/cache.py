"""Remembering a language model's latest answers. A query takes several lookups in a large table, and most recur."""

import numpy as np

from foldwise.arrays.flat import Array
from foldwise.arrays.jit import hot
from foldwise.arrays.keys import bucket
from foldwise.translation.lm.table import NgramTable, advance, append

# A word's score after a context, and the context after it. No query has the key 0.
CACHE_ENTRY = np.dtype([("key", "u8"), ("context", "u8"), ("score", "f4")], align=True)
CACHE_SIZE = 1 << 13  # entries for each model, so that they all stay in the processor's cache


def empty_caches(models: int) -> Array:
    return np.zeros((models, CACHE_SIZE), CACHE_ENTRY)


@hot
def advance_cached(table: NgramTable, cache: Array, context: np.uint64, word: int) -> tuple[np.float32, np.uint64]:
    """Return what `advance` does."""
    key = append(context, word)
    entry = cache[bucket(key, CACHE_SIZE)]
    if entry.key != key:
        entry.key = key
        entry.score, entry.context = advance(table, context, word)
    return entry.score, entry.context
