"""Sentence pairs of two invented languages, which share neither letters nor words."""

import random

LATIN, GREEK = "abcdefghijklmnopqrstuvwx", "αβγδεζηθικλμνξοπρστυφχψω"


def dictionary():
    generator = random.Random(0)
    sides = (["".join(generator.choices(own, k=generator.randint(4, 8))) for _ in range(600)] for own in (LATIN, GREEK))
    return list(zip(*sides))


def invented_pairs(count, seed=1):
    generator, entries = random.Random(seed), dictionary()
    weights = [1 / rank for rank in range(5, len(entries) + 5)]
    sentences = (generator.choices(entries, weights, k=generator.randint(3, 25)) for _ in range(count))
    return [tuple(" ".join(words).capitalize() + "." for words in zip(*sentence)) for sentence in sentences]
