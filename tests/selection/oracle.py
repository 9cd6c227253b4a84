"""The formulas of Haffari (2009), chapters 4 to 6, computed as they are written."""

import math
from collections import Counter
from fractions import Fraction
from statistics import fmean


def grams(sentence, n):
    return [tuple(sentence[i : i + n]) for i in range(len(sentence) - n + 1)]


def counts(text, n):
    return Counter(gram for sentence in text for gram in grams(sentence, n))


def coverage(sentence, reference, weights):
    shares = (
        Fraction(sum(gram in counts(reference, n) for gram in grams(sentence, n)), max(len(grams(sentence, n)), 1))
        for n in range(1, len(weights) + 1)
    )
    return float(sum(Fraction(weight) * share for weight, share in zip(weights, shares)))


def theta(counted, unit, epsilon=0.5):
    return (counted.get(unit, 0) + epsilon) / (sum(count + epsilon for count in counted.values()) or epsilon)


def ngram_utility(sentence, pool, trained, weights, geometric):
    total = 0
    for n, weight in enumerate(weights, 1):
        here, there = counts(pool, n), counts(trained, n)
        ratios = [theta(here, gram) / theta(there, gram) for gram in grams(sentence, n)]
        total += weight * fmean(map(math.log, ratios) if geometric else ratios) if ratios else 0
    return total


def segmentations(fragment, longest):
    if not fragment:
        return [[]]
    sizes = range(1, min(longest, len(fragment)) + 1)
    return [[fragment[:size], *rest] for size in sizes for rest in segmentations(fragment[size:], longest)]


def phrase_utility(offers, table, geometric):
    """`offers` has each sentence's regular phrases and fragments, and `table` the training count of each phrase."""
    pool = Counter(phrase for regular, fragments in offers for phrase in regular + fragments)
    trained = dict.fromkeys(pool, 0) | table
    ratios = [[theta(pool, x) / theta(trained, x) for x in regular + fragments] for regular, fragments in offers]
    return [fmean(map(math.log, own) if geometric else own) for own in ratios]


def latent_utility(offers, table, log_of_expected, longest=4, weight=0.4):
    """Model 1."""
    pool = Counter(x for own, _ in offers for x in own)
    for fragment in (fragment for _, fragments in offers for fragment in fragments):
        ways = segmentations(fragment, longest)
        for phrase in (phrase for way in ways for phrase in way):
            pool[phrase] += 1 / len(ways)

    def ratio(phrase):
        return theta(pool, phrase) / theta(dict.fromkeys(pool, 0) | table, phrase)

    def of_fragment(fragment):
        products = [math.prod(map(ratio, way)) for way in segmentations(fragment, longest)]
        return math.log(fmean(products)) if log_of_expected else fmean(map(math.log, products))

    return [
        weight * fmean([math.log(ratio(x)) for x in own] or [0])
        + (1 - weight) * fmean(list(map(of_fragment, more)) or [0])
        for own, more in offers
    ]


def greedy(text, values, decay, lines, words, eligible=None):
    """Every sentence is scored afresh for each choice."""
    features = [{gram for n in range(1, 5) for gram in grams(sentence, n) if gram in values} for sentence in text]
    waiting, taken, chosen = (
        [i for i, own in enumerate(text) if own and (eligible is None or eligible[i])],
        Counter(),
        [],
    )
    while len(chosen) < lines and (waiting := [i for i in waiting if len(text[i]) <= words and i not in chosen]):
        chosen.append(
            max(waiting, key=lambda i: sum(values[f] * decay ** taken[f] for f in features[i]) / len(text[i]))
        )
        taken.update(features[chosen[-1]])
        words -= len(text[chosen[-1]])
    return chosen
