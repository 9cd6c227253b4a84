"""Telling the served languages apart, by the character n-grams of their models' words (Dunning 1994)."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import regex

from foldwise.arrays.flat import Array
from foldwise.text.subwords import CONTINUES

WORDS = 8000  # the commonest of a language
LOOKED_AT = 2000  # characters of a text
UNSEEN = 1e-7  # the probability of an n-gram that no such word has
ORDERS = (1, 3, 4)  # of the n-grams
OVERLAP = 6  # n-grams overlap, so each letter is counted about so many times
Profile = dict[str, float]  # per n-gram: how much likelier it is than an unseen one, as a logarithm
_WORD = regex.compile(r"[\p{L}\p{M}]+")


class Detection(NamedTuple):
    language: str
    confidence: float  # in percent


def _ngrams(text: str, word_start: str = " ") -> Iterator[str]:
    for word in _WORD.findall(text):
        padded = word_start + word.lower() + " "
        for order in ORDERS:
            for position in range(len(padded) - order + 1):
                yield padded[position : position + order]


def profile_of(words: list[str], counts: Array) -> Profile:
    ngram_counts: Counter[str] = Counter()
    commonest = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), WORDS)]
    for word_id in commonest.tolist():
        count = int(counts[word_id])
        word_start = "" if words[word_id].startswith(CONTINUES) else " "
        for ngram in _ngrams(words[word_id], word_start):
            ngram_counts[ngram] += count
    total = ngram_counts.total()
    return {ngram: math.log1p(count / total / UNSEEN) for ngram, count in ngram_counts.items()}


def detect(text: str, profiles: Mapping[str, Profile]) -> list[Detection]:
    """Return each language with its confidence, the likeliest first. For a text without letters, all have 0."""
    ngrams = list(_ngrams(text[:LOOKED_AT]))
    scores = np.array([sum(profile.get(ngram, 0) for ngram in ngrams) for profile in profiles.values()])
    likelihoods = np.exp((scores - scores.max()) / OVERLAP)
    percentages = 100 * likelihoods / likelihoods.sum() if scores.any() else np.zeros(len(scores))
    detections = map(Detection, profiles, np.round(percentages, 1).tolist())
    return sorted(detections, key=lambda detection: -detection.confidence)
