"""Mending the word links of a correction, whose most important word is the one that the aligner does not expect.

Where the aligner knows no translation, it leans on the order of words. Take `hide print ranges`, corrected to
`Druckbereiche verstecken`. It gives the new word `verstecken` to `ranges`, and leaves `hide` without a link. But
`ranges` has left its trace in `Druckbereiche`, and `hide` has left none. So a word is first linked to what carries its
trace. Then the words that are left over on the two sides are linked to each other, wherever they stand.
"""

import itertools
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Ragged, ragged, row
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT
from foldwise.translation.align.lexicon import Linked
from foldwise.translation.meaning.costs import FIRM_FROM
from foldwise.translation.meaning.traces import Traces, gaps_of_sentences

# The aligner does not explain a word that is less probable than this, given its link or the empty word.
LEAST_SOURCE_CHANCE = 1e-2
LEAST_TARGET_CHANCE = 1e-3

Link = tuple[int, int]  # a source position and a target position


class _TracesInPair(NamedTuple):
    rates: Array  # per source word: of its strongest demand, or 0
    carriers: BoolArray  # [source word, target word]: whether the latter meets that demand


def _traces_in_pair(traces: Traces | None, source: Array, target: Array) -> _TracesInPair:
    if traces is None:
        return _TracesInPair(np.zeros(len(source)), np.zeros((len(source), len(target)), bool))
    # The whole source is set against no word at all, and then against each target word alone.
    targets = ragged([[], *([word] for word in target.tolist())])
    gaps = gaps_of_sentences(traces, ragged([source.tolist()]), targets, numbers=np.zeros(len(target) + 1, np.int64))
    unmet = gaps.omitted.reshape(len(target) + 1, len(source))
    return _TracesInPair(unmet[0], (unmet[1:] < unmet[0]).T)


def _links_to_carriers(links: set[Link], traces: _TracesInPair, is_unexplained: BoolArray) -> set[Link]:
    """Link an unexplained word to the only word with its trace. A firm one, such as `not`, takes all that are free."""
    linked_targets = {target for _, target in links}
    found = set()
    for source, carriers in enumerate(traces.carriers):
        targets = np.flatnonzero(carriers).tolist()
        is_firm = traces.rates[source] > FIRM_FROM
        if len(targets) == 1 and (is_unexplained[source] or is_firm):
            found.add((source, targets[0]))
        elif is_firm:
            found |= {(source, target) for target in targets if target not in linked_targets}
    return found


def _paired(links: set[Link], sources: set[int], targets: set[int], shape: tuple[int, ...]) -> set[Link]:
    """Pair leftovers off: those that the aligner has linked to each other, and then the nearest."""

    def rank(link: Link) -> tuple[bool, float, Link]:
        source, target = link
        distance = abs((source + 0.5) / shape[0] - (target + 0.5) / shape[1])
        return link not in links, distance, link

    free_sources = set(sources)
    free_targets = set(targets)
    pairs = set()
    for source, target in sorted(itertools.product(sources, targets), key=rank):
        if (source, target) in links or (source in free_sources and target in free_targets):
            pairs.add((source, target))
            free_sources.discard(source)
            free_targets.discard(target)
    return pairs


def _positions(mask: BoolArray) -> set[int]:
    return set(np.flatnonzero(mask).tolist())


def _mended(links: set[Link], traces: _TracesInPair, source_chances: Array, target_chances: Array) -> set[Link]:
    is_unexplained = source_chances < LEAST_SOURCE_CHANCE
    to_carriers = _links_to_carriers(links, traces, is_unexplained)
    without_trace = _positions(traces.carriers.sum(axis=1) == 0)
    left_sources = _positions(is_unexplained) & without_trace
    unexplained_targets = _positions(target_chances < LEAST_TARGET_CHANCE)
    left_targets = unexplained_targets - {target for _, target in to_carriers}
    pairs = _paired(links, left_sources, left_targets, traces.carriers.shape)

    # What the aligner had guessed for these words goes.
    moved_sources = {source for source, _ in pairs | to_carriers if is_unexplained[source]}
    moved_targets = {target for _, target in pairs}
    kept = {(source, target) for source, target in links if source not in moved_sources and target not in moved_targets}
    mended = kept | to_carriers | pairs

    # A word that is still lost may hide in another's translation, as `not` does in `unverändert` for `not modified`.
    # The link keeps that translation from the sentences that lack the word. With a firm word, no suspect is left out.
    firm_sources = _positions(traces.rates > FIRM_FROM) & without_trace
    lost = (left_sources | firm_sources) - {source for source, _ in mended}
    least_expected = int(target_chances.argmin())
    mended.update((source, least_expected) for source in lost)
    mended.update(itertools.product(left_sources & firm_sources, unexplained_targets))
    return mended


def relinked(linked: Linked, source: Ragged, target: Ragged, numbers: list[int], traces: Traces | None) -> Linked:
    """Mend the links of the pairs with these numbers. The words' chances stay as they were."""
    if not numbers:
        return linked
    packed = [row(linked.links, number).tolist() for number in range(len(source.first) - 1)]
    for number in numbers:
        links = {(link >> LINK_SHIFT, link & LINK_MASK) for link in packed[number]}
        in_pair = _traces_in_pair(traces, row(source, number), row(target, number))
        source_chances = linked.source_chances[source.first[number] : source.first[number + 1]]
        target_chances = linked.target_chances[target.first[number] : target.first[number + 1]]
        links = _mended(links, in_pair, source_chances, target_chances)
        packed[number] = sorted(i << LINK_SHIFT | j for i, j in links)
    return linked._replace(links=ragged(packed))
