"""BLEU (Papineni et al. 2002) on word ids, for the tuners' inner loops. Reported scores come from sacreBLEU."""

import math

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Float64Array, Int64Array, Ragged
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import NO_KEY, extend

ORDER = 4
MATCHES, TOTALS, REFERENCE, STATISTICS = 0, ORDER, 2 * ORDER, 2 * ORDER + 1  # the columns of a sentence's statistics


@kernel
def bleu_statistics(hypotheses: Ragged, first: Int64Array, references: Ragged) -> Float32Array:
    """Hypotheses `first[i]` to `first[i + 1]` are translations of the sentence with reference i."""
    statistics = np.zeros((len(hypotheses.first) - 1, STATISTICS), np.float32)
    for sentence in range(len(first) - 1):
        reference = references.items[references.first[sentence] : references.first[sentence + 1]]
        number = {NO_KEY: 0}
        allowed = np.zeros(ORDER * len(reference) + 1, np.int32)
        for start in range(len(reference)):
            key = NO_KEY
            for word in reference[start : start + ORDER]:
                key = extend(key, word)
                if key not in number:
                    number[key] = len(number)
                allowed[number[key]] += 1
        for h in range(first[sentence], first[sentence + 1]):
            words, left = hypotheses.items[hypotheses.first[h] : hypotheses.first[h + 1]], allowed.copy()
            for start in range(len(words)):
                key = NO_KEY
                for n in range(min(ORDER, len(words) - start)):
                    key = extend(key, words[start + n])
                    if key not in number:
                        break
                    statistics[h, MATCHES + n] += left[number[key]] > 0
                    left[number[key]] -= 1
            for n in range(ORDER):
                statistics[h, TOTALS + n] = max(len(words) - n, 0)
            statistics[h, REFERENCE] = len(reference)
    return statistics


@hot
def bleu(statistics: Array) -> float:
    """From 0 to 1. An order without a match counts as a small part of one, so that tiny dev sets still have a slope."""
    product = 1.0
    for n in range(ORDER):
        product *= max(statistics[MATCHES + n], 0.01) / max(statistics[TOTALS + n], 0.01)
    brevity = 1 - statistics[REFERENCE] / max(statistics[TOTALS], 0.01)
    return math.sqrt(math.sqrt(product)) * (math.exp(brevity) if brevity < 0 else 1.0)


def sentence_bleu(hypotheses: Ragged, references: Ragged) -> Float64Array:
    """Per sentence, from 0 to 1, with one added to the counts above unigrams (Lin and Och 2004)."""
    statistics = bleu_statistics(hypotheses, np.arange(len(references.first)), references).astype(np.float64)
    added = np.arange(ORDER) > 0
    matches, totals = statistics[:, MATCHES:TOTALS] + added, np.maximum(statistics[:, TOTALS:REFERENCE] + added, 1)
    brevity = np.minimum(1 - statistics[:, REFERENCE] / totals[:, 0], 0)
    return np.prod(matches / totals, axis=1) ** (1 / ORDER) * np.exp(brevity)
