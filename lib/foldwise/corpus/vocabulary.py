"""The words of both languages under one numbering, so that a word can be copied from source to target by its id."""

import functools
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foldwise.arrays.flat import Int64Array
from foldwise.text.tokenizer import VERBATIM
from foldwise.text.verbatim import signature

# No word has these ids, so that a literal "<s>" is a word like any other.
UNKNOWN = 0  # a word outside the vocabulary
BEGIN = 1  # the start of a sentence
END = 2  # the end of a sentence
RESERVED = 3  # how many such ids there are, and so the id of the first word


@dataclass(frozen=True)
class Vocabulary:
    words: list[str]  # by id, with empty strings at the reserved ids
    source_counts: Int64Array
    target_counts: Int64Array

    def __len__(self) -> int:
        return len(self.words)

    @functools.cached_property
    def ids(self) -> dict[str, int]:
        return dict(zip(self.words[RESERVED:], range(RESERVED, len(self.words)), strict=True))

    @property
    def tokens(self) -> int:
        """How many words the two sides of the corpus have together."""
        return int(self.source_counts.sum() + self.target_counts.sum())

    def source_count(self, word: str) -> int:
        return int(self.source_counts[self.ids.get(word, UNKNOWN)])


def verbatim_marks(words: Sequence[str]) -> Int64Array:
    """Return a positive hash of each word that must come through translation unchanged, and 0 for the others."""
    marks = (zlib.crc32(word.encode(errors="replace")) + 1 if VERBATIM.fullmatch(word) else 0 for word in words)
    return np.fromiter(marks, np.int64, len(words))


def signatures(words: Sequence[str]) -> Int64Array:
    """Return marks as `verbatim_marks` does, but for natural text: see `verbatim.signature`."""
    return np.fromiter((0 if word.isalpha() else signature(word) for word in words), np.int64, len(words))
