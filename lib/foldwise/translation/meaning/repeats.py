"""Finding the phrase pairs that would say something twice.

The aligner often links a compound to one of its parts alone, so the table has "domain -> Domainname". In the sentence
"domain name", that gives "Domainname Name". The pair is known by a sign of "name", which lies outside its span.
"""

import numpy as np

from foldwise.arrays.flat import Float64Array, Int64Array, Ragged
from foldwise.arrays.jit import hot, int64, kernel
from foldwise.translation.meaning.costs import surprise
from foldwise.translation.meaning.traces import Demands, Spans

MAIN_SIGNS = 4  # of a demand, which alone are looked for
REACH = 2  # words on either side of a span
MASK_BITS = 63  # positions that differ by so many share a bit


@hot
def _mark_claims(demands: Demands, sentences: Ragged, sentence: int, claims: Int64Array, clears: np.bool_) -> None:
    """Give each sign a bit for every word of the sentence that it gives away, or clear those signs' bits."""
    start = sentences.first[sentence]
    for position in range(start, sentences.first[sentence + 1]):
        word = sentences.items[position]
        if word >= len(demands.units.first) - 1:
            continue
        for unit in demands.units.items[demands.units.first[word] : demands.units.first[word + 1]]:
            first = demands.signs.first[unit]
            for sign in demands.signs.items[first : min(first + MAIN_SIGNS, demands.signs.first[unit + 1])]:
                claims[sign] = 0 if clears else claims[sign] | 1 << (position - start) % MASK_BITS


@hot
def _highest_rate(demands: Demands, word: int) -> float:
    highest = np.float32(0)
    if word < len(demands.units.first) - 1:
        for demand in range(demands.units.first[word], demands.units.first[word + 1]):
            highest = max(highest, demands.rates[demand])
    return float(highest)


@hot
def _claimed_outside(demands: Demands, words: Ragged, translation: int, claims: Int64Array, inside: int) -> int:
    """Return the bits of the source words that a translation gives away, by signs that no word `inside` has."""
    claimed = 0
    for word in words.items[words.first[translation] : words.first[translation + 1]]:
        if word < len(demands.carried.first) - 1:
            for sign in demands.carried.items[demands.carried.first[word] : demands.carried.first[word + 1]]:
                if not claims[sign] & inside:
                    claimed |= claims[sign]
    return claimed


@kernel
def repeats_of_spans(demands: Demands, sentences: Ragged, spans: Spans, targets: Ragged) -> Float64Array:
    """Return, for each span, the surprise of the words near it that its translation has a trace of too."""
    surprises = np.zeros(len(spans.translation))
    claims = np.zeros(len(demands.signs.items), np.int64)
    marked = -1
    for span, sentence in enumerate(spans.sentence):
        if sentence != marked:
            if marked >= 0:
                _mark_claims(demands, sentences, int64(marked), claims, np.bool_(True))
            marked = sentence
            _mark_claims(demands, sentences, int64(marked), claims, np.bool_(False))
        first = sentences.first[sentence]
        start = spans.start[span]
        end = start + spans.length[span]
        inside = 0
        for position in range(start, end):
            inside |= 1 << (position - first) % MASK_BITS
        claimed = _claimed_outside(demands, targets, spans.translation[span], claims, int64(inside))
        if claimed:
            for position in range(max(start - REACH, first), min(end + REACH, sentences.first[sentence + 1])):
                if claimed >> (position - first) % MASK_BITS & 1:
                    surprises[span] += surprise(_highest_rate(demands, int64(sentences.items[position])))
    return surprises
