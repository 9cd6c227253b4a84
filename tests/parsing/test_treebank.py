import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from foldwise import InputError
from foldwise.corpus.terminals import Terminals
from foldwise.parsing.trees.binary import PART, binarise
from foldwise.parsing.trees.treebank import TreebankEntry, entries, read_trees
from foldwise.storage.paths import InputFile
from tests.parsing import oracle
from tests.samples import input_file

LEAF = st.tuples(st.sampled_from(["NN", "NP", "-LRB-"]), st.sampled_from(["a", "b\xa0c", "NP"]))
PHRASE = st.recursive(
    LEAF,
    lambda inner: st.builds(
        lambda name, own: (name, *own),
        st.sampled_from(["NP", "S"]),
        st.lists(inner | st.just("bare"), min_size=1, max_size=5),
    ),
    max_leaves=12,
)


def restored(trees, *how):
    binary, labels = binarise(trees, *how or (1, 2, False))

    def content(node):
        children = [part for child in (binary.left[node], binary.right[node]) if child >= 0 for part in content(child)]
        found = children or [trees.names[binary.word[node]]]
        for name in reversed(labels[binary.label[node]].brackets()):
            found = [(name, *found)]
        return found

    return [content(end - 1)[0] for end in binary.first[1:]][::-1]


def read(tmp_path, text, **options):
    return [
        oracle.write(tree)
        for tree in restored(read_trees(list(entries([input_file(tmp_path, "t.mrg", text)], None)), **options))
    ]


@given(st.lists(PHRASE, min_size=1, max_size=3), st.integers(0, 3), st.integers(1, 3), st.booleans())
def test_binarisation_is_reversible(phrases, horizontal, vertical, leftward):
    trees = read_trees([TreebankEntry("", 1, oracle.write(phrase)) for phrase in phrases])
    assert restored(trees, horizontal, vertical, leftward) == [("ROOT", phrase) for phrase in phrases]


def test_markovisation():
    trees = read_trees([TreebankEntry("", 1, "(S (VP (NP (A a) (B b) (C c) (D d) (E e))) (F f))")])
    parts = {label[1:] for label in binarise(trees, 2, 2, False)[1] if label.kind == PART}
    assert parts == {(("NP",), ("S",), before) for before in [("A",), ("B", "A"), ("C", "B")]}
    assert {label.before for label in binarise(trees, 1, 1, True)[1] if label.kind == PART} == {("E",), ("D",), ("C",)}


def test_trees_as_they_come(tmp_path):
    text = "\ufeff( (S (NP-SBJ-1 (-NONE- *))\r\n\t(VP=2 (VB-X go)\r\n\r\n  (PRN (-LRB- -LRB-) 5\xa0mg))) )\r\n((X(A a)))(TOP (B b) (C c))\n(())\n(\n(Y (A a))\n(Y (A a)))"
    assert read(tmp_path, text) == [
        "(ROOT (S (VP (VB-X go) (PRN (-LRB- -LRB-) 5\xa0mg))))",
        "(ROOT (X (A a)))",
        "(ROOT (B b) (C c))",
        "(ROOT (Y (A a)) (Y (A a)))",
    ]
    assert "VP=2" in read(tmp_path, text, function_tags=True)[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(S (A a))\n\n(S\n  (A a)", "line 3: the tree that starts here is never closed"),
        ("( (S (A a) )\n( (S (A a)) )\n( (S (A a))) )", "line 1: the tree that starts here is never closed"),
        ("(S (A a))\n(S\n  (A a)))", "line 3: a bracket closes that was never opened"),
        ("(S (A a))\n(S (A a))) (S (A a)", "line 2: a bracket closes that was never opened"),
        ("(S (A a))\nplain text", "line 2: there is text outside the brackets"),
        ("(S (A a))\n(S (A a)) (A b) c", "line 2: there is text outside the brackets"),
        ("(S ((A a)))", "line 1: a bracket inside this tree has no label"),
    ],
)
def test_a_broken_bracket_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(f"t.mrg, {message}")):
        read(tmp_path, text)


def test_rare_and_unknown_words_share_signatures():
    counts = {"the": 9, "Oslo": 1} | dict.fromkeys(["barking", "walking", "talking", "asking", "kicking", "singing"], 1)
    terminals = Terminals.of(counts, 2)
    found = terminals.number(["the", "looking", "barking", "humming", "Paris"]).tolist()
    assert list(map(terminals.spell, found)) == [
        "the",
        *["<unknown:lower:king>"] * 2,
        "<unknown:lower:ing>",
        "<unknown::>",
    ]


def test_craft(data):
    trees = read_trees(list(entries([InputFile("craft", data / "data/craft/train.mrg.gz")], None)))
    assert len(trees.entry) == 18_951 and (trees.nodes.word >= 0).sum() == 516_704 - 23_324  # all leaves but the traces
