"""A translation memory as flat arrays. A lookup is a few binary searches, whatever its size.

A near match must share a pair of adjacent words with the text, where its two ends count as words. Its rate is one less
the edit distance between their words, over the length of the longer (Koehn and Senellart 2010).
"""

import bisect
import functools
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import regex

from foldwise.arrays.flat import Array, Int64Array, KeyArray, Ragged, lengths, offsets, owners, positions
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import hash_columns, hash_rows
from foldwise.corpus.words import word_keys
from foldwise.metrics.error_rates import levenshtein
from foldwise.text.verbatim import UNSPACED

ENTRY_BITS = np.uint64(28)  # of a posting. The others are the hash of a pair of words.
ENTRY_MASK = np.uint64((1 << 28) - 1)
INDEXED = 14  # pairs of words per entry. Of more, those with the lowest hashes stand for all (Broder 1997).
MOST_POSTINGS = 400  # per pair of words: a commoner one says little about a match
CANDIDATES = 8  # per text, whose edit distance is worked out
LEAST_RATE = 0.4
GAP, LETTER, ALONE = range(3)  # kinds of character. The last is a word by itself.
_UNSPACED = regex.compile(f"[{UNSPACED}]")


class Memory(NamedTuple):
    keys: KeyArray  # per entry, of its source; sorted
    first: Int64Array  # per entry, where its source and then its translation start; and one end marker
    text: Array  # in UTF-8, as pages that are each compressed with Zstandard
    pages: Int64Array  # [page, its first entry and where it starts in `text`], plus one end marker
    postings: KeyArray  # sorted


class Match(NamedTuple):
    rate: float
    source: str
    target: str
    age: int | None = None  # of a correction: how many of the same text's matches were learnt after it


def as_arrow(texts: Sequence[str]) -> pa.Array:
    return pa.array([text.encode(errors="replace") for text in texts], pa.large_binary()).cast(pa.large_string())


def source_keys(texts: pa.Array) -> KeyArray:
    """Composed and decomposed accents count as the same."""
    return word_keys(pc.utf8_normalize(texts, "NFD"))


@functools.cache
def _kind(code: int) -> int:
    return GAP if unicodedata.category(chr(code))[0] not in "LMN" else ALONE if _UNSPACED.match(chr(code)) else LETTER


def words_of(texts: pa.Array) -> Ragged:
    """Hashes of the words that matching compares. It ignores case, markup, punctuation and which digits there are."""
    texts = pc.replace_substring_regex(pc.replace_substring_regex(texts, r"</?\w[^<>]*>|[&_~]", ""), r"\d+", "0")
    lines = pc.utf8_lower(texts).to_pylist()
    codes = np.frombuffer(" ".join([*lines, ""]).encode("utf-32-le"), np.int32)
    present = np.flatnonzero(np.bincount(codes))
    kinds = np.zeros(present.max(initial=0) + 1, np.int8)
    kinds[present] = [*map(_kind, present.tolist())]
    kinds = kinds[codes]
    starts = (kinds == ALONE) | ((kinds == LETTER) & (np.roll(kinds, 1) != LETTER))
    keys = hash_rows(
        Ragged(np.append(np.flatnonzero(starts[kinds != GAP]), np.count_nonzero(kinds)), codes[kinds != GAP])
    )
    first = offsets(starts)[offsets(np.array([*map(len, lines)], np.int64) + 1)]
    return Ragged(first, (keys >> np.uint64(33)).astype(np.int32))


def pair_keys(words: Ragged) -> tuple[Int64Array, KeyArray]:
    """Per text, its pairs of adjacent words, as postings without an entry."""
    before, after = np.insert(words.items, words.first[:-1], 0), np.insert(words.items, words.first[1:], 0)
    return words.first + np.arange(len(words.first)), hash_columns(before, after) & ~ENTRY_MASK


