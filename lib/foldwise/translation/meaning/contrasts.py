"""Insisting on the little by which a sentence differs from a close match.

    the match       option is not supported     seçenek desteklenmiyor
    the sentence    option is supported

Nothing pulls the search towards a wrong meaning as such a match does. So the translation must gain a trace of each new
word, and lose that of each removed one, even where the corpus alone would not make the demand firm.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Int64Array, Ragged, filtered, lengths, offsets, owners, ranges, take
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.links import link_positions
from foldwise.translation.meaning.runs import transposed
from foldwise.translation.meaning.traces import INSIST_FROM, Demands

MOST_DIFFERENT = 2  # words that are new or removed


class Contrasts(NamedTuple):
    is_new: BoolArray  # per word of the batch: whether a close match lacks it
    stale: Ragged  # per sentence, in order: the target words that would be the trace of a removed word


# A *pairing* is an integer with a match's number in its upper half, and a word or a sign in the lower.


def _paired(matches: Array, items: Array) -> Int64Array:
    return matches.astype(np.int64) << 32 | items


def _looked_up(rows: Ragged, pairings: Int64Array) -> tuple[Int64Array, Int64Array]:
    """Return the entries of each item's row, and for each the place of its pairing. An unknown word has none."""
    items = pairings.astype(np.int32)
    known = np.flatnonzero(items < len(rows.first) - 1)
    starts = rows.first[items[known]]
    sizes = rows.first[items[known] + 1] - starts
    return ranges(starts, sizes), np.repeat(known, sizes)


def _signs(demands: Demands, words: Int64Array, least_rate: float = 0.0) -> Int64Array:
    """Return the signs of some source words' demands. Both are pairings."""
    entries, places = _looked_up(demands.units, words)
    is_reliable = demands.rates[entries] >= least_rate
    signs = take(demands.signs, demands.units.items[entries[is_reliable]])
    return _paired(words[places[is_reliable]][owners(signs.first)] >> 32, signs.items)


def _main_signs(demands: Demands, words: Int64Array) -> Int64Array:
    """Return just the first sign of each demand."""
    entries, places = _looked_up(demands.units, words)
    return _paired(words[places] >> 32, demands.signs.items[demands.signs.first[demands.units.items[entries]]])


def _carries(demands: Demands, words: Int64Array, signs: Int64Array) -> BoolArray:
    """Tell which target words carry one of the signs of their match."""
    entries, places = _looked_up(demands.carried, words)
    carried = _paired(words[places] >> 32, demands.carried.items[entries])
    return np.bincount(places, np.isin(carried, signs), len(words)) > 0


def _all_carriers(demands: Demands, signs: Int64Array) -> Int64Array:
    """Return every word of the vocabulary that carries one of these signs."""
    is_wanted = np.zeros(len(demands.signs.items), np.bool_)
    is_wanted[signs.astype(np.int32)] = True
    words_by_sign = transposed(filtered(demands.carried, is_wanted[demands.carried.items]), len(is_wanted))
    entries, places = _looked_up(words_by_sign, signs)
    return np.unique(_paired(signs[places] >> 32, words_by_sign.items[entries]))


def _explained_otherwise(matches: Bitext, is_removed: BoolArray, is_trace: BoolArray) -> BoolArray:
    """Where the links say which of several traces is that of a removed word, the others are left alone."""
    linked_source, linked_target = link_positions(matches.links, matches.source, matches.target)
    is_linked = np.bincount(linked_target, is_removed[linked_source], len(is_trace)) > 0
    match_of_word = owners(matches.target.first)
    has_linked = np.bincount(match_of_word, is_trace & is_linked, len(matches.line)) > 0
    return ~is_linked & has_linked[match_of_word]


def contrasts_of(demands: Demands, sentences: Ragged, matches: Bitext, sentence_of_match: Array) -> Contrasts:
    """`demands` are the source's."""
    match_count = len(sentence_of_match)
    positions = ranges(sentences.first[sentence_of_match], lengths(sentences)[sentence_of_match])
    asked, stored, translated = (
        _paired(owners(texts.first), texts.items)
        for texts in (take(sentences, sentence_of_match), matches.source, matches.target)
    )
    is_new = ~np.isin(asked, stored)
    is_removed = ~np.isin(stored, asked)
    removals = np.bincount(stored >> 32, is_removed, match_count)
    is_close = np.bincount(asked >> 32, is_new, match_count) + removals <= MOST_DIFFERENT
    is_new &= is_close[asked >> 32]
    is_removed &= is_close[stored >> 32]

    removed_signs = _signs(demands, stored[is_removed], INSIST_FROM)
    # A word that stays keeps only its main signs. "ungültig" is a lesser sign of "valid", and goes with "not".
    wanted_signs = _main_signs(demands, asked[(is_close & (removals > 0))[asked >> 32]])
    # All carriers are stale, and not only the match's. Or the search would put one negated form in another's place.
    stale = _all_carriers(demands, np.setdiff1d(removed_signs, wanted_signs))
    # A new word keeps its lesser signs too, but for the main ones of a removed word: "can" has those of "cannot".
    new_signs = np.setdiff1d(_signs(demands, asked[is_new]), _main_signs(demands, stored[is_removed]))
    new_signs = np.append(new_signs, _main_signs(demands, asked[is_new]))
    stale = stale[~_carries(demands, stale, new_signs)]
    is_left_alone = _explained_otherwise(matches, is_removed, _carries(demands, translated, removed_signs))
    stale = np.setdiff1d(stale, np.setdiff1d(translated[is_left_alone], translated[~is_left_alone]))

    by_sentence = np.unique(_paired(sentence_of_match[stale >> 32], stale.astype(np.int32)))
    first = offsets(np.bincount(by_sentence >> 32, minlength=len(sentences.first) - 1))
    return Contrasts(
        np.bincount(positions, is_new, len(sentences.items)) > 0, Ragged(first, by_sentence.astype(np.int32))
    )
