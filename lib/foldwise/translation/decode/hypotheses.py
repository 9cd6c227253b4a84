"""Partial translations, and what it costs to extend one.

Within a distortion limit, no word far beyond the first gap is ever covered. So coverage is that gap's position and a
64-bit mask of the words after it, for a sentence of any length.
"""

from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Float64Array, Int32Array, Int64Array, KeyArray
from foldwise.arrays.jit import hot, int64
from foldwise.arrays.keys import NO_KEY, extend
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
        ("total", "f8"),  # with the future cost
        ("key", "u8"),  # for recombination; once its stack is closed, the key of its group
        ("lm_contexts", "u8", MAX_LANGUAGE_MODELS),
        ("mask", "i8"),  # bit i: the word i places after the gap is covered
        ("blocks_key", "u8"),  # a key of the whole stack of reordering blocks
        ("parent", "i4"),
        ("option", "i4"),  # -1 in the empty hypothesis
        ("next_recombined", "i4"),  # the next of the worse hypotheses that were recombined with it, or -1
        ("next_in_group", "i4"),  # the next best survivor with this coverage and end, or -1
        ("block_below", "i4"),  # the hypothesis whose top block is under this one's, or -1
        ("history", "i4", HISTORY),  # the last target words, as the network numbers them
        ("anchor", "i2"),  # the source position of the last linked target word, or -1
        ("gap", "i2"),  # the first source word that is not covered
        ("start", "i2"),  # of the last phrase, whose end is exclusive
        ("end", "i2"),
        ("block_start", "i2"),  # of the largest contiguous block that ends the translation so far
        ("block_end", "i2"),
        ("orientations", "u1", 4),  # those of the last phrase, as `orientation_columns` gives them
        ("is_recombined", "?"),  # whether a better hypothesis has the same key
    ],
    align=True,
)


class TranslationOptions(NamedTuple):
    """The options of a batch, as the search reads them. Each source phrase's are adjacent, and the best comes first."""

    phrase: Int32Array  # [word of the batch, length - 1]: the source phrase that starts there, or -1
    first: Int64Array  # per source phrase, plus one end marker
    score: Float32Array  # the weighted features that need no context
    lm_estimate: Float32Array  # the weighted language models, without context
    lm_estimates: Float32Array  # [option, language model]: the terms of that sum
    reordering: Float32Array  # [option, orientation], weighted
    next_reordering_key: KeyArray  # equal for options that score the next phrase's orientation alike
    first_token: Int64Array  # per option, plus one end marker
    tokens: Int32Array  # [language model, target word]


class SearchParameters(NamedTuple):
    """The language models, weights and limits that are the same for every batch."""

    ngrams: Any  # MAX_LANGUAGE_MODELS of NgramTable, so that numba sees one type. Those past lm_weights are padding.
    lm_weights: Float64Array
    distortion_weight: float
    cost_per_jump: float  # expected of a jump of any length, on top of its distortion
    context_gain: float  # in nats: how much better than without context a language model may still score a phrase
    distortion_limit: int
    pop_limit: int
    orientations: int  # how many reordering columns are in use


@hot
def is_covered(hypothesis: Hypothesis, word: int) -> bool:
    offset = word - hypothesis.gap
    return offset < 0 or (offset < 63 and (hypothesis.mask >> offset) & 1 == 1)


@hot
def overlaps(hypothesis: Hypothesis, start: int, length: int) -> bool:
    """Tell whether any word of a span is covered already. The span may not start before the gap."""
    span_bits = (1 << min(length, 62)) - 1
    return (hypothesis.mask >> (start - hypothesis.gap)) & span_bits != 0


@hot
def coverage_after(hypothesis: Hypothesis, start: int, end: int) -> tuple[int, int]:
    """Return the gap and the mask once a span is covered too."""
    if start > hypothesis.gap:
        span_bits = (1 << (end - start)) - 1
        return int64(hypothesis.gap), hypothesis.mask | span_bits << (start - hypothesis.gap)
    gap = end
    mask = hypothesis.mask >> min(end - start, 63)
    while mask & 1:
        gap += 1
        mask >>= 1
    return gap, mask


@hot
def future_cost(
    span_costs: Float64Array, words: int, gap: int, mask: int, end: int, parameters: SearchParameters
) -> float:
    """Sum the best scores of the uncovered spans, less the jumps that reaching them needs (Moore and Quirk 2007)."""
    total = 0.0
    distance = abs(end - gap) if gap < words else 0
    jumps = int(distance > 0)
    position = gap
    while mask:
        first_uncovered = position
        while not mask & 1:
            position += 1
            mask >>= 1
        total += span_costs[first_uncovered, position]
        first_covered = position
        while mask & 1:
            position += 1
            mask >>= 1
        if position < words:
            distance += position - first_covered
            jumps += 1
    total += span_costs[position, words]
    return total - max(parameters.distortion_weight, 0.0) * distance - parameters.cost_per_jump * jumps


@hot
def _orientation(start: int, end: int, previous_start: int, previous_end: int, otherwise: int) -> int:
    """Return how a span lies to the one that was translated before it, or `otherwise` if they do not touch."""
    if start == previous_end:
        return MONOTONE
    return SWAP if end == previous_start else otherwise


@hot
def orientation_columns(parent: Hypothesis, start: int, end: int) -> tuple[int, int, int, int]:
    """Return the columns that score a span after a hypothesis: two of the new phrase's, and two of the last phrase's.

    By blocks, the way back is read off a shift-reduce stack, and the way on off the coverage (Galley and Manning 2008).
    """
    if start >= parent.end:
        jump = JUMP_RIGHT
        onward = jump if is_covered(parent, parent.end) else MONOTONE
    else:
        jump = JUMP_LEFT
        onward = jump if is_covered(parent, parent.start - 1) else SWAP
    by_words = _orientation(start, end, parent.start, parent.end, int64(DISCONTINUOUS))
    back = _orientation(start, end, parent.block_start, parent.block_end, int64(jump))
    return WORD_PREVIOUS + by_words, BLOCK_PREVIOUS + back, WORD_NEXT + by_words, BLOCK_NEXT + onward


@hot
def score_with_phrase_and_reordering(
    parent: Hypothesis, start: int, end: int, option: int, options: TranslationOptions, parameters: SearchParameters
) -> float:
    """Return the parent's score plus an option's score in isolation, its distortion and its lexicalised reordering."""
    word_previous, block_previous, word_next, block_next = orientation_columns(parent, start, end)
    score = parent.score + options.score[option] - parameters.distortion_weight * abs(start - parent.end)
    score += options.reordering[option, word_previous] + options.reordering[option, block_previous]
    if parent.option >= 0:
        score += options.reordering[parent.option, word_next] + options.reordering[parent.option, block_next]
    return score


@hot
def shift_and_reduce(hypotheses: Array, hypothesis: Hypothesis) -> None:
    """Push the last phrase on the stack of blocks, and merge it with each block that it touches."""
    start = hypothesis.start
    end = hypothesis.end
    below = hypothesis.parent
    while below >= 0 and (hypotheses[below].block_end == start or hypotheses[below].block_start == end):
        top = hypotheses[below]
        start = min(start, top.block_start)
        end = max(end, top.block_end)
        below = top.block_below
    hypothesis.block_start = start
    hypothesis.block_end = end
    hypothesis.block_below = below
    key_below = hypotheses[below].blocks_key if below >= 0 else NO_KEY
    hypothesis.blocks_key = extend(key_below, start << 16 | end)
