"""Making a memory's arrays from pairs as they were written."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import KeyArray, offsets, run_starts
from foldwise.arrays.keys import distinct
from foldwise.arrays.npy import ArrayWriter, map_array
from foldwise.translation.memory.index import ENTRY_BITS, MOST_POSTINGS, Memory, postings_of, source_keys
from foldwise.translation.memory.sentences import Languages, with_sentences

MEMORY = "memory"  # its folder within a model's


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


def write_memory(folder: Path, entries: Iterable[pa.Table], postings: Iterable[KeyArray]) -> int:
    """From shards of `winners` and of postings, each in order. Returns the number of entries."""
    (place := folder / MEMORY).mkdir()
    with (
        ArrayWriter(place / "keys.npy") as keys,
        ArrayWriter(place / "first.npy") as first,
        ArrayWriter(place / "text.npy") as text,
    ):
        first.append(np.zeros(1, np.int64))
        for shard in entries:
            sides = pa.concat_arrays([shard[side].combine_chunks() for side in ("source", "target")])
            in_turn = sides.take(np.arange(2 * len(shard)).reshape(2, -1).T.ravel())
            ends = offsets(pc.binary_length(in_turn).to_numpy())
            keys.append(shard["key"].to_numpy())
            first.append(ends[1:] + text.rows)
            text.append(np.frombuffer(in_turn.buffers()[2] or b"", np.uint8)[: ends[-1]])
    with ArrayWriter(place / "postings.npy") as writer:
        for own in postings:
            writer.append(own)
    return keys.rows


def write_small_memory(folder: Path, pairs: Sequence[tuple[str, str]], languages: Languages | None = None) -> None:
    """In this process."""
    sources, targets = (pa.array(side, pa.large_string()) for side in zip(*pairs, strict=True))
    entries = winners(keyed(pa.table({"line": np.arange(len(pairs)), "source": sources, "target": targets}), languages))
    write_memory(folder, [entries], [capped(postings_of(entries["source"].combine_chunks(), 0))])


def open_memory(folder: Path) -> Memory:
    return Memory(*(map_array(folder / MEMORY / f"{name}.npy") for name in Memory._fields))
