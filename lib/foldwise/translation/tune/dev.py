"""How a dev set's translations are judged: as whole words and as letters, whatever the model cuts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Int64Array, Ragged, lengths, offsets, take
from foldwise.arrays.keys import hash_rows
from foldwise.metrics.bleu import REFERENCE, STATISTICS, TOTALS, bleu, bleu_statistics
from foldwise.metrics.chrf import ORDER, chrf, chrf_statistics
from foldwise.text.subwords import CONTINUES, continuations, is_cuttable

LETTERS = STATISTICS + ORDER  # the column of the statistics that counts a translation's letters
REFERENCE_LETTERS = STATISTICS + 2 * ORDER
# The lengths of the output, against the references', that cost nothing. Letters say how much is said. Words are given
# more room, since a system may have to spell out in two what a translator says in one.
LETTER_RATIOS = (0.985, 1.015)
WORD_RATIOS = (0.97, 1.08)
LENGTH_PENALTY = 1000  # outside those ranges, the output loses so many points times the square of the excess


class References(NamedTuple):
    sentences: Ragged
    words: Sequence[str]  # by id: the model's, and then the dev set's unknown ones


class _MetricInput(NamedTuple):
    """Sentences as BLEU and chrF see them."""

    words: Ragged  # a hash of each whole word
    characters: Ragged  # without the spaces


def _metric_input(sentences: Ragged, words: Sequence[str]) -> _MetricInput:
    """Join the subwords of sentences, whose ids `words` spells."""
    used_ids = np.flatnonzero(np.bincount(sentences.items))
    spellings = [words[word_id] for word_id in used_ids.tolist()]
    bare = [spelling.removeprefix(CONTINUES) for spelling in spellings]
    tokens = np.searchsorted(used_ids, sentences.items)  # as indices into `spellings`
    code_points = np.frombuffer("".join(bare).encode("utf-32-le", "replace"), np.int32)
    bare_lengths = np.array([len(spelling) for spelling in bare], np.int64)
    letters = take(Ragged(offsets(bare_lengths), code_points), tokens)

    is_later = np.array([spelling.startswith(CONTINUES) for spelling in spellings], np.bool_)[tokens]
    begins_word = np.ones(len(tokens), np.bool_)
    if is_later.any():
        is_later[sentences.first[:-1][lengths(sentences) > 0]] = False
        can_grow = np.array([is_cuttable(spelling) for spelling in bare])[tokens]
        begins_word = ~continuations(is_later, can_grow)

    keys = hash_rows(Ragged(letters.first[np.append(begins_word, True)], letters.items))
    whole_words = Ragged(offsets(begins_word)[sentences.first], (keys >> np.uint64(33)).astype(np.int32))
    return _MetricInput(whole_words, Ragged(letters.first[sentences.first], letters.items))


def statistics_of(translations: Ragged, first: Int64Array, wanted: References) -> Float32Array:
    """Return, per translation, the statistics of BLEU and then those of chrF. `first` groups them by sentence."""
    hypotheses = _metric_input(translations, wanted.words)
    references = _metric_input(wanted.sentences, wanted.words)
    of_bleu = bleu_statistics(hypotheses.words, first, references.words)
    of_chrf = chrf_statistics(hypotheses.characters, first, references.characters)
    return np.hstack([of_bleu, of_chrf])


def length_ratio(totals: Array) -> float:
    """In words."""
    return float(totals[TOTALS] / max(totals[REFERENCE], 1))


def letter_ratio(totals: Array) -> float:
    return float(totals[LETTERS] / max(totals[REFERENCE_LETTERS], 1))


def _excess(ratio: float, bounds: tuple[float, float]) -> float:
    lowest, highest = bounds
    return max(ratio - highest, lowest - ratio, 0)


def tuning_objective(totals: Array) -> float:
    """Return the objective that tuning raises, in points, from the sum of a dev set's statistics.

    chrF gives credit for a wrong form of the right word, and still has a slope where BLEU is near zero.
    """
    squared_excess = _excess(letter_ratio(totals), LETTER_RATIOS) ** 2 + _excess(length_ratio(totals), WORD_RATIOS) ** 2
    return 100 * (bleu(totals) + chrf(totals[STATISTICS:])) - LENGTH_PENALTY * squared_excess
