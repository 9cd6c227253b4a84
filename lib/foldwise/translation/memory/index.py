"""A translation memory as flat arrays. A lookup is a few binary searches, whatever its size.

A fuzzy match must share a bigram with the text, where its two ends count as words. Its match rate is one less the
edit distance between their words, over the length of the longer (Koehn and Senellart 2010).
"""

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
from foldwise.arrays.strings import word_keys
from foldwise.metrics.error_rates import levenshtein
from foldwise.text.verbatim import UNSPACED

ENTRY_BITS = np.uint64(28)  # of a posting. The others are the hash of a bigram.
ENTRY_MASK = np.uint64((1 << 28) - 1)
INDEXED = 14  # bigrams per entry. Of more, those with the lowest hashes stand for all (Broder 1997).
MOST_POSTINGS = 400  # per bigram: a commoner one says little about a match
CANDIDATES = 8  # per text, whose edit distance is worked out
LEAST_RATE = 0.4  # of a fuzzy match
# The kinds of character.
GAP = 0
LETTER = 1
ALONE = 2  # a word by itself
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
    """Return a key for each text. Composed and decomposed accents count as the same."""
    return word_keys(pc.utf8_normalize(texts, "NFD"))


@functools.cache
def _kind(code: int) -> int:
    character = chr(code)
    if unicodedata.category(character)[0] not in "LMN":
        return GAP
    return ALONE if _UNSPACED.match(character) else LETTER


def _kinds(codes: Array) -> Array:
    """Return the kind of each character, looking each distinct one up once."""
    present = np.flatnonzero(np.bincount(codes))
    kind_by_code = np.zeros(present.max(initial=0) + 1, np.int8)
    kind_by_code[present] = [_kind(code) for code in present.tolist()]
    return kind_by_code[codes]


def words_of(texts: pa.Array) -> Ragged:
    """Hash the words that matching compares. It ignores case, markup, punctuation and which digits there are."""
    texts = pc.replace_substring_regex(texts, r"</?\w[^<>]*>|[&_~]", "")
    texts = pc.replace_substring_regex(texts, r"\d+", "0")
    lines = pc.utf8_lower(texts).to_pylist()
    codes = np.frombuffer(" ".join([*lines, ""]).encode("utf-32-le"), np.int32)  # a space ends each line
    kinds = _kinds(codes)
    starts_word = (kinds == ALONE) | ((kinds == LETTER) & (np.roll(kinds, 1) != LETTER))
    in_word = kinds != GAP
    first_letter = np.append(np.flatnonzero(starts_word[in_word]), np.count_nonzero(in_word))
    keys = hash_rows(Ragged(first_letter, codes[in_word]))
    line_starts = offsets(np.array([len(line) for line in lines], np.int64) + 1)
    first_word = offsets(starts_word)[line_starts]
    return Ragged(first_word, (keys >> np.uint64(33)).astype(np.int32))


def _bigram_keys(words: Ragged) -> tuple[Int64Array, KeyArray]:
    """Return where each text's bigrams start, and their keys, which are postings without an entry."""
    before = np.insert(words.items, words.first[:-1], 0)
    after = np.insert(words.items, words.first[1:], 0)
    first_bigram = words.first + np.arange(len(words.first))
    return first_bigram, hash_columns(before, after) & ~ENTRY_MASK


@kernel
def _pages_of(pages: Int64Array, entries: Int64Array) -> Int64Array:
    """NumPy would first copy the whole column that is searched."""
    return np.searchsorted(pages[:, 0], entries, "right") - 1


def _sides(memory: Memory, entries: Array, side: int) -> list[str]:
    """Read some entries' sources (side 0) or their translations (side 1)."""
    first_entries, compressed_starts = np.asarray(memory.pages).T
    first = np.asarray(memory.first)
    compressed = memoryview(memory.text)  # type: ignore[arg-type]
    pages = _pages_of(np.asarray(memory.pages), entries.astype(np.int64))
    page_starts = first[2 * first_entries[pages]]
    columns = (
        compressed_starts[pages],
        compressed_starts[pages + 1],
        first[2 * first_entries[pages + 1]] - page_starts,
        first[2 * entries + side] - page_starts,
        first[2 * entries + side + 1] - page_starts,
    )
    codec = pa.Codec("zstd")
    return [
        codec.decompress(compressed[low:high], page_size, asbytes=True)[start:end].decode()
        for low, high, page_size, start, end in np.column_stack(columns).tolist()
    ]


