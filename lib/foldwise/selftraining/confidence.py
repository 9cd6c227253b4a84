"""How far a translation can be trusted, by its n-best list (Ueffing and Ney 2007; Haffari 2009, section 4.2.3)."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import BoolArray, Float64Array, Int32Array, Int64Array, Ragged, lengths
from foldwise.arrays.jit import hot, kernel
from foldwise.metrics.error_rates import levenshtein
from foldwise.selftraining.lists import Lists, as_lists, word_model_scores
from foldwise.translation.decode.decoder import Decoded, Decoder
from foldwise.translation.decode.nbest import OPTION, START

GAP = -1


@hot
def align(words: Int32Array, other: Int32Array, cost: Int32Array, aligned: Int32Array) -> None:
    """Set `aligned` to the word of `other` that Levenshtein alignment gives each of `words`, or GAP."""
    for i in range(len(words) + 1):
        cost[i, 0] = i
    for j in range(len(other)):
        cost[0, j + 1] = j + 1
    for i in range(len(words)):
        for j in range(len(other)):
            cost[i + 1, j + 1] = min(cost[i, j] + (words[i] != other[j]), cost[i, j + 1] + 1, cost[i + 1, j] + 1)
    i, j = len(words), len(other)
    while i:
        if j and cost[i, j] == cost[i - 1, j - 1] + (words[i - 1] != other[j - 1]):
            aligned[i - 1] = other[j - 1]
            i, j = i - 1, j - 1
        elif cost[i, j] == cost[i - 1, j] + 1:
            aligned[i - 1] = GAP
            i -= 1
        else:
            j -= 1


@kernel
def _shares(scores: Float64Array) -> Float64Array:
    mass = np.exp(np.maximum(scores - scores.max(), -600))
    return mass / mass.sum()


@kernel
def word_posteriors(first: Int64Array, words: Ragged, scores: Float64Array) -> Float64Array:
    """Per translation, the logarithm of the product of its words' posteriors (equation 4.3)."""
    found, longest = np.zeros(len(scores)), np.diff(words.first).max() if len(scores) else 0
    cost, aligned = np.empty((longest + 1, longest + 1), np.int32), np.empty(longest, np.int32)
    for sentence in range(len(first) - 1):
        shares = _shares(scores[first[sentence] : first[sentence + 1]])
        for h in range(first[sentence], first[sentence + 1]):
            own = words.items[words.first[h] : words.first[h + 1]]
            posteriors = np.zeros(len(own))
            for n in range(first[sentence], first[sentence + 1]):
                align(own, words.items[words.first[n] : words.first[n + 1]], cost, aligned)
                for i in range(len(own)):
                    posteriors[i] += shares[n - first[sentence]] * (aligned[i] == own[i])
            found[h] = np.log(posteriors).sum()
    return found


@kernel
def phrase_posteriors(first: Int64Array, phrases: Ragged, scores: Float64Array) -> Float64Array:
    """The same for phrase pairs, each of which has one number wherever it covers the same source words."""
    found = np.zeros(len(scores))
    for sentence in range(len(first) - 1):
        shares, mass = _shares(scores[first[sentence] : first[sentence + 1]]), {np.int64(-1): 0.0}
        for h in range(first[sentence], first[sentence + 1]):
            for phrase in phrases.items[phrases.first[h] : phrases.first[h + 1]]:
                mass[phrase] = mass.get(phrase, 0.0) + shares[h - first[sentence]]
        for h in range(first[sentence], first[sentence + 1]):
            for phrase in phrases.items[phrases.first[h] : phrases.first[h + 1]]:
                found[h] += np.log(mass[phrase])
    return found


def with_signs(decoder: Decoder, sentences: Ragged, decoded: Decoded) -> Lists:
    """Each sign is taken per target word, or the longest sentences would always be the least trusted."""
    lists, (first, first_step, steps, _) = as_lists(decoder, sentences, decoded), decoded.derivations
    phrases = Ragged(first_step, steps[:, OPTION].astype(np.int64) << 16 | steps[:, START])
    signs = [
        word_posteriors(first, lists.words, lists.scores),
        phrase_posteriors(first, phrases, lists.scores),
        word_model_scores(decoder.model, lists.words),
    ]
    return lists._replace(signs=np.column_stack(signs) / np.maximum(lengths(lists.words), 1)[:, None])


@kernel
def error_rates(translations: Ragged, references: Ragged) -> Float64Array:
    rates = np.empty(len(references.first) - 1)
    for i in range(len(rates)):
        reference = references.items[references.first[i] : references.first[i + 1]]
        errors = levenshtein(translations.items[translations.first[i] : translations.first[i + 1]], reference)
        rates[i] = errors / max(len(reference), 1)
    return rates


class Classifier(NamedTuple):
    """A translation is taken for correct if its weighted signs exceed the threshold."""

    weights: Float64Array
    threshold: float
    error: float  # on the dev set


def best_threshold(scores: Float64Array, correct: BoolArray) -> tuple[float, float]:
    """The threshold that misclassifies the fewest, and their share."""
    values, place = np.unique(scores, return_inverse=True)
    errors = np.sum(~correct) + np.concatenate([[0], np.cumsum(np.bincount(place, 2.0 * correct - 1))])
    cuts = np.concatenate([values[:1] - 1, (values[:-1] + values[1:]) / 2, values[-1:]])
    return float(cuts[errors.argmin()]), float(errors.min() / len(scores))


def fit(signs: Float64Array, correct: BoolArray) -> Classifier:
    """By downhill simplex (Nelder and Mead 1965), from each sign alone and from all alike: the error has plateaus."""
    from scipy.optimize import minimize  # slow to import

    def classifier(weights: Float64Array) -> Classifier:
        weights = weights / (np.abs(weights).sum() or 1)
        return Classifier(weights, *best_threshold(signs @ weights, correct))

    def descend(start: Float64Array) -> Classifier:
        simplex = {"initial_simplex": np.vstack([start, start + np.eye(len(start)) / 2])}
        return classifier(minimize(lambda w: classifier(w).error, start, method="Nelder-Mead", options=simplex).x)

    size = signs.shape[1]
    if size == 1:
        return classifier(np.ones(1))
    return min(map(descend, [np.ones(size) / size, *np.eye(size)]), key=lambda found: found.error)
