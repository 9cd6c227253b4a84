"""Splitting source compounds into words that the corpus knows better (Koehn and Knight 2003)."""

import math

import numpy as np

from foldwise.arrays.flat import Ragged, ragged
from foldwise.corpus.vocabulary import Vocabulary
from foldwise.thresholds import FEWEST_LONG_WORDS, LONG_WORD

FILLERS = ("", "s", "es", "n", "en", "e", "-", "s-")  # what may stand between two parts
SHORTEST_PART = 4  # characters
LONGEST_WORD = 48  # characters
FREQUENT = 10  # a word seen this often is learnt well enough whole
SAMPLE = 1000  # the most words that `compound_share` tries

# The best splits of a string, by their number of parts: the sum of the parts' log counts, and the parts.
_BestSplits = dict[int, tuple[float, list[str]]]


def _commonest_form(part: str, vocabulary: Vocabulary) -> tuple[int, str]:
    """Return the count and the spelling of the part in lower case or capitalised, whichever is commoner."""
    return max((vocabulary.source_count(form), form) for form in (part.lower(), part.capitalize()))


def _next_starts(word: str, end: int) -> list[int]:
    """Return where the rest of the word may start after a part that ends here. No filler ends a word."""
    if end == len(word):
        return [end]
    starts = [end + len(filler) for filler in FILLERS if word.startswith(filler, end)]
    return [start for start in starts if start < len(word)]


def _best_splits(word: str, vocabulary: Vocabulary) -> _BestSplits:
    """Split the word into known parts, by dynamic programming over its suffixes."""
    by_start: dict[int, _BestSplits] = {len(word): {0: (0.0, [])}}
    for start in range(len(word) - SHORTEST_PART, -1, -1):
        best: _BestSplits = {}
        for end in range(start + SHORTEST_PART, len(word) + 1):
            rests = [by_start[rest] for rest in _next_starts(word, end) if by_start.get(rest)]
            if not rests:
                continue
            count, part = _commonest_form(word[start:end], vocabulary)
            if not count:
                continue
            for rest in rests:
                for size, (log_counts, parts) in rest.items():
                    split = (log_counts + math.log(count), [part, *parts])
                    best[size + 1] = max(split, best.get(size + 1, split))
        by_start[start] = best
    return by_start[0]


def split_compound(word: str, vocabulary: Vocabulary) -> list[str]:
    """Return the parts whose counts have the highest geometric mean, which may be the word alone."""
    count = vocabulary.source_count(word)
    if count >= FREQUENT or not 2 * SHORTEST_PART <= len(word) <= LONGEST_WORD or not word.replace("-", "").isalpha():
        return [word]
    splits = _best_splits(word, vocabulary)
    candidates = [(log_counts / size, parts) for size, (log_counts, parts) in splits.items() if size > 1]
    if not candidates:
        return [word]
    mean_log_count, parts = max(candidates)
    if count and mean_log_count <= math.log(count):
        return [word]
    return parts


def compound_share(vocabulary: Vocabulary) -> float:
    """Return the share that split, of an even sample of the long source words that were seen once."""
    seen_once = (vocabulary.words[word_id] for word_id in np.flatnonzero(vocabulary.source_counts == 1))
    long_words = [word for word in seen_once if len(word) >= LONG_WORD]
    sample = long_words[:: len(long_words) // SAMPLE + 1]
    compounds = sum(len(split_compound(word, vocabulary)) > 1 for word in sample)
    return compounds / max(len(sample), FEWEST_LONG_WORDS)


def compound_parts(vocabulary: Vocabulary) -> Ragged:
    """Return the ids of each word's parts, by word id."""

    def part_ids(word_id: int, word: str) -> list[int]:
        if not vocabulary.source_counts[word_id]:
            return [word_id]
        return [vocabulary.ids[part] for part in split_compound(word, vocabulary)]

    return ragged(part_ids(word_id, word) for word_id, word in enumerate(vocabulary.words))
