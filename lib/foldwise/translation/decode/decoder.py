"""Decoding batches of word ids under given weights."""

import dataclasses
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array, Ragged, lengths, offsets, ranges, take
from foldwise.translation.decode.guidance import Guidance, no_guidance
from foldwise.translation.decode.hypotheses import SearchParameters
from foldwise.translation.decode.nbest import (
    OPTION,
    NbestDerivations,
    derive,
    replay,
    summed_rows,
    summed_steps,
)
from foldwise.translation.decode.options import CollectedOptions, collect
from foldwise.translation.decode.preparing import PreparedFeatures, prepare_features
from foldwise.translation.decode.search import workspace
from foldwise.translation.features import jumps, neural
from foldwise.translation.lm.table import ENTRY, build, word_scores
from foldwise.translation.model.layout import DISTORTION, MEMORY_FEATURE, WeightLayout, language_model_name
from foldwise.translation.model.limits import MAX_LANGUAGE_MODELS
from foldwise.translation.model.model import Model

JUMP_CHARGE = 0.7  # in nats: what each of the four orientations, and the model of jumps, should charge for a jump
CONTEXT_GAIN = 1.0  # in nats per language model: how much better than its estimate a cell is still expected to be


class Decoded(NamedTuple):
    derivations: NbestDerivations
    words: Ragged  # per derivation
    choices: CollectedOptions
    sentences: Ragged
    prepared: PreparedFeatures

    def best(self) -> "Decoded":
        """Return the same with only the best derivation of each sentence."""
        rows = self.derivations.first[:-1]
        first_step = self.derivations.first_step
        sizes = first_step[rows + 1] - first_step[rows]
        steps = self.derivations.steps[ranges(first_step[rows], sizes)]
        best = NbestDerivations(np.arange(len(rows) + 1), offsets(sizes), steps, self.derivations.scores[rows])
        return self._replace(derivations=best, words=take(self.words, rows))


def _per_derivation(derivations: NbestDerivations, per_option: Ragged) -> Ragged:
    """Join the rows of the options that each derivation uses."""
    per_step = take(per_option, derivations.steps[:, OPTION])
    return Ragged(per_step.first[derivations.first_step], per_step.items)


class Decoder:
    """Searches with one model and one set of weights. It keeps no state between batches, so threads may share it."""

    def __init__(self, model: Model, weights: Float64Array | None = None, pop_limit: int | None = None) -> None:
        rules = model.search if pop_limit is None else dataclasses.replace(model.search, pop_limit=pop_limit)
        self.model = model
        self.layout = WeightLayout(model)
        self.weights = self.layout.vector(model.weights) if weights is None else weights
        ngrams = [lm.ngrams for lm in model.language_models]
        padding = ngrams[0] if ngrams else build(np.zeros(0, ENTRY), 1)
        lm_weights = np.array([self._weight(language_model_name(number)) for number in range(len(ngrams))], np.float64)
        jump_weights = 4 * self.weights[self.layout.reordering].mean() + self._weight(jumps.FEATURE.weight_name)
        self._parameters = SearchParameters(
            ngrams=(*ngrams, *[padding] * (MAX_LANGUAGE_MODELS - len(ngrams))),
            lm_weights=lm_weights,
            distortion_weight=self._weight(DISTORTION),
            cost_per_jump=JUMP_CHARGE * max(float(jump_weights), 0.0),
            context_gain=CONTEXT_GAIN,
            distortion_limit=rules.distortion_limit,
            pop_limit=rules.pop_limit,
            orientations=self.layout.orientations,
        )

    def _weight(self, name: str) -> float:
        return self.layout.weight(self.weights, name)

    def decode(self, sentences: Ragged, count: int = 1, guidance: Guidance | None = None) -> Decoded:
        """Find the `count` best distinct translations of each sentence. No sentence may be empty."""
        guidance = guidance or no_guidance(len(sentences.first) - 1)
        choices = collect(self.model, sentences, self.weights, guidance)
        prepared = prepare_features(self.model, self.weights, sentences, choices, guidance)
        longest_sentence = int(lengths(sentences).max(initial=0))
        longest_phrase = choices.options.phrase.shape[1]
        work = workspace(longest_sentence, longest_phrase, self._parameters)
        derivations = derive(
            work,
            sentences.first,
            choices.options,
            prepared.for_search,
            guidance.rules,
            choices.pairs.target,
            self._parameters,
            count,
        )
        return Decoded(derivations, _per_derivation(derivations, choices.pairs.target), choices, sentences, prepared)

    def features(self, decoded: Decoded) -> Float64Array:
        """Return each derivation's feature values. Their weighted sum is its score."""
        derivations, _, choices, sentences, prepared = decoded
        layout = self.layout
        starts = derivations.first_step[:-1]
        reordering = layout.reordering
        features = summed_steps(
            derivations, choices.features, reordering.start, reordering.stop, layout.index(DISTORTION)
        )
        replayed = replay(derivations, sentences.first, prepared.for_search)
        stateful_values = {
            neural.FEATURE.weight_name: replayed.network,
            jumps.FEATURE.weight_name: replayed.jumps,
            MEMORY_FEATURE: replayed.fuzzy_matches,
        }
        for name in stateful_values.keys() & set(layout.names):
            features[:, layout.index(name)] = stateful_values[name]
        for name, by_placement in prepared.stateless_values.items():
            features[:, layout[name]] = summed_rows(
                derivations.first_step, replayed.placements, by_placement.astype(np.float64)
            )
        for number, lm in enumerate(self.model.language_models):
            tokens = _per_derivation(derivations, Ragged(choices.options.first_token, choices.options.tokens[number]))
            per_word = word_scores(lm.ngrams, tokens)
            first_scores = tokens.first[:-1] + np.arange(len(starts))  # each sentence's end has a score too
            features[:, layout.index(language_model_name(number))] = np.add.reduceat(per_word, first_scores)
        return features
