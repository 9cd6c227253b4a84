"""Keys by which a record is known again as it was written, without being tokenised."""

import json
import zlib
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import BoolArray, KeyArray
from foldwise.arrays.keys import hash_columns
from foldwise.arrays.strings import word_keys
from foldwise.corpus.spelling import TEXT
from foldwise.formats.common.records import CORRECTED

UNKEYED = np.uint64(0)  # for a record that must always be prepared anew
RECORD_KEY = "record_key"  # the column


def salt_of(held_out: Sequence[tuple[str, str]]) -> int:
    """With other held-out sentences no record is known, since each must be compared with them."""
    return zlib.crc32(json.dumps(list(held_out)).encode())


def keys_of_records(records: pa.Table, salt: int) -> KeyArray:
    """Hash all that decides whether a record is kept, and what its words and links are."""
    texts = (records[name].combine_chunks() for name in ("source", "target", "links"))
    joined = pc.binary_join_element_wise(*texts, pa.scalar("\0", TEXT), null_handling="replace")
    is_correction = records["recency"].to_numpy() == CORRECTED
    has_context = pc.is_valid(records["context"]).to_numpy()
    keys = hash_columns(word_keys(joined), records["tokenised"].to_numpy(), is_correction, has_context, seed=salt)
    is_pair = ~records["alone"].to_numpy() & pc.is_null(records["reason"]).to_numpy()
    return np.where(is_pair, keys, UNKEYED)


def with_record_keys(records: pa.Table, salt: int) -> pa.Table:
    return records.append_column(RECORD_KEY, pa.array(keys_of_records(records, salt)))


def marked(records: pa.Table, mark: str) -> BoolArray:
    """Return a column of flags, which are all false if the table lacks it."""
    return np.asarray(records[mark].to_numpy()) if mark in records.column_names else np.zeros(len(records), np.bool_)


def record_keys_in(records: pa.Table) -> KeyArray:
    """Return the keys that some records were given. One that has been mended since is no longer what was written."""
    if RECORD_KEY not in records.column_names:
        return np.full(len(records), UNKEYED)
    is_mended = marked(records, "is_repaired") | marked(records, "is_piece")
    return np.where(is_mended, UNKEYED, records[RECORD_KEY].to_numpy())
