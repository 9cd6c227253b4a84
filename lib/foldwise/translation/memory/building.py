"""Making a memory's arrays from pairs as they were written."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, Int64Array, KeyArray, offsets, run_starts
from foldwise.arrays.keys import distinct
from foldwise.arrays.npy import Layout, Pieces, map_array, write_shards
from foldwise.arrays.tally import ranges_of
from foldwise.translation.memory.index import ENTRY_BITS, MOST_POSTINGS, Memory, postings_of, source_keys
from foldwise.translation.memory.sentences import Languages, with_sentences

MEMORY = "memory"  # its folder within a model's
PAGE = 16  # entries, on average


def keyed(pairs: pa.Table, languages: Languages | None) -> pa.Table:
    """From the columns `line`, `source` and `target`, with their sentences, a `key`, and in its order."""
    pairs = with_sentences(pairs, languages)
    return pairs.append_column("key", pa.array(source_keys(pairs["source"].combine_chunks()))).sort_by("key")


def _agrees(pairs: pa.Table) -> pa.Array:
    """Whether a translation has final punctuation and a menu key just where its source has."""
    same = (
        pc.equal(*(pc.match_substring_regex(pairs[side], pattern) for side in ("source", "target")))
        for pattern in (r"[.!?:…。！？：।؟]\s*$", r"[_&~]\pL")
    )
    return pc.and_(*same)


def winners(pairs: pa.Table) -> pa.Table:
    """Of one source's translations, a whole entry's wins, then one that `_agrees`, the commonest, and the last."""
    counted = pairs.group_by(["key", "source", "target", "whole"], use_threads=False).aggregate(
        [("line", "count"), ("line", "max")]
    )
    ranked = counted.append_column("agrees", _agrees(counted)).sort_by(
        [("key", "ascending"), *((own, "descending") for own in ("whole", "agrees", "line_count", "line_max"))]
    )
    return ranked.filter(run_starts(ranked["key"].to_numpy())).select(["key", "source", "target"])


def capped(postings: KeyArray) -> KeyArray:
    """Sorted, with each pair of words' first entries alone. Capping parts and then their union caps the whole."""
    ordered = distinct(postings)
    starts = run_starts(ordered >> ENTRY_BITS)
    return ordered[np.arange(len(ordered)) - np.flatnonzero(starts)[np.cumsum(starts) - 1] < MOST_POSTINGS]


def page_count(pairs: int) -> int:
    """A page has the entries in one of so many equal ranges of keys."""
    return pairs // PAGE + 1


class Paged(NamedTuple):
    """Some whole pages of entries."""

    keys: KeyArray
    ends: Int64Array  # of each source and translation
    text: Array
    page_ends: Int64Array  # [page, entries and bytes of `text` up to its end]


def paged(entries: pa.Table, pages: int) -> Paged:
    """From `winners`."""
    keys, sides = entries["key"].to_numpy(), [entries[side].combine_chunks() for side in ("source", "target")]
    in_turn = pa.concat_arrays(sides).take(np.arange(2 * len(keys)).reshape(2, -1).T.ravel())
    first, plain = offsets(pc.binary_length(in_turn).to_numpy()), in_turn.buffers()[2]
    starts = np.append(np.flatnonzero(run_starts(ranges_of(keys, pages))), len(keys))
    codec = pa.Codec("zstd", 7)
    texts = [
        codec.compress(plain[low:high], asbytes=True) for low, high in itertools.pairwise(first[2 * starts].tolist())
    ]
    ends = np.column_stack([starts[1:], offsets(np.array([*map(len, texts)], np.int64))[1:]])
    return Paged(keys, first[1:], np.frombuffer(b"".join(texts), np.uint8), ends)


_KEYS, _FIRST, _TEXT, _PAGES, _POSTINGS = (f"{MEMORY}/{name}.npy" for name in Memory._fields)


def _pieces(shard: Paged, before: Array) -> Pieces:
    return {_KEYS: shard.keys, _FIRST: shard.ends + before[2], _TEXT: shard.text, _PAGES: shard.page_ends + before[:2]}


def _sizes(shard: Paged) -> Array:
    """Entries, and bytes with and without compression."""
    return np.array([len(shard.keys), len(shard.text), shard.ends.max(initial=0)])


ENTRIES = Layout(_pieces, _sizes, {_FIRST: np.zeros(1, np.int64), _PAGES: np.zeros((1, 2), np.int64)}, has_offsets=True)
POSTINGS = Layout(lambda shard, _: {_POSTINGS: shard})


def write_small_memory(folder: Path, pairs: Sequence[tuple[str, str]], languages: Languages | None = None) -> None:
    """In this process."""
    sources, targets = (pa.array(side, pa.large_string()) for side in zip(*pairs, strict=True))
    entries = winners(keyed(pa.table({"line": np.arange(len(pairs)), "source": sources, "target": targets}), languages))
    write_shards(folder, [paged(entries, page_count(len(pairs)))], ENTRIES)
    write_shards(folder, [capped(postings_of(entries["source"].combine_chunks(), 0))], POSTINGS)


def open_memory(folder: Path) -> Memory:
    return Memory(*(map_array(folder / MEMORY / f"{name}.npy") for name in Memory._fields))
