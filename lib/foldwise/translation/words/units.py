"""Joining the characters of scripts without spaces into units that are much like words.

The units and their probabilities are a unigram model (Kudo 2018), and a text is joined in its most probable way.
"""

import functools
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import regex

from foldwise.arrays.flat import BoolArray, Float64Array, Int32Array, Ragged, ragged
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import NO_KEY, KeySet, extend, find, hash_rows, key_set
from foldwise.text.subwords import START, sentence_pieces
from foldwise.text.verbatim import UNSPACED

LONGEST = 4  # tokens in a unit
UNLISTED = -20.0  # the log-probability of any other token
FIRST_CODE, CODES = 0x20000, 40_000  # SentencePiece sees each token as one of these characters
_JOINABLE = regex.compile(
    rf"(?![\p{{Katakana}}ー]{{2}})[{UNSPACED}][{UNSPACED}\p{{M}}]*"
)  # katakana runs are words already


class Units(NamedTuple):
    keys: KeySet  # by the hash of their tokens' codes
    scores: Float64Array
    spellings: list[str]


def joinable(words: Sequence[str]) -> BoolArray:
    return np.array([bool(_JOINABLE.fullmatch(word)) for word in words], np.bool_)


def learn_units(text: Ragged, words: Sequence[str], count: int) -> str:
    """About `count` units of several tokens, and the single tokens. Each is a line: its score, and its tokens."""
    counts = np.bincount(text.items, minlength=len(words)) * joinable(words)
    tokens = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), CODES)]
    codes = np.full(len(words), ord("\n"), np.uint32)
    codes[tokens] = FIRST_CODE + np.arange(len(tokens))
    runs = np.insert(codes[text.items], text.first, ord("\n")).astype("<u4").tobytes().decode("utf-32-le").split()
    if not runs:
        return ""
    options = {"model_type": "unigram", "max_sentencepiece_length": LONGEST, "add_dummy_prefix": False}
    return "\n".join(
        " ".join([f"{score:.2f}", *(words[tokens[ord(code) - FIRST_CODE]] for code in piece)])
        for piece, score in sentence_pieces(runs, count + len(tokens), **options)
        if START not in piece
    )


def codes_of(words: Sequence[str]) -> Int32Array:
    """Numbers that do not depend on a vocabulary."""
    return np.array([zlib.crc32(word.encode(errors="replace")) >> 1 for word in words], np.int32)


@functools.lru_cache(maxsize=4)
def parse_units(listing: str) -> Units:
    lines = [line.split(" ") for line in listing.split("\n")]
    keys = hash_rows(ragged(codes_of(tokens).tolist() for _, *tokens in lines))
    keys, order = np.unique(keys, return_index=True)
    return Units(key_set(keys), np.array([float(lines[i][0]) for i in order]), ["".join(lines[i][1:]) for i in order])


@kernel
def joined(text: Ragged, codes: Int32Array, index: KeySet, scores: Float64Array) -> Ragged:
    """`codes` is indexed by the text's ids. Unit number k, if it has several tokens, gets the id `len(codes) + k`."""
    first, items, count = np.zeros(len(text.first), np.int64), np.empty(len(text.items), np.int32), 0
    best, step, ids = np.zeros(len(text.items) + 1), np.ones(len(text.items), np.int32), text.items.copy()
    for sentence in range(len(first) - 1):
        end = text.first[sentence + 1]
        best[end] = 0
        for start in range(end - 1, text.first[sentence] - 1, -1):
            key, best[start] = NO_KEY, UNLISTED + best[start + 1]
            for length in range(1, min(LONGEST, end - start) + 1):
                key = extend(key, codes[text.items[start + length - 1]])
                unit = find(index, key)
                if unit >= 0 and scores[unit] + best[start + length] > best[start]:
                    best[start], step[start] = scores[unit] + best[start + length], length
                    ids[start] = len(codes) + unit if length > 1 else text.items[start]
        start = text.first[sentence]
        while start < end:
            items[count], start, count = ids[start], start + step[start], count + 1
        first[sentence + 1] = count
    return Ragged(first, items[:count])


def join_units(text: Ragged, words: Sequence[str], listing: str) -> tuple[Ragged, list[str]]:
    """The text with its tokens joined, and what its ids now stand for."""
    units = parse_units(listing)
    return joined(text, codes_of(words), units.keys, units.scores), [*words, *units.spellings]


def join_tokens(tokens: list[str], listing: str) -> list[str]:
    text = Ragged(np.array([0, len(tokens)]), np.arange(len(tokens), dtype=np.int32))
    units = parse_units(listing)
    found = joined(text, codes_of(tokens), units.keys, units.scores).items.tolist()
    return [tokens[i] if i < len(tokens) else units.spellings[i - len(tokens)] for i in found]
