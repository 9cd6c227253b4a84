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
# SentencePiece sees each token as one character, from a range of code points that starts here and has this size.
FIRST_CODE_POINT = 0x20000
CODE_POINTS = 40_000
# Runs of katakana are words already.
_JOINABLE = regex.compile(rf"(?![\p{{Katakana}}ー]{{2}})[{UNSPACED}][{UNSPACED}\p{{M}}]*")


class UnitInventory(NamedTuple):
    keys: KeySet  # by the hash of their tokens' codes
    scores: Float64Array  # log-probabilities
    spellings: list[str]


def joinable(words: Sequence[str]) -> BoolArray:
    return np.array([bool(_JOINABLE.fullmatch(word)) for word in words], np.bool_)


def learn_units(text: Ragged, words: Sequence[str], count: int) -> str:
    """List about `count` units of several tokens, and the single tokens. Each is a line: its score, and its tokens."""
    counts = np.bincount(text.items, minlength=len(words)) * joinable(words)
    token_ids = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), CODE_POINTS)]
    # Every other token, and the end of a sentence, becomes a line break, which no unit crosses.
    code_points = np.full(len(words), ord("\n"), np.uint32)
    code_points[token_ids] = FIRST_CODE_POINT + np.arange(len(token_ids))
    encoded = np.insert(code_points[text.items], text.first, ord("\n"))
    runs = encoded.astype("<u4").tobytes().decode("utf-32-le").split()
    if not runs:
        return ""
    options = {"model_type": "unigram", "max_sentencepiece_length": LONGEST, "add_dummy_prefix": False}
    lines = []
    for unit, score in sentence_pieces(runs, count + len(token_ids), **options):
        if START not in unit:
            tokens = [words[token_ids[ord(character) - FIRST_CODE_POINT]] for character in unit]
            lines.append(" ".join([f"{score:.2f}", *tokens]))
    return "\n".join(lines)


def codes_of(words: Sequence[str]) -> Int32Array:
    """Return a number for each word that does not depend on a vocabulary."""
    return np.array([zlib.crc32(word.encode(errors="replace")) >> 1 for word in words], np.int32)


@functools.lru_cache(maxsize=4)
def parse_units(listing: str) -> UnitInventory:
    """Read what `learn_units` returned."""
    lines = [line.split(" ") for line in listing.split("\n")]
    keys = hash_rows(ragged(codes_of(tokens).tolist() for _, *tokens in lines))
    keys, order = np.unique(keys, return_index=True)
    ordered = [lines[index] for index in order]
    scores = np.array([float(score) for score, *_ in ordered])
    spellings = ["".join(tokens) for _, *tokens in ordered]
    return UnitInventory(key_set(keys), scores, spellings)


@kernel
def joined(text: Ragged, codes: Int32Array, index: KeySet, scores: Float64Array) -> Ragged:
    """Join each sentence in its most probable way, by a Viterbi search from its end.

    `codes` is indexed by the text's ids. Unit number k, if it has several tokens, gets the id `len(codes) + k`.
    """
    first = np.zeros(len(text.first), np.int64)
    items = np.empty(len(text.items), np.int32)
    count = 0
    # Per position, for the best way to join the rest of the sentence: its score, and its first unit's length and id.
    best_score = np.zeros(len(text.items) + 1)
    best_length = np.ones(len(text.items), np.int32)
    best_id = text.items.copy()
    for sentence in range(len(first) - 1):
        end = text.first[sentence + 1]
        best_score[end] = 0
        for start in range(end - 1, text.first[sentence] - 1, -1):
            key = NO_KEY
            best_score[start] = UNLISTED + best_score[start + 1]
            for length in range(1, min(LONGEST, end - start) + 1):
                key = extend(key, codes[text.items[start + length - 1]])
                unit = find(index, key)
                if unit >= 0 and scores[unit] + best_score[start + length] > best_score[start]:
                    best_score[start] = scores[unit] + best_score[start + length]
                    best_length[start] = length
                    best_id[start] = len(codes) + unit if length > 1 else text.items[start]
        start = text.first[sentence]
        while start < end:
            items[count] = best_id[start]
            count += 1
            start += best_length[start]
        first[sentence + 1] = count
    return Ragged(first, items[:count])


def join_units(text: Ragged, words: Sequence[str], listing: str) -> tuple[Ragged, list[str]]:
    """Return the text with its tokens joined, and what its ids now stand for."""
    inventory = parse_units(listing)
    return joined(text, codes_of(words), inventory.keys, inventory.scores), [*words, *inventory.spellings]


def join_tokens(tokens: list[str], listing: str) -> list[str]:
    """Join the tokens of one sentence."""
    text = Ragged(np.array([0, len(tokens)]), np.arange(len(tokens), dtype=np.int32))
    inventory = parse_units(listing)
    ids = joined(text, codes_of(tokens), inventory.keys, inventory.scores).items.tolist()
    return [tokens[i] if i < len(tokens) else inventory.spellings[i - len(tokens)] for i in ids]
