import gzip
import json
import os
import re
import subprocess
from collections import Counter, defaultdict
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sacrebleu.metrics import BLEU

from foldwise import InputError, Translator
from tests.samples import read_lines, sentence_pairs, write_corpus
from tests.translation.lm.test_arpa import PRUNED
from tests.translation.phrases.oracle import consistent_spans

INI = """[distortion-limit]
6
[feature]
WordPenalty
Distortion
PhraseDictionaryMemory num-features=4 path=/old/place/table
SRILM name=LM path=lm order=3
[weight]
WordPenalty0= -1
Distortion0= 0.3
PhraseDictionaryMemory0= 0.2 0.2 0.2 0.2
LM= 0.5
"""
TABLE = "x ||| a ||| 1 0.5 1 0.5 ||| 0-0 ||| 1 1 1\nx y ||| a b ||| 1 1e-2 1 0\ny ||| b ||| .5 .5 .5 .5 ||| |||\n"


def table(path):
    with gzip.open(path, "rt", encoding="utf-8") as file:
        rows = [line.rstrip("\n").split(" ||| ") for line in file]
    return {(row[0], row[1]): row[2:] for row in rows}


def numbers(text):
    return [float(value) for value in text.split()]


@pytest.fixture
def import_files(job, tmp_path):
    def run(ini=INI, phrases=TABLE):
        for name, text in {"moses.ini": ini, "table": phrases, "lm": PRUNED}.items():
            (tmp_path / name).write_text(text)
        job("convert", "--from-moses", tmp_path / "moses.ini", "--model", tmp_path / "m")
        return Translator.load(tmp_path / "m")

    return run


def test_the_heuristic_table_is_moses_own(job, data, tmp_path):
    moses = data / "reference/moses-2k"
    corpus = ["--source", moses / "train.de", "--target", moses / "train.en", "--alignment", moses / "train.links"]
    job(
        "train",
        *corpus,
        "--tokenizer",
        "none",
        "--estimator",
        "heuristic",
        "--partitions",
        2,
        "--model",
        tmp_path / "m",
    )
    job("convert", "--model", tmp_path / "m", "--to-moses", tmp_path / "out")
    ours, theirs = table(tmp_path / "out/phrase-table.gz"), table(moses / "phrase-table.gz")
    assert ours.keys() == theirs.keys()
    linkings = defaultdict(Counter)
    for source, target, line in zip(*(read_lines(moses / f"train.{end}") for end in ("de", "en", "links"))):
        source, target, links = (
            source.split(),
            target.split(),
            [tuple(map(int, link.split("-"))) for link in line.split()],
        )
        for s0, s1, t0, t1 in consistent_spans(source, target, links, 7):
            inside = frozenset((i - s0, j - t0) for i, j in links if s0 <= i < s1)
            linkings[" ".join(source[s0:s1]), " ".join(target[t0:t1])][inside] += 1
    for pair, (scores, links, counts, *_) in theirs.items():
        found, expected = numbers(ours[pair][0]), numbers(scores)
        assert numbers(ours[pair][2]) == numbers(counts)
        assert found[::2] == pytest.approx(expected[::2], rel=1e-5)
        frequencies = sorted(linkings[pair].values())
        if frequencies.count(frequencies[-1]) == 1:  # Moses rounds its word probabilities to seven decimals
            assert found[1::2] == pytest.approx(expected[1::2], rel=1e-3)
            assert set(ours[pair][1].split()) == set(links.split())
    ours, theirs = table(tmp_path / "out/reordering-table.gz"), table(moses / "reordering-table.gz")
    assert ours.keys() == theirs.keys()
    assert (
        max(
            abs(a - b) for pair in theirs for a, b in zip(numbers(ours[pair][0]), numbers(theirs[pair][0]), strict=True)
        )
        < 1e-5
    )


def test_an_imported_model_searches_as_well_as_moses2(job, data, tmp_path):
    moses = data / "reference/moses-2k"
    job("convert", "--from-moses", moses / "moses.ini", "--model", tmp_path / "m")
    flags = ["--pop-limit", 5000, "--nbest", 1, "--nbest-output", tmp_path / "nbest", "--output", tmp_path / "out"]
    job("translate", "--model", tmp_path / "m", "--input", moses / "input.de", *flags)
    ours, theirs = (
        [line.split(" ||| ") for line in read_lines(path)] for path in (tmp_path / "nbest", moses / "best.nbest")
    )
    gains = [float(a[3]) - float(b[3]) for a, b in zip(ours, theirs, strict=True)]
    assert sum(gain > -2e-3 for gain in gains) >= 198
    same = [(a[2], b[2]) for a, b, gain in zip(ours, theirs, gains) if a[1] == b[1].strip() and abs(gain) < 2e-3]
    assert len(same) >= 190
    for a, b in same:
        assert re.findall(r"\w+=", a) == re.findall(r"\w+=", b)
        assert numbers(re.sub(r"\w+=", "", a)) == pytest.approx(numbers(re.sub(r"\w+=", "", b)), abs=2e-3)


def test_moses_regression_test(job, data, tmp_path):
    moses = data / "formats/moses-regression"
    job("convert", "--from-moses", moses / "moses.ini", "--model", tmp_path / "m")
    truth = (moses / "truth/results.txt").read_text()
    found = [best for (best,) in Translator.load(tmp_path / "m").nbest(read_lines(moses / "to-translate.txt"), 1)]
    assert [best.text for best in found] == re.findall(r"TRANSLATION_\d=(.*) ", truth)
    assert [best.score for best in found] == pytest.approx(
        numbers(" ".join(re.findall(r"SCORE_\d = (.*)", truth))), abs=2e-3
    )


