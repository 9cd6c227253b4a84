"""Deciding which sides of a corpus to cut into BPE subwords, and numbering the subwords."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Int64Array, Ragged, owners, ragged
from foldwise.arrays.keys import sum_by
from foldwise.corpus.vocabulary import Vocabulary
from foldwise.text.subwords import cut, is_cuttable, learn_pieces
from foldwise.thresholds import ALPHABET_COVERAGE, SHARED_ALPHABET, SUBWORDS_PER_ROOT
from foldwise.translation.words.settings import Sides

MOST_WORDS = 200_000  # BPE is learnt from so many of the commonest words


def _side_counts(vocabulary: Vocabulary) -> tuple[Int64Array, Int64Array]:
    return vocabulary.source_counts, vocabulary.target_counts


def _cuttable_words(vocabulary: Vocabulary, counts: Int64Array) -> dict[str, int]:
    """Return the commonest words that may be cut, with their counts."""
    size = min(np.count_nonzero(counts), MOST_WORDS)
    commonest = np.argsort(-counts, kind="stable")[:size].tolist()
    words = vocabulary.words
    return {words[word_id]: int(counts[word_id]) for word_id in commonest if is_cuttable(words[word_id])}


def _alphabet(vocabulary: Vocabulary, counts: Int64Array) -> set[str]:
    """Return the commonest letters of the side that has these counts, which make up nearly all of its text."""
    letters: Counter[str] = Counter()
    for word, count in _cuttable_words(vocabulary, counts).items():
        for letter in word.lower():
            letters[letter] += count
    ranked = letters.most_common()
    covered = np.cumsum([count for _, count in ranked])
    needed = np.searchsorted(covered, ALPHABET_COVERAGE * letters.total()) + 1
    return {letter for letter, _ in ranked[:needed] if letter.isalpha()}


def share_alphabet(vocabulary: Vocabulary) -> bool:
    source = _alphabet(vocabulary, vocabulary.source_counts)
    target = _alphabet(vocabulary, vocabulary.target_counts)
    return len(source & target) >= SHARED_ALPHABET * min(len(source), len(target))


def unknown_share(counts: Int64Array, dev_words: Sequence[int]) -> float:
    """Estimate the share of new text's words that a corpus lacks.

    That is the share of its words seen once (Good 1953), or that of the dev set's unknown words if it is higher.
    """
    seen_once = np.count_nonzero(counts == 1) / max(counts.sum(), 1)
    unknown_in_dev = np.mean(counts[np.array(dev_words)] == 0) if dev_words else 0
    return float(max(seen_once, unknown_in_dev))


def usual_size(vocabulary: Vocabulary, sides: Sides) -> int:
    """Return the default size of the BPE vocabulary, in whole hundreds."""
    tokens = 0
    for counts, is_cut in zip(_side_counts(vocabulary), cut_sides(sides), strict=True):
        if is_cut:
            tokens += int(counts.sum())
    return int(round(SUBWORDS_PER_ROOT * math.sqrt(tokens), -2)) or 100


def cut_sides(sides: Sides | None) -> tuple[bool, bool]:
    """Return whether the source is cut, and whether the target is."""
    return sides in ("source", "both"), sides in ("target", "both")


def learn_bpe(vocabulary: Vocabulary, sides: Sides, size: int) -> str:
    """Return a BPE model of about `size` subwords, or "" if no word can be cut.

    Where only one side is cut and the alphabets differ, names in the other's stay whole, so they can be copied.
    """
    counts_on_cut_sides = np.dot(cut_sides(sides), _side_counts(vocabulary))
    words = _cuttable_words(vocabulary, counts_on_cut_sides)
    if sides != "both" and not share_alphabet(vocabulary):
        uncut_counts = vocabulary.target_counts if sides == "source" else vocabulary.source_counts
        foreign_letters = _alphabet(vocabulary, uncut_counts)
        words = {word: count for word, count in words.items() if foreign_letters.isdisjoint(word.lower())}
    return learn_pieces(words, size) if words else ""


class CutVocabulary(NamedTuple):
    vocabulary: Vocabulary  # the words under their old ids, and then the subwords that are no words
    source: Ragged  # per old id, the ids of its subwords
    target: Ragged


def _counts_after_cutting(counts: Int64Array, subword_ids: Ragged, size: int) -> Int64Array:
    """Return one side's counts in the new vocabulary. A word that is cut keeps its count, which tells its case."""
    as_subword = sum_by(subword_ids.items, counts[owners(subword_ids.first)], size)
    as_word = np.pad(counts, (0, size - len(counts)))
    return np.maximum(as_subword, as_word)


def cut_vocabulary(vocabulary: Vocabulary, bpe_model: str, sides: Sides) -> CutVocabulary:
    """Cut each word of the given sides, and add its subwords to the vocabulary."""
    ids = dict(vocabulary.ids)
    words = list(vocabulary.words)

    def id_of(subword: str) -> int:
        if subword not in ids:
            ids[subword] = len(words)
            words.append(subword)
        return ids[subword]

    def subword_ids(counts: Int64Array, is_cut: bool) -> Iterator[list[int]]:
        for word_id, word in enumerate(vocabulary.words):
            if is_cut and counts[word_id]:
                yield [id_of(subword) for subword in cut(word, bpe_model)]
            else:
                yield [word_id]

    cuts_source, cuts_target = cut_sides(sides)
    source = ragged(subword_ids(vocabulary.source_counts, cuts_source))
    target = ragged(subword_ids(vocabulary.target_counts, cuts_target))
    source_counts = _counts_after_cutting(vocabulary.source_counts, source, len(words))
    target_counts = _counts_after_cutting(vocabulary.target_counts, target, len(words))
    return CutVocabulary(Vocabulary(words, source_counts, target_counts), source, target)
