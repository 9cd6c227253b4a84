"""What the aligner sees of a text: the lengths of its sentences, and the stems of their words."""

import functools
import hashlib
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import regex

from foldwise.arrays.flat import BoolArray, Int64Array, KeyArray, Ragged, ragged
from foldwise.text.verbatim import UNSPACED

STEM_LETTERS = 5
_WORD = regex.compile(rf"[{UNSPACED}]|[[\p{{L}}\p{{M}}]--[{UNSPACED}]]+|\d+|[?!:;(%§\"]", regex.V1)
_QUOTES = regex.compile("[«»“”„「」]")
_ACCENTS = regex.compile(r"[\u0300-\u036f]")


class Text(NamedTuple):
    stems: KeyArray  # sorted and distinct
    words: Ragged  # per sentence: its distinct stems, as positions in `stems`
    characters: Int64Array  # per sentence, without spaces
    starts_paragraph: BoolArray  # per sentence; all false if paragraphs are not known


def words_of(sentence: str) -> list[str]:
    """Return the words, the numbers, and the punctuation that translations tend to keep."""
    return _WORD.findall(_QUOTES.sub('"', unicodedata.normalize("NFKC", sentence)))


@functools.lru_cache(1 << 16)
def stem_key(word: str) -> int:
    """Return a key that inflected forms and cognates share, as `Expedition` and `expéditions` do."""
    if word.isdecimal():
        stem = "".join(str(unicodedata.decimal(digit)) for digit in word)
    else:
        bare = _ACCENTS.sub("", unicodedata.normalize("NFD", word.casefold()))
        stem = unicodedata.normalize("NFC", bare)[:STEM_LETTERS]
    return int.from_bytes(hashlib.blake2b(stem.encode(), digest_size=8).digest())


def text_of(sentences: Sequence[str], starts_paragraph: Sequence[bool] | None = None) -> Text:
    keys_by_sentence = [sorted(set(map(stem_key, words_of(sentence)))) for sentence in sentences]
    stems = sorted({key for keys in keys_by_sentence for key in keys})
    position_of = {key: position for position, key in enumerate(stems)}
    return Text(
        stems=np.array(stems, np.uint64),
        words=ragged([position_of[key] for key in keys] for keys in keys_by_sentence),
        characters=np.array([max(1, len("".join(sentence.split()))) for sentence in sentences], np.int64),
        starts_paragraph=np.array(starts_paragraph or [False] * len(sentences), np.bool_),
    )
