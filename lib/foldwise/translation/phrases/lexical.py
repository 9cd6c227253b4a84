"""Lexical weights (Koehn, Och and Marcu 2003), from word translation probabilities counted on the links.

A consistent phrase pair holds all the links of its words. So each word of the corpus has one factor, whichever phrase
it is in, and a phrase's weight is the product of its words' factors.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array
from foldwise.arrays.keys import hash_columns, number
from foldwise.arrays.tally import Tally, Totals
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.links import link_positions
from foldwise.corpus.vocabulary import UNKNOWN


class _LinkEvents(NamedTuple):
    """The links, and a link to the empty word for each word without one."""

    positions: tuple[Array, Array]  # in the block's source and target words; one past the end is the empty word
    tallies: list[Tally]  # word pairs, source words, target words
    numbers: list[Int32Array]  # per tally: each event's key


def _events(block: Bitext) -> _LinkEvents:
    source_size = len(block.source.items)
    target_size = len(block.target.items)
    source, target = link_positions(block.links, block.source, block.target)
    unlinked_source = np.flatnonzero(np.bincount(source, minlength=source_size) == 0)
    unlinked_target = np.flatnonzero(np.bincount(target, minlength=target_size) == 0)
    source = np.concatenate([source, unlinked_source, np.full(len(unlinked_target), source_size)])
    target = np.concatenate([target, np.full(len(unlinked_source), target_size), unlinked_target])
    source_words = np.append(block.source.items, UNKNOWN)[source]
    target_words = np.append(block.target.items, UNKNOWN)[target]
    tallies = []
    numbers = []
    for columns in ([source_words, target_words], [source_words], [target_words]):
        keys, of_event = number(hash_columns(*columns))
        tallies.append(Tally(keys, (np.bincount(of_event, minlength=len(keys)),)))
        numbers.append(of_event)
    return _LinkEvents((source, target), tallies, numbers)


def link_tallies(block: Bitext) -> list[Tally]:
    return _events(block).tallies


def word_factors(block: Bitext, totals: list[Totals]) -> list[Float64Array]:
    """Return for each source word, and each target word, its mean probability given the words that it is linked to."""
    events = _events(block)
    joint, *given = (total.sums[0][event] for total, event in zip(totals, events.numbers, strict=True))
    factors = []
    for side, words in enumerate((block.source, block.target)):
        positions = events.positions[side]
        size = len(words.items)
        probabilities = joint / given[1 - side].astype(np.float64)
        sums = np.bincount(positions, probabilities, size)[:size]
        factors.append(sums / np.bincount(positions, minlength=size)[:size])
    return factors
