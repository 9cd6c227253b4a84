"""The sequences that a language model can predict. Each has one token per target word, so one decoder serves all."""

from typing import Literal, NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Int32Array
from foldwise.arrays.keys import hash_columns, sum_by
from foldwise.corpus.vocabulary import RESERVED, UNKNOWN

Stream = Literal["words", "classes", "class-pairs"]


class LinkedWords(NamedTuple):
    """The words of a corpus block or of a phrase table, flat, and their links as positions in those arrays."""

    source: Int32Array
    target: Int32Array
    links: tuple[Array, Array]


def _classes(words: Int32Array, classes: Int32Array) -> Int32Array:
    return classes[np.where(words < len(classes), words, UNKNOWN)] + np.int32(RESERVED)


def stream_tokens(stream: Stream, text: LinkedWords, classes: Array) -> Int32Array:
    """Return a stream's token for each target word. `classes` is indexed by side and word.

    A class pair is a target word's class with those of the source words that it is linked to (Niehues et al. 2011;
    Stewart et al. 2014). Its token is a 30-bit hash, so a few rare pairs share one.
    """
    if stream == "words":
        return text.target
    source = _classes(text.source, classes[0])
    target = _classes(text.target, classes[1])
    if stream == "classes":
        return target
    link_sources, link_targets = text.links
    source_hashes = hash_columns(source[link_sources]) >> np.uint64(24)
    linked = sum_by(link_targets, source_hashes, len(target))
    hashes = (hash_columns(target, linked) >> np.uint64(34)).astype(np.int32)
    return np.minimum(hashes + np.int32(RESERVED), 2**30 - 1)


def token_bits(stream: Stream, words: int, classes: Array) -> int:
    """Return how many bits are enough for every token of a stream."""
    if stream == "class-pairs":
        return 30
    largest = words if stream == "words" else int(classes[1].max()) + RESERVED
    return largest.bit_length()
