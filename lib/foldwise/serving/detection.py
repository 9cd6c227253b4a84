"""Telling the served languages apart, by the runs of letters in their models' words (Dunning 1994)."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
import regex

from foldwise.arrays.flat import Array
from foldwise.text.subwords import CONTINUES

WORDS = 8000  # the commonest of a language
LOOKED_AT = 2000  # characters of a text
UNSEEN = 1e-7  # the probability of a run that no such word has
Profile = dict[str, float]  # per run: how much likelier it is than an unseen one, as a logarithm
_WORD = regex.compile(r"[\p{L}\p{M}]+")


def _runs(word: str, start: str = " ") -> Iterator[str]:
    padded = start + word.lower() + " "
    return (padded[at : at + size] for size in (1, 3, 4) for at in range(len(padded) - size + 1))


def profile_of(words: list[str], counts: Array) -> Profile:
    found: Counter[str] = Counter()
    for number in np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), WORDS)].tolist():
        count, start = int(counts[number]), " " * (not words[number].startswith(CONTINUES))
        for run in (run for word in _WORD.findall(words[number]) for run in _runs(word, start)):
            found[run] += count
    total = found.total()
    return {run: math.log1p(count / total / UNSEEN) for run, count in found.items()}


def detect(text: str, profiles: Mapping[str, Profile]) -> list[tuple[str, float]]:
    """Each language with its confidence in percent, the likeliest first. A text without letters gives none any."""
    runs = [run for word in _WORD.findall(text[:LOOKED_AT]) for run in _runs(word)]
    scores = np.array([sum(profile.get(run, 0) for run in runs) for profile in profiles.values()])
    shares = np.exp((scores - scores.max()) / 6)  # runs overlap, so each letter has spoken about six times
    confidences = np.round(100 * shares / shares.sum() * scores.any(), 1).tolist()
    return sorted(zip(profiles, confidences, strict=True), key=lambda own: -own[1])
