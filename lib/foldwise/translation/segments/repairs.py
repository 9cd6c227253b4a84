"""Repairing a fuzzy match: its translation, with the search's words put in where the two sources differ.

    the match's source    inserts a new row here .      its translation   fügt hier eine neue Zeile ein .
    the sentence          inserts a new page here .     the search's      fügt eine neue Seite hier .
                                                        the repair        fügt hier eine neue Seite ein .

The sources differ in `row` and `page`. Word links say that `Zeile` translates the one and `Seite` the other, so `Seite`
takes the place of `Zeile`. This keeps what no sequence of phrase pairs can rebuild, such as a verb whose parts lie far
apart (Koehn and Senellart 2010). A repair is taken only if the language model finds it more fluent than the search's
translation. But the language model knows nothing of corrections. So where the sentence has a close one, whichever of
the two has more of its words wins, and fluency only breaks a tie.

Throughout, "stored" is said of the match, and "searched" of the search's translation of the new sentence.
"""

import difflib
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, lengths
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT
from foldwise.translation.decode.text import Codec
from foldwise.translation.lm.table import NgramTable, word_scores
from foldwise.translation.memory.corrections import is_close_correction
from foldwise.translation.model.model import Model
from foldwise.translation.segments.examples import TranslationExample
from foldwise.translation.segments.searching import Candidate, SearchInput
from foldwise.translation.segments.words import AppliedPhrase

LEAST_SHARED = 0.6  # of the longer source's words must keep the match's translation
MOST_DIFFERENCES = 2

LinkedTarget = list[tuple[str, set[int]]]  # a translation's words, each with the source positions that it is linked to


class _Difference(NamedTuple):
    """A run of the match's source, and the run that the sentence has instead. One of them may be empty."""

    stored: range
    new: range


class _Overlap(NamedTuple):
    """What the match's source and the sentence have in common."""

    shared: dict[int, int]  # from a word's position in the match's source to its position in the sentence
    stored_length: int
    new_length: int

    def differences(self) -> Iterator[_Difference]:
        anchors = [(-1, -1), *sorted(self.shared.items()), (self.stored_length, self.new_length)]
        for (stored_before, new_before), (stored_after, new_after) in itertools.pairwise(anchors):
            difference = _Difference(range(stored_before + 1, stored_after), range(new_before + 1, new_after))
            if difference.stored or difference.new:
                yield difference

    def without(self, stored_positions: set[int]) -> "_Overlap":
        shared = {stored: new for stored, new in self.shared.items() if stored not in stored_positions}
        return self._replace(shared=shared)


def _overlap(stored_source: list[str], words: list[str]) -> _Overlap:
    shared = {}
    for block in difflib.SequenceMatcher(None, stored_source, words, autojunk=False).get_matching_blocks():
        for offset in range(block.size):
            shared[block.a + offset] = block.b + offset
    return _Overlap(shared, len(stored_source), len(words))


def _linked_to(target: LinkedTarget, sources: range) -> list[int]:
    """Return the positions of the target words that are linked to any of these source words."""
    return [position for position, (_, links) in enumerate(target) if not links.isdisjoint(sources)]


def _run(positions: list[int]) -> range:
    """Return all positions from the first of these to the last."""
    return range(positions[0], positions[-1] + 1)


def _sources_of(target: LinkedTarget, positions: Iterable[int]) -> set[int]:
    """Return the source positions that these target words are linked to."""
    sources = set()
    for position in positions:
        _, links = target[position]
        sources |= links
    return sources


def _neighbour(run: range, source_length: int) -> int:
    """Return the position after a run, or the one before it if at most the last word, often a full stop, follows."""
    if run.stop < source_length - 1 or run.start == 0:
        return run.stop
    return run.start - 1


def _entangled(stored: LinkedTarget, searched: LinkedTarget, overlap: _Overlap) -> set[int]:
    """Return the words of the match's source that must join a difference before it can be exchanged as one run.

    A word of the sentence that the match lacks is given as -1.
    """
    stored_position_of = {new: old for old, new in overlap.shared.items()}
    entangled = set()
    for difference in overlap.differences():
        removed = _linked_to(stored, difference.stored)
        inserted = _linked_to(searched, difference.new)
        has_no_place = not removed and (inserted or difference.stored)
        has_no_translation = difference.new and not inserted
        if has_no_place or has_no_translation:
            # An insertion takes a neighbour along to find its place, and so does a word without a link.
            entangled.add(_neighbour(difference.stored, overlap.stored_length))
        elif removed:
            sources = _sources_of(stored, _run(removed) if inserted else removed)
            entangled |= sources.difference(difference.stored)
        if inserted:
            sources = _sources_of(searched, _run(inserted))
            entangled |= {stored_position_of.get(new, -1) for new in sources.difference(difference.new)}
    return entangled