def exact_matches(memory: Memory, texts: Sequence[str]) -> list[str | None]:
    """Return each text's stored translation, or None."""
    keys = source_keys(as_arrow(texts))
    translations: list[str | None] = [None] * len(texts)
    if not len(memory.keys):
        return translations
    entries = np.minimum(np.searchsorted(memory.keys, keys), len(memory.keys) - 1)
    found = np.flatnonzero(memory.keys[entries] == keys)
    stored = (_sides(memory, entries[found], side) for side in (0, 1))
    for text, source, translation in zip(found.tolist(), *stored, strict=True):
        if unicodedata.normalize("NFD", source) == unicodedata.normalize("NFD", texts[text]):
            translations[text] = translation
    return translations


@kernel
def _votes(postings: KeyArray, bigrams: KeyArray) -> Int64Array:
    """List each entry once for each of these bigrams that it has, in the order of the entries."""
    votes = np.empty(len(bigrams) * MOST_POSTINGS, np.int64)
    count = 0
    for bigram in bigrams:
        start = np.searchsorted(postings, bigram)
        for posting in postings[start : start + MOST_POSTINGS]:
            if (posting & ~ENTRY_MASK) != bigram:
                break
            votes[count] = np.int64(posting & ENTRY_MASK)
            count += 1
    return np.sort(votes[:count])


@kernel
def _candidates(memory: Memory, first_bigram: Int64Array, keys: KeyArray, sizes: Int64Array) -> Int64Array:
    """Return a row for each text: the entries that share the most bigrams with it and are about its size, then -1."""
    candidates = np.full((len(sizes), CANDIDATES), -1, np.int64)
    for text in range(len(sizes)):
        bigrams = keys[first_bigram[text] : first_bigram[text + 1]]
        votes = _votes(memory.postings, bigrams)
        scores = np.zeros(CANDIDATES)
        shared = 0
        for vote in range(len(votes)):
            entry = votes[vote]
            shared += 1
            if vote + 1 < len(votes) and votes[vote + 1] == entry:
                continue
            if 5 * shared >= min(len(bigrams), INDEXED):  # it must share a fifth of them
                size = memory.first[2 * entry + 1] - memory.first[2 * entry]
                size_ratio = min(size, sizes[text]) / max(size, sizes[text])
                score = shared * size_ratio**0.5
                worst = scores.argmin()
                if score > scores[worst]:
                    scores[worst] = score
                    candidates[text, worst] = entry
            shared = 0
    return candidates


@kernel
def _distances(texts: Ragged, text_of: Int64Array, candidates: Ragged) -> Int64Array:
    """Return each candidate's edit distance from its text."""
    distances = np.empty(len(text_of), np.int64)
    for candidate, text in enumerate(text_of):
        text_words = texts.items[texts.first[text] : texts.first[text + 1]]
        candidate_words = candidates.items[candidates.first[candidate] : candidates.first[candidate + 1]]
        distances[candidate] = levenshtein(text_words, candidate_words)
    return distances


def fuzzy_matches(memory: Memory, texts: Sequence[str], count: int) -> list[list[Match]]:
    """Return up to `count` fuzzy matches for each text, the best first."""
    arrow_texts = as_arrow(texts)
    words = words_of(arrow_texts)
    first_bigram, keys = _bigram_keys(words)
    sizes = pc.binary_length(arrow_texts).to_numpy().astype(np.int64)
    candidates = _candidates(memory, first_bigram, keys, sizes)
    text_of = np.nonzero(candidates >= 0)[0].copy()  # contiguous, so that numba compiles one version
    entries = candidates[candidates >= 0]
    sources = _sides(memory, entries, 0)
    source_words = words_of(pa.array(sources, pa.large_string()))
    longer_length = np.maximum(lengths(words)[text_of], lengths(source_words)).clip(1)
    rates = 1 - _distances(words, text_of, source_words) / longer_length
    matches_by_text: list[list[Match]] = [[] for _ in texts]
    order = np.lexsort((entries, -rates, text_of))
    rank = positions(offsets(np.bincount(text_of, minlength=len(texts))))
    chosen = order[(rates[order] >= LEAST_RATE) & (rank < count)]
    for candidate, translation in zip(chosen.tolist(), _sides(memory, entries[chosen], 1), strict=True):
        matches_by_text[text_of[candidate]].append(Match(float(rates[candidate]), sources[candidate], translation))
    return matches_by_text


def postings_of(sources: pa.Array, first_entry: int) -> KeyArray:
    """Return some entries' postings, unsorted. Entries beyond what a posting can number get exact matches alone."""
    first_bigram, keys = _bigram_keys(words_of(sources))
    entries = owners(first_bigram).astype(np.uint64) + np.uint64(first_entry)
    postings = keys[np.lexsort((keys, entries))] | entries  # each entry's lowest hashes first
    return postings[(entries <= ENTRY_MASK) & (positions(first_bigram) < INDEXED)]