def test_export_names_what_moses_cannot_run_and_offers_to_leave_it_out(job, toy_model, tmp_path):
    with pytest.raises(InputError, match=r"(?s)the language model of classes.*--leave-out-unsupported"):
        job("convert", "--model", toy_model, "--to-moses", tmp_path / "moses")
    facts = job("convert", "--model", toy_model, "--to-moses", tmp_path / "moses", "--leave-out-unsupported")
    assert "the language model of class-pairs" in facts["left_out"]
    job("convert", "--from-moses", tmp_path / "moses/moses.ini", "--model", tmp_path / "back")
    assert Translator.load(tmp_path / "back").translate(["le chat noir cherche un pont ."]) == [
        "the black cat looks for a bridge ."
    ]


def test_a_round_trip_keeps_every_score(job, tmp_path):
    job(
        "train",
        *write_corpus(tmp_path, sentence_pairs(80)),
        "--tokenizer",
        "none",
        "--extras",
        "counts",
        "hierarchical",
        "--no-keep-data",
        "--model",
        tmp_path / "m",
    )
    job("convert", "--model", tmp_path / "m", "--to-moses", tmp_path / "moses")
    job("convert", "--from-moses", tmp_path / "moses/moses.ini", "--model", tmp_path / "back")
    lines = [source for source, _ in sentence_pairs(10, seed=3)]
    before, after = (
        [one.score for own in Translator.load(tmp_path / name).nbest(lines, 5) for one in own] for name in ("m", "back")
    )
    assert after == pytest.approx(before, abs=1e-3)


@pytest.mark.slow
def test_moses2_runs_an_export_to_the_same_bleu(job, data, tmp_path):
    if "FOLDWISE_MOSES" not in os.environ:
        pytest.skip("needs a Moses build: set FOLDWISE_MOSES")
    corpus = data / "data/multi30k"
    flags = [
        "--source",
        corpus / "train.de",
        "--target",
        corpus / "train.en",
        "--tokenizer",
        "none",
        "--extras",
        "counts",
        "hierarchical",
    ]
    job(
        "train", *flags, "--dev-source", corpus / "dev.de", "--dev-target", corpus / "dev.en", "--model", tmp_path / "m"
    )
    job("convert", "--model", tmp_path / "m", "--to-moses", tmp_path / "moses")
    moses2 = [Path(os.environ["FOLDWISE_MOSES"]).resolve() / "bin/moses2", "-f", "moses.ini", "-threads", "2"]
    theirs = subprocess.run(
        moses2,
        cwd=tmp_path / "moses",
        input=(corpus / "test.de").read_text(),
        capture_output=True,
        text=True,
        check=True,
    )
    ours = Translator.load(tmp_path / "m").translate(read_lines(corpus / "test.de"))
    bleu = BLEU(tokenize="none", force=True, references=[read_lines(corpus / "test.en")])
    scores = [bleu.corpus_score(lines, None).score for lines in (ours, theirs.stdout.splitlines())]
    print("BLEU of Foldwise and of moses2:", scores)
    assert scores[0] == pytest.approx(scores[1], abs=0.2)


def test_a_moved_system_is_imported(import_files):
    assert import_files().translate(["x y z"]) == ["a b z"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Distortion\n", "Distortion\nOpSequenceModel path=osm\n", "line 6: OpSequenceModel"),
        ("PhraseDictionaryMemory ", "PhraseDictionaryCompact ", "line 6: PhraseDictionaryCompact"),
        ("order=3", "order=3 factor=1", "SRILM with factors"),
        ("Distortion\n", "LexicalReordering type=wbe-monotonicity-forward-f path=r\n", "wbe-monotonicity-forward-f"),
        ("[feature]", "[drop-unknown]\n1\n[feature]", r"\[drop-unknown\]"),
        ("[feature]", "[ttable-file]", "Moses 1.0"),
        ("LM= 0.5", "", "LM needs 1 weights"),
        ("path=lm", "path=absent", "absent does not exist"),
    ],
)
def test_what_cannot_be_imported_is_named(import_files, old, new, message):
    with pytest.raises(InputError, match=message):
        import_files(INI.replace(old, new))


def test_a_bad_table_line_is_named(import_files):
    with pytest.raises(InputError, match="table, line 4: expected"):
        import_files(phrases=TABLE + "z ||| c ||| 1 1\n")


@given(st.booleans(), st.floats(0, 1), st.integers(0, 12), st.text("|[]= \n-1e.x", max_size=4))
def test_any_damage_gives_a_model_or_a_clear_error(import_files, tmp_path, in_table, place, removed, added):
    text = TABLE if in_table else INI
    at = int(place * len(text))
    try:
        translator = import_files(**{"phrases" if in_table else "ini": text[:at] + added + text[at + removed :]})
        assert translator.translate(["q"]) == ["q"]
    except InputError as error:
        assert str(tmp_path) in str(error)


def test_the_longest_phrase_and_the_order_in_moses_ini_are_obeyed(import_files, tmp_path):
    import_files("[max-phrase-length]\n1\n" + INI.replace("order=3", "order=2"))
    manifest = json.loads((tmp_path / "m/manifest.json").read_text())
    assert (manifest["tables"][0]["pairs_by_source_length"], manifest["language_models"][0]["order"]) == ([2], 2)
