"""Excusing the gaps that a translator has left before, in a fuzzy match of the sentence or in a correction.

People translate freely, and use words of their own. If the memory has "stroke" as "Pinsel" in a similar sentence, then
that is a trace here too, however rare it is in the corpus.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Ragged, offsets, owners, ranges
from foldwise.arrays.keys import hash_columns
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.links import link_positions
from foldwise.translation.meaning.contrasts import contrasts_of
from foldwise.translation.meaning.traces import ANY_WORD, Excuses, Traces, gaps_of_sentences

LOST_FROM = 0.86  # the rate of a demand from which a match is taken to have lost its word
EDGE = -1  # stands for the word before a sentence's first, and after its last


class Precedents(NamedTuple):
    pairs: Bitext  # with their links
    sentence: Array  # per pair, the sentence of the batch that it resembles


def _in_context(texts: Ragged, sentence: Array) -> Array:
    """Per word, a key of itself, its two neighbours and its sentence of the batch."""
    before = np.roll(texts.items, 1)
    before[texts.first[:-1]] = EDGE
    after = np.roll(texts.items, -1)
    after[texts.first[1:] - 1] = EDGE
    return hash_columns(sentence, before, texts.items, after)


def _grouped(rows: Array, values: Array, row_count: int) -> Ragged:
    order = np.argsort(rows, kind="stable")
    return Ragged(offsets(np.bincount(rows, minlength=row_count)), values[order].astype(np.int32))


def _equal_keys(keys: Array, others: Array) -> tuple[Array, Array]:
    """The two places of every pair of equal keys."""
    order = np.argsort(others, kind="stable")
    starts = np.searchsorted(others[order], keys, "left")
    counts = np.searchsorted(others[order], keys, "right") - starts
    return np.repeat(np.arange(len(keys)), counts), order[ranges(starts, counts)]


def excuses_of(traces: Traces, sentences: Ragged, precedents: Precedents) -> Excuses:
    """No sentence may be empty."""
    pairs = precedents.pairs
    gaps = gaps_of_sentences(traces, pairs.source, pairs.target)
    sentence_of_word = owners(sentences.first)
    pair_of_source = owners(pairs.source.first)
    sentence_of_source = precedents.sentence[pair_of_source].astype(np.int32)
    word_keys = hash_columns(sentence_of_word, sentences.items)
    source_keys = hash_columns(sentence_of_source, pairs.source.items)

    # A source word without a usual trace may have the words that it was linked to. If it was
    # linked to none, and no other match shows a trace of it, it may have nothing between the same neighbours.
    linked_source, linked_target = link_positions(pairs.links, pairs.source, pairs.target)
    is_unusual = gaps.omitted[linked_source] > 0
    replaced, link = _equal_keys(word_keys, source_keys[linked_source[is_unusual]])
    replacements = pairs.target.items[linked_target[is_unusual][link]]
    is_dropped = (gaps.omitted > 0) & ~np.isin(source_keys, source_keys[gaps.omitted == 0])
    is_dropped[linked_source] = False
    omitted_contexts = _in_context(pairs.source, sentence_of_source)[is_dropped]
    dropped = np.flatnonzero(np.isin(_in_context(sentences, sentence_of_word), omitted_contexts))
    positions = np.append(replaced, dropped)
    source = _grouped(positions, np.append(replacements, np.full(len(dropped), ANY_WORD)), len(sentences.items))

    # A target word without one is excused, unless the match has a word that the sentence lacks and that has no trace
    # either. Those two may belong together, as "not" and "ungültig" do in "not a valid".
    is_lost = (gaps.omitted > LOST_FROM) & ~np.isin(source_keys, word_keys)
    is_doubtful = np.bincount(pair_of_source, is_lost, len(precedents.sentence)) > 0
    pair_of_target = owners(pairs.target.first)
    added = np.flatnonzero((gaps.invented > 0) & ~is_doubtful[pair_of_target])
    target = _grouped(precedents.sentence[pair_of_target[added]], pairs.target.items[added], len(sentences.first) - 1)
    return Excuses(source, target, *contrasts_of(traces.of_source, sentences, pairs, precedents.sentence))
