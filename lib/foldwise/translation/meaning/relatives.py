"""Translating an unknown word as a known one with another ending, where the corpus shows that the meaning stays.

The model may lack "Ampeln" and know "Ampel". A *rule* changes one ending for another, here "n" for nothing. To judge
it, it is applied to the corpus's rare words, which stand for the unknown ones. Where the relative is as good as the
word, the sentence's translation has no new omission or invention. A rule fails if it takes a negating suffix away, or
if it mostly meets names, which translators copy.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import BoolArray, Int32Array, lengths, offsets, owners, row_sums, take
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.vocabulary import UNKNOWN, Vocabulary
from foldwise.translation.meaning.runs import FIRST_IDEOGRAPH
from foldwise.translation.meaning.traces import INSIST_FROM, Traces, gaps_of_sentences

LONGEST_ENDING = 3  # letters
SHORTEST_STEM = 4  # letters. A character of Chinese or Japanese counts as two.
RARE = 2  # the most occurrences of a word that stands for the unknown ones
COMMON = 30  # occurrences of a target word, from which its invention counts against a rule
MOST_TRIALS = 200  # of one rule
PRIOR_FAILURES = 3  # added to each rule's trials, so that it needs several successes
# Shares of a rule's trials. Translators are free, so even a sound rule fails in many. The first was chosen on the dev
# sets of Multi30k, Europarl, German-Upper Sorbian and English-Swahili.
LEAST_SUCCESS = 0.35
MOST_INVENTION = 0.3


class Rule(NamedTuple):
    ending: str
    new_ending: str
    is_capitalised: bool  # the words that it is for. In most languages those are names.


def _cuts(word: str) -> Iterator[tuple[str, str]]:
    """Yield each stem that a word may have, with its ending."""
    if word.isalpha():
        for size in range(len(word), max(len(word) - LONGEST_ENDING, 1) - 1, -1):
            if size * (2 if ord(word[0]) >= FIRST_IDEOGRAPH else 1) >= SHORTEST_STEM:
                yield word[:size], word[size:]


def _trials(words: Sequence[str], rare: BoolArray, known: BoolArray) -> dict[Rule, list[tuple[int, int]]]:
    """Return, for each rule that has a chance, some rare words and the relatives that it gives them."""
    known_by_stem = defaultdict(list)
    for relative in np.flatnonzero(known).tolist():
        for stem, ending in _cuts(words[relative]):
            known_by_stem[stem].append((ending, relative))
    trials = defaultdict(list)
    for word in np.flatnonzero(rare).tolist():
        for stem, ending in _cuts(words[word]):
            for new_ending, relative in known_by_stem.get(stem, ()):
                if ending[:1] != new_ending[:1]:  # or else the stem is longer
                    trials[Rule(ending, new_ending, stem[0].isupper())].append((word, relative))
    return {
        rule: pairs[:: len(pairs) // MOST_TRIALS + 1] for rule, pairs in trials.items() if len(pairs) > PRIOR_FAILURES
    }


def _try_out(traces: Traces, pairs: Bitext, words: Int32Array, relatives: Int32Array) -> tuple[BoolArray, BoolArray]:
    """Put each relative in its word's place, in one pair of the corpus.

    Tell where the translation has the relative's trace and no copy of the word, and where it now invents something.
    """
    position_of = np.zeros(pairs.source.items.max() + 1, np.int64)
    position_of[pairs.source.items] = np.arange(len(pairs.source.items))
    positions = position_of[words]
    pair = owners(pairs.source.first)[positions]
    sources = take(pairs.source, pair)
    targets = take(pairs.target, pair)
    before = gaps_of_sentences(traces, sources, targets)
    places = sources.first[:-1] + positions - pairs.source.first[pair]
    sources.items[places] = relatives
    after = gaps_of_sentences(traces, sources, targets)

    trial = owners(targets.first)
    is_common = np.bincount(pairs.target.items)[targets.items] >= COMMON
    is_invented = is_common & (after.invented >= INSIST_FROM) & (before.invented < INSIST_FROM)
    is_copy = targets.items == words[trial]
    is_traced = (after.omitted[places] == 0) & (np.bincount(trial, is_copy, len(words)) == 0)
    return is_traced, np.bincount(trial, is_invented, len(words)) > 0


def _stored(rule: Rule) -> list[int]:
    letters = rule.ending.ljust(LONGEST_ENDING, "\0") + rule.new_ending.ljust(LONGEST_ENDING, "\0")
    return [*map(ord, letters), rule.is_capitalised]


def _from_stored(row: list[int]) -> Rule:
    letters = "".join(map(chr, row[:-1]))
    return Rule(letters[:LONGEST_ENDING].rstrip("\0"), letters[LONGEST_ENDING:].rstrip("\0"), bool(row[-1]))


def learn_rules(traces: Traces, pairs: Bitext, words: Sequence[str]) -> Int32Array:
    """Return the sound rules, the best first. A row has the two endings' code points, padded with 0, and the case."""
    counts = np.bincount(pairs.source.items, minlength=len(words))
    is_translated = np.bincount(pairs.target.items, minlength=len(words)) == 0
    trials = _trials(words, (counts > 0) & (counts <= RARE), is_translated & (lengths(traces.of_source.units) > 0))
    rows = np.array([_stored(rule) for rule in trials], np.int32).reshape(len(trials), 2 * LONGEST_ENDING + 1)
    if not trials:
        return rows
    sizes = np.array([len(of_rule) for of_rule in trials.values()])
    rare_words, relatives = np.concatenate(list(trials.values()), dtype=np.int32).T
    is_traced, invents = _try_out(traces, pairs, rare_words, relatives)
    successes = row_sums(offsets(sizes), is_traced & ~invents) / (sizes + PRIOR_FAILURES)
    is_sound = (successes >= LEAST_SUCCESS) & (row_sums(offsets(sizes), invents) <= MOST_INVENTION * sizes)
    return rows[is_sound][np.argsort(-successes[is_sound], kind="stable")]


class Relatives:
    """Finds them by a model's rules."""

    def __init__(self, rules: Int32Array, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        self._new_endings: dict[tuple[str, bool], list[tuple[int, str]]] = {}
        for rank, rule in enumerate(map(_from_stored, rules.tolist())):
            self._new_endings.setdefault((rule.ending, rule.is_capitalised), []).append((rank, rule.new_ending))

    def _is_translated(self, word_id: int) -> bool:
        """A word that the target side has too may be a name, and another name is no translation."""
        return bool(self._vocabulary.source_counts[word_id] and not self._vocabulary.target_counts[word_id])

    def of(self, word: str) -> int | None:
        """Return the id of the known word that the best rule leads to."""
        found = []
        for stem, ending in _cuts(word):
            for rank, new_ending in self._new_endings.get((ending, stem[0].isupper()), ()):
                relative = self._vocabulary.ids.get(stem + new_ending, UNKNOWN)
                if self._is_translated(relative):
                    found.append((rank, relative))
        return min(found)[1] if found else None