def _side(memory: Memory, entry: int, side: int) -> str:
    page = bisect.bisect_right(memory.pages[:, 0], entry) - 1  # type: ignore[call-overload]
    (first, start), (last, end) = memory.pages[page : page + 2].tolist()
    base, (low, high) = int(memory.first[2 * first]), memory.first[2 * entry + side : 2 * entry + side + 2].tolist()
    text = pa.decompress(memory.text[start:end], int(memory.first[2 * last]) - base, "zstd", asbytes=True)
    return text[low - base : high - base].decode()


def exact_matches(memory: Memory, texts: Sequence[str]) -> list[str | None]:
    keys = source_keys(as_arrow(texts))
    entries = np.minimum(np.searchsorted(memory.keys, keys), len(memory.keys) - 1)
    found: list[str | None] = [None] * len(texts)
    for at in np.flatnonzero(memory.keys[entries] == keys).tolist() if len(memory.keys) else ():
        if unicodedata.normalize("NFD", _side(memory, entries[at], 0)) == unicodedata.normalize("NFD", texts[at]):
            found[at] = _side(memory, entries[at], 1)
    return found


@kernel
def _candidates(memory: Memory, first: Int64Array, keys: KeyArray, sizes: Int64Array) -> Int64Array:
    """[text, rank]: the entries that share the most pairs with a text and are about its size, and then -1."""
    found = np.full((len(sizes), CANDIDATES), -1, np.int64)
    for text in range(len(sizes)):
        own, count, best = keys[first[text] : first[text + 1]], 0, np.zeros(CANDIDATES)
        votes = np.empty(len(own) * MOST_POSTINGS, np.int64)
        for key in own:
            start = np.searchsorted(memory.postings, key)
            for posting in memory.postings[start : start + MOST_POSTINGS]:
                if posting & ~ENTRY_MASK != key:
                    break
                votes[count], count = np.int64(posting & ENTRY_MASK), count + 1
        votes, shared = np.sort(votes[:count]), 0
        for at in range(count):
            entry, shared = votes[at], shared + 1
            if at + 1 < count and votes[at + 1] == entry:
                continue
            if 5 * shared >= min(len(own), INDEXED):
                size = memory.first[2 * entry + 1] - memory.first[2 * entry]
                merit, worst = shared * (min(size, sizes[text]) / max(size, sizes[text])) ** 0.5, best.argmin()
                if merit > best[worst]:
                    best[worst], found[text, worst] = merit, entry
            shared = 0
    return found


@kernel
def _distances(texts: Ragged, which: Int64Array, others: Ragged) -> Int64Array:
    found = np.empty(len(which), np.int64)
    for at, text in enumerate(which):
        own = texts.items[texts.first[text] : texts.first[text + 1]]
        found[at] = levenshtein(own, others.items[others.first[at] : others.first[at + 1]])
    return found


def near_matches(memory: Memory, texts: Sequence[str], count: int) -> list[list[Match]]:
    """Up to `count` for each text, the best first."""
    given = as_arrow(texts)
    words = words_of(given)
    entries = _candidates(memory, *pair_keys(words), pc.binary_length(given).to_numpy().astype(np.int64))
    which, entries = np.nonzero(entries >= 0)[0].copy(), entries[entries >= 0]
    sources = [_side(memory, entry, 0) for entry in entries.tolist()]
    others = words_of(pa.array(sources, pa.large_string()))
    rates = 1 - _distances(words, which, others) / np.maximum(lengths(words)[which], lengths(others)).clip(1)
    found: list[list[Match]] = [[] for _ in texts]
    order = np.lexsort((entries, -rates))
    for at in order[rates[order] >= LEAST_RATE].tolist():
        if len(found[which[at]]) < count:
            found[which[at]].append(Match(float(rates[at]), sources[at], _side(memory, entries[at], 1)))
    return found


def postings_of(sources: pa.Array, first_entry: int) -> KeyArray:
    """Unsorted. Entries beyond what a posting can number are found by exact matches alone."""
    first, keys = pair_keys(words_of(sources))
    entries = owners(first).astype(np.uint64) + np.uint64(first_entry)
    return (keys[np.lexsort((keys, entries))] | entries)[(entries <= ENTRY_MASK) & (positions(first) < INDEXED)]
