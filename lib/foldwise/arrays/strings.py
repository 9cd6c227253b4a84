"""Arrow's strings as flat arrays."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import KeyArray, Ragged, offsets
from foldwise.arrays.keys import hash_rows


def bytes_of(strings: pa.Array) -> Ragged:
    """Return each string's UTF-8. The array must be no slice of another."""
    sizes = pc.binary_length(strings).to_numpy()
    spelling = np.frombuffer(strings.buffers()[2] or b"", np.uint8)[: sizes.sum()]
    return Ragged(offsets(sizes), spelling.astype(np.int32))


def word_keys(words: pa.Array) -> KeyArray:
    """Return keys that are the same in every block: they hash the words' bytes, not their local numbers."""
    return hash_rows(bytes_of(words))
