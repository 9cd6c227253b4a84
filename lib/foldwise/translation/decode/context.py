"""Scoring a hypothesis with the models of `context/`, which see the whole source sentence."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Float64Array, Int32Array, Int64Array, Ragged, owners
from foldwise.arrays.jit import hot
from foldwise.corpus.vocabulary import BEGIN
from foldwise.translation.context.anchors import ENDING, LINKED, anchors_of
from foldwise.translation.context.jumps import jump_score, jump_tables
from foldwise.translation.context.letters import UNIT, letter_scores
from foldwise.translation.context.network import AFTER, NOTHING_PROJECTED, Projected, project, word_score
from foldwise.translation.decode.guidance import Guidance, Similar, reward
from foldwise.translation.model.features import NETWORK, TABLES
from foldwise.translation.model.model import Model
from foldwise.translation.phrases.table import PhraseTable, link_positions

ANCHOR, KIND, NUMBER, COLUMN, ID = range(5)  # of a target word. NUMBER is for `network`, and COLUMN for `letters`.
History = tuple[int, int, int]  # the last target words, by their numbers in `Projected`, from the latest


class Context(NamedTuple):
    """For one batch. The arrays of a model that is absent are empty."""

    first_word: Int64Array  # per option, plus one end marker
    words: Int32Array  # [target word of an option, one of the five above]
    network: Projected
    jumps: Float32Array
    letters: Array  # [sentence, COLUMN]
    rules: Ragged
    similar: Similar
    sentence: Array  # per source word
    network_weight: float
    jump_weight: float
    letter_weight: float
    memory_weight: float


def context_of(
    model: Model, sentences: Ragged, pairs: PhraseTable, weights: Float64Array, guidance: Guidance
) -> Context:
    words = np.zeros((len(pairs.target.items), 5), np.int32)
    words[:, ID] = pairs.target.items
    network, jumps, letters = NOTHING_PROJECTED, np.zeros((0, 0), np.float32), np.zeros((0, 0), np.int8)
    if model.network is not None or model.jumps is not None:
        words[:, ANCHOR], words[:, KIND] = anchors_of(pairs.source.first, pairs.target.first, link_positions(pairs))
    if model.network is not None:
        network, words[:, NUMBER] = project(model.network, sentences, pairs.target.items)
    if model.jumps is not None:
        jumps = jump_tables(model.jumps, sentences, model.classes[0])
    if model.letters is not None:
        letters, words[:, COLUMN] = letter_scores(model.letters, sentences, pairs.target.items)
    own = weights[NETWORK:TABLES].tolist()
    return Context(
        pairs.target.first,
        words,
        network,
        jumps,
        letters,
        guidance.rules,
        guidance.similar,
        owners(sentences.first),
        *own,
    )


@hot
def letter_score(context: Context, start: int, option: int) -> float:
    """Of an option at word `start` of the batch."""
    score = 0
    if len(context.letters):
        for word in range(context.first_word[option], context.first_word[option + 1]):
            score += context.letters[context.sentence[start], context.words[word, COLUMN]]
    return score / UNIT


@hot
def has_matches(context: Context, start: int) -> bool:
    return context.similar.first[context.sentence[start] + 1] > context.similar.first[context.sentence[start]]


@hot
def last_word(context: Context, option: int) -> int:
    """Of an option, or of -1, which starts a translation."""
    return context.words[max(context.first_word[option + 1] - 1, 0), ID] if option >= 0 else BEGIN


@hot
def memory_score(context: Context, start: int, option: int, before: int) -> float:
    """Of an option at word `start` of the batch, after another one."""
    score = 0.0
    if has_matches(context, start):
        previous = last_word(context, before)
        for word in range(context.first_word[option], context.first_word[option + 1]):
            score += reward(context.similar, context.sentence[start] + 0, previous, context.words[word, ID] + 0)
            previous = context.words[word, ID] + 0
    return score


@hot
def follow_jumps(context: Context, base: int, start: int, option: int, anchor: int) -> tuple[float, int]:
    """The score of the jumps to an option's linked words from the last anchor, and the anchor that it leaves.

    The sentence begins at word `base` of the batch, and the option at word `start` of the sentence.
    """
    score = 0.0
    if len(context.jumps):
        for word in range(context.first_word[option], context.first_word[option + 1]):
            if context.words[word, KIND] == LINKED:
                position = start + context.words[word, ANCHOR]
                score, anchor = score + jump_score(context.jumps, base, anchor, position), position
    return score, anchor


@hot
def follow_words(context: Context, start: int, option: int, history: History) -> tuple[float, History]:
    """The network's score of an option at word `start` of the batch, and the history that it leaves."""
    score = 0.0
    if len(context.network.bias):
        for word in range(context.first_word[option], context.first_word[option + 1]):
            own = context.words[word]
            score += word_score(context.network, start + own[ANCHOR], own[KIND] + 0, history, own[NUMBER] + 0)
            history = own[NUMBER] + 0, history[0], history[1]
    return score, history


@hot
def ending_scores(context: Context, base: int, words: int, anchor: int, history: History) -> tuple[float, float]:
    """What the network and the model of jumps make of a translation's ending here."""
    network, jumps = 0.0, 0.0
    if len(context.network.bias):
        network = word_score(context.network, base + words - 1, ENDING + 0, history, AFTER + 0)
    if len(context.jumps):
        jumps = jump_score(context.jumps, base, anchor, words)
    return network, jumps
