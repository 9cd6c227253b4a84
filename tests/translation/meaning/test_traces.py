"""The gap kernels, against the definition written out with sets."""

import random
from typing import NamedTuple

import numpy as np
import pytest

from foldwise.arrays.flat import ragged
from foldwise.translation.meaning.checks import Gap, find_gaps, is_as_faithful
from foldwise.translation.meaning.traces import (
    ANY_WORD,
    INSIST_FROM,
    INSISTED_RATE,
    Demands,
    Excuses,
    Spans,
    Traces,
    gaps_of_sentences,
    gaps_of_spans,
    no_excuses,
)

KNOWN_WORDS = 10
ALL_WORDS = 12  # the model does not know the last ones
UNITS = 6
INSISTED = float(np.float32(INSISTED_RATE))
SIGNS = 6


class PlainDemands(NamedTuple):
    demands: list  # per word, its (unit, rate, substitutes)
    signs: list  # per unit
    carried: list  # per word of the other side

    def packed(self):
        units = ragged([[unit for unit, _, _ in demands] for demands in self.demands])
        rates = np.array([rate for demands in self.demands for _, rate, _ in demands], np.float32)
        substitutes = ragged([words for demands in self.demands for _, _, words in demands])
        return Demands(units, rates, ragged(self.signs), ragged(self.carried), substitutes)

    def gap(self, word, other_side):
        if word >= KNOWN_WORDS or word in other_side:
            return 0
        present = {sign for other in other_side if other < KNOWN_WORDS for sign in self.carried[other]}
        unmet = [
            rate
            for unit, rate, substitutes in self.demands[word]
            if present.isdisjoint(self.signs[unit]) and set(substitutes).isdisjoint(other_side)
        ]
        return max(unmet, default=0)


def some(rng, values, most, fewest=0):
    return rng.choices(values, k=rng.randint(fewest, most))


def random_demands(rng):
    """The rates are exact in single precision."""
    demands = [
        [(unit, rng.randint(32, 63) / 64, some(rng, range(KNOWN_WORDS), 2)) for unit in some(rng, range(UNITS), 3)]
        for _ in range(KNOWN_WORDS)
    ]
    signs = [some(rng, range(SIGNS), 3, fewest=1) for _ in range(UNITS)]
    return PlainDemands(demands, signs, [some(rng, range(SIGNS), 2) for _ in range(KNOWN_WORDS)])


def rows_of(first, values):
    return [part.tolist() for part in np.split(values, first[1:-1])]


@pytest.mark.parametrize("seed", range(20))
def test_gaps_of_spans_in_any_order_with_excuses(seed):
    rng = random.Random(seed)
    of_source = random_demands(rng)
    of_target = random_demands(rng)
    sentences = [some(rng, range(ALL_WORDS), 6, fewest=1) for _ in range(5)]
    targets = [some(rng, range(ALL_WORDS), 4) for _ in range(8)]
    words = [word for sentence in sentences for word in sentence]
    accepted = [some(rng, [ANY_WORD, *range(ALL_WORDS)], 2) for _ in words]
    free_targets = [some(rng, range(ALL_WORDS), 2) for _ in sentences]
    is_new = [rng.random() < 0.3 for _ in words]
    stale = [sorted(some(rng, range(ALL_WORDS), 4)) for _ in sentences]

    def omission(position, target):
        rate = 0 if {ANY_WORD, *target} & set(accepted[position]) else of_source.gap(words[position], target)
        return max(rate, INSISTED) if is_new[position] and rate >= INSIST_FROM else rate

    def invention(word, number):
        if word in free_targets[number] or word in sentences[number]:
            return 0
        return max(of_target.gap(word, sentences[number]), INSISTED if word in stale[number] else 0)

    spans = []
    omitted = []
    invented = []
    for _ in range(40):
        number = rng.randrange(len(sentences))
        offset, end = sorted(rng.sample(range(len(sentences[number]) + 1), 2))
        start = sum(map(len, sentences[:number])) + offset
        translation = rng.randrange(len(targets))
        spans.append((number, start, end - offset, translation))
        target = targets[translation]
        omitted.append([omission(position, target) for position in range(start, start + end - offset)])
        invented.append([invention(word, number) for word in target])

    gaps = gaps_of_spans(
        Traces(of_source.packed(), of_target.packed()),
        ragged(sentences),
        Excuses(ragged(accepted), ragged(free_targets), np.array(is_new), ragged(stale)),
        Spans(*(np.array(column, np.int64) for column in zip(*spans))),
        ragged(targets),
    )
    assert rows_of(gaps.first_source, gaps.omitted) == omitted
    assert rows_of(gaps.first_target, gaps.invented) == invented


@pytest.mark.parametrize("seed", range(20))
def test_gaps_of_whole_translations(seed):
    rng = random.Random(seed)
    of_source = random_demands(rng)
    of_target = random_demands(rng)
    traces = Traces(of_source.packed(), of_target.packed())
    sentences = [some(rng, range(ALL_WORDS), 6) for _ in range(5)]
    numbers = rng.choices(range(len(sentences)), k=15)
    targets = [some(rng, range(ALL_WORDS), 4) for _ in numbers]
    found = find_gaps(traces, ragged(sentences), no_excuses(ragged(sentences)), np.array(numbers), ragged(targets))
    for number, target, gaps in zip(numbers, targets, found, strict=True):
        source = sentences[number]
        expected = [(True, position, word) for position, word in enumerate(source) if of_source.gap(word, target)]
        expected += [(False, position, word) for position, word in enumerate(target) if of_target.gap(word, source)]
        assert [(gap.is_omission, gap.position, gap.word) for gap in gaps] == expected


def test_an_empty_batch_has_no_gaps():
    demands = random_demands(random.Random(0)).packed()
    gaps = gaps_of_sentences(Traces(demands, demands), ragged([]), ragged([]))
    assert gaps.omitted.size == gaps.invented.size == 0


def test_a_firm_gap_cannot_be_traded_for_another():
    lost_negation = Gap(True, 0, word=1, surprise=2.0, is_firm=True)
    lost_verb = Gap(True, 1, word=2, surprise=3.0, is_firm=True)
    lost_article = Gap(True, 2, word=3, surprise=0.3, is_firm=False)
    assert not is_as_faithful([lost_negation], than=[lost_verb])
    assert is_as_faithful([lost_verb, lost_article], than=[lost_verb])
    assert not is_as_faithful([lost_article] * 20, than=[])
