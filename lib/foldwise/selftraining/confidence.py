"""How far a translation can be trusted, by its n-best list (Ueffing and Ney 2007; Haffari 2009, section 4.2.3)."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import BoolArray, Float64Array, Int32Array, Int64Array, Ragged, lengths
from foldwise.arrays.jit import hot, kernel
from foldwise.metrics.error_rates import levenshtein
from foldwise.selftraining.lists import Lists, as_lists, word_model_scores
from foldwise.translation.decode.decoder import Decoded, Decoder
from foldwise.translation.decode.nbest import OPTION, START

GAP = -1  # what a word is aligned to if the other translation has none for it
LOWEST_EXPONENT = -600  # keeps every posterior above zero, so that it has a logarithm


@hot
def align(words: Int32Array, compared: Int32Array, cost: Int32Array, aligned: Int32Array) -> None:
    """Set `aligned` to the word of `compared` that Levenshtein alignment gives each of `words`, or GAP."""
    for i in range(len(words) + 1):
        cost[i, 0] = i
    for j in range(len(compared)):
        cost[0, j + 1] = j + 1
    for i in range(len(words)):
        for j in range(len(compared)):
            cost[i + 1, j + 1] = min(cost[i, j] + (words[i] != compared[j]), cost[i, j + 1] + 1, cost[i + 1, j] + 1)
    i = len(words)
    j = len(compared)
    while i:
        if j and cost[i, j] == cost[i - 1, j - 1] + (words[i - 1] != compared[j - 1]):
            aligned[i - 1] = compared[j - 1]
            i -= 1
            j -= 1
        elif cost[i, j] == cost[i - 1, j] + 1:
            aligned[i - 1] = GAP
            i -= 1
        else:
            j -= 1


@kernel
def _softmax(scores: Float64Array) -> Float64Array:
    mass = np.exp(np.maximum(scores - scores.max(), LOWEST_EXPONENT))
    return mass / mass.sum()


@kernel
def word_posteriors(first: Int64Array, words: Ragged, scores: Float64Array) -> Float64Array:
    """Return, per translation, the logarithm of the product of its words' posteriors (equation 4.3)."""
    log_products = np.zeros(len(scores))
    longest = np.diff(words.first).max() if len(scores) else 0
    cost = np.empty((longest + 1, longest + 1), np.int32)
    aligned = np.empty(longest, np.int32)
    for sentence in range(len(first) - 1):
        start = first[sentence]
        end = first[sentence + 1]
        probabilities = _softmax(scores[start:end])
        for hypothesis in range(start, end):
            translation = words.items[words.first[hypothesis] : words.first[hypothesis + 1]]
            posteriors = np.zeros(len(translation))
            for alternative in range(start, end):
                align(translation, words.items[words.first[alternative] : words.first[alternative + 1]], cost, aligned)
                for position in range(len(translation)):
                    agrees = aligned[position] == translation[position]
                    posteriors[position] += probabilities[alternative - start] * agrees
            log_products[hypothesis] = np.log(posteriors).sum()
    return log_products


@kernel
def phrase_posteriors(first: Int64Array, phrases: Ragged, scores: Float64Array) -> Float64Array:
    """Do as `word_posteriors` for phrase pairs. A pair has one number wherever it covers the same source words."""
    log_products = np.zeros(len(scores))
    for sentence in range(len(first) - 1):
        start = first[sentence]
        end = first[sentence + 1]
        probabilities = _softmax(scores[start:end])
        posteriors = {np.int64(-1): 0.0}  # numba infers the types from this entry, which no phrase has
        for hypothesis in range(start, end):
            for phrase in phrases.items[phrases.first[hypothesis] : phrases.first[hypothesis + 1]]:
                posteriors[phrase] = posteriors.get(phrase, 0.0) + probabilities[hypothesis - start]
        for hypothesis in range(start, end):
            for phrase in phrases.items[phrases.first[hypothesis] : phrases.first[hypothesis + 1]]:
                log_products[hypothesis] += np.log(posteriors[phrase])
    return log_products


def with_confidence_features(decoder: Decoder, sentences: Ragged, decoded: Decoded) -> Lists:
    """Return n-best lists with their word posteriors, phrase posteriors and language model scores.

    Each feature is taken per target word, or the longest sentences would always be the least trusted.
    """
    lists = as_lists(decoder, sentences, decoded)
    derivations = decoded.derivations
    phrase_numbers = derivations.steps[:, OPTION].astype(np.int64) << 16 | derivations.steps[:, START]
    features = [
        word_posteriors(derivations.first, lists.words, lists.scores),
        phrase_posteriors(derivations.first, Ragged(derivations.first_step, phrase_numbers), lists.scores),
        word_model_scores(decoder.model, lists.words),
    ]
    return lists._replace(features=np.column_stack(features) / np.maximum(lengths(lists.words), 1)[:, None])


@kernel
def error_rates(translations: Ragged, references: Ragged) -> Float64Array:
    """Return the word error rate of each translation."""
    rates = np.empty(len(references.first) - 1)
    for sentence in range(len(rates)):
        reference = references.items[references.first[sentence] : references.first[sentence + 1]]
        translation = translations.items[translations.first[sentence] : translations.first[sentence + 1]]
        rates[sentence] = levenshtein(translation, reference) / max(len(reference), 1)
    return rates


class Classifier(NamedTuple):
    """A translation is taken for correct if the weighted sum of its confidence features exceeds the threshold."""

    weights: Float64Array
    threshold: float
    error: float  # on the dev set


def best_threshold(scores: Float64Array, correct: BoolArray) -> tuple[float, float]:
    """Return the threshold that misclassifies the fewest, and their share."""
    values, place = np.unique(scores, return_inverse=True)
    # The lowest threshold accepts all. Raising it past a correct translation adds an error, past another removes one.
    added_errors = np.bincount(place, 2.0 * correct - 1)
    errors = np.sum(~correct) + np.concatenate([[0], np.cumsum(added_errors)])
    thresholds = np.concatenate([values[:1] - 1, (values[:-1] + values[1:]) / 2, values[-1:]])
    return float(thresholds[errors.argmin()]), float(errors.min() / len(scores))


def fit(features: Float64Array, correct: BoolArray) -> Classifier:
    """Fit a classifier by downhill simplex (Nelder and Mead 1965).

    The error has plateaus, so the search starts from all features alike and from each one alone.
    """
    from scipy.optimize import minimize  # slow to import

    def classifier(weights: Float64Array) -> Classifier:
        weights = weights / (np.abs(weights).sum() or 1)
        threshold, error = best_threshold(features @ weights, correct)
        return Classifier(weights, threshold, error)

    def descend(start: Float64Array) -> Classifier:
        options = {"initial_simplex": np.vstack([start, start + np.eye(len(start)) / 2])}
        optimum = minimize(lambda weights: classifier(weights).error, start, method="Nelder-Mead", options=options)
        return classifier(optimum.x)

    size = features.shape[1]
    if size == 1:
        return classifier(np.ones(1))
    starts = [np.ones(size) / size, *np.eye(size)]
    return min(map(descend, starts), key=lambda fitted: fitted.error)
