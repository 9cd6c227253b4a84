import re
import subprocess
import sys
from collections import Counter

import pytest

from foldwise import InputError, Parser
from foldwise.parsing.fragments import stages
from tests.parsing import oracle
from tests.parsing.test_parser import brackets
from tests.samples import checksums, read_lines, sample_trees, write_lines

TEST = sample_trees(40, seed=1)


@pytest.fixture(scope="module")
def grammar(job, tmp_path_factory):
    folder = tmp_path_factory.mktemp("grammar")
    treebank = write_lines(folder / "train.mrg", [*sample_trees(300), "( (S (-NONE- *)) )"])
    facts = job("grammar", "--treebank", treebank, "--model", folder / "model", "--segmentation-prior", 1)
    assert (facts["trees"], facts["dropped"]) == (300, {"no words": 1}) and facts["fragments"] < facts[
        "extracted_fragments"
    ]
    return folder / "model"


@pytest.fixture
def parse(job, grammar, tmp_path):
    def run(lines, *flags):
        run.facts = job(
            "parse",
            "--model",
            grammar,
            "--input",
            write_lines(tmp_path / "in", lines),
            "--output",
            tmp_path / "out",
            *flags,
        )
        return read_lines(tmp_path / "out")

    return run


def test_partitioning_changes_nothing(job, grammar, tmp_path):
    job(
        "grammar",
        "--treebank",
        grammar.parent / "train.mrg",
        "--model",
        tmp_path / "model",
        "--partitions",
        5,
        "--segmentation-prior",
        1,
    )
    assert checksums(tmp_path / "model") == checksums(grammar)


def test_every_input_format_here_and_on_spark(parse, grammar):
    tagged = [" ".join(f"{w}/{t}" for t, w in re.findall(r"\(([^ ()]+) ([^ ()]+)\)", tree)) for tree in TEST]
    raw = [" ".join(oracle.words(oracle.read(tree))).replace(" .", ".") for tree in TEST]
    assert parse(TEST, "--input-format", "trees") == parse(tagged, "--input-format", "tagged") == TEST
    assert parse(raw) == parse(raw, "--partitions", 3) == Parser.load(grammar).parse(raw) == TEST
    assert Parser.load(grammar).parse(tagged, tagged=True, objective="mpp") == TEST


def test_every_line_gets_a_tree(parse):
    lines = ["the zebra sees a (small) cat.", "", "of of .", "the cat sees . " * 40, "the gnu follows a 5\xa0kg ox ."]
    found = parse(lines, "--tokenizer", "none")
    assert [oracle.words(oracle.read(tree)) for tree in found] == [
        list(filter(None, line.replace("(", "-LRB-").replace(")", "-RRB-").split(" "))) for line in lines
    ]
    assert parse.facts["fallback_reasons"] == {"blank": 1, "no parse": 1, "too long": 1} and found[1] == "(ROOT)"
    assert parse(["the/DT and/or/NEW sees/VBZ ./."], "--input-format", "tagged") == [
        "(ROOT (S (NP (DT the) (NEW and/or)) (VP (VBZ sees)) (. .)))"
    ]


def test_raw_text_follows_the_treebanks_conventions(job, tmp_path):
    tree = "(ROOT (S (`` ``) (NN wild) (HYPH -) (NN type) ('' '') (-LRB- -LRB-) (NN no.) (-RRB- -RRB-) (. .)))"
    job(
        "grammar",
        "--treebank",
        write_lines(tmp_path / "trees", [tree] * 2),
        "--estimator",
        "pcfg",
        "--model",
        tmp_path / "model",
    )
    assert Parser.load(tmp_path / "model").parse(['"wild-type" ( no. ).', "“wild-type” ( no. )."]) == [tree] * 2


def test_bad_input(job, parse, toy_model, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="in, line 2: 'cat' is not a word with its tag"):
        parse(["a/DT", "a/DT cat"], "--input-format", "tagged")
    with pytest.raises(InputError, match="is a foldwise-model, not a grammar"):
        Parser.load(toy_model)
    command = ["grammar", "--model", tmp_path / "model", "--partitions", 2, "--treebank"]
    with pytest.raises(InputError, match=r"bad\.mrg, line 151: a bracket inside"):
        job(*command, write_lines(tmp_path / "bad.mrg", [*sample_trees(150), "(S ((A a)))"]))
    with pytest.raises(InputError, match=r"empty\.mrg has no tree"):
        job(*command, write_lines(tmp_path / "empty.mrg", ["(S (-NONE- *))"]))
    monkeypatch.setattr(stages, "ROOM", 3000)
    with pytest.raises(InputError, match="too many fragments"):
        job(*command, write_lines(tmp_path / "good.mrg", TEST), "--all-fragments")
    assert not (tmp_path / "model").exists()


def test_the_python_api_needs_no_spark(grammar):
    program = f"import foldwise, sys; foldwise.Parser.load({str(grammar)!r}).parse(['the cat sees.']); assert 'pyspark' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True)


def score(job, tmp_path, found, gold):
    facts = job(
        "evaluate",
        "--hypothesis",
        write_lines(tmp_path / "found", found),
        "--reference",
        write_lines(tmp_path / "gold", gold),
    )
    return [facts[name]["score"] for name in ("precision", "recall", "f1", "exact_match")]


def test_evalbs_conventions(job, tmp_path):
    gold = "( (S (NP-SBJ (NP (NN it)) (, ,)) (VP (VB ran) (NP (-NONE- *)) (PRT (RP off))) (X (. .))) )"
    same = "(TOP (S (NP (NP (XX it))) (VP (NN ,) (VB ran) (ADVP (RP off)) (. .))))"
    other = "(S (NP (NN it)) (, ,) (NP (VB ran) (RP off)) (. .))"  # it matches S, and one of the two NPs
    assert score(job, tmp_path, [same], [gold]) == [100] * 4
    assert score(job, tmp_path, [same, other], [gold, gold]) == pytest.approx(
        [700 / 8, 700 / 10, 1400 / 18, 50], abs=1e-3
    )
    for found, message in [
        ([same], "has 1 trees but"),
        ([same, other.replace("ran", "run")], "found, line 2: this tree does not"),
        ([same.replace("(. .)", ""), same], "found, line 1: this"),
    ]:
        with pytest.raises(InputError, match=message):
            score(job, tmp_path, found, [gold, gold])


def test_bracket_scores_against_a_direct_count(job, tmp_path):
    trees = oracle.random_treebank(5, 120, longest=6)
    pairs = [
        (one, other) for one in trees for other in trees if one != other and oracle.words(one) == oracle.words(other)
    ]
    found, gold = ([Counter(b for b in brackets(tree) if b[0] in "XY") for tree in side] for side in zip(*pairs))
    matched = sum((one & other).total() for one, other in zip(found, gold))
    expected = 200 * matched / sum(own.total() for own in found + gold)
    assert score(job, tmp_path, *(map(oracle.write, side) for side in zip(*pairs)))[2] == pytest.approx(
        expected, abs=1e-3
    )
