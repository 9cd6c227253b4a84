"""The segmentations of each sentence pair, as forests for the EM loop.

For p(target | source) the target sentence is tiled with phrase pairs from left to right, and for p(source | target) the
source sentence. So each sentence pair is two examples, and each phrase pair two parameters.
"""

import math
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import BoolArray, Float32Array, Int32Array, Int64Array, offsets, positions
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import hash_columns, number, sum_by
from foldwise.arrays.tally import ONE
from foldwise.corpus.bitext import Bitext
from foldwise.em.forests import EmParameters, Forests
from foldwise.translation.phrases.counting import BlockPairs
from foldwise.translation.phrases.extraction import SOURCE_START, TARGET_START, PhraseOccurrences
from foldwise.translation.phrases.settings import LONGEST_PHRASE

SKIP = 1e-10  # the weight of passing over a word, so that gaps in the links leave no sentence without a derivation
BACK_OFF = 1e-5  # per generated word, the weight of a pair that cross-validation does not admit
GENERATED = (TARGET_START, SOURCE_START)  # per direction


class _LatticeLayout(NamedTuple):
    first_node: Int64Array
    first_edge: Int64Array
    edge: Int32Array  # [direction, occurrence]; each node's first edge is the one that skips a word


@kernel
def _place(extracted: PhraseOccurrences, first_node: Int64Array) -> _LatticeLayout:
    """Number the edges. A node is a gap between generated words, and has the edges that end there."""
    sentences = len(extracted.first) - 1
    sizes = np.zeros(first_node[-1] + 1, np.int64)
    for example in range(2 * sentences):
        direction, pair = divmod(example, sentences)
        for node in range(first_node[example] + 1, first_node[example + 1]):
            sizes[node + 1] = 1
        for occurrence in range(extracted.first[pair], extracted.first[pair + 1]):
            sizes[first_node[example] + extracted.spans[occurrence, GENERATED[direction] + 1] + 1] += 1
    for node in range(len(sizes) - 1):
        sizes[node + 1] += sizes[node]
    taken = sizes.copy()
    edge = np.empty((2, len(extracted.spans)), np.int32)
    for example in range(2 * sentences):
        direction, pair = divmod(example, sentences)
        for occurrence in range(extracted.first[pair], extracted.first[pair + 1]):
            node = first_node[example] + extracted.spans[occurrence, GENERATED[direction] + 1]
            taken[node] += 1
            edge[direction, occurrence] = taken[node]
    return _LatticeLayout(first_node, sizes, edge)


def _layout(block: Bitext, extracted: PhraseOccurrences) -> _LatticeLayout:
    generated_words = np.concatenate([np.diff(block.target.first), np.diff(block.source.first)])
    return _place(extracted, offsets(generated_words + 1))


def _estimated(pairs: BlockPairs, usable: BoolArray, prior: float) -> tuple[EmParameters, Int32Array]:
    """Return the parameters, and for each direction and pair the number of its parameter, or -1 if it is not usable.

    Fixed weights follow the estimated ones: first that of skipping a word, then those of unusable pairs by length.
    """
    chosen = np.flatnonzero(usable)
    directed_keys = [hash_columns(pairs.keys[chosen], seed=direction) for direction in (0, 1)]
    keys, parameter = number(np.concatenate(directed_keys))
    given = [
        hash_columns(side.keys[side.of_pair[chosen]], seed=direction) for direction, side in enumerate(pairs.sides)
    ]
    group_keys, groups = number(np.concatenate(given))
    group = np.empty(len(keys), np.int32)
    group[parameter] = groups
    fixed = math.log(prior) + math.log(BACK_OFF) * np.arange(1, LONGEST_PHRASE + 1)
    log_factor = np.concatenate([np.full(len(keys), math.log(prior)), [math.log(SKIP)], fixed])
    of_pair = np.full((2, len(usable)), -1, np.int32)
    of_pair[:, chosen] = parameter.reshape(2, -1)
    return EmParameters(keys, group, group_keys, log_factor), of_pair


def lattices(block: Bitext, pairs: BlockPairs, usable: BoolArray, prior: float) -> tuple[Forests, EmParameters]:
    parameters, of_pair = _estimated(pairs, usable, prior)
    first_fixed = np.int32(len(parameters.keys))
    layout = _layout(block, pairs.occurrences)
    parameter = np.full(layout.first_edge[-1], first_fixed, np.int32)
    start_node = np.empty(len(parameter), np.int32)
    position = positions(layout.first_node)
    skipping_edges = layout.first_edge[:-1][position > 0]
    start_node[skipping_edges] = position[position > 0] - 1
    for direction, column in enumerate(GENERATED):
        start = pairs.occurrences.spans[:, column]
        end = pairs.occurrences.spans[:, column + 1]
        of_occurrence = of_pair[direction][pairs.of_occurrence]
        back_off = first_fixed + (end - start)
        parameter[layout.edge[direction]] = np.where(of_occurrence >= 0, of_occurrence, back_off)
        start_node[layout.edge[direction]] = start
    return Forests(layout.first_node, layout.first_edge, parameter, start_node, np.zeros(0, np.int32)), parameters


def expected_counts(block: Bitext, pairs: BlockPairs, posteriors: Float32Array) -> list[Int64Array]:
    """Return each direction's expected count of each pair, in fixed point. Pairs that back off have counts too."""
    edges = _layout(block, pairs.occurrences).edge
    return [sum_by(pairs.of_occurrence, posteriors[edge] * np.float32(ONE), len(pairs.counts)) for edge in edges]
