"""Deciding which sides of a corpus to cut into subwords, and numbering the pieces."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Int64Array, Ragged, owners, ragged
from foldwise.arrays.keys import sum_by
from foldwise.corpus.vocabulary import Vocabulary
from foldwise.text.subwords import cut, is_cuttable, learn_pieces
from foldwise.translation.words.settings import Sides

MANY_UNKNOWN = 0.08  # from this share of unknown source words up, subwords translate better than words
FEWEST_WORDS = 20_000  # in less text, pieces are too rare to learn from
PIECES_PER_ROOT = 7.5  # pieces, per square root of the number of words that are cut
MOST_WORDS = 200_000  # the pieces are learnt from so many of the commonest


def _counts(vocabulary: Vocabulary) -> tuple[Int64Array, Int64Array]:
    return vocabulary.source_counts, vocabulary.target_counts


def _words(vocabulary: Vocabulary, counts: Int64Array) -> dict[str, int]:
    commonest = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), MOST_WORDS)].tolist()
    return {vocabulary.words[i]: int(counts[i]) for i in commonest if is_cuttable(vocabulary.words[i])}


def _alphabet(words: dict[str, int]) -> set[str]:
    """The commonest letters, which make up 99% of the text."""
    letters: Counter[str] = Counter()
    for word, count in words.items():
        for letter in word.lower():
            letters[letter] += count
    ranked = letters.most_common()
    needed = np.searchsorted(np.cumsum([count for _, count in ranked]), 0.99 * letters.total()) + 1
    return {letter for letter, _ in ranked[:needed] if letter.isalpha()}


def share_alphabet(vocabulary: Vocabulary) -> bool:
    source, target = (_alphabet(_words(vocabulary, counts)) for counts in _counts(vocabulary))
    return 2 * len(source & target) >= min(len(source), len(target))


def unknown_share(counts: Int64Array, dev_words: Sequence[int]) -> float:
    """The share of new text's words that a corpus lacks: that of its words seen once (Good 1953), or the dev set's."""
    once = np.count_nonzero(counts == 1) / max(counts.sum(), 1)
    return float(max(once, np.mean(counts[np.array(dev_words)] == 0) if dev_words else 0))


def usual_size(vocabulary: Vocabulary, sides: Sides) -> int:
    words = sum(
        int(counts.sum()) for counts, is_cut in zip(_counts(vocabulary), cut_sides(sides), strict=True) if is_cut
    )
    return int(round(PIECES_PER_ROOT * math.sqrt(words), -2)) or 100


def cut_sides(sides: Sides | None) -> tuple[bool, bool]:
    return sides in ("source", "both"), sides in ("target", "both")


def pieces_of(vocabulary: Vocabulary, sides: Sides, size: int) -> str:
    """Where only one side is cut and the alphabets differ, names in the other's stay whole, so they can be copied."""
    words = _words(vocabulary, np.dot(cut_sides(sides), _counts(vocabulary)))
    if sides != "both" and not share_alphabet(vocabulary):
        foreign = _alphabet(_words(vocabulary, _counts(vocabulary)[sides == "source"]))
        words = {word: count for word, count in words.items() if foreign.isdisjoint(word.lower())}
    return learn_pieces(words, size) if words else ""


class Cuts(NamedTuple):
    vocabulary: Vocabulary  # the words under their old ids, and then the pieces that are no words
    source: Ragged  # per old id, the ids of its pieces
    target: Ragged


def cuts_of(vocabulary: Vocabulary, pieces: str, sides: Sides) -> Cuts:
    """A word that is cut keeps its count, which tells its usual case."""
    ids, words, parts = dict(vocabulary.ids), list(vocabulary.words), []

    def number(piece: str) -> int:
        if piece not in ids:
            ids[piece] = len(words)
            words.append(piece)
        return ids[piece]

    for counts, is_cut in zip(_counts(vocabulary), cut_sides(sides), strict=True):
        rows = enumerate(vocabulary.words)
        parts.append(ragged([*map(number, cut(word, pieces))] if is_cut and counts[i] else [i] for i, word in rows))
    totals = [
        np.maximum(
            sum_by(own.items, counts[owners(own.first)], len(words)), np.pad(counts, (0, len(words) - len(counts)))
        )
        for own, counts in zip(parts, _counts(vocabulary), strict=True)
    ]
    return Cuts(Vocabulary(words, *totals), *parts)
