"""Splitting source compounds into words that the corpus knows better (Koehn and Knight 2003)."""

import math

import numpy as np

from foldwise.arrays.flat import Ragged, ragged
from foldwise.corpus.vocabulary import Vocabulary

JOINTS = ("", "s", "es", "n", "en", "e", "-", "s-")
SHORTEST_PART = 4
LONGEST_WORD = 48
FREQUENT = 10  # a word seen this often is learnt well enough whole
COMPOUNDING = 0.3  # the share of long rare words that split, above which a language is taken to form compounds


def _commonest(part: str, vocabulary: Vocabulary) -> tuple[int, str]:
    return max((vocabulary.source_count(form), form) for form in (part.lower(), part.capitalize()))


def split_compound(word: str, vocabulary: Vocabulary) -> list[str]:
    """The parts whose counts have the highest geometric mean, which may be the word alone."""
    count = vocabulary.source_count(word)
    if count >= FREQUENT or not 2 * SHORTEST_PART <= len(word) <= LONGEST_WORD or not word.replace("-", "").isalpha():
        return [word]
    # For each suffix, and each number of parts: the best sum of log counts, and those parts.
    best: dict[int, dict[int, tuple[float, list[str]]]] = {len(word): {0: (0.0, [])}}
    for start in range(len(word) - SHORTEST_PART, -1, -1):
        best[start] = {}
        for end in range(start + SHORTEST_PART, len(word) + 1):
            rests = [end + len(j) for j in JOINTS if word.startswith(j, end) and (end + len(j) < len(word) or not j)]
            rests = [rest for rest in rests if best.get(rest)]
            seen, part = _commonest(word[start:end], vocabulary) if rests else (0, "")
            for rest in rests if seen else []:
                for parts, (total, tail) in best[rest].items():
                    option = total + math.log(seen), [part, *tail]
                    best[start][parts + 1] = max(option, best[start].get(parts + 1, option))
    mean, split = max(((total / n, parts) for n, (total, parts) in best[0].items() if n > 1), default=(-1.0, []))
    return split if split and (not count or mean > math.log(count)) else [word]


def compound_share(vocabulary: Vocabulary) -> float:
    """Of an even sample of the long source words seen once, the share that split."""
    rare = [word for i in np.flatnonzero(vocabulary.source_counts == 1) if len(word := vocabulary.words[i]) >= 10]
    sample = rare[:: len(rare) // 1000 + 1]
    return sum(len(split_compound(word, vocabulary)) > 1 for word in sample) / max(len(sample), 100)


def compound_parts(vocabulary: Vocabulary) -> Ragged:
    """Per word id, the ids of its parts."""
    return ragged(
        [vocabulary.ids[part] for part in split_compound(word, vocabulary)] if vocabulary.source_counts[i] else [i]
        for i, word in enumerate(vocabulary.words)
    )
