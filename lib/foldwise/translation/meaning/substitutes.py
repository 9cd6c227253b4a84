"""Finding the translations that meet a demand although they have none of its signs.

The ending of the German "sorbischen" nearly always leaves a case ending in Upper Sorbian. But where the translation
has "serbski", that ending is missing, and the two words are linked. So "serbski" is a *substitute* for that demand.

"ist" is no substitute for "not", however often the aligner links the two for want of a "nicht": most pairs that have
both words have "nicht" as well. Nor is "valid" one for the prefix of "ungültig", since it does that only beside "not".
"""

import numpy as np

from foldwise.arrays.flat import (
    Array,
    BoolArray,
    Int32Array,
    Int64Array,
    Ragged,
    filtered,
    lengths,
    offsets,
    owners,
    ranges,
)
from foldwise.arrays.jit import int64, kernel
from foldwise.translation.meaning.signs import COMMONEST_CONDITION, CONDITION_SHARE
from foldwise.translation.meaning.traces import Demands, is_met, mark_signs, row_has

FEWEST_LINKS = 2  # between the two words, where the demand is unmet
LEAST_SHARE = 0.2  # those links, as a share of the times that the two words meet


@kernel
def unmet_demands(demands: Demands, sentences: Ragged, partners: Ragged) -> Int64Array:
    """Return, per word of the corpus, a bit for each of its demands of which the partner sentence has no sign."""
    unmet = np.zeros(len(sentences.items), np.int64)
    marks = np.full(len(demands.signs.items), -1, np.int64)
    for pair in range(len(sentences.first) - 1):
        mark_signs(demands, partners, int64(pair), marks, int64(pair))
        for position in range(sentences.first[pair], sentences.first[pair + 1]):
            first_demand = demands.units.first[sentences.items[position]]
            for demand in range(first_demand, demands.units.first[sentences.items[position] + 1]):
                if not is_met(demands, demand, marks, int64(pair)):
                    unmet[position] |= 1 << (demand - first_demand)
    return unmet


def each_unmet(demands: Demands, words: Array, unmet: Int64Array) -> tuple[Array, Array]:
    """List the demands that some words have a bit for. Returns the place of each one's word, and its number."""
    places = np.flatnonzero(unmet)
    counts = lengths(demands.units)[words[places]]
    bits = ranges(np.zeros(len(places), np.int64), counts)
    places = np.repeat(places, counts)
    is_unmet = (unmet[places] >> bits & 1).astype(np.bool_)
    return places[is_unmet], (demands.units.first[words[places]] + bits)[is_unmet]


@kernel
def _count_meetings(demands: Demands, candidates: Ragged, sentences: Ragged, partners: Ragged) -> Int64Array:
    """Count how often the partner of a demand's word has each of its candidates."""
    meetings = np.zeros(len(candidates.items), np.int64)
    for pair in range(len(sentences.first) - 1):
        for word in sentences.items[sentences.first[pair] : sentences.first[pair + 1]]:
            start = candidates.first[demands.units.first[word]]
            for entry in range(start, candidates.first[demands.units.first[word + 1]]):
                meetings[entry] += row_has(partners, int64(pair), int64(candidates.items[entry]))
    return meetings


@kernel
def _is_conditional(candidates: Int32Array, pairs: Ragged, partners: Ragged, is_telling: BoolArray) -> BoolArray:
    """Tell which candidates have one more telling word in nearly all their `pairs`."""
    is_conditional = np.zeros(len(candidates), np.bool_)
    counts = np.zeros(len(is_telling), np.int32)
    for number, candidate in enumerate(candidates):
        its_pairs = pairs.items[pairs.first[number] : pairs.first[number + 1]]
        for step in (1, -1):  # count, and clear the counts again
            for pair in its_pairs:
                for word in partners.items[partners.first[pair] : partners.first[pair + 1]]:
                    counts[word] += step
                    if word != candidate and is_telling[word] and counts[word] >= CONDITION_SHARE * len(its_pairs):
                        is_conditional[number] = True
    return is_conditional


def find_substitutes(
    demands: Demands, texts: tuple[Ragged, Ragged], links: tuple[Array, Array], unmet: Int64Array
) -> Ragged:
    """Each tuple has the demanding side first. `unmet` is from `unmet_demands`."""
    sentences, partners = texts
    positions, partner_positions = links
    link, demand = each_unmet(demands, sentences.items[positions], unmet[positions])
    # Each is a demand in the upper half of an integer, and a word in the lower.
    linked = demand << 32 | partners.items[partner_positions[link]]
    distinct, link_counts = np.unique(linked, return_counts=True)
    pairs = Ragged(offsets(link_counts), owners(sentences.first)[positions[link[np.argsort(linked)]]])
    first = offsets(np.bincount(distinct >> 32, minlength=len(demands.rates)))
    candidates = Ragged(first, distinct.astype(np.int32))

    is_telling = np.bincount(partners.items) <= COMMONEST_CONDITION * len(lengths(partners))
    is_sound = (link_counts >= FEWEST_LINKS) & ~_is_conditional(candidates.items, pairs, partners, is_telling)
    candidates = filtered(candidates, is_sound)
    meetings = _count_meetings(demands, candidates, sentences, partners)
    return filtered(candidates, link_counts[is_sound] >= LEAST_SHARE * meetings)
