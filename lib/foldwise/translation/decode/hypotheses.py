"""Partial translations, and what it costs to extend one.

Within a distortion limit, no word far beyond the first gap is ever covered. So coverage is that gap's position and a
64-bit mask of the words after it, for a sentence of any length.
"""

from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Float64Array, Int32Array, Int64Array, KeyArray
from foldwise.arrays.jit import hot
from foldwise.translation.features.network import HISTORY
from foldwise.translation.model.limits import MAX_LANGUAGE_MODELS
from foldwise.translation.phrases.table import (
    BLOCK_NEXT,
    BLOCK_PREVIOUS,
    DISCONTINUOUS,
    JUMP_LEFT,
    JUMP_RIGHT,
    MONOTONE,
    SWAP,
    WORD_NEXT,
    WORD_PREVIOUS,
)

Hypothesis = Any  # a record of HYPOTHESIS
HYPOTHESIS = np.dtype(
    [
        ("score", "f8"),
        ("total", "f8"),  # with the estimate of what is left
        ("key", "u8"),  # equal for hypotheses that every continuation scores alike
        ("contexts", "u8", MAX_LANGUAGE_MODELS),
        ("mask", "i8"),  # bit i: the word i places after the gap is covered
        ("blocks", "u8"),  # a key of the whole stack of blocks
        ("parent", "i4"),
        ("option", "i4"),  # -1 in the empty hypothesis
        ("rival", "i4"),  # the next of the worse hypotheses with this key, or -1
        ("sibling", "i4"),  # the next best survivor with this coverage and end, or -1
        ("below", "i4"),  # the hypothesis whose top block is under this one's, or -1
        ("history", "i4", HISTORY),  # the last target words, as the network numbers them
        ("anchor", "i2"),  # the source position of the last linked target word, or -1
        ("gap", "i2"),
        ("start", "i2"),  # of the last phrase, whose end is exclusive
        ("end", "i2"),
        ("block_start", "i2"),  # of the largest contiguous block that ends the translation so far
        ("block_end", "i2"),
        ("columns", "u1", 4),  # the orientations of the last phrase, as reordering columns
        ("beaten", "?"),
    ],
    align=True,
)


class Options(NamedTuple):
    """Each source phrase's options are adjacent, and the best comes first."""

    phrase: Int32Array  # [word of the batch, length - 1]: the source phrase that starts there, or -1
    first: Int64Array  # per source phrase, plus one end marker
    score: Float32Array  # the weighted features that need no context
    estimate: Float32Array  # the weighted language models, without context
    reordering: Float32Array  # [option, orientation], weighted
    outlook: KeyArray  # equal for options that score the next phrase's orientation alike
    first_token: Int64Array  # per option, plus one end marker
    tokens: Int32Array  # [language model, target word]
    spelling: KeyArray  # [language model, option]: the key of its tokens


class Scorer(NamedTuple):
    ngrams: Any  # MAX_LANGUAGE_MODELS of NgramTable; those past len(lm_weights) are padding
    lm_weights: Float64Array
    distortion_weight: float
    break_cost: float  # expected of a jump of any length, on top of that
    distortion_limit: int
    pop_limit: int
    orientations: int  # how many reordering columns are in use


@hot
def is_covered(h: Hypothesis, word: int) -> bool:
    return word < h.gap or (word - h.gap < 63 and h.mask >> (word - h.gap) & 1 == 1)


@hot
def cover(h: Hypothesis, start: int, end: int) -> tuple[int, int]:
    """The gap and mask once a span is covered too."""
    if start > h.gap:
        return h.gap + 0, h.mask | ((1 << (end - start)) - 1) << (start - h.gap)
    gap, mask = end, h.mask >> min(end - start, 63)
    while mask & 1:
        gap, mask = gap + 1, mask >> 1
    return gap, mask


@hot
def future(costs: Float64Array, words: int, gap: int, mask: int, end: int, scorer: Scorer) -> float:
    """The best scores of the uncovered spans, less the jumps that reaching them needs (Moore and Quirk 2007)."""
    total, jumps = 0.0, abs(end - gap) if gap < words else 0
    breaks = int(jumps > 0)
    while mask:
        start = gap
        while not mask & 1:
            gap, mask = gap + 1, mask >> 1
        total += costs[start, gap]
        start = gap
        while mask & 1:
            gap, mask = gap + 1, mask >> 1
        jumps, breaks = jumps + (gap - start if gap < words else 0), breaks + (gap < words)
    return total + costs[gap, words] - max(scorer.distortion_weight, 0.0) * jumps - scorer.break_cost * breaks


@hot
def orientations(h: Hypothesis, start: int, end: int) -> tuple[int, int, int, int]:
    """The columns that score a span after a hypothesis: two of the new phrase's, and two of the last phrase's.

    By blocks, the way back is read off a shift-reduce stack, and the way on off the coverage (Galley and Manning 2008).
    """
    by_words = MONOTONE if start == h.end else SWAP if end == h.start else DISCONTINUOUS
    jump = JUMP_RIGHT if start >= h.end else JUMP_LEFT
    back = MONOTONE if start == h.block_end else SWAP if end == h.block_start else jump
    if start >= h.end:
        onward = jump if is_covered(h, h.end) else MONOTONE
    else:
        onward = jump if is_covered(h, h.start - 1) else SWAP
    return WORD_PREVIOUS + by_words, BLOCK_PREVIOUS + back, WORD_NEXT + by_words, BLOCK_NEXT + onward


@hot
def step_score(h: Hypothesis, start: int, end: int, option: int, options: Options, scorer: Scorer) -> float:
    """The score of the longer hypothesis, but for the language models."""
    columns = orientations(h, start, end)
    score = h.score + options.score[option] - scorer.distortion_weight * abs(start - h.end)
    score += options.reordering[option, columns[0]] + options.reordering[option, columns[1]]
    if h.option >= 0:
        score += options.reordering[h.option, columns[2]] + options.reordering[h.option, columns[3]]
    return score


@hot
def shift_and_reduce(hypotheses: Array, h: Hypothesis) -> None:
    """Push the last phrase on the stack of blocks, and merge it with each block that it touches."""
    start, end, below = h.start, h.end, h.parent
    while below >= 0 and (hypotheses[below].block_end == start or hypotheses[below].block_start == end):
        top = hypotheses[below]
        start, end, below = min(start, top.block_start), max(end, top.block_end), top.below
    h.block_start, h.block_end, h.below = start, end, below
