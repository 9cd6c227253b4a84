"""A labeller in memory and in its folder, and its Viterbi decoder. docs/formats.md describes the files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array, KeyArray, Ragged, join, run_starts
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import NO_KEY, KeySet, extend, find, key_set
from foldwise.arrays.npy import map_array
from foldwise.corpus.terminals import Terminals, read_terminals, write_terminals
from foldwise.files.manifest import Format, Manifest, describing, read_manifest, write_manifest


class LabellerManifest(Manifest):
    labels: list[str]
    signatures: list[tuple[str, str]]  # see `Terminals`


LABELLER = Format(
    "foldwise-labeller", 1, LabellerManifest, "labeller", "`foldwise label --train`", marker="pattern_keys.npy"
)
UNKNOWN_SCORE = -100.0  # of a word that no pattern covers; it gets the commonest label, which has number 0


class Table(NamedTuple):
    keys: KeyArray  # of each pattern's words
    labels: Int32Array  # [pattern, word], padded with -1
    scores: Float64Array  # log-probabilities


def best_of(parts: Sequence[Table]) -> Table:
    """In order of key. Patterns are independent, so of those with the same words only the likeliest is ever used."""
    every = join(parts)
    order = np.lexsort((*every.labels.T[::-1], -every.scores, every.keys))
    rows = order[run_starts(every.keys[order])]
    return Table(every.keys[rows], every.labels[rows], every.scores[rows])


@kernel
def viterbi(index: KeySet, labels: Array, scores: Float64Array, sentences: Ragged) -> Int32Array:
    """Per word, its label in the likeliest tiling with patterns."""
    size = len(sentences.items)
    found, best = np.zeros(size, np.int32), np.empty(size + 1)
    begun, pattern = np.empty(size + 1, np.int64), np.empty(size + 1, np.int64)  # of the last tile before each word
    for sentence in range(len(sentences.first) - 1):
        first, last = sentences.first[sentence], sentences.first[sentence + 1]
        best[first], best[first + 1 : last + 1] = 0, -np.inf
        for start in range(first, last):
            key = NO_KEY
            for end in range(start + 1, min(start + labels.shape[1], last) + 1):
                key = extend(key, sentences.items[end - 1])
                row = find(index, key)
                score = best[start] + (scores[row] if row >= 0 else UNKNOWN_SCORE if end == start + 1 else -np.inf)
                if score > best[end]:
                    best[end], begun[end], pattern[end] = score, start, row
        while last > first:
            if pattern[last] >= 0:
                found[begun[last] : last] = labels[pattern[last], : last - begun[last]]
            last = begun[last]
    return found


class Labeller:
    def __init__(self, terminals: Terminals, labels: list[str], table: Table) -> None:
        self.terminals, self.labels, self.table = terminals, labels, table
        self._index = key_set(np.array(table.keys))

    def label(self, words: pa.Array, first: Int64Array) -> pa.Array:
        """`first` has each sentence's first word, plus one end marker."""
        encoded = words.dictionary_encode()
        terminals = self.terminals.number(encoded.dictionary.to_pylist())[encoded.indices.to_numpy()]
        found = viterbi(self._index, self.table.labels, self.table.scores, Ragged(first, terminals))
        return pa.array(self.labels, pa.large_string()).take(found)


def write_labeller(folder: Path, labeller: Labeller, origin: Manifest) -> None:
    """`origin` says how the labeller was made."""
    for name, column in labeller.table._asdict().items():
        np.save(folder / f"pattern_{name}.npy", column)
    signatures = write_terminals(folder, labeller.terminals)
    write_manifest(
        folder, LabellerManifest(**origin.as_json(), labels=labeller.labels, signatures=signatures), LABELLER
    )


def open_labeller(folder: Path, name: str) -> tuple[Labeller, dict[str, Any]]:
    """Also returns the settings that it was trained with."""
    manifest = read_manifest(folder, name, LABELLER)
    with describing(name):
        table = Table(*(map_array(folder / f"pattern_{column}.npy") for column in Table._fields))
        if table.labels.max() >= len(manifest.labels):
            raise ValueError("labels are missing")
        return Labeller(read_terminals(folder, manifest.signatures), manifest.labels, table), manifest.settings
