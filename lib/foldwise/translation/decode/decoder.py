"""Decoding batches of word ids under given weights."""

import dataclasses
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array, Ragged, lengths, take
from foldwise.translation.decode.guidance import Guidance, no_guidance
from foldwise.translation.decode.hypotheses import Scorer
from foldwise.translation.decode.nbest import COLUMNS, END, OPTION, START, Derivations, context_features, derive
from foldwise.translation.decode.options import Choices, collect
from foldwise.translation.decode.search import workspace
from foldwise.translation.lm.table import ENTRY, build, word_scores
from foldwise.translation.model.features import (
    DISTORTION,
    JUMPS,
    LANGUAGE_MODELS,
    MAX_LANGUAGE_MODELS,
    NETWORK,
    REORDERING,
    TABLES,
    Layout,
)
from foldwise.translation.model.model import Model

BREAK = 0.7  # in nats: what each of the four orientations and the model of jumps is expected to charge for a jump


class Decoded(NamedTuple):
    derivations: Derivations
    words: Ragged  # per derivation
    choices: Choices
    sentences: Ragged


def _per_derivation(derivations: Derivations, per_option: Ragged) -> Ragged:
    per_step = take(per_option, derivations.steps[:, OPTION])
    return Ragged(per_step.first[derivations.first_step], per_step.items)


class Decoder:
    """It keeps no state between batches, so threads may share it."""

    def __init__(self, model: Model, weights: Float64Array | None = None, pop_limit: int | None = None) -> None:
        rules = model.search if pop_limit is None else dataclasses.replace(model.search, pop_limit=pop_limit)
        self.model = model
        self.layout = Layout(model)
        self.weights = self.layout.vector(model.weights) if weights is None else weights
        ngrams = [lm.ngrams for lm in model.language_models]
        padding = ngrams[0] if ngrams else build(np.zeros(0, ENTRY), 1)
        self._scorer = Scorer(
            (*ngrams, *[padding] * (MAX_LANGUAGE_MODELS - len(ngrams))),
            self.weights[LANGUAGE_MODELS : LANGUAGE_MODELS + len(ngrams)].copy(),
            float(self.weights[DISTORTION]),
            BREAK * max(float(4 * self.weights[REORDERING:LANGUAGE_MODELS].mean() + self.weights[JUMPS]), 0.0),
            rules.distortion_limit,
            rules.pop_limit,
            self.layout.orientations,
        )

    def decode(self, sentences: Ragged, count: int = 1, guidance: Guidance | None = None) -> Decoded:
        """The `count` best distinct translations of each sentence. No sentence may be empty."""
        choices = collect(self.model, sentences, self.weights, guidance or no_guidance(len(sentences.first) - 1))
        work = workspace(int(lengths(sentences).max(initial=0)), choices.options.phrase.shape[1], self._scorer)
        derivations = derive(
            work, sentences.first, choices.options, choices.context, choices.pairs.target, self._scorer, count
        )
        return Decoded(derivations, _per_derivation(derivations, choices.pairs.target), choices, sentences)

    def features(self, decoded: Decoded) -> Float64Array:
        """Per derivation. Their weighted sum is its score."""
        derivations, _, choices, sentences = decoded
        steps, starts = derivations.steps, derivations.first_step[:-1]
        option, every = steps[:, OPTION], np.arange(len(steps))
        follows = np.ones(len(steps), np.bool_)
        follows[starts] = False
        values = choices.features[option]
        values[:, REORDERING:LANGUAGE_MODELS] = 0
        for field in range(4):  # the first two orientations are scored by the step's own phrase, the others by the last
            column = REORDERING + steps[:, COLUMNS + field]
            scores = choices.features[option if field < 2 else np.roll(option, 1), column]
            values[every, column] = scores if field < 2 else scores * follows
        values[:, DISTORTION] = -np.abs(steps[:, START] - np.roll(steps[:, END], 1) * follows)
        features = np.add.reduceat(values, starts, dtype=np.float64)
        features[:, NETWORK:TABLES] = context_features(derivations, sentences.first, choices.context)
        for number, lm in enumerate(self.model.language_models):
            tokens = _per_derivation(derivations, Ragged(choices.options.first_token, choices.options.tokens[number]))
            per_word = word_scores(lm.ngrams, tokens)
            features[:, LANGUAGE_MODELS + number] = np.add.reduceat(
                per_word, tokens.first[:-1] + np.arange(len(starts))
            )
        return features
