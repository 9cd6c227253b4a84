"""Decoding batches of word ids under given weights."""

import dataclasses
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array, Ragged, lengths, take
from foldwise.translation.decode.guidance import Guidance, no_guidance
from foldwise.translation.decode.hypotheses import Scorer
from foldwise.translation.decode.nbest import COLUMNS, END, OPTION, START, Derivations, derive, replay
from foldwise.translation.decode.options import Choices, collect
from foldwise.translation.decode.preparing import PreparedFeatures, prepare_features
from foldwise.translation.decode.search import workspace
from foldwise.translation.features import jumps, neural
from foldwise.translation.lm.table import ENTRY, build, word_scores
from foldwise.translation.model.layout import DISTORTION, MEMORY_FEATURE, Layout, language_model_name
from foldwise.translation.model.limits import MAX_LANGUAGE_MODELS
from foldwise.translation.model.model import Model

BREAK = 0.7  # in nats: what each of the four orientations and the model of jumps is expected to charge for a jump


class Decoded(NamedTuple):
    derivations: Derivations
    words: Ragged  # per derivation
    choices: Choices
    sentences: Ragged
    prepared: PreparedFeatures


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
        lm_names = map(language_model_name, range(len(ngrams)))
        break_weight = 4 * self.weights[self.layout.reordering].mean() + self._weight(jumps.FEATURE.weight_name)
        self._scorer = Scorer(
            (*ngrams, *[padding] * (MAX_LANGUAGE_MODELS - len(ngrams))),
            np.array([self._weight(name) for name in lm_names], np.float64),
            self._weight(DISTORTION),
            BREAK * max(float(break_weight), 0.0),
            rules.distortion_limit,
            rules.pop_limit,
            self.layout.orientations,
        )

    def _weight(self, name: str) -> float:
        return self.layout.weight(self.weights, name)

    def decode(self, sentences: Ragged, count: int = 1, guidance: Guidance | None = None) -> Decoded:
        """The `count` best distinct translations of each sentence. No sentence may be empty."""
        guidance = guidance or no_guidance(len(sentences.first) - 1)
        choices = collect(self.model, sentences, self.weights, guidance)
        prepared = prepare_features(self.model, self.weights, sentences, choices, guidance.similar)
        work = workspace(int(lengths(sentences).max(initial=0)), choices.options.phrase.shape[1], self._scorer)
        derivations = derive(
            work,
            sentences.first,
            choices.options,
            prepared.for_search,
            guidance.rules,
            choices.pairs.target,
            self._scorer,
            count,
        )
        return Decoded(derivations, _per_derivation(derivations, choices.pairs.target), choices, sentences, prepared)

    def features(self, decoded: Decoded) -> Float64Array:
        """Per derivation. Their weighted sum is its score."""
        derivations, _, choices, sentences, prepared = decoded
        layout = self.layout
        steps, starts = derivations.steps, derivations.first_step[:-1]
        option, every = steps[:, OPTION], np.arange(len(steps))
        follows = np.ones(len(steps), np.bool_)
        follows[starts] = False
        values = choices.features[option]
        values[:, layout.reordering] = 0
        for field in range(4):  # the first two orientations are scored by the step's own phrase, the others by the last
            column = layout.reordering.start + steps[:, COLUMNS + field]
            scores = choices.features[option if field < 2 else np.roll(option, 1), column]
            values[every, column] = scores if field < 2 else scores * follows
        values[:, layout.index(DISTORTION)] = -np.abs(steps[:, START] - np.roll(steps[:, END], 1) * follows)
        features = np.add.reduceat(values, starts, dtype=np.float64)
        replayed = replay(derivations, sentences.first, prepared.for_search)
        stateful_values = {
            neural.FEATURE.weight_name: replayed.network,
            jumps.FEATURE.weight_name: replayed.jumps,
            MEMORY_FEATURE: replayed.fuzzy_matches,
        }
        for name in stateful_values.keys() & set(layout.names):
            features[:, layout.index(name)] = stateful_values[name]
        for name, by_placement in prepared.stateless_values.items():
            features[:, layout.index(name)] = np.add.reduceat(
                by_placement[replayed.placements], starts, dtype=np.float64
            )
        for number, lm in enumerate(self.model.language_models):
            tokens = _per_derivation(derivations, Ragged(choices.options.first_token, choices.options.tokens[number]))
            per_word = word_scores(lm.ngrams, tokens)
            features[:, layout.index(language_model_name(number))] = np.add.reduceat(
                per_word, tokens.first[:-1] + np.arange(len(starts))
            )
        return features
