import itertools
import math
from collections import Counter

import pytest

from foldwise.parsing import coarse, objectives, parser
from foldwise.parsing.parser import Search
from foldwise.parsing.sentences import TaggedSentence
from foldwise.parsing.settings import ParseSettings
from tests.parsing import oracle
from tests.parsing.oracle import normalised, probability

TREEBANK = oracle.random_treebank(3, 14, longest=4)
SENTENCES = [list(own) for length in (2, 3) for own in itertools.product("ab", repeat=length)]


def parse(grammar, words, objective="mcp", threshold=0):
    found = Search(grammar, ParseSettings(objective=objective, threshold=threshold)).parse(
        TaggedSentence(words, [None] * len(words))
    )
    assert found.fallback is None
    return oracle.read(found.tree)


def brackets(tree, start=0):
    found, at = [(tree[0], start, start + len(oracle.words(tree)))], start
    for child in tree[1:]:
        found += [] if isinstance(child, str) else brackets(child, at)
        at += len(oracle.words(child))
    return found


def test_each_objective_finds_its_optimum(learn):
    grammar, differing = learn(TREEBANK, "dop1"), set()
    for words in SENTENCES:
        trees = {tree: probability(tree, grammar) for tree in oracle.parses(words, grammar)}
        posterior = Counter()
        for tree, own in trees.items():
            posterior.update(dict.fromkeys(brackets(tree), own / sum(trees.values())))
        merits = {
            "mpp": trees.get,
            "mpd": lambda tree: max(oracle.weight(own, grammar) for own in oracle.derivations(tree)),
            "shortest": lambda tree: -min(len(own) for own in oracle.derivations(tree) if oracle.weight(own, grammar)),
            "mcp": lambda tree, known=posterior: sum(known[own] - objectives.BRACKET_COST for own in brackets(tree)),
        }
        found = {name: parse(learn.grammar, words, name) for name in merits}
        for name, merit in merits.items():
            assert merit(found[name]) == pytest.approx(max(map(merit, trees)), rel=1e-4), (name, words)
        differing |= {name for name in found if found[name] != found["mpp"]}
    assert differing >= {"mpd", "shortest"}


@pytest.mark.parametrize("name", ["dop1", "bonnema"])
def test_goodmans_reduction_is_exact_over_all_fragments(learn, name):
    halved = 0.5 if name == "bonnema" else 1
    expected = normalised({f: count * halved ** len(oracle.nodes(f)) for f, count in oracle.counts(TREEBANK).items()})
    learn(TREEBANK, f"{name}-goodman", "--partitions", 2)
    search = Search(learn.grammar, ParseSettings())
    for words in [*SENTENCES, list("abab")]:
        chart = coarse.chart_of(learn.grammar.pcfg, *search.coarse_pass(TaggedSentence(words, [None] * len(words))), 0)
        total = sum(probability(tree, expected) for tree in oracle.parses(words, expected))
        assert search.log_probability(chart) == pytest.approx(math.log(total))


def test_pruning_and_lack_of_room_always_leave_a_tree(learn, monkeypatch):
    grammar, words = learn(TREEBANK, "dop1"), list("abbaabab")
    found = [parse(learn.grammar, words, threshold=threshold) for threshold in (0.01, 0.3, 1)]
    monkeypatch.setattr(parser, "ROOM", 16)
    for tree in [*found, parse(learn.grammar, words), parse(learn.grammar, words, "mpp")]:
        assert oracle.words(tree) == words and probability(tree, grammar) > 0
