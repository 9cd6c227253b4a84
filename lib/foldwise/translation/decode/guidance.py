"""What is known of particular sentences before the search: rules of order, required terms and similar translations."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Int32Array, Int64Array, Ragged, ragged
from foldwise.arrays.jit import hot
from foldwise.translation.phrases.table import PhraseTable

# A rule is a row of four word positions. With THEN at ZONE, the words from LOW up to HIGH are translated without
# leaving them (Koehn and Haddow 2009). Otherwise they come before all the words from THEN up to UNTIL.
LOW, HIGH, THEN, UNTIL = range(4)
ZONE = -1
WORD_SHARE = 0.6  # of the reward for a word of a similar translation. The rest is for following the same word as there.
FAIR = 0.45  # taken off each word's reward, so that the rewards do not lengthen the translation


class Similar(NamedTuple):
    """Per sentence, the words of its near matches' translations. Each of those starts with BEGIN."""

    first: Int64Array
    words: Int32Array
    rates: Float32Array  # per word: how much its match counts. The best match comes first.


class Offered(NamedTuple):
    """Further options, each for one sentence."""

    sentence: Array
    pairs: PhraseTable  # with the score columns of all the model's tables. They count if the tables lack the pair.
    rewards: Float32Array  # [pair, feature from EXAMPLES on]


class Guidance(NamedTuple):
    rules: Ragged  # per sentence, its rules one after the other
    similar: Similar
    terms: Int32Array  # source words that the model does not know, each as often as it has translations, and
    translations: Ragged  # those
    offered: Offered | None = None


def no_guidance(sentences: int) -> Guidance:
    empty = Ragged(np.zeros(sentences + 1, np.int64), np.zeros(0, np.int32))
    return Guidance(empty, Similar(*empty, np.zeros(0, np.float32)), np.zeros(0, np.int32), ragged([]))


@hot
def _bits(gap: int, low: int, high: int) -> int:
    """The words from `low` to `high` that lie within a mask."""
    low, high = min(max(low - gap, 0), 62), min(max(high - gap, 0), 62)
    return (1 << high) - (1 << low)


@hot
def _has_all(gap: int, mask: int, low: int, high: int) -> bool:
    return high <= gap or (high - gap <= 62 and ~mask & _bits(gap, low, high) == 0)


@hot
def _has_any(gap: int, mask: int, low: int, high: int) -> bool:
    return low < gap or mask & _bits(gap, low, high) != 0


@hot
def obeys(
    rules: Int32Array, before: tuple[int, int], after: tuple[int, int], span: tuple[int, int], limit: int
) -> bool:
    """Whether a span may be translated next. `before` and `after` are coverages, as a gap and a mask."""
    (start, end), (gap, mask) = span, after
    for at in range(0, len(rules), 4):
        low, high, then = rules[at + LOW] + 0, rules[at + HIGH] + 0, rules[at + THEN]
        finished = _has_all(gap, mask, low, high)
        if then != ZONE:
            if start < rules[at + UNTIL] and end > then and not finished:
                return False
        elif _has_any(before[0], before[1], low, high):
            if not _has_all(before[0], before[1], low, high) and not (
                low <= start < high and (end <= high or finished)
            ):
                return False
        elif start < high and end > low and not finished:
            # A zone that begins beyond the first gap must end near enough to it, or the search could not go back.
            if end > high or (gap < low and high - gap > limit):
                return False
    return True


@hot
def reward(similar: Similar, sentence: int, previous: int, word: int) -> float:
    """For a target word that a near match's translation has too, and more if it follows the same word there."""
    alone = paired = np.float32(0)
    for at in range(similar.first[sentence] + 1, similar.first[sentence + 1]):
        if similar.words[at] == word:
            alone = max(alone, similar.rates[at])
            paired = max(paired, similar.rates[at]) if similar.words[at - 1] == previous else paired
    return WORD_SHARE * alone + (1 - WORD_SHARE) * paired - FAIR * similar.rates[similar.first[sentence]]
