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


class _Events(NamedTuple):
    """The links, and a link to the empty word for each word without one."""

    positions: tuple[Array, Array]  # in the block's source and target words; one past the end is the empty word
    tallies: list[Tally]  # word pairs, source words, target words
    numbers: list[Int32Array]  # per tally: each event's key


def _events(block: Bitext) -> _Events:
    sizes = len(block.source.items), len(block.target.items)
    source, target = link_positions(block.links, block.source, block.target)
    lone_source = np.flatnonzero(np.bincount(source, minlength=sizes[0]) == 0)
    lone_target = np.flatnonzero(np.bincount(target, minlength=sizes[1]) == 0)
    source = np.concatenate([source, lone_source, np.full(len(lone_target), sizes[0])])
    target = np.concatenate([target, np.full(len(lone_source), sizes[1]), lone_target])
    words = np.append(block.source.items, UNKNOWN)[source], np.append(block.target.items, UNKNOWN)[target]
    numbered = [number(hash_columns(*columns)) for columns in (words, words[:1], words[1:])]
    tallies = [Tally(keys, (np.bincount(event, minlength=len(keys)),)) for keys, event in numbered]
    return _Events((source, target), tallies, [event for _, event in numbered])


def link_tallies(block: Bitext) -> list[Tally]:
    return _events(block).tallies


def word_factors(block: Bitext, totals: list[Totals]) -> list[Float64Array]:
    """Per source word and per target word: its mean probability given the words that it is linked to."""
    events = _events(block)
    joint, *given = (total.sums[0][event] for total, event in zip(totals, events.numbers, strict=True))
    factors = []
    for side, words in enumerate((block.source, block.target)):
        positions, size = events.positions[side], len(words.items)
        sums = np.bincount(positions, joint / given[1 - side].astype(np.float64), size)[:size]
        factors.append(sums / np.bincount(positions, minlength=size)[:size])
    return factors
