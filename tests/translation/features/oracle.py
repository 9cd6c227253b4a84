"""The context models straight from their definitions, one word at a time and in floating point."""

import math
import unicodedata

import numpy as np
from scipy.special import logsumexp

from foldwise.arrays.flat import ragged, row
from foldwise.arrays.keys import hash_rows
from foldwise.corpus.vocabulary import BEGIN, END
from foldwise.text.subwords import CONTINUES
from foldwise.translation.features.anchors import ENDING, FROM_NEXT, FROM_PREVIOUS, LINKED
from foldwise.translation.features.network import AFTER, BEFORE


def anchors(size, links):
    """Per target word, its source position and how it came by it."""
    linked = {j: sorted(i for i, k in links if k == j) for j in range(size)}
    middle = {j: sources[(len(sources) - 1) // 2] for j, sources in linked.items() if sources}
    found = []
    for j in range(size):
        later, earlier = [k for k in middle if k > j], [k for k in middle if k < j]
        if j in middle:
            found.append((middle[j], LINKED))
        elif later:
            found.append((middle[min(later)], FROM_NEXT))
        else:
            found.append((middle[max(earlier)] if earlier else 0, FROM_PREVIOUS))
    return found


def word_scores(network, source, target, anchored):
    """The scores of all rows of the output, at each target word and at the end of the sentence."""
    around = [BEFORE] * 4 + [network.rows[0][word] for word in source] + [AFTER] * 4
    history = [BEFORE] * 3 + [network.rows[1][word] for word in target]
    for j, (i, kind) in enumerate([*anchored, (len(source) - 1, ENDING)]):
        inputs = np.vstack([network.source[around[i : i + 9]], network.target[history[j : j + 3][::-1]]])
        hidden = np.maximum(np.einsum("pe,peu->u", inputs.astype(float), network.hidden) + network.kinds[kind], 0)
        yield network.units * (network.output.astype(float) @ hidden) + network.bias


def network_score(network, source, target, anchored):
    rows = [*network.rows[1][list(target)], AFTER]
    return sum(min(scores[row], 0) for scores, row in zip(word_scores(network, source, target, anchored), rows))


def jump_weight(weights, template, a=0, b=0, c=0):
    """The hash is part of the stored format, so it is spelt out here."""
    key = template * 0x9E3779B97F4A7C15 + a * 0xBF58476D1CE4E5B9 + b * 0x94D049BB133111EB + c * 0xD6E8FEB86659FD93
    key %= 2**64
    key = (key ^ key >> 29) * 0xBF58476D1CE4E5B9 % 2**64
    return float(weights[(key >> 36) % len(weights)])


def jump_scores(weights, source, classes):
    """By (from, to), the log-probability of every jump. A sentence is entered from -1, and left at its length."""
    size = len(source)
    w = {-2: BEGIN, -1: BEGIN, **dict(enumerate(source)), size: END, size + 1: END}
    c = {position: -1 if word == END else int(classes[word]) for position, word in w.items()}

    def unnormalised(i, j):
        sign = 1 if j >= i else -1
        length_bin = sum(abs(j - i) >= shortest for shortest in (1, 2, 3, 4, 5, 7, 10, 15))
        by_length = {0: [c[i]], 1: [c[j]], 17: []}
        by_direction = {
            **{2: [w[i - 1]], 3: [w[i]], 4: [w[i + 1]], 5: [w[j - 1]], 6: [w[j]], 7: [w[j + 1]]},
            **{8: [c[i], c[j]], 9: [w[i], w[j]], 10: [c[i - 1], c[i], c[i + 1]], 11: [c[j - 1], c[j], c[j + 1]]},
            **{12: [c[i], c[j - 1], c[j]], 13: [c[i], c[i + 1], c[j]], 14: [c[i + 1], c[j + 1]]},
            **{15: [c[i], c[j + 1]], 16: [c[i - 1], c[j]]},
        }
        direction = 32 * (2 + sign * min(length_bin, 2))
        features = [(32 * (8 + sign * length_bin) + template, *values) for template, values in by_length.items()]
        features += [(direction + template, *values) for template, values in by_direction.items()]
        for between in range(min(i, j) + 1, max(i, j)):
            features += [(direction + 18, w[between]), (direction + 19, c[between], c[i])]
        return sum(jump_weight(weights, *feature) for feature in features)

    scores = {}
    for i in range(-1, size):
        nearby = {j: unnormalised(i, j) for j in range(size + 1) if abs(j - i) <= 20}
        total = logsumexp(list(nearby.values()))
        scores |= {(i, j): nearby[j] - total if j in nearby else -12.0 for j in range(size + 1)}
    return scores


def letter_runs(words):
    """Every 3 to 5 letters of each whole word between its spaces, and three empty runs."""
    text = unicodedata.normalize("NFD", " ".join(words).replace(f" {CONTINUES}", "")).lower()
    whole = [f" {word} " for word in "".join(char for char in text if not unicodedata.combining(char)).split()]
    return [word[i : i + n] for word in whole for n in (3, 4, 5) for i in range(len(word) - n + 1)] + [""] * 3


def letter_scores(letters, source_words, vocabulary_size):
    """Per target word: log(0.1 + 0.9 p(word | sentence) / p(word)) under Model 1, to the nearest eighth."""
    row_of_key = {key: number for number, key in enumerate(letters.runs.tolist())}
    runs = letter_runs(source_words)
    ratios = [0.0] * vocabulary_size
    for key in hash_rows(ragged([[ord(char) for char in run] for run in runs])).tolist():
        if key in row_of_key:
            for entry in range(letters.first_entry[row_of_key[key]], letters.first_entry[row_of_key[key] + 1]):
                ratios[letters.words[entry]] += float(letters.ratios[entry]) / len(runs)
    return [round(8 * math.log(0.1 + 0.9 * ratio)) / 8 for ratio in ratios]


def _unmet_rate(demands, word, other_side):
    carried = {sign for other in other_side for sign in row(demands.carried, other).tolist()}
    rates = demands.rates[demands.units.first[word] : demands.units.first[word + 1]]
    unmet = [
        rate for unit, rate in zip(row(demands.units, word), rates) if carried.isdisjoint(row(demands.signs, unit))
    ]
    return 0 if word in other_side else float(max(unmet, default=0))


def repeated_rates(demands, source, start, end, target):
    """The rates of the two words on either side of a span that its target has a main sign of, which no word in it has."""

    def main_signs(word):
        units = row(demands.units, word) if word < len(demands.units.first) - 1 else []
        return {sign for unit in units for sign in row(demands.signs, unit)[:4].tolist()}

    known = [word for word in target if word < len(demands.carried.first) - 1]
    spare = {sign for word in known for sign in row(demands.carried, word).tolist()}
    spare = spare.difference(*map(main_signs, source[start:end]))
    near = [word for word in source[max(start - 2, 0) : start] + source[end : end + 2] if main_signs(word) & spare]
    return [float(max(demands.rates[demands.units.first[word] : demands.units.first[word + 1]])) for word in near]


def surprise(rates):
    return sum(max(-math.log(1 - min(rate, 0.98)) - 0.5, 0) for rate in rates)


def fidelity_values(traces, source, phrases):
    """`phrases` are (start, end, target). An omission is judged within its phrase, and an invention by the sentence."""
    omitted = [
        _unmet_rate(traces.of_source, word, target) for start, end, target in phrases for word in source[start:end]
    ]
    invented = [_unmet_rate(traces.of_target, word, source) for _, _, target in phrases for word in target]
    repeated = [rate for phrase in phrases for rate in repeated_rates(traces.of_source, list(source), *phrase)]
    firmness = sum(min(max((rate - 0.88) / 0.02, 0), 1) for rate in omitted + invented)
    return [-surprise(omitted), -surprise(invented), -surprise(repeated), -firmness]