def repaired(
    words: list[str], searched: LinkedTarget, stored_source: list[str], stored: LinkedTarget
) -> LinkedTarget | None:
    """Return the repair, or None if too much differs. `searched` translates `words`, and `stored` `stored_source`."""
    overlap = _overlap(stored_source, words)
    while entangled := _entangled(stored, searched, overlap):
        if entangled.isdisjoint(overlap.shared):
            return None  # no difference can grow any further
        overlap = overlap.without(entangled)
    shared = overlap.shared
    differences = list(overlap.differences())
    if len(differences) > MOST_DIFFERENCES or len(shared) < LEAST_SHARED * max(len(stored_source), len(words)):
        return None

    # Each stored word has a slot, which holds the word itself, nothing, or the run that replaces it.
    slots = []
    for word, links in stored:
        new_links = {shared[source] for source in links if source in shared}
        slots.append([(word, new_links)])
    for difference in differences:
        removed = _linked_to(stored, difference.stored)
        inserted = _linked_to(searched, difference.new)
        for position in _run(removed) if inserted else removed:
            slots[position] = []
        if inserted:
            slots[removed[0]] = [searched[position] for position in _run(inserted)]
    return list(itertools.chain.from_iterable(slots))


def _searched_target(candidate: Candidate) -> LinkedTarget:
    """Unpack a candidate, in which each target word has a bit for each source word of its phrase."""
    target = []
    for phrase in candidate.phrases:
        for word, mask in zip(phrase.words, phrase.links, strict=True):
            links = {phrase.start + bit for bit in range(phrase.end - phrase.start) if mask >> bit & 1}
            target.append((word, links))
    return target


def _stored_target(words: list[str], packed_links: list[int]) -> LinkedTarget:
    """Unpack a match's links, which have the source position in their high bits and the target's in their low bits."""
    links: list[set[int]] = [set() for _ in words]
    for link in packed_links:
        links[link & LINK_MASK].add(link >> LINK_SHIFT)
    return list(zip(words, links, strict=True))


def _as_one_phrase(target: LinkedTarget, source_length: int) -> AppliedPhrase:
    words = [word for word, _ in target]
    masks = [sum(1 << source for source in links) for _, links in target]
    return AppliedPhrase(0, source_length, words, masks)


def _fluency(targets: list[LinkedTarget], language_model: NgramTable, codec: Codec) -> Array:
    """Return each translation's mean log probability per word, in which its end counts as a word."""
    ids = codec.encode([[word for word, _ in target] for target in targets])
    starts = ids.first[:-1] + np.arange(len(targets))
    return np.add.reduceat(word_scores(language_model, ids), starts) / (lengths(ids) + 1)


def _corrected_words(words: list[str], examples: list[TranslationExample], match_links: list[list[int]]) -> set[str]:
    """Return the words that the closest correction has for the part of its source that the sentence shares."""
    for example, links in zip(examples, match_links, strict=True):
        if is_close_correction(example.match):
            shared = _overlap(example.source, words).shared
            return {word for word, sources in _stored_target(example.target, links) if sources <= shared.keys()}
    return set()


def repairs(batch: SearchInput, best: list[Candidate], model: Model) -> list[list[Candidate]]:
    """Return, for each sentence, the repairs to try before the search's `best`. They are given its score."""
    candidates: list[list[Candidate]] = [[] for _ in batch.sentences]
    language_models = [entry.ngrams for entry in model.language_models if entry.stream == "words"]
    if not language_models:
        return candidates
    numbers = []  # per repair: its sentence,
    repaired_targets = []  # itself,
    searched_targets = []  # and the translation that it must beat
    for number, sentence in enumerate(batch.sentences):
        is_one_term = len(sentence.words) == len(sentence.terms) == 1
        if sentence.required_terms or is_one_term:  # a match may not have the glossary's translation
            continue
        for example, links in zip(batch.fuzzy_matches[number], batch.match_links[number], strict=True):
            if example.match.rate < LEAST_SHARED:
                continue
            searched = _searched_target(best[number])
            repair = repaired(sentence.words, searched, example.source, _stored_target(example.target, links))
            if repair:
                numbers.append(number)
                repaired_targets.append(repair)
                searched_targets.append(searched)
    if not numbers:
        return candidates
    repaired_fluency = _fluency(repaired_targets, language_models[0], batch.codec)
    searched_fluency = _fluency(searched_targets, language_models[0], batch.codec)
    are_more_fluent = repaired_fluency > searched_fluency
    for number, repair, is_more_fluent in zip(numbers, repaired_targets, are_more_fluent, strict=True):
        words = batch.sentences[number].words
        corrected = _corrected_words(words, batch.fuzzy_matches[number], batch.match_links[number])
        in_repair = len(corrected.intersection(word for word, _ in repair))
        in_searched = len(corrected.intersection(best[number].words))
        if in_repair > in_searched or (in_repair == in_searched and is_more_fluent):
            phrase = _as_one_phrase(repair, len(words))
            candidates[number].append(best[number]._replace(phrases=[phrase]))
    return candidates
