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
from foldwise.arrays.npy import FileLayout, FileParts, map_array, write_shards
from foldwise.arrays.tally import ranges_of
from foldwise.formats.common.records import CORRECTED
from foldwise.translation.memory.index import ENTRY_BITS, MOST_POSTINGS, Memory, postings_of, source_keys
from foldwise.translation.memory.sentences import Languages, with_sentences

MEMORY = "memory"  # its folder within a model's
PAGE = 16  # entries, on average
ZSTD_LEVEL = 7
_FINAL_PUNCTUATION = r"[.!?:…。！？：।؟]\s*$"
_MENU_KEY = r"[_&~]\pL"


def keyed(pairs: pa.Table, languages: Languages | None) -> pa.Table:
    """Add to pairs, as `TextBlock.written` has them, the rows of their sentences and a `key`, and sort by it."""
    pairs = with_sentences(pairs, languages)
    keys = source_keys(pairs["source"].combine_chunks())
    return pairs.append_column("key", pa.array(keys)).sort_by("key")


def _agrees(pairs: pa.Table) -> pa.Array:
    """Tell whether each translation has final punctuation and a menu key just where its source has."""

    def on_both_sides_or_neither(pattern: str) -> pa.Array:
        in_source = pc.match_substring_regex(pairs["source"], pattern)
        in_target = pc.match_substring_regex(pairs["target"], pattern)
        return pc.equal(in_source, in_target)

    return pc.and_(on_both_sides_or_neither(_FINAL_PUNCTUATION), on_both_sides_or_neither(_MENU_KEY))


def best_translations(pairs: pa.Table) -> pa.Table:
    """Keep one translation of each source.

    A correction wins. Then comes a whole entry's, the newest, one that `_agrees`, the commonest, and the last.
    """
    grouped = pairs.group_by(["key", "source", "target", "whole"], use_threads=False)
    counted = grouped.aggregate([("line", "count"), ("line", "max"), ("recency", "max")])
    counted = counted.append_column("corrected", pc.equal(counted["recency_max"], CORRECTED))
    counted = counted.append_column("agrees", _agrees(counted))
    preferences = ("corrected", "whole", "recency_max", "agrees", "line_count", "line_max")
    ranked = counted.sort_by([("key", "ascending"), *((column, "descending") for column in preferences)])
    return ranked.filter(run_starts(ranked["key"].to_numpy())).select(["key", "source", "target"])


def capped(postings: KeyArray) -> KeyArray:
    """Sort postings, and keep each bigram's first entries. Capping parts and then their union caps the whole."""
    ordered = distinct(postings)
    starts_bigram = run_starts(ordered >> ENTRY_BITS)
    first_of_bigram = np.flatnonzero(starts_bigram)[np.cumsum(starts_bigram) - 1]
    rank = np.arange(len(ordered)) - first_of_bigram
    return ordered[rank < MOST_POSTINGS]


def page_count(pairs: int) -> int:
    """Return the number of pages. A page has the entries in one of so many equal ranges of keys."""
    return pairs // PAGE + 1


class Paged(NamedTuple):
    """Some whole pages of entries."""

    keys: KeyArray
    ends: Int64Array  # of each source and translation
    text: Array
    page_ends: Int64Array  # [page, entries and bytes of `text` up to its end]


def paged(entries: pa.Table, pages: int) -> Paged:
    """Cut what `best_translations` gives into pages, and compress each."""
    keys = entries["key"].to_numpy()
    sides = [entries[side].combine_chunks() for side in ("source", "target")]
    alternating = np.arange(2 * len(keys)).reshape(2, -1).T.ravel()  # each source, and then its translation
    texts = pa.concat_arrays(sides).take(alternating)
    first_byte = offsets(pc.binary_length(texts).to_numpy())
    utf8 = texts.buffers()[2]
    first_entry = np.append(np.flatnonzero(run_starts(ranges_of(keys, pages))), len(keys))
    page_bounds = itertools.pairwise(first_byte[2 * first_entry].tolist())
    codec = pa.Codec("zstd", ZSTD_LEVEL)
    compressed = [codec.compress(utf8[start:end], asbytes=True) for start, end in page_bounds]
    compressed_sizes = np.array([len(page) for page in compressed], np.int64)
    page_ends = np.column_stack([first_entry[1:], offsets(compressed_sizes)[1:]])
    return Paged(keys, first_byte[1:], np.frombuffer(b"".join(compressed), np.uint8), page_ends)


_KEYS, _FIRST, _TEXT, _PAGES, _POSTINGS = (f"{MEMORY}/{name}.npy" for name in Memory._fields)


def _file_parts(shard: Paged, before: Array) -> FileParts:
    """Return a shard's part of each file. `before` is the sum of the earlier shards' `_sizes`."""
    return {_KEYS: shard.keys, _FIRST: shard.ends + before[2], _TEXT: shard.text, _PAGES: shard.page_ends + before[:2]}


def _sizes(shard: Paged) -> Array:
    """Return a shard's number of entries, and its bytes with and without compression."""
    return np.array([len(shard.keys), len(shard.text), shard.ends.max(initial=0)])


ENTRIES = FileLayout(
    _file_parts, _sizes, {_FIRST: np.zeros(1, np.int64), _PAGES: np.zeros((1, 2), np.int64)}, has_offsets=True
)
POSTINGS = FileLayout(lambda shard, _: {_POSTINGS: shard})


def write_small_memory(
    folder: Path, pairs: Sequence[tuple[str, str]], languages: Languages | None = None, recency: Sequence[int] = ()
) -> None:
    """Write a memory in this process, without Spark. `recency` has that of each pair, if any is known."""
    sources, targets = (pa.array(side, pa.large_string()) for side in zip(*pairs, strict=True))
    seconds = pa.array(recency or [0] * len(pairs), pa.int64())
    table = pa.table({"line": np.arange(len(pairs)), "recency": seconds, "source": sources, "target": targets})
    entries = best_translations(keyed(table, languages))
    write_shards(folder, [paged(entries, page_count(len(pairs)))], ENTRIES)
    postings = capped(postings_of(entries["source"].combine_chunks(), first_entry=0))
    write_shards(folder, [postings], POSTINGS)


def open_memory(folder: Path) -> Memory:
    return Memory(*(map_array(folder / MEMORY / f"{name}.npy") for name in Memory._fields))
