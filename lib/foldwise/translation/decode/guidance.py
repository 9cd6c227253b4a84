"""What is known of particular sentences before the search: rules of order, required terms and fuzzy matches."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Int32Array, Int64Array, Ragged, ragged
from foldwise.arrays.jit import hot, int64
from foldwise.translation.meaning.traces import Excuses
from foldwise.translation.phrases.table import PhraseTable

# A rule is a row of four word positions. With THEN at ZONE, the words from LOW up to HIGH are translated without
# leaving them (Koehn and Haddow 2009). Otherwise they come before all the words from THEN up to UNTIL.
LOW = 0
HIGH = 1
THEN = 2
UNTIL = 3
RULE_SIZE = 4
ZONE = -1
MASK_BITS = 62  # the words after the gap that a coverage mask can hold
WORD_SHARE = 0.6  # of the reward for a word of a fuzzy match. The rest is for following the same word as there.
REWARD_BASELINE = 0.45  # taken off each word's reward, so that the rewards do not lengthen the translation


class FuzzyMatchWords(NamedTuple):
    """Per sentence, the words of its fuzzy matches' translations. Each of those starts with BEGIN."""

    first: Int64Array
    words: Int32Array
    rates: Float32Array  # per word: how much its match counts. The best match comes first.


class OfferedOptions(NamedTuple):
    """Further options, each for one sentence."""

    sentence: Array
    pairs: PhraseTable  # with the score columns of all the model's tables. They count if the tables lack the pair.
    rewards: Float32Array  # [pair, value of the feature `layout.EXAMPLE_FEATURE`]


class Guidance(NamedTuple):
    rules: Ragged  # per sentence, its rules one after the other
    similar: FuzzyMatchWords
    terms: Int32Array  # source words that the model does not know, each as often as it has translations
    translations: Ragged  # per entry of `terms`
    offered: OfferedOptions | None = None
    excuses: Excuses | None = None


def no_guidance(sentences: int) -> Guidance:
    empty = Ragged(np.zeros(sentences + 1, np.int64), np.zeros(0, np.int32))
    no_matches = FuzzyMatchWords(empty.first, empty.items, np.zeros(0, np.float32))
    return Guidance(rules=empty, similar=no_matches, terms=np.zeros(0, np.int32), translations=ragged([]))


@hot
def _bits(gap: int, low: int, high: int) -> int:
    """Return the bits of the words from `low` up to `high`, as far as they lie within a mask."""
    low_bit = min(max(low - gap, 0), MASK_BITS)
    high_bit = min(max(high - gap, 0), MASK_BITS)
    return (1 << high_bit) - (1 << low_bit)


@hot
def _covers_all(coverage: tuple[int, int], low: int, high: int) -> bool:
    gap, mask = coverage
    return high <= gap or (high - gap <= MASK_BITS and ~mask & _bits(gap, low, high) == 0)


@hot
def _covers_any(coverage: tuple[int, int], low: int, high: int) -> bool:
    gap, mask = coverage
    return low < gap or mask & _bits(gap, low, high) != 0


@hot
def obeys(
    rules: Int32Array, before: tuple[int, int], after: tuple[int, int], span: tuple[int, int], limit: int
) -> bool:
    """Tell whether a span may be translated next. `before` and `after` are coverages, as a gap and a mask."""
    start, end = span
    gap, _ = after
    for rule in range(0, len(rules), RULE_SIZE):
        low = int64(rules[rule + LOW])
        high = int64(rules[rule + HIGH])
        then = rules[rule + THEN]
        finished = _covers_all(after, low, high)
        if then != ZONE:
            if start < rules[rule + UNTIL] and end > then and not finished:
                return False
        elif _covers_any(before, low, high):
            continues_zone = low <= start < high and (end <= high or finished)
            if not _covers_all(before, low, high) and not continues_zone:
                return False
        elif start < high and end > low and not finished:
            # A zone that begins beyond the first gap must end near enough to it, or the search could not go back.
            if end > high or (gap < low and high - gap > limit):
                return False
    return True


@hot
def fuzzy_match_reward(matches: FuzzyMatchWords, sentence: int, previous_word: int, word: int) -> float:
    """Reward a target word that a fuzzy match's translation has too, and more if it follows the same word there."""
    first = matches.first[sentence]
    unigram_rate = bigram_rate = np.float32(0)
    for position in range(first + 1, matches.first[sentence + 1]):
        if matches.words[position] == word:
            unigram_rate = max(unigram_rate, matches.rates[position])
            if matches.words[position - 1] == previous_word:
                bigram_rate = max(bigram_rate, matches.rates[position])
    return WORD_SHARE * unigram_rate + (1 - WORD_SHARE) * bigram_rate - REWARD_BASELINE * matches.rates[first]
