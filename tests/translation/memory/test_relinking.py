import numpy as np
import pytest

from foldwise.arrays.flat import Ragged, ragged, row
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT
from foldwise.translation.align.lexicon import Linked
from foldwise.translation.meaning.traces import Demands, Traces
from foldwise.translation.memory.relinking import relinked

SIGNS = {"not": ("nicht", "kein", "ungültig"), "ranges": ("bereich",)}


def traces_of(words):
    """Each word of SIGNS makes a firm demand, which any word that contains one of its signs meets."""
    units = [[unit for unit, demanding in enumerate(SIGNS) if word == demanding] for word in words]
    carried = [[unit for unit, signs in enumerate(SIGNS.values()) if any(s in word for s in signs)] for word in words]
    rates = np.full(sum(map(len, units)), 0.95, np.float32)
    signs = ragged([[unit] for unit in range(len(SIGNS))])
    demands = Demands(ragged(units), rates, signs, ragged(carried), substitutes=ragged([[] for _ in rates]))
    nothing = ragged([[] for _ in words])
    return Traces(demands, Demands(nothing, np.zeros(0, np.float32), ragged([]), nothing, ragged([])))


def mended(source, target, links, has_traces=True):
    """`word?` is one that the aligner cannot explain, and `word~` one that it finds less likely than the others."""
    marked = [source.split(), target.split()]
    chances = [np.array([{"?": 1e-5, "~": 0.1}.get(word[-1], 0.5) for word in side]) for side in marked]
    sources, targets = ([word.rstrip("?~") for word in side] for side in marked)
    words = sources + targets
    ids = np.arange(len(words), dtype=np.int32)
    sides = [Ragged(np.array([0, len(side)]), side) for side in np.split(ids, [len(sources)])]
    pairs = [link.split("-") for link in links.split()]
    packed = sorted(sources.index(left) << LINK_SHIFT | targets.index(right) for left, right in pairs)
    linked = relinked(Linked(ragged([packed]), *chances), *sides, [0], traces_of(words) if has_traces else None)
    return {f"{sources[link >> LINK_SHIFT]}-{targets[link & LINK_MASK]}" for link in row(linked.links, 0)}


@pytest.mark.parametrize("has_traces", [True, False])
def test_leftovers_are_linked_wherever_they_stand(has_traces):
    links = mended("sort? by size", "nach größe reihen?", "by-nach size-größe size-reihen", has_traces)
    assert links == {"sort-reihen", "by-nach", "size-größe"}


def test_a_part_of_a_compound_is_not_left_over():
    links = mended("hide? print ranges?", "druckbereiche verstecken?", "print-druckbereiche ranges-verstecken")
    assert links == {"hide-verstecken", "print-druckbereiche", "ranges-druckbereiche"}


def test_a_negation_is_linked_to_all_its_free_traces():
    links = mended("not key or group", "kein schlüssel keine gruppe", "not-kein key-schlüssel group-gruppe")
    assert links == {"not-kein", "not-keine", "key-schlüssel", "group-gruppe"}


def test_a_negation_without_a_trace_goes_to_the_least_expected_word():
    links = mended("file not modified", "datei unverändert~", "file-datei modified-unverändert")
    assert links == {"file-datei", "not-unverändert", "modified-unverändert"}


def test_links_that_are_explained_stay():
    assert mended("the red file", "rote datei", "red-rote file-datei") == {"red-rote", "file-datei"}
