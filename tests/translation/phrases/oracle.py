"""Phrase pairs and EM over their segmentations, straight from the definitions."""

import itertools
import math
from collections import Counter, defaultdict

from foldwise.translation.phrases.lattices import BACK_OFF, SKIP


def consistent_spans(source, target, links, longest):
    for (s0, s1), (t0, t1) in itertools.product(
        *(itertools.combinations(range(len(side) + 1), 2) for side in (source, target))
    ):
        inside = [(s0 <= i < s1, t0 <= j < t1) for i, j in links]
        if max(s1 - s0, t1 - t0) <= longest and (True, True) in inside and all(a == b for a, b in inside):
            yield s0, s1, t0, t1


def occurrences(example, longest):
    source, target, _ = example
    return [
        (span, (tuple(source[span[0] : span[1]]), tuple(target[span[2] : span[3]])))
        for span in consistent_spans(*example, longest)
    ]


def segmentations(example, longest, side, start=0):
    """Every tiling of one side, as a list of pairs, with None for a skipped word."""
    if start == len(example[side]):
        return [[]]
    steps = [(start + 1, None)] + [
        (span[2 * side + 1], pair) for span, pair in occurrences(example, longest) if span[2 * side] == start
    ]
    return [[pair, *rest] for end, pair in steps for rest in segmentations(example, longest, side, end)]


def e_step(tilings, side, probability, prior):
    def weight(pair):
        return SKIP if pair is None else prior * probability.get(pair, BACK_OFF ** len(pair[side]))

    counts, likelihood = Counter(), 0.0
    for every in tilings:
        masses = [math.prod(map(weight, tiling)) for tiling in every]
        likelihood += math.log(sum(masses))
        for tiling, mass in zip(every, masses):
            for pair in filter(None, tiling):
                counts[pair] += mass / sum(masses)
    return counts, likelihood


def normalised(counts, side):
    totals = defaultdict(float)
    for pair, count in counts.items():
        totals[pair[1 - side]] += count
    return {pair: count / totals[pair[1 - side]] for pair, count in counts.items()}


def cross_validated_em(examples, folds, longest, side, prior, iterations):
    """The final expected counts, and the likelihood before each M-step, of the model that generates `side`."""
    seen_in = defaultdict(set)
    for example, fold in zip(examples, folds):
        for _, pair in occurrences(example, longest):
            seen_in[pair].add(fold)
    admitted = [pair for pair, own in seen_in.items() if all(own - {fold} for fold in own)]
    tilings = [segmentations(example, longest, side) for example in examples]
    probability, likelihoods = normalised(dict.fromkeys(admitted, 1), side), []
    for _ in range(iterations):
        counts, likelihood = e_step(tilings, side, probability, prior)
        likelihoods.append(likelihood)
        probability = normalised({pair: counts[pair] for pair in admitted}, side)
    return e_step(tilings, side, probability, prior)[0], likelihoods
