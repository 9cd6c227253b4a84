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
from foldwise.em.forests import Forests, Parameters
from foldwise.translation.phrases.counting import Pairs
from foldwise.translation.phrases.extraction import SOURCE_START, TARGET_START, Occurrences
from foldwise.translation.phrases.settings import LONGEST_PHRASE

SKIP = 1e-10  # the weight of passing over a word, so that gaps in the links leave no sentence without a derivation
BACK_OFF = 1e-5  # per generated word, the weight of a pair that cross-validation does not admit
GENERATED = (TARGET_START, SOURCE_START)  # per direction


class _Layout(NamedTuple):
    first_node: Int64Array
    first_edge: Int64Array
    edge: Int32Array  # [direction, occurrence]; each node's first edge is the one that skips a word


@kernel
def _place(found: Occurrences, first_node: Int64Array) -> _Layout:
    sentences = len(found.first) - 1
    sizes = np.zeros(first_node[-1] + 1, np.int64)
    for example in range(2 * sentences):
        direction, pair = divmod(example, sentences)
        for node in range(first_node[example] + 1, first_node[example + 1]):
            sizes[node + 1] = 1
        for k in range(found.first[pair], found.first[pair + 1]):
            sizes[first_node[example] + found.spans[k, GENERATED[direction] + 1] + 1] += 1
    for node in range(len(sizes) - 1):
        sizes[node + 1] += sizes[node]
    taken = sizes.copy()
    edge = np.empty((2, len(found.spans)), np.int32)
    for example in range(2 * sentences):
        direction, pair = divmod(example, sentences)
        for k in range(found.first[pair], found.first[pair + 1]):
            node = first_node[example] + found.spans[k, GENERATED[direction] + 1]
            taken[node] += 1
            edge[direction, k] = taken[node]
    return _Layout(first_node, sizes, edge)


def _layout(block: Bitext, found: Occurrences) -> _Layout:
    return _place(found, offsets(np.concatenate([np.diff(block.target.first), np.diff(block.source.first)]) + 1))


def estimated(pairs: Pairs, usable: BoolArray, prior: float) -> tuple[Parameters, Int32Array]:
    """The parameters, and for each direction and pair the number of its parameter, or -1 if it is not usable.

    Fixed weights follow the estimated ones: first that of skipping a word, then those of unusable pairs by length.
    """
    chosen = np.flatnonzero(usable)
    keys, parameter = number(np.concatenate([hash_columns(pairs.keys[chosen], seed=d) for d in (0, 1)]))
    given = [hash_columns(side.keys[side.of_pair[chosen]], seed=d) for d, side in enumerate(pairs.sides)]
    group_keys, groups = number(np.concatenate(given))
    group = np.empty(len(keys), np.int32)
    group[parameter] = groups
    fixed = math.log(prior) + math.log(BACK_OFF) * np.arange(1, LONGEST_PHRASE + 1)
    log_factor = np.concatenate([np.full(len(keys), math.log(prior)), [math.log(SKIP)], fixed])
    of_pair = np.full((2, len(usable)), -1, np.int32)
    of_pair[:, chosen] = parameter.reshape(2, -1)
    return Parameters(keys, group, group_keys, log_factor), of_pair


def lattices(block: Bitext, pairs: Pairs, usable: BoolArray, prior: float) -> Forests:
    parameters, of_pair = estimated(pairs, usable, prior)
    first_fixed = np.int32(len(parameters.keys))
    layout = _layout(block, pairs.found)
    parameter = np.full(layout.first_edge[-1], first_fixed, np.int32)
    left = np.empty(len(parameter), np.int32)
    position = positions(layout.first_node)
    left[layout.first_edge[:-1][position > 0]] = position[position > 0] - 1
    for direction, column in enumerate(GENERATED):
        start, end = pairs.found.spans[:, column], pairs.found.spans[:, column + 1]
        own = of_pair[direction][pairs.of_occurrence]
        parameter[layout.edge[direction]] = np.where(own >= 0, own, first_fixed + (end - start))
        left[layout.edge[direction]] = start
    return Forests(layout.first_node, layout.first_edge, parameter, left, np.zeros(0, np.int32))


def expected_counts(block: Bitext, pairs: Pairs, posteriors: Float32Array) -> list[Int64Array]:
    """Per direction and pair, in fixed point. Pairs on their back-off weight have counts too."""
    edges = _layout(block, pairs.found).edge
    return [sum_by(pairs.of_occurrence, posteriors[edge] * np.float32(ONE), len(pairs.counts)) for edge in edges]
