"""What the feature functions make of extending a hypothesis by one phrase pair.

`score_extension` is the one place where they are computed: for the search, for its future costs, and for the feature
values of n-best lists. The table's scores, distortion and reordering are in `hypotheses.py`.
"""

from typing import NamedTuple

from foldwise.arrays.flat import Array, Float32Array, Float64Array, Int32Array, Int64Array
from foldwise.arrays.jit import hot, int64
from foldwise.corpus.vocabulary import BEGIN
from foldwise.translation.decode.guidance import FuzzyMatchWords, fuzzy_match_reward
from foldwise.translation.features.anchors import ENDING, LINKED
from foldwise.translation.features.jumps import jump_score
from foldwise.translation.features.network import AFTER, BEFORE, OTHER, Projected, word_score

# The columns that describe a target word of an option.
ANCHOR = 0  # the source position that it belongs to, within its phrase
ANCHOR_KIND = 1  # how it came by that anchor
NETWORK_ROW = 2  # its number in `Projected`
WORD_ID = 3  # its id in the vocabulary
WORD_COLUMNS = 4
History = tuple[int, int, int]  # the last target words, by their NETWORK_ROW, from the latest


class BatchFeatures(NamedTuple):
    """The feature functions, prepared for one batch. The arrays of one that the model lacks are empty."""

    first_word: Int64Array  # per option, plus one end marker
    words: Int32Array  # [target word of an option, column]
    network: Projected
    jumps: Float32Array
    fuzzy_matches: FuzzyMatchWords
    stateless: Float64Array  # per placement, the weighted sum of the stateless features
    placement_base: Array  # [word of the batch, length - 1]: added to an option's number, it gives the placement's
    network_weight: float
    jump_weight: float
    fuzzy_match_weight: float


class SourceSentence(NamedTuple):
    """Where a sentence lies in its batch."""

    number: int
    base: int  # its first word
    length: int


class FeatureState(NamedTuple):
    """All that the stateful features know of a partial translation."""

    history: History
    anchor: int  # the source position of the last linked target word, or -1
    option: int  # the last one, or -1


class ExtensionScores(NamedTuple):
    """The unweighted values that one extension adds to the features."""

    network: float
    jumps: float
    fuzzy_matches: float
    placement: int  # under which the stateless features' values are found


@hot
def initial_state() -> FeatureState:
    edge = int64(BEFORE)
    return FeatureState((edge, edge, edge), int64(-1), int64(-1))


@hot
def state_without_context(start: int, option: int) -> FeatureState:
    """Return a state for future costs: the words before are unknown, so a fuzzy match's order earns no reward."""
    unknown = int64(OTHER)
    return FeatureState((unknown, unknown, unknown), int64(start), int64(option))


@hot
def has_fuzzy_matches(features: BatchFeatures, sentence: SourceSentence) -> bool:
    return features.fuzzy_matches.first[sentence.number + 1] > features.fuzzy_matches.first[sentence.number]


@hot
def last_word(features: BatchFeatures, option: int) -> int:
    """Return the last target word of an option. Option -1 starts a translation, and gives BEGIN."""
    return features.words[max(features.first_word[option + 1] - 1, 0), WORD_ID] if option >= 0 else BEGIN


@hot
def score_extension(
    features: BatchFeatures, sentence: SourceSentence, state: FeatureState, start: int, end: int, option: int
) -> tuple[ExtensionScores, FeatureState]:
    """Score an option as the translation of the words from `start` up to `end`. Also returns the next state."""
    has_network = len(features.network.bias) > 0
    has_jumps = len(features.jumps) > 0
    has_matches = has_fuzzy_matches(features, sentence)
    history = state.history
    anchor = state.anchor
    previous_word = last_word(features, state.option)
    network = jumps = fuzzy_matches = 0.0
    for position in range(features.first_word[option], features.first_word[option + 1]):
        word = features.words[position]
        word_anchor = start + word[ANCHOR]
        if has_network:
            row = int64(word[NETWORK_ROW])
            kind = int64(word[ANCHOR_KIND])
            network += word_score(features.network, sentence.base + word_anchor, kind, history, row)
            history = row, history[0], history[1]
        if has_jumps and word[ANCHOR_KIND] == LINKED:
            jumps += jump_score(features.jumps, sentence.base, anchor, word_anchor)
            anchor = word_anchor
        if has_matches:
            word_id = int64(word[WORD_ID])
            fuzzy_matches += fuzzy_match_reward(features.fuzzy_matches, sentence.number, previous_word, word_id)
            previous_word = word_id
    placement = features.placement_base[sentence.base + start, end - start - 1] + option
    return ExtensionScores(network, jumps, fuzzy_matches, placement), FeatureState(history, anchor, option)


@hot
def add_weighted(score: float, scores: ExtensionScores, features: BatchFeatures) -> float:
    score += features.network_weight * scores.network + features.jump_weight * scores.jumps
    score += features.stateless[scores.placement]
    return score + features.fuzzy_match_weight * scores.fuzzy_matches


@hot
def score_ending(features: BatchFeatures, sentence: SourceSentence, state: FeatureState) -> tuple[float, float]:
    """Return the scores of the network and of the model of jumps for ending a translation here."""
    network = jumps = 0.0
    if len(features.network.bias):
        last = sentence.base + sentence.length - 1
        network = word_score(features.network, last, int64(ENDING), state.history, int64(AFTER))
    if len(features.jumps):
        jumps = jump_score(features.jumps, sentence.base, state.anchor, sentence.length)
    return network, jumps
