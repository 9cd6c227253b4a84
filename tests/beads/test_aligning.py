import pytest

from foldwise.beads import anchors
from foldwise.beads.aligning import Knowledge, align, learn, pairs_of
from foldwise.beads.lexicon import learn_lexicon
from foldwise.beads.paragraphs import cut_paragraphs
from foldwise.beads.words import stem_key, text_of
from tests.beads.made_up import dictionary, invented_pairs


def aligned(sources, targets, knowledge):
    return pairs_of(align(text_of(sources), text_of(targets), knowledge), sources, targets)


@pytest.fixture(scope="module")
def knowledge():
    return learn(aligned(*zip(*invented_pairs(500, seed=9)), Knowledge()))


def test_the_lexicon_is_the_dictionary():
    lexicon = learn_lexicon(invented_pairs(500))
    learnt = set(zip(lexicon.source.tolist(), lexicon.target.tolist()))
    true = {(stem_key(source), stem_key(target)) for source, target in dictionary()}
    assert len(learnt & true) > max(400, 0.98 * len(learnt))


def test_merges_splits_and_lone_sentences(knowledge):
    sources, targets = map(list, zip(*invented_pairs(40)))
    expected = list(zip(sources, targets))
    for side, start, end in ((sources, 30, 33), (targets, 20, 22)):
        side[start:end] = [" ".join(side[start:end])]
        expected[start:end] = [tuple(map(" ".join, zip(*expected[start:end])))]
    del targets[5:9], expected[5:9]
    assert [pair[:2] for pair in aligned(sources, targets, knowledge)] == expected


@pytest.mark.parametrize("missing", [range(900), range(300, 1200), range(600, 1500)])
@pytest.mark.parametrize("side", [0, 1])
def test_a_long_missing_passage(knowledge, missing, side):
    pairs = invented_pairs(1500)
    kept = [pair for number, pair in enumerate(pairs) if number not in missing]
    sides = [[pair[own] for pair in (kept if own == side else pairs)] for own in (0, 1)]
    assert len({pair[:2] for pair in aligned(*sides, knowledge)} ^ set(kept)) <= 2


def test_anchors_change_nothing_and_keep_the_work_linear(knowledge, monkeypatch):
    cells, score = [], anchors.bead_scores

    def counted(source, target, rows, columns, variance):
        cells.append(rows.size * columns.size)
        return score(source, target, rows, columns, variance)

    monkeypatch.setattr(anchors, "bead_scores", counted)
    aligned(*zip(*invented_pairs(4000)), knowledge)
    assert sum(cells) < 200 * 4000 and max(cells) <= anchors.SMALL_TABLE
    sides = list(zip(*invented_pairs(400)))
    with_anchors = [pair[:2] for pair in aligned(*sides, knowledge)]
    monkeypatch.setattr(anchors, "SMALL_TABLE", 10**9)
    assert [pair[:2] for pair in aligned(*sides, knowledge)] == with_anchors


@pytest.mark.parametrize("sources", [[], ["..."], ["", "-"]])
def test_texts_without_words(sources):
    assert len(aligned(sources, ["..."], learn(aligned(sources, ["..."], Knowledge())))) == min(1, len(sources))


def test_a_paragraph_is_cut_and_keeps_its_markup():
    pairs = [
        ("Dr. Hillary came in 1953. He was tired.", "Le Dr Hillary, fatigué, arriva en 1953."),
        ("Open <b>the file. Then</b> read it.", "Ouvrez <b>le fichier. Puis</b> lisez-le."),
        ("It has 312 pages about the history of Nepal.", "Il a 312 pages sur l'histoire du Népal."),
    ]
    assert cut_paragraphs(*map(" ".join, zip(*pairs)), "en", "fr") == pairs


@pytest.mark.parametrize("target", ["", "Une seule phrase, sans plus."])
def test_a_paragraph_that_cannot_be_cut(target):
    assert cut_paragraphs("One sentence. And another.", target, "en", None) == []
