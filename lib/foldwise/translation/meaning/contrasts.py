"""Insisting on the little by which a sentence differs from a close match.

    the match       option is not supported     seçenek desteklenmiyor
    the sentence    option is supported

Nothing pulls the search towards a wrong meaning as such a match does. So the translation must gain a trace of each new
word, and lose that of each removed one, even where the corpus alone would not make the demand firm.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Ragged, lengths, owners, ranges, take
from foldwise.arrays.keys import hash_columns
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.links import link_positions
from foldwise.translation.meaning.traces import INSIST_FROM, Demands

MOST_DIFFERENT = 2  # words that are new or removed


class Contrasts(NamedTuple):
    is_new: BoolArray  # per word of the batch: whether a close match lacks it
    is_stale: BoolArray  # per target word of the matches: whether it is the trace of a removed word


def _entries(rows: Ragged, words: Array) -> tuple[Array, Array]:
    """Return the entries of some words' rows, and for each the place of its word. An unknown word has none."""
    known = np.flatnonzero(words < len(rows.first) - 1)
    starts = rows.first[words[known]]
    sizes = rows.first[words[known] + 1] - starts
    return ranges(starts, sizes), np.repeat(known, sizes)


def _sign_keys(demands: Demands, words: Array, pair_of_word: Array, least_rate: float = 0.0) -> Array:
    """Return a key of the pair and the sign, for each sign of some source words' demands."""
    entries, places = _entries(demands.units, words)
    is_reliable = demands.rates[entries] >= least_rate
    signs = take(demands.signs, demands.units.items[entries[is_reliable]])
    return hash_columns(pair_of_word[places[is_reliable]][owners(signs.first)], signs.items)


def _main_sign_keys(demands: Demands, words: Array, pair_of_word: Array) -> Array:
    """Return such a key for just the first sign of each demand."""
    entries, places = _entries(demands.units, words)
    first_signs = demands.signs.items[demands.signs.first[demands.units.items[entries]]]
    return hash_columns(pair_of_word[places], first_signs)


def _carriers(demands: Demands, targets: Ragged, sign_keys: Array) -> BoolArray:
    """Tell which target words carry one of these signs, in their own pair."""
    entries, places = _entries(demands.carried, targets.items)
    carried_keys = hash_columns(owners(targets.first)[places], demands.carried.items[entries])
    return np.bincount(places, np.isin(carried_keys, sign_keys), len(targets.items)) > 0


def contrasts_of(demands: Demands, sentences: Ragged, matches: Bitext, sentence_of_match: Array) -> Contrasts:
    """`demands` are the source's."""
    match_count = len(sentence_of_match)
    positions = ranges(sentences.first[sentence_of_match], lengths(sentences)[sentence_of_match])
    asked = take(sentences, sentence_of_match)  # each match's sentence
    pair_of_asked = owners(asked.first)
    pair_of_stored = owners(matches.source.first)
    asked_keys = hash_columns(pair_of_asked, asked.items)
    stored_keys = hash_columns(pair_of_stored, matches.source.items)
    is_new = ~np.isin(asked_keys, stored_keys)
    is_removed = ~np.isin(stored_keys, asked_keys)
    different = np.bincount(pair_of_asked, is_new, match_count) + np.bincount(pair_of_stored, is_removed, match_count)
    is_close = different <= MOST_DIFFERENT
    is_new &= is_close[pair_of_asked]
    is_removed &= is_close[pair_of_stored]

    removed_signs = _sign_keys(demands, matches.source.items[is_removed], pair_of_stored[is_removed], INSIST_FROM)
    has_removal = np.bincount(pair_of_stored, is_removed, match_count) > 0
    is_asked = has_removal[pair_of_asked]
    # A word that stays keeps only its main signs. "ungültig" is a lesser sign of "valid", and goes with "not".
    wanted_signs = _main_sign_keys(demands, asked.items[is_asked], pair_of_asked[is_asked])
    new_signs = _sign_keys(demands, asked.items[is_new], pair_of_asked[is_new])
    is_stale = _carriers(demands, matches.target, np.setdiff1d(removed_signs, wanted_signs))

    # Where the links say which of several such words is meant, the others are left alone.
    linked_source, linked_target = link_positions(matches.links, matches.source, matches.target)
    is_linked = np.bincount(linked_target, is_removed[linked_source], len(is_stale)) > 0
    pair_of_target = owners(matches.target.first)
    is_trace = _carriers(demands, matches.target, removed_signs)
    has_linked = np.bincount(pair_of_target, is_trace & is_linked, match_count) > 0
    is_stale &= is_linked | ~has_linked[pair_of_target]
    is_stale &= ~_carriers(demands, matches.target, new_signs)
    return Contrasts(np.bincount(positions, is_new, len(sentences.items)) > 0, is_stale)
