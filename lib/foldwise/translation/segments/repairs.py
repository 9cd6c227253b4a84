"""Repairing a near match: its translation, with the search's words put in where the two sources differ.

This keeps what no sequence of phrase pairs can rebuild, such as a verb whose parts lie far apart (Koehn and Senellart
2010). A repair is taken only if the language model finds it as fluent as the search's own translation.
"""

import difflib
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import lengths, row
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT
from foldwise.translation.decode.text import Codec
from foldwise.translation.lm.table import word_scores
from foldwise.translation.segments.examples import Example, Linker
from foldwise.translation.segments.searching import Found
from foldwise.translation.segments.sentence import Sentence
from foldwise.translation.segments.words import Step

SHARED = 0.6  # of the longer source's words must keep the match's translation
DIFFERENCES = 2  # at most
Words = list[tuple[str, set[int]]]  # a translation's, each with the source positions that it is linked to


class _Difference(NamedTuple):
    stored: range  # in the match's source
    new: range  # in the sentence


def _differences(same: dict[int, int], sizes: tuple[int, int]) -> Iterator[_Difference]:
    for (a, b), (c, d) in itertools.pairwise([(-1, -1), *sorted(same.items()), sizes]):
        if c - a > 1 or d - b > 1:
            yield _Difference(range(a + 1, c), range(b + 1, d))


def _linked_to(words: Words, sources: range) -> list[int]:
    return [at for at, (_, own) in enumerate(words) if not own.isdisjoint(sources)]


def _involved(words: Words, chosen: list[int], whole_run: bool) -> set[int]:
    """The sources of some words, or of all from the first to the last of them."""
    return {source for at in (range(chosen[0], chosen[-1] + 1) if whole_run else chosen) for source in words[at][1]}


def _entangled(stored: Words, searched: Words, same: dict[int, int], sizes: tuple[int, int]) -> set[int] | None:
    """The shared words that must join a difference before its translation can be exchanged as one run."""
    back, found = {new: old for old, new in same.items()}, set[int]()
    for difference in _differences(same, sizes):
        old, new = _linked_to(stored, difference.stored), _linked_to(searched, difference.new)
        if (not old and (new or difference.stored)) or (difference.new and not new):
            # An insertion takes a neighbour along to find its place, and so does a word without a link.
            start, stop = difference.stored.start, difference.stored.stop
            found.add(stop if stop < sizes[0] - 1 or start == 0 else start - 1)
        elif old:
            found |= _involved(stored, old, bool(new)).difference(difference.stored)
        if new:
            found |= {back.get(at, -1) for at in _involved(searched, new, True).difference(difference.new)}
    return None if found and found.isdisjoint(same) else found


def repaired(words: list[str], searched: Words, source: list[str], stored: Words) -> Words | None:
    """`searched` translates the sentence's `words`, and `stored` the match's `source`."""
    blocks = difflib.SequenceMatcher(None, source, words, autojunk=False).get_matching_blocks()
    same, sizes = {a + k: b + k for a, b, size in blocks for k in range(size)}, (len(source), len(words))
    while entangled := _entangled(stored, searched, same, sizes):
        same = {old: new for old, new in same.items() if old not in entangled}
    differences = list(_differences(same, sizes))
    if entangled is None or len(differences) > DIFFERENCES or len(same) < SHARED * max(sizes):
        return None
    places = [[(word, {same[at] for at in own if at in same})] for word, own in stored]
    for difference in differences:
        old, new = _linked_to(stored, difference.stored), _linked_to(searched, difference.new)
        for at in range(old[0], old[-1] + 1) if new else old:
            places[at] = []
        if new:
            places[old[0]] = searched[new[0] : new[-1] + 1]
    return list(itertools.chain.from_iterable(places))


def _words_of(steps: list[Step]) -> Words:
    return [
        (word, {step.start + bit for bit in range(step.end - step.start) if mask >> bit & 1})
        for step in steps
        for word, mask in zip(step.words, step.links, strict=True)
    ]


def repairs(
    linker: Linker, codec: Codec, sentences: Sequence[Sentence], examples: Sequence[list[Example]], best: list[Found]
) -> list[list[Found]]:
    """For each sentence, those worth trying before the search's best."""
    found: list[list[Found]] = [[] for _ in sentences]
    near = [
        (at, example)
        for at, own in enumerate(examples)
        for example in own
        if example.match.rate >= SHARED and not sentences[at].terms
    ]
    models = [own.ngrams for own in linker.model.language_models if own.stream == "words"]
    if not (near and models):
        return found
    sides = codec.encode([own.source for _, own in near]), codec.encode([own.target for _, own in near])
    links, tried = linker.link(codec, *sides).links, []
    for number, (at, example) in enumerate(near):
        stored, searched = [(word, set[int]()) for word in example.target], _words_of(best[at].steps)
        for link in row(links, number).tolist():
            stored[link & LINK_MASK][1].add(link >> LINK_SHIFT)
        if words := repaired(sentences[at].words, searched, example.source, stored):
            tried.append((at, words, searched))
    if tried:
        ids = codec.encode([[word for word, _ in words] for _, *both in tried for words in both])
        scores = np.add.reduceat(word_scores(models[0], ids), ids.first[:-1] + np.arange(2 * len(tried)))
        means = (scores / (lengths(ids) + 1)).reshape(-1, 2)
        for at, words, _ in itertools.compress(tried, means[:, 0] > means[:, 1]):
            masks = [sum(1 << source for source in own) for _, own in words]
            found[at].append(
                best[at]._replace(steps=[Step(0, len(sentences[at].words), [own for own, _ in words], masks)])
            )
    return found
