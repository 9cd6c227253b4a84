import random


def random_corpus(seed, count, longest):
    rng = random.Random(seed)
    return [tuple((rng.choice("abc"), rng.choice("XY")) for _ in range(rng.randint(1, longest))) for _ in range(count)]


def runs(sentence, longest):
    return [sentence[i : i + n] for n in range(1, longest + 1) for i in range(len(sentence) - n + 1)]


def segmentations(sentence):
    return [[sentence[:n], *rest] for n in range(1, len(sentence) + 1) for rest in segmentations(sentence[n:])] or [[]]
